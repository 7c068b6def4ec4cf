//! What a pilot can read off its swarm: how other links hem the members in.

use std::sync::Arc;

use super::super::table::Table;
use super::site::{Member, Site};
use super::swarm::Swarm;
use crate::lanes::{LANES, Lanes};
use crate::poisson::{ln_add, ln_sum};

/// Ribs never see a call that enters less often than this per update, as a log.
const LN_UNSEEN: f64 = -9.5;
/// Nor can they weigh one whose tilt falls short of its due by this much.
const LN_UNDERTILTED: f64 = 4.0;

/// The mean and variance over lanes.
pub fn moments(lanes: &Lanes) -> (f64, f64) {
    let mean = lanes.0.iter().map(|&value| f64::from(value)).sum::<f64>() / LANES as f64;
    let squares: f64 = lanes.0.iter().map(|&value| (f64::from(value) - mean).powi(2)).sum();
    (mean, squares / (LANES - 1) as f64)
}

pub struct Survey<'a> {
    pub swarm: &'a Swarm<'a>,
    pub site: &'a Site,
    pub tables: &'a [Arc<Table>],
}

impl Survey<'_> {
    /// Per width, the log of the load that the other links let through.
    pub fn ln_passing(&self) -> Vec<f64> {
        let (network, chains) = (&self.swarm.model.network, &self.swarm.chains);
        let mut ln_passing = vec![f64::NEG_INFINITY; self.site.widths.len()];
        for (member, table) in self.site.members.iter().zip(self.tables) {
            let mut vacancies = [f32::MAX; LANES];
            for hop in network.route(member.class).iter().filter(|hop| hop.link != self.site.link) {
                let fit = chains.spare[hop.link].0.map(|spare| spare as f32 / hop.units as f32);
                vacancies.iter_mut().zip(fit).for_each(|(least, fit)| *least = least.min(fit));
            }
            let rooms = vacancies.iter().zip(&chains.calls[member.place].0);
            let rooms = rooms.map(|(&more, &calls)| (more as usize).saturating_add(calls as usize));
            // Room past the class's largest count means that only this link limits it.
            let most = network.most_calls(member.class) as usize;
            let passing = |room: usize| if room > most { 1.0 } else { table.passing(room) };
            let share = rooms.map(passing).sum::<f64>() / LANES as f64;
            // Never quite nothing, for want of lanes.
            let ln_load = (table.ln_load + share.ln()).max(table.ln_load.min(0.0) - 5.0);
            ln_passing[member.kind] = ln_add(ln_passing[member.kind], ln_load);
        }
        ln_passing
    }

    fn calls(&self, member: &Member) -> f64 {
        moments(&self.swarm.chains.calls[member.place]).0
    }

    /// The log probability that the other links have room for one more call of the member, with
    /// their spare units extrapolated as geometric.
    fn ln_entry(&self, member: &Member) -> f64 {
        let network = &self.swarm.model.network;
        let on_link = |hop: &crate::network::Hop| {
            let (mean, variance) = moments(&self.swarm.chains.spare[hop.link]);
            let lack = f64::from(hop.units) - mean;
            if lack <= 0.0 {
                return 0.0;
            }
            // Members as wide as this one will not give way to it.
            let rivals = self.site.members.iter().filter(|rival| rival.kind >= member.kind);
            let held = |rival: &Member| {
                let there = network.route(rival.class).iter().find(|other| other.link == hop.link);
                there.map_or(0.0, |there| f64::from(there.units) * self.calls(rival))
            };
            let left = f64::from(network.capacities()[hop.link]) - rivals.map(held).sum::<f64>();
            if left < f64::from(hop.units) {
                f64::NEG_INFINITY
            } else {
                -lack / variance.sqrt().max(0.25)
            }
        };
        network
            .route(member.class)
            .iter()
            .filter(|hop| hop.link != self.site.link)
            .map(on_link)
            .sum()
    }

    /// The log of what the strip of this width may hold beyond what ribs will find, as a multiple
    /// of that: states in which a wide call that other links keep out replaces narrow ones.
    pub fn ln_missed(&self, tilts: &[f64], strip_width: u32) -> f64 {
        let Site { members, widths, .. } = self.site;
        let mut calls = vec![0.0; widths.len()];
        members.iter().for_each(|member| calls[member.kind] += self.calls(member));
        let missed = |member: &Member| {
            let narrower = || (0..member.kind).filter(|&kind| calls[kind] > 0.3);
            let yielding: f64 = narrower().map(|kind| calls[kind] * f64::from(widths[kind])).sum();
            let price =
                narrower().map(|kind| tilts[kind] / f64::from(widths[kind])).fold(0.0, f64::max);
            let width = f64::from(widths[member.kind]);
            let entries = (yielding + f64::from(strip_width) + yielding.sqrt()) / width;
            if price == 0.0 || entries < 1.0 {
                return None;
            }
            let ln_entry = self.ln_entry(member);
            let ln_next =
                self.swarm.model.classes[member.place].table.ln_load - self.calls(member).ln_1p();
            let ln_frequency = ln_entry + (ln_next + tilts[member.kind]).min(0.0);
            let is_undertilted = price * width - tilts[member.kind] > LN_UNDERTILTED;
            let ln_gain = ln_next + ln_entry + price * width.min(yielding);
            let is_hidden = ln_entry < LN_UNSEEN
                || (ln_entry < -1.0 && is_undertilted && ln_frequency < ln_gain);
            // If one more pays, so may all that fit.
            is_hidden.then(|| ln_gain.max(ln_gain * entries.floor()))
        };
        ln_sum(members.iter().filter_map(missed).collect::<Vec<_>>())
    }
}

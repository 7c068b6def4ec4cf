//! What a pilot's particles show of the room that other links leave for the link's classes.

use std::sync::Arc;

use super::super::table::Table;
use super::neighbours::{Member, Region};
use super::particles::Particles;
use crate::lanes::{LANES, Lanes};
use crate::logs::ln_add;

/// Logs of the chances of room, per update, below which runs cannot be trusted to bring in a
/// class that the pilot never saw, or one more call of a class that it did.
const LN_FIRST_CALL: f64 = -4.5;
const LN_NEXT_CALL: f64 = -12.5;
/// Below this chance, a call that the pilot did see was luck.
const LN_LUCKY: f64 = -6.5;
/// They cannot weigh a call whose tilt falls short of its due by this much.
const LN_UNDERTILTED: f64 = 4.0;
/// Past this due tilt, whichever calls took another link first keep it, so no mix is certain.
const LN_LOCKED: f64 = 28.0;

/// The log probability that other links have room for one more call, extrapolated from 32 lanes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Entry {
    ln_likely: f64,
    ln_least: f64,
    ln_most: f64,
}

/// The mean and variance over lanes.
pub fn moments(lanes: &Lanes) -> (f64, f64) {
    let mean = lanes.0.iter().map(|&value| f64::from(value)).sum::<f64>() / LANES as f64;
    let squares: f64 = lanes.0.iter().map(|&value| (f64::from(value) - mean).powi(2)).sum();
    (mean, squares / (LANES - 1) as f64)
}

pub struct Survey<'a> {
    pub particles: &'a Particles<'a>,
    pub region: &'a Region,
    pub tables: &'a [Arc<Table>],
}

impl Survey<'_> {
    /// Per width, the log of the load that the other links let through.
    pub fn ln_passing(&self) -> Vec<f64> {
        let (network, chains) = (&self.particles.model.network, &self.particles.chains);
        let mut ln_passing = vec![f64::NEG_INFINITY; self.region.widths.len()];
        for (member, table) in self.region.members.iter().zip(self.tables) {
            let mut vacancies = [f32::MAX; LANES];
            for hop in network.route(member.class).iter().filter(|hop| hop.link != self.region.link)
            {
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
        moments(&self.particles.chains.calls[member.place]).0
    }

    /// Each member's chance of room for one more call, as things stand.
    pub fn entries(&self) -> Vec<Entry> {
        self.region.members.iter().map(|member| self.entry(member)).collect()
    }

    fn entry(&self, member: &Member) -> Entry {
        let network = &self.particles.model.network;
        let mut entry = Entry::default();
        for hop in network.route(member.class).iter().filter(|hop| hop.link != self.region.link) {
            let (mean, variance) = moments(&self.particles.chains.spare[hop.link]);
            let deviation = variance.sqrt().max(0.25);
            let lack = (f64::from(hop.units) - mean).max(0.0) / deviation;
            // Spare units are geometric on an overloaded link, and normal on a quiet one.
            let bend = lack * lack * (mean / deviation - 0.9).clamp(0.0, 1.0);
            entry.ln_likely -= lack + 0.3 * bend;
            entry.ln_least -= 1.4 * lack + 0.6 * bend;
            let short = lack * deviation / (1.2 * deviation + 0.3);
            entry.ln_most -= short + 0.3 * short * short * (mean / deviation - 1.8).clamp(0.0, 1.0);
        }
        entry
    }

    /// Whether one more call would fit if all but the members as wide as it gave way.
    fn could_enter(&self, member: &Member) -> bool {
        let network = &self.particles.model.network;
        network.route(member.class).iter().all(|hop| {
            let rivals = self.region.members.iter().filter(|rival| rival.kind >= member.kind);
            let held = |rival: &Member| {
                let there = network.route(rival.class).iter().find(|other| other.link == hop.link);
                there.map_or(0.0, |there| f64::from(there.units) * self.calls(rival))
            };
            rivals.map(held).sum::<f64>() + f64::from(hop.units)
                <= f64::from(network.capacities()[hop.link]) + 0.3
        })
    }

    /// The log probability of a blocking set's states that runs will not find: those in which a wide
    /// call, which other links keep out, replaces narrow ones. `first_entries` are those at the
    /// true loads.
    pub fn ln_missed(
        &self,
        tilts: &[f64],
        set_width: u32,
        ln_rough: f64,
        first_entries: &[Entry],
    ) -> f64 {
        let Region { members, widths, .. } = self.region;
        let mut calls = vec![0.0; widths.len()];
        members.iter().for_each(|member| calls[member.kind] += self.calls(member));
        let mut ln_missed = f64::NEG_INFINITY;
        for (member, first_entry) in members.iter().zip(first_entries) {
            let narrower = || (0..member.kind).filter(|&kind| calls[kind] > 0.3);
            let yielding: f64 = narrower().map(|kind| calls[kind] * f64::from(widths[kind])).sum();
            let price =
                narrower().map(|kind| tilts[kind] / f64::from(widths[kind])).fold(0.0, f64::max);
            let (width, present) = (f64::from(widths[member.kind]), self.calls(member));
            let present = if first_entry.ln_least < LN_LUCKY { 0.0 } else { present };
            let fitting = (yielding + f64::from(set_width) + yielding.sqrt()) / width;
            if price == 0.0 || fitting < 1.0 {
                continue;
            }
            let now = self.entry(member);
            let is_undertilted =
                price * width - tilts[member.kind] > LN_UNDERTILTED && now.ln_likely < -1.0;
            if price * width > LN_LOCKED
                && now.ln_likely < -1.0
                && (self.could_enter(member) || widths.len() > 2)
            {
                ln_missed = ln_add(ln_missed, ln_rough + price * width);
            }
            // By now the narrow calls may themselves be what keeps an absent class out.
            let (entry, ln_limit) =
                if present < 0.1 { (*first_entry, LN_FIRST_CALL) } else { (now, LN_NEXT_CALL) };
            let could_enter = || first_entry.ln_least < LN_LUCKY || self.could_enter(member);
            if (is_undertilted || entry.ln_least < ln_limit) && could_enter() {
                let ln_next =
                    self.particles.model.classes[member.place].table.ln_load - present.ln_1p();
                // Nothing but the extrapolation speaks for an absent class, so it is generous.
                let ln_room = if present < 0.1 { entry.ln_most } else { entry.ln_likely };
                let ln_gain = ln_next + ln_room + (price * width.min(yielding)).min(-ln_rough);
                // If one more pays, so may all that fit.
                ln_missed = ln_add(ln_missed, ln_rough + ln_gain.max(ln_gain * fitting.floor()));
            }
        }
        ln_missed
    }
}

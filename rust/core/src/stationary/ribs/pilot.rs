//! The first climb on a link, which finds the course for all later ones.
//!
//! Nothing here can bias a result: any course gives unbiased ribs. A poor one gives noisy ribs.

use std::sync::{Arc, OnceLock};

use super::super::table::Table;
use super::course::{Context, Course, Goal, Knot, STRIDE, Station};
use super::explore::Exploration;
use super::guide::{Guide, HALF_NORMAL, can_fill, guide};
use super::site::Site;
use super::survey::{Entry, Survey, moments};
use super::swarm::Swarm;
use crate::Result;
use crate::lanes::LANES;
use crate::logs::ln_sum;

/// Steps after which a strip counts as out of reach.
const MOST_STEPS: usize = 600;
/// The longest step, in standard deviations of the offered traffic.
const LONGEST_STEP: f64 = 3.0;
/// Passes that settle the swarm after a step, and that check an arrival.
const SETTLING: usize = 2;
const CHECKING: usize = 6;
/// Allowance, as a log, for the noise in a bound that the pilot measured.
const LN_MARGIN: f64 = 7.0;
/// Goals share a station only if their typical weights lie this close, in logs.
const LN_SHARED: f64 = 15.0;

/// What some passes at one knot showed of a strip.
struct Visit {
    mean_spare: f64,
    deviation: f64,
    /// The log favour of each state that lay in the strip.
    hits: Vec<f64>,
}

struct Pilot<'a, 'b> {
    context: &'a Context<'a>,
    swarm: &'a mut Swarm<'b>,
    site: Site,
    /// For each bath, the widest member on it.
    widest: Vec<f64>,
    /// Each member's chance of room at the true loads.
    entries: Vec<Entry>,
    knots: Vec<Knot>,
    tables: Vec<Arc<Table>>,
    /// The length of the next step.
    pace: f64,
    /// It ignores the guide, and tilts every width alike.
    is_plain: bool,
    passes: usize,
}

impl Pilot<'_, '_> {
    fn knot(&self) -> usize {
        self.knots.len() - 1
    }

    fn capacity(&self) -> u32 {
        self.swarm.model.network.capacities()[self.site.link]
    }

    /// Marks the baths whose links are near full, from this knot on.
    fn feel_baths(&mut self) {
        let knot = self.knot();
        for (bath, widest) in self.site.baths.iter_mut().zip(&self.widest) {
            let (mean, variance) = moments(&self.swarm.chains.spare[bath.link]);
            let gap = (mean + 1.0 - widest) / (variance + 0.3 * widest * widest).sqrt();
            if gap < 3.2 {
                bath.warm_from = bath.warm_from.min(knot);
            }
            if gap < 1.8 {
                bath.hot_from = bath.hot_from.min(knot);
            }
        }
    }

    fn survey(&self) -> Survey<'_> {
        Survey { swarm: self.swarm, site: &self.site, tables: &self.tables }
    }

    fn step(&mut self, changes: impl Iterator<Item = f64>, length: f64) -> Result<()> {
        self.context.stop.check()?;
        let (from, last) = (self.knot(), &self.knots[self.knot()]);
        let tilts: Vec<f64> =
            last.tilts.iter().zip(changes).map(|(tilt, change)| tilt + change).collect();
        let tables = self.site.tables(self.swarm.model, self.context.ladder, &tilts)?;
        let deviation = self.swarm.climb(&self.site, from, &self.tables, &tables).sqrt();
        // Even a step that showed no variance is given some length.
        let distance = last.distance + deviation.min(10.0) + 0.02 * length + 1e-6;
        self.knots.push(Knot { tilts, distance });
        self.tables = tables;
        self.pace = (length * (STRIDE / deviation).clamp(0.3, 2.5)).clamp(0.02, LONGEST_STEP);
        self.swarm.resample(&self.site);
        self.feel_baths();
        (0..SETTLING).for_each(|_| self.swarm.mix(&self.site, from + 1, &self.tables));
        self.passes += 1 + SETTLING;
        Ok(())
    }

    fn visit(&mut self, width: u32) -> Visit {
        let (mut mean, mut second, mut hits) = (0.0, 0.0, Vec::new());
        for _ in 0..CHECKING {
            self.swarm.mix(&self.site, self.knots.len() - 1, &self.tables);
            let spare = &self.swarm.chains.spare[self.site.link];
            let (now, variance) = moments(spare);
            (mean, second) =
                (mean + now / CHECKING as f64, second + (variance + now * now) / CHECKING as f64);
            let lanes = self.swarm.ln_favour(&self.site, &self.tables).into_iter().zip(spare.0);
            hits.extend(
                lanes.filter(|&(_, spare)| spare < width as i32).map(|(ln_favour, _)| ln_favour),
            );
        }
        self.passes += CHECKING;
        self.feel_baths();
        Visit { mean_spare: mean, deviation: (second - mean * mean).max(0.0).sqrt(), hits }
    }

    /// Climbs until the strip is in sight. Gives its goal and typical log favour, or else a bound
    /// on its log probability.
    fn approach(
        &mut self,
        strip: usize,
        is_at_station: bool,
    ) -> Result<std::result::Result<(Goal, f64), f64>> {
        let (width, capacity) = (self.context.strips[strip].width, self.capacity());
        if !can_fill(&self.swarm.model.network, self.site.link, width) {
            return Ok(Err(f64::NEG_INFINITY));
        }
        let widths: Vec<f64> = self.site.widths.iter().map(|&width| f64::from(width)).collect();
        let (mut ln_bound, mut is_composed) = (self.context.strips[strip].ln_bound, self.is_plain);
        let mut last_guide = None;
        for steps in 0..MOST_STEPS {
            let (ln_passing, tilts) =
                (self.survey().ln_passing(), self.knots[self.knot()].tilts.clone());
            let untilted = self.site.widths.iter().zip(&ln_passing).zip(&tilts);
            let traffic: Vec<(u32, f64)> =
                untilted.map(|((&width, ln), tilt)| (width, ln - tilt)).collect();
            if !is_composed || last_guide.is_none() {
                last_guide = guide(&traffic, capacity, width, self.context.stop)?;
            }
            let Some(guide) = &last_guide else { return Ok(Err(f64::NEG_INFINITY)) };
            let least_tilt = tilts
                .iter()
                .zip(&widths)
                .map(|(tilt, width)| tilt / width)
                .fold(f64::MAX, f64::min);
            if least_tilt > 0.0 {
                ln_bound = ln_bound.min(self.swarm.ln_gain() - least_tilt * guide.edge + LN_MARGIN);
            }

            // On the scale of twice the root of the load, a Poisson count has a deviation of 1.
            let root = |ln_load: &f64| 2.0 * (ln_load / 2.0).exp();
            let ways: Vec<f64> = guide
                .ln_loads
                .iter()
                .zip(&ln_passing)
                .map(|(to, at)| root(to) - root(at))
                .collect();
            let distance = ways.iter().map(|way| way * way).sum::<f64>().sqrt();
            // A station that is already there is worth a little inefficiency.
            let slack = if is_at_station && steps == 0 { 0.4 } else { 0.0 };
            is_composed |= distance < 0.5 + slack + 0.01 * steps as f64;

            let (mut spare, variance) = moments(&self.swarm.chains.spare[self.site.link]);
            let mut deviation = variance.sqrt();
            let gap = |spare: f64, deviation: f64| {
                (guide.edge + spare - f64::from(capacity)) / deviation.max(1e-3)
            };
            let near = guide.gap.max(HALF_NORMAL) + 0.25 + slack;
            if is_composed && gap(spare, deviation) < near + 0.5 {
                let visit = self.visit(width);
                (spare, deviation) = (visit.mean_spare, visit.deviation);
                let is_seen = !visit.hits.is_empty() || (guide.rarity > 30.0 && !self.is_plain);
                if is_seen && gap(spare, deviation) < near {
                    return Ok(Ok(self.arrival(strip, guide, &visit, &tilts)));
                }
            }

            if is_composed {
                // The other links hold the occupancy closer than Poisson's law: push all alike.
                let length = (gap(spare, deviation) / 2.0 - 0.4).max(0.2).min(self.pace);
                let within_length = |(width, ln_load): (&f64, &f64)| {
                    let calls = ln_load.min((f64::from(capacity) / width).ln());
                    2.0 * (length / root(&calls).max(1e-9)).ln_1p() / width
                };
                let narrowest = 2.0 * length / widths[0];
                let by_width =
                    widths.iter().zip(&ln_passing).map(within_length).fold(narrowest, f64::min);
                let per_unit =
                    (length / deviation).min(if widths.len() > 1 { by_width } else { narrowest });
                self.step(widths.iter().map(|width| per_unit * width), length)?;
            } else {
                // The stiffer the occupancy, the further past the guide it takes to get there.
                let poisson: f64 = widths
                    .iter()
                    .zip(&ln_passing)
                    .map(|(width, ln)| width * width * ln.exp())
                    .sum();
                let floor = 0.3 * widths[widths.len() - 1].powi(2);
                let give = ((variance + floor) / (0.3 * poisson + floor)).clamp(0.05, 1.0);
                let part = (self.pace / distance).min((0.6 + 0.4 / distance).min(1.0) / give);
                let change = |((way, at), to): ((&f64, &f64), &f64)| {
                    let reached = 2.0 * ((root(at) + part * way) / 2.0).max(1e-150).ln();
                    if *way < 0.0 { reached.max(*to) - at } else { (reached - at).max(0.0) }
                };
                self.step(
                    ways.iter().zip(&ln_passing).zip(&guide.ln_loads).map(change),
                    part * distance,
                )?;
            }
        }
        Ok(Err(ln_bound))
    }

    fn arrival(&self, strip: usize, guide: &Guide, visit: &Visit, tilts: &[f64]) -> (Goal, f64) {
        let looks = (CHECKING * LANES) as f64;
        let (ln_typical, ln_share) = if visit.hits.is_empty() {
            (
                tilts.iter().zip(&guide.ln_loads).map(|(tilt, ln)| tilt * ln.exp()).sum(),
                -guide.rarity.ln(),
            )
        } else {
            let ln_mean = ln_sum(visit.hits.iter().map(|ln_favour| -ln_favour))
                - (visit.hits.len() as f64).ln();
            (-ln_mean, (visit.hits.len() as f64 / looks).ln())
        };
        // The guide counts looks at overfull states too, which the chain never takes.
        let rarity = (0.35 * guide.rarity - 1.0).max(0.0).min(3.0 * (-ln_share).exp());
        let (ln_rough, bounds) =
            (self.swarm.ln_gain() - ln_typical + ln_share, self.context.strips[strip]);
        let ln_missed = self.survey().ln_missed(tilts, bounds.width, ln_rough, &self.entries);
        let ln_missed = ln_missed.min(bounds.ln_bound);
        (Goal { strip, ln_rough, ln_missed, rarity }, ln_typical)
    }

    /// Leaves the backbone, and follows the knots so far.
    fn set_out(&mut self) -> Result<()> {
        let tables =
            |knot: &Knot| self.site.tables(self.swarm.model, self.context.ladder, &knot.tilts);
        let along: Vec<Vec<Arc<Table>>> = self.knots.iter().map(tables).collect::<Result<_>>()?;
        self.swarm.leave(&self.site, &along[0]);
        for (knot, pair) in along.windows(2).enumerate() {
            self.swarm.climb(&self.site, knot, &pair[0], &pair[1]);
            self.swarm.resample(&self.site);
        }
        self.tables = along.into_iter().next_back().unwrap_or_default();
        Ok(())
    }
}

/// Finds a course to every strip of the link that has classes to estimate.
pub fn fly(
    context: &Context,
    swarm: &mut Swarm,
    link: usize,
    is_plain: bool,
) -> Result<Exploration> {
    let model = swarm.model;
    let site = Site::unexplored(model, link);
    let mut widest = vec![1.0; site.baths.len()];
    for hop in site.members.iter().flat_map(|member| model.network.route(member.class)) {
        if let Ok(bath) = site.baths.binary_search_by_key(&hop.link, |bath| bath.link) {
            widest[bath] = f64::max(widest[bath], f64::from(hop.units));
        }
    }
    let knots = vec![Knot { tilts: vec![0.0; site.widths.len()], distance: 0.0 }];
    let tables = site.tables(model, context.ladder, &knots[0].tilts)?;
    let entries = Survey { swarm, site: &site, tables: &tables }.entries();
    let mut pilot = Pilot {
        context,
        swarm,
        site,
        widest,
        entries,
        knots,
        tables,
        pace: 1.5,
        is_plain,
        passes: 0,
    };
    pilot.feel_baths();

    let (mut stations, mut unreached) = (Vec::<Station>::new(), Vec::new());
    let mut is_out = false;
    for strip in
        context.strips.on_link(link).rev().filter(|&strip| !context.classes[strip].is_empty())
    {
        if !is_out {
            pilot.set_out()?;
            is_out = true;
        }
        match pilot.approach(strip, !stations.is_empty())? {
            Ok((goal, ln_typical)) => match stations.last_mut() {
                Some(last)
                    if last.knot == pilot.knot()
                        && (last.ln_typical - ln_typical).abs() < LN_SHARED =>
                {
                    last.goals.push(goal);
                }
                _ => stations.push(Station { knot: pilot.knot(), ln_typical, goals: vec![goal] }),
            },
            Err(ln_bound) => {
                unreached.push((strip, ln_bound));
                // The way there is no use to anything else.
                pilot.knots.truncate(stations.last().map_or(0, |station| station.knot) + 1);
                pilot.swarm.come_back(&pilot.site);
                is_out = false;
            }
        }
    }
    let Pilot { site, knots, passes, swarm, .. } = pilot;
    if is_out {
        swarm.come_back(&site);
    }

    let used: Vec<_> =
        site.baths.iter().copied().filter(|bath| bath.warm_from < knots.len()).collect();
    let copying = |site: &Site| 12e-9 * (site.places.len() + site.links.len()) as f64;
    let updates = swarm
        .moves()
        .iter()
        .map(|step| model.update_cost(model.classes[step.place as usize].index));
    let pass = 1.3 * updates.sum::<f64>() + 100e-9;
    let seconds = passes as f64 * (2.0 * pass + copying(&site) / 3.0);
    let course = Course {
        link,
        seconds: (pass, copying(&Site::new(model, link, used.clone()))),
        knots,
        stations,
        baths: used,
        members: site.members.len(),
        effort: 1.0,
        laid_out: OnceLock::new(),
    };
    Ok(Exploration { course, unreached, seconds })
}

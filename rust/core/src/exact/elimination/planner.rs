//! A plan in the making: which variables and factors are left, and what the steps so far cost.

use std::collections::{BTreeMap, HashMap, VecDeque};

use itertools::Itertools;

use super::axes::{Axes, Count, lowest_terms};
use super::fill::USUAL_FILL;
use super::plan::{Factor, Input, Plan, Step, Taken, entries, is_local};
use crate::exact::cost::Cost;
use crate::run::Stop;
use crate::{ProductForm, Result};

/// Nominal nanoseconds: for one pass over one plain or wide term, to start a pass over a row,
/// and to store one entry of a channel.
const TERM: [f64; 2] = [0.4, 1.6];
const ROW: f64 = 9.0;
const ENTRY: f64 = 6.0;
/// Memory is predicted for wide floats, to which any part may have to turn.
const BYTES: f64 = 16.0;
/// Sums with more terms than this are sampled, to find how many are within capacity.
const LARGE_SUM: f64 = 3e5;
/// A variable in more factors than this is left till last, since weighing it at each step is slow.
const HUB: usize = 128;
/// No table can be held whose inputs have more axes than this, and as many distinct counts.
const MOST_AXES: usize = 64;

/// What summing a variable out would make.
pub struct Candidate {
    shared: Vec<usize>,
    counts: Vec<Count>,
    axes: Axes,
    pub entries: f64,
    pub entries_used_up: f64,
    pub terms: f64,
}

#[derive(Clone, Default)]
pub struct Planner {
    pub plan: Plan,
    pub cost: Cost,
    /// Nominal seconds of planning.
    pub effort: f64,
    /// Per variable, the least and the greatest depth of its links, added.
    pub depths: Vec<u32>,
    /// Per factor not used up, what a step of each of its variables adds on each axis.
    columns: Vec<BTreeMap<usize, Vec<u32>>>,
    /// Per variable; empty once it is gone.
    factors_of: Vec<Vec<usize>>,
    /// The latest variable with each effect on the factors that it shares, and its multiple.
    by_effect: HashMap<(Vec<usize>, Vec<u32>), (usize, u32)>,
    /// Bytes kept for the backward pass, and those that each factor frees when it is used up.
    held: f64,
    freed: Vec<f64>,
    term: f64,
}

impl Planner {
    pub fn new(
        network: &ProductForm,
        link_depths: &[u32],
        is_wide: bool,
        stop: &Stop,
    ) -> Result<Self> {
        let mut planner = Self {
            effort: 6e-7 * network.hops().len() as f64,
            columns: vec![BTreeMap::new(); network.links()],
            freed: vec![0.0; network.links()],
            term: TERM[usize::from(is_wide)],
            ..Self::default()
        };
        let mut known = HashMap::new();
        for class in (0..network.classes()).filter(|&class| !is_local(network, class)) {
            stop.check()?;
            let (links, mut units): (Vec<usize>, Vec<u32>) =
                network.route(class).iter().map(|hop| (hop.link, hop.units)).unzip();
            let (width, bundles) = (lowest_terms(&mut units), &mut planner.plan.bundles);
            let variable = *known
                .entry((links, units, (network.law(class).shape != 0.0).then_some(class)))
                .or_insert(bundles.len());
            bundles.resize(bundles.len().max(variable + 1), Vec::new());
            bundles[variable].push((class, width));
        }
        for variable in 0..planner.plan.bundles.len() {
            stop.check()?;
            planner.add_bundle(network, variable);
            let depths = planner.factors_of[variable].iter().map(|&link| link_depths[link]);
            planner.depths.push(depths.clone().min().unwrap_or(0) + depths.max().unwrap_or(0));
        }
        for (link, &capacity) in network.capacities().iter().enumerate() {
            let reach = planner.columns[link]
                .iter()
                .map(|(&v, column)| u64::from(column[0]) * u64::from(planner.plan.most[v]));
            let extents = vec![reach.sum::<u64>().min(capacity.into()) as u32];
            planner.plan.factors.push(Factor { extents, channels: vec![], inputs: vec![] });
            let widths = network.users(link).iter().map(|user| user.units).sorted().dedup().count();
            planner.add_line(capacity, widths, widths + 4);
        }
        Ok(planner)
    }

    fn add_bundle(&mut self, network: &ProductForm, variable: usize) {
        let bundle = &mut self.plan.bundles[variable];
        let mut widths: Vec<u32> = bundle.iter().map(|member| member.1).collect();
        lowest_terms(&mut widths);
        bundle.iter_mut().zip(&widths).for_each(|(member, &width)| member.1 = width);
        let (route, mut most) = (network.route(bundle[0].0), u32::MAX);
        for hop in route {
            let units = hop.units / widths[0];
            most = most.min(network.capacities()[hop.link] / units);
            self.columns[hop.link].insert(variable, vec![units]);
        }
        if bundle.iter().all(|member| network.loads()[member.0] == 0.0) {
            most = widths.iter().copied().max().unwrap_or(most);
        }
        // One step past the sources shows whether the links would refuse it.
        most = most.min((network.law(bundle[0].0).sources() + 1.0) as u32);
        self.plan.most.push(most);
        self.factors_of.push(route.iter().map(|hop| hop.link).collect());
        self.add_line(most, widths.len() + route.len(), 4);
    }

    /// Counts the work on some `arrays` as long as one link or variable.
    fn add_line(&mut self, most: u32, widths: usize, arrays: usize) {
        let length = f64::from(most) + 1.0;
        self.held += length * arrays as f64 * BYTES;
        self.spend(10_000.0 + length * (60.0 + 15.0 * widths as f64), 8.0 * length * BYTES);
    }

    fn spend(&mut self, nanoseconds: f64, passing_bytes: f64) {
        self.cost.seconds += 1e-9 * nanoseconds;
        self.cost.bytes = self.cost.bytes.max(self.held + passing_bytes);
    }

    pub fn is_left(&self, variable: usize) -> bool {
        !self.factors_of[variable].is_empty()
    }

    pub fn is_hub(&self, variable: usize) -> bool {
        self.factors_of[variable].len() > HUB
    }

    fn shared(&self, variable: usize) -> Vec<usize> {
        let factors = self.factors_of[variable].iter().copied();
        factors.filter(|&factor| self.columns[factor].len() > 1).collect()
    }

    /// Removes a variable, with the factors that it does not share.
    fn take(&mut self, variable: usize, shared: &[usize]) -> Taken {
        let mut own = std::mem::take(&mut self.factors_of[variable]);
        for &factor in &own {
            let column = self.columns[factor].remove(&variable);
            self.plan.factors[factor].channels = Vec::from_iter(column);
        }
        own.retain(|factor| shared.binary_search(factor).is_err());
        Taken { variable, own }
    }

    /// Merges all that can be merged with the `changed` variables, and returns what they became.
    pub fn merge(&mut self, changed: Vec<usize>, stop: &Stop) -> Result<Vec<usize>> {
        let (mut queue, mut settled) = (VecDeque::from(changed), Vec::new());
        while let Some(variable) = queue.pop_front() {
            stop.check()?;
            if self.is_hub(variable) {
                settled.push(variable);
                continue;
            }
            let shared = self.shared(variable);
            let columns = shared.iter().flat_map(|&factor| &self.columns[factor][&variable]);
            let mut column: Vec<u32> = columns.copied().collect();
            let multiple = lowest_terms(&mut column);
            self.effort += 1.5e-6 + 2e-8 * column.len() as f64;
            let effect = (shared, column);
            match self.by_effect.remove(&effect) {
                Some(twin) if twin.0 != variable && self.is_left(twin.0) => {
                    queue.push_back(self.merge_pair([twin, (variable, multiple)], &effect));
                }
                _ => {
                    self.by_effect.insert(effect, (variable, multiple));
                    settled.push(variable);
                }
            }
        }
        settled.retain(|&variable| self.is_left(variable));
        Ok(settled)
    }

    fn merge_pair(&mut self, pair: [(usize, u32); 2], effect: &(Vec<usize>, Vec<u32>)) -> usize {
        let (into, mut multiples) = (self.plan.most.len(), pair.map(|member| member.1));
        let common = lowest_terms(&mut multiples);
        let members = [0, 1].map(|i| (self.take(pair[i].0, &effect.0), multiples[i]));
        let ranges = pair.map(|member| u64::from(self.plan.most[member.0]));
        let mut most = ranges[0] * u64::from(multiples[0]) + ranges[1] * u64::from(multiples[1]);
        let mut units = effect.1.iter().map(|units| units * common);
        for &factor in &effect.0 {
            let extents = &self.plan.factors[factor].extents;
            let column: Vec<u32> = units.by_ref().take(extents.len()).collect();
            most = most.min(steps_within(extents, &column).into());
            self.columns[factor].insert(into, column);
        }
        self.plan.most.push(most as u32);
        self.factors_of.push(effect.0.clone());
        self.depths.push(self.depths[pair[0].0].max(self.depths[pair[1].0]));
        self.plan.steps.push(Step::Merge { members, into });
        self.add_line(most as u32, 1, 2);
        self.spend(5.0 * self.term * ((ranges[0] + 1) * (ranges[1] + 1)) as f64, 0.0);
        into
    }

    /// `None` if the table would be far too large.
    pub fn candidate(&mut self, variable: usize) -> Option<Candidate> {
        let shared = self.shared(variable);
        let inputs = shared.iter().map(|&factor| &self.plan.factors[factor]);
        let bounds: Vec<u32> = inputs.clone().flat_map(|f| &f.extents).copied().collect();
        let (mut pieces, mut offset) = (Vec::new(), 0);
        for (&factor, input) in shared.iter().zip(inputs.clone()) {
            let others = self.columns[factor].iter().filter(|(other, _)| **other != variable);
            pieces.extend(others.map(|(&other, column)| (other, offset, column)));
            offset += input.extents.len();
        }
        pieces.sort_by_key(|piece| piece.0);
        self.effort += 2e-6 + 2e-7 * pieces.len() as f64;

        let (mut counts, mut column) = (Vec::<Count>::new(), vec![0; bounds.len()]);
        for pieces in pieces.chunk_by(|a, b| a.0 == b.0) {
            if bounds.len().min(counts.len()) > MOST_AXES {
                return None;
            }
            column.fill(0);
            for &(_, offset, piece) in pieces {
                column[offset..offset + piece.len()].copy_from_slice(piece);
            }
            let member = (pieces[0].0, lowest_terms(&mut column));
            if let Some(count) = counts.iter_mut().find(|count| count.column == column) {
                count.members.push(member);
            } else {
                counts.push(Count { column: column.clone(), members: vec![member], extent: 0 });
            }
        }
        for count in &mut counts {
            let reach = |&(v, m): &(usize, u32)| u64::from(m) * u64::from(self.plan.most[v]);
            let reach: u64 = count.members.iter().map(reach).sum();
            count.extent = reach.min(steps_within(&bounds, &count.column).into()) as u32;
        }
        let (axes, tried) = Axes::choose(&bounds, &counts);
        let per_try = 150 + 6 * bounds.len() * counts.len();
        self.effort += 2.5e-9 * (pieces.len() * counts.len() + tried * per_try) as f64;
        let size = entries(&axes.extents);
        Some(Candidate {
            terms: size * (f64::from(self.plan.most[variable]) + 1.0),
            entries_used_up: inputs.map(|input| entries(&input.extents)).sum(),
            entries: size,
            shared,
            counts,
            axes,
        })
    }

    /// Sums a variable out, and returns those of the new factor.
    pub fn sum_out(&mut self, variable: usize) -> Vec<usize> {
        let Some(candidate) = self.candidate(variable) else {
            self.cost = Cost::ENDLESS;
            return Vec::new();
        };
        let Candidate { shared, counts, axes, entries, entries_used_up, terms } = candidate;
        let (taken, into) = (self.take(variable, &shared), self.plan.factors.len());
        if shared.is_empty() {
            self.plan.steps.push(Step::Close(taken));
            return Vec::new();
        }
        let mut columns = BTreeMap::new();
        for (index, count) in counts.iter().enumerate() {
            for &(member, multiple) in &count.members {
                let column = axes.multiples.chunks(counts.len()).map(|axis| axis[index] * multiple);
                columns.insert(member, column.collect::<Vec<u32>>());
                let factors = &mut self.factors_of[member];
                for factor in &shared {
                    if let Ok(position) = factors.binary_search(factor) {
                        factors.remove(position);
                    }
                }
                factors.push(into);
            }
        }
        let (mut inputs, mut span) = (Vec::new(), 0..0);
        for &factor in &shared {
            span = span.end..span.end + self.plan.factors[factor].extents.len();
            let terms = axes.terms.iter().filter(|term| span.contains(&term.0));
            let terms = terms.map(|term| (term.0 - span.start, term.1, term.2)).collect();
            inputs.push(Input { factor, terms, channels: Vec::new() });
            self.columns[factor].clear();
        }
        let channels = columns.values().sorted_unstable().dedup().count() as f64;
        let changed = columns.keys().copied().collect();
        let locating = 3.0 * axes.terms.len() as f64 / (f64::from(axes.extents[0]) + 1.0);
        self.plan.factors.push(Factor { extents: axes.extents, channels: Vec::new(), inputs });
        self.plan.steps.push(Step::Sum { taken, into });
        self.columns.push(columns);

        let fill = if terms > LARGE_SUM { self.plan.fill(variable, into) } else { USUAL_FILL };
        let (rows, filled) = (fill.entries, fill.terms);
        self.effort += 2e-7 * fill.visits as f64;
        let passes = (channels * 0.7 + 5.0) * shared.len() as f64 + 2.0;
        self.held += entries * (8.0 + rows * (channels + 1.0) * BYTES);
        self.spend(
            passes * (entries * rows * ROW + terms * filled * self.term)
                + entries * (channels + 3.0 + locating) * ENTRY,
            (entries * (channels + 1.0) + 2.0 * entries_used_up) * BYTES,
        );
        self.held -= shared.iter().map(|&factor| self.freed[factor]).sum::<f64>();
        self.freed.push(entries * rows * (channels - 1.0) * BYTES);
        // Entries are numbered in 32 bits.
        if entries > f64::from(u32::MAX) {
            self.cost.seconds = f64::INFINITY;
        }
        changed
    }
}

/// The most steps along `column` that stay within `extents`.
fn steps_within(extents: &[u32], column: &[u32]) -> u32 {
    let steps = extents.iter().zip(column).filter_map(|(extent, &units)| extent.checked_div(units));
    steps.min().unwrap_or(u32::MAX)
}

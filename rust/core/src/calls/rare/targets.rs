//! A network's targets, and the classes that each one serves.

use crate::Network;
use crate::calls::targets::{Part, Target, headroom};
use crate::logs::ln_sum;
use crate::model::Orbits;
use crate::stats::guards::RAREST;
use crate::stats::{Overall, Weighting};

/// One term of a class's blocking: a part of a target.
#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub target: usize,
    pub part: usize,
}

pub struct Targets {
    pub all: Vec<Target>,
    /// Per class.
    pub terms: Vec<Vec<Term>>,
    /// Each class's share of the overall figures, with the shares of the classes it stands for.
    pub shares: Overall<Vec<f64>>,
    /// Per class, the one among its equals that is sampled; and per hop, the lowest of its equals.
    pub stand_ins: Orbits,
    /// Per link, the units that are usually spare.
    pub headroom: Vec<f32>,
}

impl Targets {
    /// Of classes that are equal by the `symmetries`, only the first wanted one is sampled.
    /// `for_classes` makes the targets of the sampled classes.
    pub fn new(
        network: &Network,
        wanted: &[bool],
        symmetries: Option<Orbits>,
        for_classes: impl FnOnce(&[bool]) -> Vec<Target>,
    ) -> Self {
        let classes = 0..wanted.len();
        let mut stand_ins = symmetries.unwrap_or_else(|| Orbits {
            classes: classes.clone().collect(),
            hops: (0..network.hops().len()).collect(),
        });
        let mut first_wanted = vec![None; wanted.len()];
        for (class, orbit) in stand_ins.classes.iter_mut().enumerate() {
            *orbit = if wanted[class] { *first_wanted[*orbit].get_or_insert(class) } else { class };
        }
        let is_sampled = |class: usize| wanted[class] && stand_ins.classes[class] == class;
        let all = for_classes(&classes.clone().map(is_sampled).collect::<Vec<_>>());
        let (mut terms, mut shares) = (vec![Vec::new(); wanted.len()], network.overall_shares());
        for (target, own) in all.iter().enumerate() {
            for (part, &Part { class, .. }) in own.parts.iter().enumerate() {
                terms[class].push(Term { target, part });
            }
        }
        // The driver counts the new calls of a class that never fits.
        for class in classes.clone().filter(|&class| network.most_calls(class) == 0) {
            (shares.calls[class], shares.bandwidth[class]) = (0.0, 0.0);
            shares.moves[class] *= f64::from(network.can_drop());
        }
        for class in classes.filter(|&class| stand_ins.classes[class] != class) {
            let stand_in = stand_ins.classes[class];
            terms[class] = terms[stand_in].clone();
            shares.iter_mut().for_each(|shares| shares[stand_in] += shares[class]);
        }
        Self { all, terms, shares, stand_ins, headroom: headroom(network) }
    }

    pub fn part(&self, term: Term) -> &Part {
        &self.all[term.target].parts[term.part]
    }

    /// For each class that is sampled, one of the values of the classes that it stands for.
    pub fn gather(&self, values: &[f64], choose: fn(f64, f64) -> f64) -> Vec<f64> {
        let mut gathered = values.to_vec();
        for (&stand_in, &value) in self.stand_ins.classes.iter().zip(values) {
            gathered[stand_in] = choose(gathered[stand_in], value);
        }
        gathered
    }

    /// Whether a proven bound puts the class's blocking beyond the reach of simulation.
    pub fn is_too_rare(&self, class: usize) -> bool {
        let bounds = self.terms[class].iter().map(|&term| self.part(term).ln_bound);
        !self.terms[class].is_empty() && ln_sum(bounds) < RAREST.ln()
    }

    /// The target that is likely to hold most of the class's blocking.
    pub fn main_target(&self, class: usize) -> Option<usize> {
        let bound = |term: &Term| self.part(*term).ln_bound;
        self.terms[class].iter().max_by(|a, b| bound(a).total_cmp(&bound(b))).map(|own| own.target)
    }

    /// The log of the most that the target adds to an overall figure, if no part's blocking passes
    /// its proven bound or `ln_most` of that part.
    pub fn ln_overall_bound(
        &self,
        target: usize,
        by: Weighting,
        ln_most: impl Fn(usize) -> f64 + Copy,
    ) -> f64 {
        let parts = self.all[target].parts.iter().enumerate();
        ln_sum(
            parts.map(|(part, own)| {
                self.shares[by][own.class].ln() + own.ln_bound.min(ln_most(part))
            }),
        )
    }
}

//! Draws from a count law, cut off at a different count in every lane.

use std::sync::OnceLock;

use super::alias;
use crate::ProductForm;
use crate::lanes::{Lookup, RandomBits, Vector, math, to_uniform};
use crate::logs::ln_add;
use crate::model::CountLaw;

/// Weights this far below the largest are never proposed: 32 random bits cannot resolve them.
const LN_NEGLIGIBLE: f64 = -25.0;
/// Times the least uniform draw, a share this small is still a normal float.
const LN_LEAST_SHARE: f64 = -65.0;

/// The number of calls of one class, up to the most that ever fit.
///
/// A draw is first proposed from the whole law, which needs nothing from the network's state and
/// usually fits. Lanes where it does not draw again, by inverting the law below their room.
#[derive(Debug)]
pub struct Table {
    pub law: CountLaw,
    /// The log of the sum of all weights.
    pub ln_total: f64,
    /// The count that the first column of `columns` stands for.
    least: i32,
    columns: Lookup,
    /// Minus the log of the share of the weight at or below each count. It ends with a zero.
    deficits: Lookup,
    /// Those shares themselves, unless the least is too small for single precision.
    shares: Lookup,
    is_logarithmic: bool,
    /// The shares, or else the deficits' bits negated, as a binary search tree: level by level
    /// from position 1.
    tree: Lookup,
    /// An alias table for every room, one after another, if one was asked for.
    rows: OnceLock<Lookup>,
}

/// The most calls of the class that have any weight to speak of, at this arrival rate.
pub fn top(network: &ProductForm, class: usize, ln_rate: f64) -> u32 {
    network.most_calls(class).min(CountLaw { ln_rate, ..network.law(class) }.reach() as u32)
}

impl Table {
    pub fn new(law: impl Into<CountLaw>, most: u32) -> Self {
        let law = law.into();
        let top = most.min(law.reach() as u32);
        let mode = law.mode(top);
        let mut ln_weights = law.ln_weights_about(mode, top);
        let is_felt = |&ln: &f64| ln > LN_NEGLIGIBLE;
        ln_weights.truncate(1 + ln_weights.iter().rposition(is_felt).unwrap_or(0));
        let least = ln_weights.iter().position(is_felt).unwrap_or(0);

        let weights: Vec<f64> = ln_weights[least..].iter().map(|ln| ln.exp()).collect();
        let mut columns = vec![0; Lookup::padded(weights.len())];
        alias::fill(&mut columns, &weights);

        let mut ln_sums = ln_weights;
        for calls in 1..ln_sums.len() {
            ln_sums[calls] = ln_add(ln_sums[calls - 1], ln_sums[calls]);
        }
        let ln_sum = ln_sums[ln_sums.len() - 1];
        let deficits = Lookup::of_floats(ln_sums.iter().map(|ln| (ln_sum - ln) as f32));
        let is_logarithmic = ln_sums[0] - ln_sum < LN_LEAST_SHARE;
        let share = |calls: usize| ln_sums.get(calls).map_or(1.0, |ln| (ln - ln_sum).exp() as f32);
        let shares = Lookup::of_floats((0..deficits.len()).filter(|_| !is_logarithmic).map(share));
        let mut tree = vec![0; deficits.len()];
        for (node, key) in tree.iter_mut().enumerate().skip(1) {
            let (level, stride) = (1 << node.ilog2(), deficits.len() >> node.ilog2());
            let calls = (node - level) * stride + stride / 2 - 1;
            *key = if is_logarithmic { -deficits[calls] } else { shares[calls] };
        }
        Self {
            law,
            ln_total: law.ln_weight(mode) + ln_sum,
            least: least as i32,
            columns: Lookup::new(&columns),
            deficits,
            shares,
            is_logarithmic,
            tree: Lookup::new(&tree),
            rows: OnceLock::new(),
        }
    }

    /// Makes draws for classes that are hemmed in one gather, which beats a search while all the
    /// rows in use stay in the cache.
    pub fn store_rows(&self) {
        self.rows.get_or_init(|| {
            let length = self.deficits.len();
            let last = self.deficits.iter().position(|&deficit| deficit == 0).unwrap_or(0);
            let (mut columns, mut weights) = (vec![0; length * length], vec![1.0]);
            for (room, row) in columns.chunks_mut(length).enumerate() {
                if (1..=last).contains(&room) {
                    // Kept at most 1, whatever the load.
                    let next = weights[room - 1] * self.law.ln_step(room as u32 - 1).exp();
                    weights.push(next);
                    weights.iter_mut().for_each(|weight| *weight /= next.max(1.0));
                }
                alias::fill(row, &weights);
            }
            Lookup::new(&columns)
        });
    }

    /// Classes whose tables agree in this take the same branches.
    pub fn shape(&self) -> (usize, usize) {
        (self.columns.len(), self.deficits.len())
    }

    /// The share of the load that is carried, given room for so many calls.
    pub fn passing(&self, room: usize) -> f64 {
        let deficit = |calls: usize| {
            self.deficits.get(calls).map_or(0.0, |&bits| f32::from_bits(bits as u32))
        };
        match room.checked_sub(1).map(deficit) {
            None => 0.0,
            Some(0.0) => 1.0,
            Some(below) => f64::from(deficit(room) - below).exp(),
        }
    }

    /// Minus the log probability that a proposal fits in `room`.
    #[inline(always)]
    pub fn deficit<V: Vector>(&self, room: V) -> V {
        room.min(V::splat(self.deficits.len() as i32 - 1)).lookup(&self.deficits)
    }

    /// A draw from the whole law.
    #[inline(always)]
    pub fn propose<V: Vector>(&self, generator: &mut impl RandomBits<V>) -> V {
        let bits = generator.draw();
        alias::resolve(bits, bits.lookup(&self.columns), self.columns.len())
            .add(V::splat(self.least))
    }

    /// A draw of at most `room` calls. A class that `is_hemmed_in` skips the proposal if it can.
    #[inline(always)]
    pub fn draw<V: Vector>(
        &self,
        room: V,
        is_hemmed_in: bool,
        generator: &mut impl RandomBits<V>,
    ) -> V {
        if is_hemmed_in && let Some(rows) = self.rows.get() {
            let (bits, length) = (generator.draw(), self.deficits.len());
            let last = V::splat(length as i32 - 1);
            let position = room.min(last).shl(length.ilog2() as i32).or(bits.and(last));
            return alias::resolve(bits, position.gather(rows), length);
        }
        // No draw is negative, so -1 marks the lanes that have none yet.
        let mut proposal = V::splat(-1);
        if !is_hemmed_in || self.is_logarithmic {
            // Under heavy overload most classes have no room, and their tables need not be fetched.
            if self.is_logarithmic && !V::any(V::splat(0).less(room)) {
                return room;
            }
            proposal = self.propose(generator);
            let too_many = room.less(proposal);
            if !V::any(too_many) {
                return proposal;
            }
            proposal = V::select(too_many, V::splat(-1), proposal);
        }
        V::select(
            proposal.less(V::splat(0)),
            self.invert(room, to_uniform(generator.draw())),
            proposal,
        )
    }

    /// The number of counts whose key lies below a `uniform` share of the weight within `room`.
    #[inline(always)]
    fn invert<V: Vector>(&self, room: V, uniform: V) -> V {
        let tree: &[i32] = &self.tree;
        let target = if self.is_logarithmic {
            V::splat(0).sub(self.deficit(room).sub_f(math::ln(uniform)))
        } else {
            room.min(V::splat(self.shares.len() as i32 - 1)).lookup(&self.shares).mul_f(uniform)
        };
        let mut node = V::splat(2).count(V::splat(tree[1]).less(target));
        node = descend(node, target, &tree[..8]);
        node = descend(node, target, &tree[..8]);
        if tree.len() > 8 {
            node = descend(node, target, &tree[8..16]);
        }
        if tree.len() > 16 {
            node = descend(node, target, &tree[16..32]);
        }
        if tree.len() > 32 {
            node = descend(node, target, &tree[32..64]);
        }
        let mut level = 64;
        while level < tree.len() {
            node = descend(node, target, &tree[level..2 * level]);
            level *= 2;
        }
        node.sub(V::splat(tree.len() as i32))
    }
}

/// Goes right where the node's key is below the target.
#[inline(always)]
fn descend<V: Vector>(node: V, target: V, level: &[i32]) -> V {
    node.add(node).count(node.lookup(level).less(target))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::Generator;
    use crate::lanes::portable::Portable;
    use crate::logs::ln_sum;
    use crate::model::sources::ln_weights;
    use crate::random::Stream;

    #[test]
    fn draws_follow_the_truncated_law() {
        let cases: [(f64, u32, u32); 7] = [
            (0.0, 9, 4),
            (0.3, 50, 1),
            (10.0, 90, 12),
            (10.0, 90, 90),
            (30.0, 7, 7),
            (900.0, 2000, 880),
            (6000.0, 2000, 100),
        ];
        let mut generator = Generator::new(&mut Stream::new(3, 0)).load::<Portable>();
        for (load, most, room) in cases {
            let table = Table::new(load.ln(), most);
            assert!((table.ln_total - ln_sum(ln_weights(load, most))).abs() < 1e-9);
            let mut counts = vec![0.0; room as usize + 1];
            for turn in 0..10_000 {
                if turn == 5000 && most < 100 {
                    table.store_rows();
                }
                let calls =
                    table.draw(Portable::splat(room as i32), turn % 2 == 0, &mut generator).store();
                calls.0.iter().for_each(|&calls| counts[calls as usize] += 1.0);
            }
            let exact = ln_weights(load, room);
            let ln_total = ln_sum(exact.iter().copied());
            for (count, ln_weight) in counts.iter().zip(exact) {
                // Five deviations of a Poisson count, on the square-root scale.
                let expected = 320_000.0 * (ln_weight - ln_total).exp();
                assert!((f64::sqrt(*count) - expected.sqrt()).abs() < 2.5, "{load} {room}");
            }
        }
    }
}

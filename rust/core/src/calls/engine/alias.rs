//! Which class an arrival belongs to, in constant time.

/// Walker's alias table over some classes, with the sum of their arrival rates.
#[derive(Debug, Clone, Default)]
pub struct AliasTable {
    pub rate: f64,
    /// The share of the slot that its first class owns, and its two classes.
    slots: Vec<(u64, [u32; 2])>,
}

impl AliasTable {
    /// From pairs of class and arrival rate.
    pub fn new(rates: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let offered = rates.into_iter().filter(|(_, rate)| *rate > 0.0);
        let mut slots: Vec<_> = offered.map(|(class, rate)| (rate, [class as u32; 2])).collect();
        let (rate, count) = (slots.iter().map(|slot| slot.0).sum::<f64>(), slots.len() as f64);
        slots.iter_mut().for_each(|slot| slot.0 = slot.0 / rate * count);
        let (mut light, mut heavy): (Vec<_>, Vec<_>) =
            (0..slots.len()).partition(|&slot| slots[slot].0 < 1.0);
        while let (Some(slot), Some(&donor)) = (light.pop(), heavy.last()) {
            slots[slot].1[1] = slots[donor].1[0];
            slots[donor].0 -= 1.0 - slots[slot].0;
            if slots[donor].0 < 1.0 {
                light.extend(heavy.pop());
            }
        }
        let slots = slots.into_iter().map(|(share, classes)| (in_bits(share), classes)).collect();
        Self { rate, slots }
    }

    /// The class that these random bits stand for.
    #[inline(always)]
    pub fn class(&self, bits: u64) -> usize {
        let (slot, within) = locate(bits, self.slots.len());
        let (share, classes) = &self.slots[slot];
        classes[usize::from(within >= *share)] as usize
    }
}

/// A probability as a bound on random bits.
pub fn in_bits(probability: f64) -> u64 {
    (probability * 2f64.powi(64)) as u64
}

/// One of `count` slots, and random bits that are left over.
#[inline(always)]
pub fn locate(bits: u64, count: usize) -> (usize, u64) {
    let product = u128::from(bits) * count as u128;
    ((product >> 64) as usize, product as u64)
}

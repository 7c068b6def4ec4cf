//! Which class an arrival belongs to, in constant time.

/// Walker's alias table over some classes, with the sum of their arrival rates.
#[derive(Debug, Clone, Default)]
pub struct Picker {
    pub rate: f64,
    slots_per_rate: f64,
    /// The share of the slot that its first class owns, and its two classes.
    slots: Vec<(f64, [u32; 2])>,
}

impl Picker {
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
        Self { rate, slots_per_rate: count / rate, slots }
    }

    /// The class at a point that is uniform between 0 and [`Self::rate`].
    #[inline(always)]
    pub fn class_at(&self, point: f64) -> usize {
        let (slot, within) = locate(point * self.slots_per_rate, self.slots.len());
        let (share, classes) = &self.slots[slot];
        classes[usize::from(within >= *share)] as usize
    }
}

/// The whole part of a place among `count` slots, and what is left over.
#[inline(always)]
pub fn locate(place: f64, count: usize) -> (usize, f64) {
    let slot = (place as u32).min(count as u32 - 1);
    (slot as usize, place - f64::from(slot))
}

//! What a call that comes or leaves does to the slacks of the others.

use super::ledger::{ENTRY, RECORD, Record, Signal};
use super::noise::{Lightpath, Noise};

impl Noise {
    /// Enters a new call, and takes the noise that it causes from the slacks of the others.
    #[inline(never)]
    pub fn enter(&self, room: &mut [u64], path: usize, first: u32) {
        let (ledger, lightpath) = (&self.ledger, &self.lightpaths[path]);
        let signal = lightpath.signal(first);
        let suffered = self.disturb::<{ -1 }>(room, lightpath, signal);
        let record = ledger.allocate(room, RECORD);
        room[record] = (lightpath.slack - suffered) as u64;
        room[record + 1] = (path as u64) << 32 | u64::from(signal.width << 16 | first);
        for link in self.links(lightpath, lightpath.spectrum as usize) {
            let entry = ledger.allocate(room, ENTRY);
            let next = std::mem::replace(&mut room[ledger.head(link)], entry as u64);
            room[entry] = (record as u64) << 32 | next;
        }
    }

    /// Undoes [`Self::enter`].
    #[inline(never)]
    pub fn leave(&self, room: &mut [u64], path: usize, first: u32) {
        let (lightpath, mut record) = (&self.lightpaths[path], Record(0));
        for link in self.links(lightpath, lightpath.spectrum as usize) {
            record = self.ledger.unlink(room, link, first);
        }
        self.ledger.free(room, record.0 as usize, RECORD);
        self.disturb::<1>(room, lightpath, lightpath.signal(first));
    }

    /// Adds `SIGN` times the noise that a call causes to each other call's slack, and flips the call's
    /// signal in the bitmaps. Gives the noise that the call suffers. It must not be on its links.
    #[inline(always)]
    fn disturb<const SIGN: i64>(&self, room: &mut [u64], path: &Lightpath, own: Signal) -> i64 {
        let (spectrum, mut suffered) = (path.spectrum as usize, 0);
        if self.has_cross_phase {
            for link in self.links(path, spectrum) {
                let (weight, mut shapes) = (i64::from(self.weights[link].cross_phase), 0);
                self.ledger.add_slacks(room, link, |other| {
                    shapes += self.cross_phase(own, other);
                    SIGN * weight * self.cross_phase(other, own)
                });
                suffered += weight * shapes;
            }
        }
        if !self.ledger.has_crosstalk {
            return suffered;
        }
        let neighbours = &self.neighbours[spectrum][..];
        for word in own.words() {
            let (signals, (part, mask)) = (self.ledger.signals(word), own.within(word));
            for fibre in self.links(path, 0) {
                room[signals + fibre + spectrum] ^= mask;
                for neighbour in neighbours {
                    if room[signals + fibre + neighbour] & mask == 0 {
                        continue;
                    }
                    let (weight, mut overlaps) =
                        (i64::from(self.weights[fibre + spectrum].crosstalk), 0);
                    self.ledger.add_slacks(room, fibre + neighbour, |other| {
                        overlaps += part.overlap(other);
                        SIGN * weight * part.overlap(other) * self.share(other.width)
                    });
                    suffered += weight * overlaps * self.share(own.width);
                }
            }
        }
        suffered
    }
}

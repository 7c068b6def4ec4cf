//! What admission asks of interference: of a path's free places, only the quiet enough are places.

use super::noise::Noise;
use super::place::{Effect, Tester};
use super::survey::remove;
use crate::Message;
use crate::calls::policy::bitmap::Bitmap;
use crate::calls::policy::{Call, Paths};
use crate::lanes::if_bit_instructions;
use crate::model::Measure;

impl Noise {
    /// Keeps those of a path's free `places` that pass.
    #[inline(never)]
    pub fn keep_passing(&self, room: &[u64], path: usize, places: &mut [u64]) {
        self.survey(room, |survey| survey.keep_passing(path, places));
    }

    /// Whether a call at this free place would meet its limit, and leave the others within theirs.
    #[inline(never)]
    pub fn passes(&self, room: &[u64], path: usize, first: u32) -> bool {
        self.test(room, path, |tester| tester.passes(first))
    }

    /// The place that a call gets, if the assignment would `pick` from the path's free `places`.
    #[inline(never)]
    pub fn assign<B: Bitmap>(
        &self,
        room: &[u64],
        path: usize,
        mut places: B,
        mut pick: impl FnMut(&B) -> u32,
    ) -> Option<u32> {
        if self.every_place && !self.keeps_pick {
            self.keep_passing(room, path, places.as_mut());
            return (!places.is_empty()).then(|| pick(&places));
        }
        self.test(room, path, |tester| {
            // Counting and shifting bits is most of the work.
            if_bit_instructions(
                #[inline(always)]
                || self.try_in_turn(tester, &mut places, &mut pick),
            )
            .unwrap_or_else(|| self.try_in_turn(tester, &mut places, &mut pick))
        })
    }

    /// A few single places are far quicker to test than all.
    #[inline(always)]
    fn try_in_turn<B: Bitmap>(
        &self,
        tester: &mut Tester,
        places: &mut B,
        pick: &mut impl FnMut(&B) -> u32,
    ) -> Option<u32> {
        loop {
            let first = pick(places);
            let Some(failing) = tester.failing_around(first) else { return Some(first) };
            remove(places.as_mut(), failing);
            if !self.every_place || places.is_empty() {
                return None;
            }
        }
    }

    /// For blame: keeps those of a link's `free` channels that no neighbouring core uses.
    #[inline(always)]
    pub fn keep_clear<B: Bitmap>(&self, room: &[u64], path: usize, link: usize, free: &mut B) {
        let (spectrum, words) = (self.lightpaths[path].spectrum as usize, free.as_ref().len());
        for neighbour in &self.neighbours[spectrum] {
            free.keep(&B::at(room, link - spectrum + neighbour, words));
        }
    }
}

impl Paths {
    /// The noise over the signal of a call at a free place, or `None` without interference.
    pub fn noise_of(&self, room: &[u64], call: Call) -> Option<f64> {
        let (noise, model) = (self.noise.as_ref()?, self.network.interference()?);
        let effect = noise.test(room, call.path(), |tester| tester.effect(call.first_channel()));
        Some(model.budgets[call.path()].alone + effect.suffered as f64 * noise.unit)
    }

    /// Why this free place is too noisy, with the figures, or `None` if it is not.
    pub fn objection(&self, room: &[u64], call: Call) -> Option<Message> {
        let (noise, model) = (self.noise.as_ref()?, self.network.interference()?);
        let lightpath = &noise.lightpaths[call.path()];
        let Effect { suffered, victim } =
            noise.test(room, call.path(), |tester| tester.effect(call.first_channel()));
        let figures = |ratio: f64, limit: f64| {
            let [ratio, limit] = [ratio, limit].map(|own| 10.0 * own.log10());
            match model.measure {
                Measure::Crosstalk => {
                    format!(" would have crosstalk of {ratio:.2} dB, and may have {limit:.2} dB")
                }
                Measure::SignalToNoise => format!(
                    " would have a signal-to-noise ratio of {:.2} dB, and needs {:.2} dB",
                    -ratio, -limit
                ),
            }
        };
        if suffered > lightpath.budget {
            let budget = model.budgets[call.path()];
            let ratio = budget.alone + suffered as f64 * noise.unit;
            return Some(Message::from("the call").then(figures(ratio, budget.admitted)));
        }
        victim.map(|(victim, excess)| {
            let limit = model.budgets[victim.path()].limit;
            Message::from("a call in progress of ")
                .class(self.classes[victim.path()] as usize)
                .then(format!(" at channel {}", victim.first_channel()))
                .then(figures(limit + excess as f64 * noise.unit, limit))
        })
    }
}

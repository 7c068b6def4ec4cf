//! What admission asks of interference: of a path's free places, only the quiet enough are places.

use super::noise::Noise;
use super::survey::Effect;
use crate::Message;
use crate::calls::policy::bitmap::Bitmap;
use crate::calls::policy::{Call, Paths};
use crate::model::Measure;

impl Noise {
    /// Keeps those of a path's free `places` that pass.
    #[inline(never)]
    pub fn keep_passing(&self, room: &[u64], path: usize, places: &mut [u64]) {
        self.survey(room, |survey| survey.keep_passing(&self.lightpaths[path], places));
    }

    /// Whether a call at this free place would meet its limit, and leave the others within theirs.
    #[inline(never)]
    pub fn passes(&self, room: &[u64], path: usize, first: u32) -> bool {
        self.survey(room, |survey| survey.passes(&self.lightpaths[path], first))
    }

    /// The place that a call gets, if the assignment would `pick` from the path's free `places`.
    #[inline(always)]
    pub fn assign<B: Bitmap>(
        &self,
        room: &[u64],
        path: usize,
        mut places: B,
        mut pick: impl FnMut(&B) -> u32,
    ) -> Option<u32> {
        let lightpath = &self.lightpaths[path];
        // One place is far quicker to test than all.
        let picked = (self.keeps_pick || !self.every_place).then(|| pick(&places));
        if let Some(first) = picked
            && lightpath.budget >= 0
            && !self.has_cross_phase
            && self.is_clear(room, lightpath, lightpath.signal(first))
        {
            return picked;
        }
        self.survey(room, |survey| {
            let passed = picked.filter(|&first| survey.passes(lightpath, first));
            if passed.is_some() || !self.every_place {
                return passed;
            }
            survey.keep_passing(lightpath, places.as_mut());
            (!places.is_empty()).then(|| pick(&places))
        })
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
        let lightpath = &noise.lightpaths[call.path()];
        let effect = noise.survey(room, |survey| survey.effect(lightpath, call.first_channel()));
        Some(model.budgets[call.path()].alone + effect.suffered as f64 * noise.unit)
    }

    /// Why this free place is too noisy, with the figures, or `None` if it is not.
    pub fn objection(&self, room: &[u64], call: Call) -> Option<Message> {
        let (noise, model) = (self.noise.as_ref()?, self.network.interference()?);
        let lightpath = &noise.lightpaths[call.path()];
        let Effect { suffered, victim } =
            noise.survey(room, |survey| survey.effect(lightpath, call.first_channel()));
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

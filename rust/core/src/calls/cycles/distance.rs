//! How far a class with several paths, or with channels to assign, is from being blocked.
//!
//! A path's distance is its number of places. All paths must close at once, so the most open one
//! should count most; but under ordered routing the first fills while the others stay empty, and
//! that must show too. The Euclidean norm of the paths' distances does both. Where units are only
//! counted, each is a like step towards blocking, and the distances are simply added.

use std::ops::Range;

use super::targets::Target;
use crate::Network;
use crate::calls::policy::{AnyRules, Paths, Rules};

/// Small networks have their distances stretched to about so many levels, so that rounding a norm
/// hides no step.
const FEWEST_LEVELS: f32 = 32.0;

/// A set of a class's paths has a bit for each, counted modulo 32.
pub const ALL_PATHS: u32 = u32::MAX;

/// One class of a target. While it is the first with a place, the level is `top` less its distance.
pub struct Stage {
    paths: Range<usize>,
    /// Where units are only counted: per path, each link, its need, and what one unit is worth.
    hops: Vec<Vec<(usize, u32, f32)>>,
    stretch: f32,
    span: u32,
    pub top: u32,
}

/// Per link, the units that are usually spare. A small idle link has few, yet may be further from
/// full than a large busy one, so units are counted as shares of this.
pub fn headroom(network: &Network) -> Vec<f32> {
    let of = |link: usize| {
        let (mut mean, mut variance) = (0.0, 0.0);
        for user in
            network.users(link).iter().filter(|user| user.path == network.paths(user.class).start)
        {
            let (load, units) = (network.loads()[user.class], f64::from(user.units));
            (mean, variance) = (mean + load * units, variance + load * units * units);
        }
        let capacity = f64::from(network.capacities()[link]);
        (capacity - mean).max(variance.sqrt().min(capacity)).max(1.0) as f32
    };
    (0..network.links()).map(of).collect()
}

pub fn stages(paths: &Paths, target: &Target, headroom: &[f32]) -> Vec<Stage> {
    let (network, empty, mut stages) = (&*paths.network, paths.empty(), Vec::<Stage>::new());
    let all_hops =
        target.parts.iter().flat_map(|part| &network.hops()[network.hop_range(part.class)]);
    let roomiest = all_hops.map(|hop| headroom[hop.link]).fold(1.0, f32::max);
    for (index, part) in target.parts.iter().enumerate() {
        let (class, own) = (part.class, network.paths(part.class));
        let describe = |hop: usize| {
            let link = network.hops()[hop].link;
            (link, network.need(class, hop), (roomiest / headroom[link]).min(64.0))
        };
        let hops = own
            .clone()
            .filter(|_| paths.words == 0)
            .map(|p| network.path_hops(p).map(describe).collect());
        let mut stage = Stage {
            hops: hops.collect(),
            paths: own.clone(),
            stretch: 1.0,
            span: u32::MAX,
            top: 0,
        };
        let mut powers = vec![0.0; own.len()];
        let first = stages.first().map(|first| first.stretch);
        let unstretched = stage.distance::<AnyRules>(paths, &empty, ALL_PATHS, &mut powers) as f32;
        let stretch =
            if own.len() > 1 { (FEWEST_LEVELS / unstretched).clamp(1.0, 8.0) } else { 1.0 };
        stage.stretch = first.unwrap_or(stretch);
        stage.span = stage.distance::<AnyRules>(paths, &empty, ALL_PATHS, &mut powers);
        // Once a wider call has no place, every free run is short, and this one has few.
        if let Some(wide) = index.checked_sub(1).map(|before| target.parts[before].class)
            && paths.words > 0
            && !paths.reserves_channels
        {
            let width = |path: usize| network.path(path)[0].units as f32;
            let pairs = own.zip(network.paths(wide));
            let share = pairs.map(|(own, wide)| 1.0 - width(own) / width(wide)).fold(0.0, f32::max);
            stage.span =
                stage.span.min((stage.span as f32 * share) as u32 + 2 * stage.stretch as u32);
        }
        stage.top = stages.last().map_or(0, |before| before.top).saturating_add(stage.span);
        stages.push(stage);
    }
    stages
}

impl Stage {
    /// Calls `visit` with the rank of each path in the set.
    #[inline(always)]
    fn each(&self, set: u32, mut visit: impl FnMut(usize)) {
        let (count, mut base) = (self.paths.end - self.paths.start, 0);
        while base < count {
            let mut left = set & (ALL_PATHS >> 32usize.saturating_sub(count - base));
            while left != 0 {
                visit(base + left.trailing_zeros() as usize);
                left &= left - 1;
            }
            base += 32;
        }
    }

    /// Whether any of these paths has a place.
    #[inline(always)]
    pub fn has_place<R: Rules>(&self, paths: &Paths, room: &[u64], set: u32) -> bool {
        let mut places = 0;
        self.each(
            set,
            #[inline(always)]
            |rank| places |= R::places(paths, room, self.paths.start + rank, None),
        );
        places > 0
    }

    /// 0 only if the class has no place. `powers` keeps each path's part in the norm, and only
    /// those of the `changed` paths are worked out again.
    #[inline(always)]
    pub fn distance<R: Rules>(
        &self,
        paths: &Paths,
        room: &[u64],
        changed: u32,
        powers: &mut [f32],
    ) -> u32 {
        self.each(
            changed,
            #[inline(always)]
            |rank| {
                let mut least = f32::INFINITY;
                match self.hops.get(rank) {
                    None => least = R::places(paths, room, self.paths.start + rank, None) as f32,
                    Some(hops) => {
                        for &(link, need, worth) in hops {
                            let places =
                                (room[link] as u32 + 1).saturating_sub(need) as f32 * worth;
                            least = if places < least { places } else { least };
                        }
                    }
                }
                powers[rank] = if self.hops.is_empty() { least * least } else { least };
            },
        );
        let mut sum = 0.0f32;
        for power in &powers[..self.paths.len()] {
            sum += power;
        }
        let norm = if self.hops.is_empty() { sum.sqrt() } else { sum };
        ((norm * self.stretch) as u32).min(self.span)
    }

    /// The most levels that one unit on a link is worth.
    pub fn levels_per_unit(&self) -> f32 {
        self.stretch * self.hops.iter().flatten().map(|hop| hop.2).fold(1.0, f32::max)
    }
}

//! The classes that ISSC speeds up together, since they move the level alike.

use std::collections::BTreeMap;

use crate::calls::engine::AliasTable;
use crate::calls::targets::Importance;

/// Classes whose rates differ by over `2^this` are kept apart, or the rarer would never be drawn.
const OCTAVES_APART: i32 = 14;

#[derive(Debug)]
pub struct Group {
    /// What one call adds to the level.
    pub units: u32,
    pub load: f64,
    pub arrivals: AliasTable,
}

pub struct Groups {
    pub all: Vec<Group>,
    /// Per class, its group if the class can move the level.
    members: Vec<Option<u32>>,
}

impl Groups {
    /// Each class must have one path.
    pub fn new(importance: &Importance) -> Self {
        let (engine, network) = (importance.engine, &importance.engine.network);
        let mut kinds = BTreeMap::<_, Vec<usize>>::new();
        for class in (0..network.classes()).filter(|&class| engine.arrival_rate(class) > 0.0) {
            let units = importance.effect(network.paths(class).start);
            let rarity = libm::ilogb(engine.arrivals.rate / engine.arrival_rate(class));
            if units > 0 {
                kinds.entry((units, rarity / OCTAVES_APART)).or_default().push(class);
            }
        }
        let mut groups = Self { all: Vec::new(), members: vec![None; network.classes()] };
        for ((units, _), classes) in kinds {
            classes.iter().for_each(|&class| groups.members[class] = Some(groups.all.len() as u32));
            groups.all.push(Group {
                units,
                load: classes.iter().map(|&class| network.loads()[class]).sum(),
                arrivals: AliasTable::new(classes.iter().map(|&k| (k, engine.arrival_rate(k)))),
            });
        }
        groups
    }

    #[inline(always)]
    pub fn of(&self, class: usize) -> Option<usize> {
        self.members[class].map(|group| group as usize)
    }
}

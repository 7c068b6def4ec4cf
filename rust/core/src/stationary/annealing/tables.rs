//! Tables for tilted loads, shared by rounding the loads to a fine grid.

use std::collections::HashMap;
use std::sync::{Arc, RwLock};

use super::super::model::Model;
use super::super::table::Table;
use crate::model::CountLaw;
use crate::{Error, Result};

/// The grid's spacing, in standard deviations of the number of calls.
const SPACING: f64 = 0.03;
/// The most table entries that are kept, about 1 GB.
const MOST_ENTRIES: usize = 1 << 27;

/// Tables by rounded law and by the most calls, and their entries in all.
type Cached = (HashMap<([u64; 2], u32), Arc<Table>>, usize);

#[derive(Default)]
pub struct TableCache(RwLock<Cached>);

/// The nearest point of the grid to a tilted Poisson load, in logs.
fn rounded_load(ln_load: f64, tilt: f64, most: u32) -> f64 {
    // Height counts standard deviations, which stop growing once the load passes the room.
    let (ln_most, root) = (f64::from(most).ln(), f64::from(most).sqrt());
    let height = |ln_load: f64| match ln_load - ln_most {
        excess if excess > 0.0 => root * (2.0 + excess) / SPACING,
        _ => 2.0 * (ln_load / 2.0).exp() / SPACING,
    };
    let wanted = height(ln_load + tilt);
    // A tiny load that is raised goes up to the grid, so its likelihood ratio stays bounded.
    if (wanted - height(ln_load)).abs() < 0.5 && tilt < 1.0 {
        return ln_load;
    }
    match wanted.round().max(1.0) * SPACING / root {
        above if above > 2.0 => ln_most + above - 2.0,
        below => ln_most + 2.0 * (below / 2.0).ln(),
    }
}

/// The same for the rate of another law. Its grid is in the tilt, since even a light Pascal class
/// has long bursts, whose weights a coarse step would change greatly.
fn rounded_rate(law: CountLaw, tilt: f64, most: u32) -> f64 {
    let tilted = law.tilted(tilt);
    let deviation = (tilted.mean().sqrt() + 1.0) * tilted.peakedness().max(1.0);
    let spacing = SPACING / f64::from((deviation as u32).min(most).next_power_of_two());
    law.ln_rate + (tilt / spacing).round() * spacing
}

impl TableCache {
    /// A table for about `exp(tilt)` times the class's load. Weights use the table's own load, so
    /// rounding costs no accuracy.
    pub fn table(&self, model: &Model, class: usize, tilt: f64) -> Result<Arc<Table>> {
        let own = &model.class(class).table;
        let most = (model.network.most_calls(class) + 1).next_power_of_two() - 1;
        let ln_rate = match own.law.shape {
            0.0 => rounded_load(own.law.ln_rate, tilt, most),
            _ => rounded_rate(own.law, tilt, most),
        };
        if ln_rate == own.law.ln_rate {
            return Ok(own.clone());
        }
        let law = CountLaw { ln_rate, ..own.law };
        let key = (law.key(), most);
        if let Some(table) = self.0.read().expect("no panic holds the lock").0.get(&key) {
            return Ok(table.clone());
        }
        let table = Arc::new(Table::new(law, most));
        let (tables, entries) = &mut *self.0.write().expect("no panic holds the lock");
        *entries += table.shape().1;
        if *entries > MOST_ENTRIES {
            return Err(Error::Method(
                "annealing this network needs more than 1 GB of tables. With so many calls per \
                 class, 'reduced-load' is close to exact"
                    .into(),
            ));
        }
        Ok(tables.entry(key).or_insert(table).clone())
    }
}

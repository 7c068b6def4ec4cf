//! Tables for tilted loads, shared by rounding the loads to a fine grid.

use std::collections::HashMap;
use std::sync::{Arc, RwLock};

use super::super::model::Model;
use super::super::table::Table;
use crate::{Error, Result};

/// The grid's spacing, in standard deviations of the number of calls.
const SPACING: f64 = 0.03;
/// The most table entries that are kept, about 1 GB.
const MOST_ENTRIES: usize = 1 << 27;

/// Tables by rounded load and by the most calls, and their entries in all.
type Cached = (HashMap<(i64, u32), Arc<Table>>, usize);

#[derive(Default)]
pub struct TableCache(RwLock<Cached>);

impl TableCache {
    /// A table for about `exp(tilt)` times the class's load. Weights use the table's own load, so
    /// rounding costs no accuracy.
    pub fn table(&self, model: &Model, class: usize, tilt: f64) -> Result<Arc<Table>> {
        let own = &model.class(class).table;
        let most = (model.network.most_calls(class) + 1).next_power_of_two() - 1;
        // Height counts standard deviations, which stop growing once the load passes the room.
        let (ln_most, root) = (f64::from(most).ln(), f64::from(most).sqrt());
        let height = |ln_load: f64| match ln_load - ln_most {
            excess if excess > 0.0 => root * (2.0 + excess) / SPACING,
            _ => 2.0 * (ln_load / 2.0).exp() / SPACING,
        };
        let wanted = height(own.ln_load + tilt);
        // A tiny load that is raised goes up to the grid, so that its likelihood ratio stays
        // bounded.
        if (wanted - height(own.ln_load)).abs() < 0.5 && tilt < 1.0 {
            return Ok(own.clone());
        }
        let key = ((wanted.round() as i64).max(1), most);
        if let Some(table) = self.0.read().expect("no panic holds the lock").0.get(&key) {
            return Ok(table.clone());
        }
        let ln_load = match key.0 as f64 * SPACING / root {
            above if above > 2.0 => ln_most + above - 2.0,
            below => ln_most + 2.0 * (below / 2.0).ln(),
        };
        let table = Arc::new(Table::new(ln_load, most));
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

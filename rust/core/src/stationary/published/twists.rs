//! The Poisson laws that are centred on the modes, and their likelihood ratios.

use std::sync::Arc;

use crate::lanes::{Lanes, Vector};
use crate::run::{Setup, Stop};
use crate::stationary::draws::{Proposal, draw_cost};
use crate::stationary::model::{Model, tables};
use crate::stationary::modes::{Centre, Mode, Price};
use crate::stationary::table::{Table, top};
use crate::{ProductForm, Result};

/// The table of each class at a twisted load, by place in the model.
pub fn tables_for(
    model: &Model,
    ln_load: impl Fn(usize) -> f64,
    stop: &Stop,
) -> Result<Vec<Arc<Table>>> {
    let is_twisted = |class: usize| {
        model.network.is_carried(class) && ln_load(class) != model.class(class).table.law.ln_rate
    };
    let twisted = model.classes.iter().map(|class| class.index).filter(|&class| is_twisted(class));
    let mut built = tables(&model.network, twisted, &ln_load, stop)?.into_iter();
    let tables = model.classes.iter().map(|class| {
        let own = if is_twisted(class.index) { built.next() } else { None };
        own.unwrap_or_else(|| class.table.clone())
    });
    Ok(tables.collect())
}

/// Adds to `sum` how far the prices put each lane's log likelihood ratio below its bound.
#[inline(always)]
pub fn discount<V: Vector>(mut sum: V, prices: &[Price], spare: &[Lanes]) -> V {
    for price in prices {
        let gap = V::load(&spare[price.link]).sub(V::splat(price.slack as i32)).to_f();
        sum = sum.add_f(gap.mul_f(V::splat_f(price.price as f32)));
    }
    sum
}

/// A network with its centre and the modes of the wanted classes' blocking sets.
pub struct Twists {
    pub model: Arc<Model>,
    pub centre: Centre,
    /// The prices at the centre.
    pub prices: Vec<Price>,
    /// By blocking set.
    pub modes: Vec<Option<Mode>>,
    /// The tables at the centre, by place in the model.
    tables: Vec<Arc<Table>>,
}

/// The tables in which a mode's law differs from the centre's. Each task builds its own, since
/// those of all blocking sets together might not fit in memory.
pub struct Law {
    tables: Vec<(usize, Table)>,
    /// The log of the largest likelihood ratio in the blocking set, over that of the centre's law.
    pub ln_bound: f64,
}

impl Twists {
    pub fn new(setup: Setup<ProductForm>) -> Result<Self> {
        let (network, stop) = (setup.network, setup.stop);
        let (model, centre) = (Model::new(network, stop)?, Centre::new(network, stop)?);
        Ok(Self {
            modes: centre.modes(network, &model.sets, setup.wanted, stop)?,
            tables: tables_for(&model, |class| centre.ln_calls[class], stop)?,
            prices: centre.prices(network),
            model,
            centre,
        })
    }

    pub fn network(&self) -> &ProductForm {
        &self.model.network
    }

    /// The blocking sets on the class's route that hold any state, with their modes.
    pub fn of_class(&self, class: usize) -> impl Iterator<Item = (usize, &Mode)> {
        let sets = self.model.sets.of_hop[self.network().hop_range(class)].iter();
        sets.filter_map(|&set| Some((set, self.modes[set].as_ref()?)))
    }

    pub fn law(&self, mode: &Mode, stop: &Stop) -> Result<Law> {
        let mut law = Law { tables: Vec::new(), ln_bound: mode.ln_bound };
        for &(class, ln_calls) in &mode.ln_calls {
            stop.check()?;
            let place = self.model.places[class];
            let table = Table::new(ln_calls, self.network().most_calls(class));
            // The mode's bound is for whole Poisson laws, and the tables are cut off.
            law.ln_bound += (table.ln_total - ln_calls.exp())
                - (self.tables[place].ln_total - self.centre.calls[class]);
            law.tables.push((place, table));
        }
        Ok(law)
    }

    /// Every class under the law, by place in the model.
    pub fn proposals<'a>(&'a self, law: &'a Law) -> Vec<Proposal<'a>> {
        let mut proposals = Proposal::all(&self.model, &self.tables);
        for (place, table) in &law.tables {
            proposals[*place].table = table;
        }
        proposals
    }

    /// The nominal seconds that a task spends before its first draw.
    pub fn law_cost(&self, mode: &Mode) -> f64 {
        let entries = |&(class, ln_calls): &(usize, f64)| top(self.network(), class, ln_calls) + 30;
        let entries: f64 = mode.ln_calls.iter().map(entries).map(f64::from).sum();
        5e-8 * entries + 2.0 * draw_cost(self.network())
    }
}

//! Every class drawn independently, in all lanes, with early rejection.

use super::model::{Class, Model};
use super::table::Table;
use crate::ProductForm;
use crate::lanes::{Generator, Lanes, Vector};
use crate::random::Stream;

/// A class, and the law that its calls are drawn from.
#[derive(Clone, Copy)]
pub struct Proposal<'a> {
    pub class: &'a Class,
    pub table: &'a Table,
}

impl<'a> Proposal<'a> {
    /// Every class with its table, by place in the model. With no tables, each has its own.
    pub fn all(model: &'a Model, tables: &'a [std::sync::Arc<Table>]) -> Vec<Self> {
        let table = |place, class: &'a Class| tables.get(place).unwrap_or(&class.table);
        model
            .classes
            .iter()
            .enumerate()
            .map(|(p, class)| Self { class, table: table(p, class) })
            .collect()
    }
}

/// The nominal seconds of one draw in all lanes.
pub fn draw_cost(network: &ProductForm) -> f64 {
    1e-9 * (50 + 15 * network.classes() + 3 * (network.hops().len() + network.links())) as f64
}

pub struct Draws {
    capacities: Vec<Lanes>,
    /// The calls of each proposal.
    pub calls: Vec<Lanes>,
    /// Spare units, by link.
    pub spare: Vec<Lanes>,
    pub generator: Generator,
    /// The classes drawn so far, which early rejection keeps down.
    pub drawn: u64,
}

impl Draws {
    pub fn new(model: &Model, stream: &mut Stream) -> Self {
        Self {
            capacities: model.capacities(),
            calls: vec![Lanes::default(); model.classes.len()],
            spare: model.capacities(),
            generator: Generator::new(stream),
            drawn: 0,
        }
    }

    /// Draws a state in each lane, and stops as soon as none can be allowed. Returns the least
    /// spare units of any link, which is negative in the rejected lanes.
    #[inline(always)]
    pub fn draw<V: Vector>(&mut self, proposals: &[Proposal], generator: &mut Generator<V>) -> V {
        let spare = &mut self.spare[..];
        for (link, capacity) in self.capacities.iter().enumerate() {
            spare[link] = V::load(capacity).store();
        }
        let (mut least, mut drawn) = (V::splat(i32::MAX), 0);
        for proposal in proposals {
            let new = proposal.table.propose(generator);
            self.calls[drawn] = new.store();
            least = least.min(proposal.class.occupy(new, spare));
            drawn += 1;
            if drawn % 4 == 0 && !V::any(V::splat(-1).less(least)) {
                break;
            }
        }
        self.drawn += drawn as u64;
        least
    }
}

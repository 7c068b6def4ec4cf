//! Draws of the whole network, each reused for draws into the links' blocking sets.

use super::link::{Link, Target};
use super::split::{self, Rows};
use crate::Result;
use crate::lanes::math::Divisor;
use crate::lanes::{Generator, Lanes, Vector, vectorised};
use crate::random::Stream;
use crate::run::Stop;
use crate::stationary::congestion::Weights;
use crate::stationary::model::Model;
use crate::stationary::{alias, blocking_sets};

/// The most memory for the bases that a task holds at once.
const BASE_BYTES: usize = 8 << 20;

/// One blocking set's part in a task.
pub struct Order<'a> {
    pub link: &'a Link,
    pub rows: &'a [Rows],
    pub target: &'a Target,
    /// The classes that the blocking set blocks.
    pub classes: &'a [usize],
    /// For each of those that is not Poisson, its number among them and among the link's members.
    pub weighted: Vec<(usize, usize, Weights)>,
    pub batches: u64,
    /// Draws that the network allows, then the part of those that each class cedes to other links,
    /// and then the weighted part that it keeps.
    pub sums: &'a mut [f64],
}

/// A draw of every class, as if no link had a limit.
pub struct Base {
    calls: Vec<Lanes>,
    /// Negative where a link is overfull.
    spare: Vec<Lanes>,
    overfull: Lanes,
    generator: Generator,
    stream: Stream,
    /// Scratch: the spare units of touched links, and the members' latest calls.
    kept: (Vec<Lanes>, Vec<Lanes>),
}

#[inline(always)]
fn draw_base_on<V: Vector>(model: &Model, base: &mut Base) -> u32 {
    let mut generator = base.generator.load::<V>();
    for (link, &capacity) in model.network.capacities().iter().enumerate() {
        base.spare[link] = Lanes::splat(capacity as i32);
    }
    for (place, class) in model.classes.iter().enumerate() {
        let calls = class.table.propose(&mut generator);
        class.occupy(calls, &mut base.spare);
        base.calls[place] = calls.store();
    }
    let mut overfull = V::splat(0);
    for spare in &base.spare {
        overfull = overfull.add(V::load(spare).shr(31));
    }
    (base.overfull, base.generator) = (overfull.store(), generator.store());
    V::bits(overfull.less(V::splat(1))).count_ones()
}

vectorised!(
    /// Draws the base anew, and returns the number of lanes that the network allows.
    fn draw_base(model: &Model, base: &mut Base) -> u32 = draw_base_on
);

#[inline(always)]
fn draw_set_on<V: Vector>(model: &Model, base: &mut Base, order: &mut Order, batches: u64) {
    let (link, spare, (kept_spare, current)) = (order.link, &mut base.spare[..], &mut base.kept);
    let mut elsewhere = V::load(&base.overfull);
    for (number, &touched) in link.touched.iter().enumerate() {
        kept_spare[number] = spare[touched];
        elsewhere = elsewhere.sub(V::load(&spare[touched]).shr(31));
    }
    if !V::any(elsewhere.less(V::splat(1))) {
        return;
    }
    for (number, member) in link.members.iter().enumerate() {
        current[number] = base.calls[member.place];
    }
    let mut generator = base.generator.load::<V>();
    for _ in 0..batches {
        let (bits, columns) = (generator.bits(), &order.target.columns);
        let within = alias::resolve(bits, bits.lookup(columns), columns.len());
        let mut occupancy = within.add(V::splat(order.target.least as i32));
        for number in (0..link.members.len()).rev() {
            let member = &link.members[number];
            let calls = match number {
                0 => Divisor::new(member.width as u32).quotient(occupancy),
                _ => split::draw(
                    link,
                    order.rows,
                    number,
                    occupancy,
                    &mut generator,
                    &mut base.stream,
                ),
            };
            occupancy = occupancy.sub(if member.width == 1 {
                calls
            } else {
                calls.mul(V::splat(member.width as i32))
            });
            model.classes[member.place].occupy(calls.sub(V::load(&current[number])), spare);
            current[number] = calls.store();
        }
        let mut signs = V::splat(0).sub(elsewhere);
        for &touched in &link.touched {
            signs = signs.or(V::load(&spare[touched]));
        }
        let allowed = V::splat(-1).less(signs);
        order.sums[0] += f64::from(V::bits(allowed).count_ones());
        let weights = V::splat_f(1.0).only(allowed);
        for (number, &class) in order.classes.iter().enumerate() {
            order.sums[1 + number] +=
                blocking_sets::ceded(model.network.route(class), spare, weights);
        }
        for &(number, member, own) in &order.weighted {
            let (route, calls) =
                (model.network.route(order.classes[number]), V::load(&current[member]));
            order.sums[1 + order.classes.len() + number] +=
                blocking_sets::kept(route, spare, own.at(calls).only(allowed));
        }
    }
    base.generator = generator.store();
    for (number, &touched) in link.touched.iter().enumerate() {
        spare[touched] = kept_spare[number];
    }
}

vectorised!(fn draw_set(model: &Model, base: &mut Base, order: &mut Order, batches: u64) = draw_set_on);

/// Makes so many batches of base draws, with the orders' batches spread evenly over them.
/// Returns the number of base draws that the network allows.
pub fn fulfil(
    model: &Model,
    bases: u64,
    orders: &mut [Order],
    mut stream: Stream,
    stop: &Stop,
) -> Result<f64> {
    let lanes = |count: usize| vec![Lanes::default(); count];
    let longest = |length: fn(&Link) -> usize| {
        orders.iter().map(|order| length(order.link)).max().unwrap_or(0)
    };
    let (touched, members) =
        (longest(|link| link.touched.len()), longest(|link| link.members.len()));
    let base = |_| Base {
        calls: lanes(model.classes.len()),
        spare: lanes(model.network.links()),
        overfull: Lanes::default(),
        generator: Generator::new(&mut stream),
        stream: Stream::new(stream.bits(), 0),
        kept: (lanes(touched), lanes(members)),
    };
    // A link takes several bases in a row, while its convolutions are cached.
    let bytes = size_of::<Lanes>() * (model.classes.len() + model.network.links());
    let at_once = (BASE_BYTES / bytes).clamp(1, 8).min(bases as usize);
    let mut held: Vec<Base> = (0..at_once).map(base).collect();
    let (mut allowed, mut owed) = (0.0, vec![0; orders.len()]);
    for done in (0..bases).step_by(at_once) {
        let held = &mut held[..at_once.min((bases - done) as usize)];
        stop.check()?;
        allowed += held.iter_mut().map(|base| f64::from(draw_base(model, base))).sum::<f64>();
        for (order, owed) in orders.iter_mut().zip(&mut owed) {
            for base in &mut *held {
                *owed += order.batches;
                while *owed >= bases {
                    stop.check()?;
                    let batches = if *owed < 2 * bases { 1 } else { (*owed / bases).min(16) };
                    draw_set(model, base, order, batches);
                    *owed -= batches * bases;
                }
            }
        }
    }
    Ok(allowed)
}

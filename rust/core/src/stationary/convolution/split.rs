//! Given the occupancy due to a link's first few classes, a draw of the last one's calls.

use super::link::{Link, WIDEST_WINDOW};
use crate::Result;
use crate::lanes::{Generator, LANES, Lanes, Lookup, Vector};
use crate::random::Stream;
use crate::run::Stop;
use crate::stationary::alias;

/// Occupancies less probable than this are split in double precision, lane by lane.
const FAINT: f32 = 1e-9;

/// One member's stored form: an alias table for each likely occupancy.
#[derive(Debug)]
pub struct Rows {
    /// The occupancies that have a row.
    least: i32,
    most: i32,
    length: usize,
    columns: Lookup,
}

/// The weight of each of `calls` for the member, given the occupancy.
fn weights(
    link: &Link,
    number: usize,
    occupancy: usize,
    calls: std::ops::Range<usize>,
) -> impl Iterator<Item = f64> {
    let (member, before) = (&link.members[number], &link.members[number - 1].occupancy);
    calls.map(move |calls| {
        let rest = occupancy.checked_sub(calls * member.width);
        rest.map_or(0.0, |rest| member.calls.at(calls) * before.at(rest))
    })
}

impl Rows {
    /// The number of rows, and the length of each.
    fn shape(link: &Link, number: usize) -> (usize, usize) {
        let member = &link.members[number];
        (
            member.occupancy.above(f64::from(FAINT)).masses.len(),
            Lookup::padded(member.bulk.masses.len()),
        )
    }

    /// The entries in all of a link's rows.
    pub fn entries(link: &Link) -> usize {
        let size = |(rows, length)| Lookup::padded(rows * length);
        (1..link.members.len()).map(|number| size(Self::shape(link, number))).sum()
    }

    /// The rows of every member but the first.
    pub fn of_link(link: &Link, stop: &Stop) -> Result<Vec<Self>> {
        (1..link.members.len()).map(|number| Self::new(link, number, stop)).collect()
    }

    fn new(link: &Link, number: usize, stop: &Stop) -> Result<Self> {
        let member = &link.members[number];
        let least = member.occupancy.above(f64::from(FAINT)).least;
        let (rows, length) = Self::shape(link, number);
        let mut columns = vec![0; rows * length];
        let calls = member.bulk.least..member.bulk.least + member.bulk.masses.len();
        for (occupancy, row) in (least..).zip(columns.chunks_mut(length)) {
            stop.check()?;
            let weights: Vec<f64> = weights(link, number, occupancy, calls.clone()).collect();
            // An empty row is a column of zeros, which no alias table has.
            if weights.iter().sum::<f64>() >= f64::from(FAINT) {
                alias::fill(row, &weights);
            }
        }
        Ok(Self {
            least: least as i32,
            most: (least + rows) as i32 - 1,
            length,
            columns: Lookup::new(&columns),
        })
    }

    /// The calls above the bulk's least, and the lanes that have no row.
    #[inline(always)]
    fn draw<V: Vector>(&self, occupancy: V, generator: &mut Generator<V>) -> (V, u32) {
        let (bits, row) = (generator.bits(), occupancy.sub(V::splat(self.least)));
        let position =
            row.shl(self.length.ilog2() as i32).or(bits.and(V::splat(self.length as i32 - 1)));
        let column = position.lookup(&self.columns);
        let outside = V::splat(self.most).sub(occupancy).or(row).less(V::splat(0));
        let empty = column.xor(V::splat(i32::MIN)).less(V::splat(i32::MIN + 1));
        (alias::resolve(bits, column, self.length), V::bits(outside) | V::bits(empty))
    }
}

/// The low-memory form: adds up the weights until they pass a uniform share of their sum. The
/// lanes' occupancies lie close together, so each step reads one short window of probabilities.
#[inline(always)]
fn search<V: Vector>(
    link: &Link,
    number: usize,
    occupancy: V,
    generator: &mut Generator<V>,
) -> (V, u32) {
    let (mut low, mut high) = (i32::MAX, 0);
    for units in &occupancy.store().0 {
        (low, high) = (low.min(*units), high.max(*units));
    }
    let length = Lookup::padded((high - low) as usize + 1);
    if length > WIDEST_WINDOW {
        return (occupancy, u32::MAX);
    }
    let (member, offsets) = (&link.members[number], occupancy.sub(V::splat(low)));
    let sum = offsets.lookup(link.window(number, low as isize, length));
    let faint = sum.less(V::splat_f(FAINT));
    let target = V::select(faint, V::splat(0), sum.mul_f(generator.uniform()));
    let (mut passed, mut calls) = (V::splat(0), V::splat(0));
    let mut taken = member.bulk.least * member.width;
    for &mass in &member.bulk.masses {
        if taken > high as usize {
            break;
        }
        let window = link.window(number - 1, low as isize - taken as isize, length);
        passed = passed.add_f(offsets.lookup(window).mul_f(V::splat_f(mass)));
        let short = passed.less(target);
        if !V::any(short) {
            break;
        }
        calls = calls.count(short);
        taken += member.width;
    }
    (calls, V::bits(faint) | V::bits(passed.less(target)))
}

/// Draws again, in double precision, in the lanes named by `redo`.
#[cold]
fn redraw(
    link: &Link,
    number: usize,
    occupancy: &Lanes,
    calls: &mut Lanes,
    redo: u32,
    stream: &mut Stream,
) {
    let member = &link.members[number];
    for lane in (0..LANES).filter(|lane| redo >> lane & 1 == 1) {
        let occupancy = occupancy.0[lane] as usize;
        let range = member.calls.least..member.calls.least + member.calls.masses.len();
        let mut left = stream.uniform() * member.occupancy.at(occupancy);
        // Should rounding leave something over, the last possible count stands.
        for (count, weight) in range.clone().zip(weights(link, number, occupancy, range)) {
            if weight > 0.0 {
                calls.0[lane] = count as i32;
                left -= weight;
                if left < 0.0 {
                    break;
                }
            }
        }
    }
}

/// The calls of any member but the first, from its stored rows if there are any.
#[inline(always)]
pub fn draw<V: Vector>(
    link: &Link,
    rows: &[Rows],
    number: usize,
    occupancy: V,
    generator: &mut Generator<V>,
    stream: &mut Stream,
) -> V {
    let (calls, redo) = match rows.get(number - 1) {
        Some(rows) => rows.draw(occupancy, generator),
        None => search(link, number, occupancy, generator),
    };
    let calls = calls.add(V::splat(link.members[number].bulk.least as i32));
    if redo == 0 {
        return calls;
    }
    let mut calls = calls.store();
    redraw(link, number, &occupancy.store(), &mut calls, redo, stream);
    V::load(&calls)
}

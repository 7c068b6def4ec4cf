//! The order of a sweep. Any fixed order samples the same law, but not at the same speed.

use std::collections::{HashSet, VecDeque};

use crate::ProductForm;

/// A network whose tables and state pass this many bytes is swept block by block.
const CACHE_BYTES: f64 = 900e3;
const BLOCK_BYTES: f64 = 350e3;
/// Blocks are swept so many times in a row, if at least this share of all hops lie inside one.
const REPEATS: usize = 4;
const INNER_HOPS: f64 = 0.7;

/// The classes in blocks of neighbours, and the times that a block is swept while it is cached.
pub fn blocks(network: &ProductForm) -> (Vec<Vec<usize>>, usize) {
    let mut loads = HashSet::new();
    let link_bytes = 128.0 * network.links() as f64 / network.classes().max(1) as f64;
    let bytes = |class: usize| {
        let load = network.loads()[class];
        let entries = network.law(class).reach().min(f64::from(network.most_calls(class)));
        500.0 + link_bytes + if loads.insert(load.to_bits()) { 20.0 * entries } else { 0.0 }
    };
    let bytes: Vec<f64> = (0..network.classes()).map(bytes).collect();
    if bytes.iter().sum::<f64>() <= CACHE_BYTES {
        return (vec![(0..network.classes()).collect()], 1);
    }

    // Each block grows breadth first, from a class that an earlier one touched.
    let mut block_of = vec![usize::MAX; network.classes()];
    let mut users_left: Vec<_> = (0..network.links()).map(|l| network.users(l).iter()).collect();
    let (mut blocks, mut filled) = (vec![Vec::new()], 0.0);
    let (mut near, mut far) = (VecDeque::<usize>::new(), VecDeque::new());
    let mut anywhere = 0..network.classes();
    loop {
        if near.is_empty() {
            near.extend(far.pop_front());
        }
        let is_taken = |class: usize| block_of[class] != usize::MAX;
        let class = if let Some(&link) = near.front() {
            let Some(user) = users_left[link].find(|user| !is_taken(user.class)) else {
                near.pop_front();
                continue;
            };
            user.class
        } else {
            let Some(class) = anywhere.find(|&class| !is_taken(class)) else { break };
            class
        };
        if filled > BLOCK_BYTES {
            far.append(&mut near);
            blocks.push(Vec::new());
            filled = 0.0;
        }
        block_of[class] = blocks.len() - 1;
        blocks[block_of[class]].push(class);
        filled += bytes[class];
        near.extend(network.route(class).iter().map(|hop| hop.link));
    }

    let inner = |link: usize| {
        let users = network.users(link);
        let is_inner = users.iter().all(|user| block_of[user.class] == block_of[users[0].class]);
        if is_inner { users.len() } else { 0 }
    };
    let inner_hops: usize = (0..network.links()).map(inner).sum();
    match inner_hops as f64 >= INNER_HOPS * network.hops().len() as f64 {
        true => (blocks, REPEATS),
        false => (blocks.chunks(8).map(<[_]>::concat).collect(), 1),
    }
}

//! The ordered clock: every request has a time and a holding time, and calls leave in order.
//!
//! It is slower than the standard clock, and a copy of its state shares its future, so splitting
//! cannot use it. It serves whatever must know times, such as a trace or a replay.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::alias::AliasTable;
use super::prepared::Engine;
use super::request::{Origin, Request, Times};
use super::simulation::Clock;
use super::state::State;
use crate::calls::policy::{Call, Rules};
use crate::random::Stream;
use crate::{Error, Network, Result};

#[derive(Debug, Clone)]
pub struct OrderedClock {
    traffic: Traffic,
    /// The next request of the `traffic`, while it waits for earlier events.
    coming: Option<Request>,
    calendar: BinaryHeap<Entry>,
}

#[derive(Debug, Clone)]
enum Traffic {
    Drawn(Drawn),
    Replayed(std::vec::IntoIter<Request>),
}

#[derive(Debug, Clone)]
struct Drawn {
    arrivals: Arc<AliasTable>,
    /// Of all arrivals, in the unit of the network's holding times.
    rate: f64,
    /// When the last request of the Poisson stream came.
    time: f64,
    stream: Stream,
    /// Bursts and moves depend on the policy, so they draw apart from the Poisson stream.
    bursts: Stream,
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    time: f64,
    event: Due,
}

#[derive(Debug, Clone, Copy)]
enum Due {
    Departure(Call),
    Burst { class: usize, parent_leaves: f64 },
}

impl OrderedClock {
    /// The arrivals of all classes, even those that never fit.
    pub fn all_arrivals(network: &Network) -> Result<Arc<AliasTable>> {
        let arrivals = Self::arrivals_of(network, 0..network.classes());
        if !arrivals.rate.is_normal() {
            return Err(Error::Input(
                "the network has no traffic, so no request ever comes".into(),
            ));
        }
        Ok(arrivals)
    }

    /// The arrivals of these classes, in the unit of the network's holding times.
    pub fn arrivals_of(network: &Network, classes: impl Iterator<Item = usize>) -> Arc<AliasTable> {
        let rate = |class: usize| network.arrival_rate(class) / network.peakedness(class);
        Arc::new(AliasTable::new(classes.map(|class| (class, rate(class)))))
    }

    /// Draws the `arrivals` from `stream`, and any bursts from `bursts`.
    pub fn drawing(arrivals: Arc<AliasTable>, stream: Stream, bursts: Stream) -> Self {
        let rate = arrivals.rate;
        Self::new(Traffic::Drawn(Drawn { arrivals, rate, time: 0.0, stream, bursts }))
    }

    /// From now on, arrivals that are drawn come at this multiple of their rate.
    pub fn set_load_factor(&mut self, factor: f64) {
        if let Traffic::Drawn(drawn) = &mut self.traffic {
            drawn.rate = factor * drawn.arrivals.rate;
        }
    }

    /// Replays requests, each a class and its times, in order of arrival.
    pub fn replaying(
        network: &Network,
        requests: impl IntoIterator<Item = (usize, Times)>,
    ) -> Result<Self> {
        let (mut checked, mut now) = (Vec::new(), f64::MIN);
        for (class, times) in requests {
            let is_ordered = now <= times.arrives && times.arrives <= times.leaves;
            if class >= network.classes() || !is_ordered {
                let message = format!("request {} has no valid class or times", checked.len());
                return Err(Error::Input(message.into()));
            }
            now = times.arrives;
            checked.push(Request { class, origin: Origin::Replay, times: Some(times) });
        }
        Ok(Self::new(Traffic::Replayed(checked.into_iter())))
    }

    fn new(traffic: Traffic) -> Self {
        Self { traffic, coming: None, calendar: BinaryHeap::new() }
    }

    /// Enters the next burst of a call that is in progress from `now` until `parent_leaves`.
    fn plan_burst(&mut self, network: &Network, class: usize, now: f64, parent_leaves: f64) {
        let Traffic::Drawn(drawn) = &mut self.traffic else { return };
        let per_holding_time = 1.0 - network.peakedness(class).recip();
        if per_holding_time > 0.0 {
            let mean_wait = network.holding_times()[class] / per_holding_time;
            let time = now + drawn.bursts.exponential() * mean_wait;
            if time < parent_leaves {
                self.calendar.push(Entry { time, event: Due::Burst { class, parent_leaves } });
            }
        }
    }
}

impl Clock for OrderedClock {
    fn advance<R: Rules>(&mut self, engine: &Engine, state: &mut State) -> Option<Request> {
        let network = &*engine.network;
        self.coming = self.coming.or_else(|| self.traffic.next(network));
        let arrives = self.coming?.times?.arrives;
        // A call that ends at the time of an arrival leaves first.
        while let Some(&Entry { time, event }) = self.calendar.peek().filter(|e| e.time <= arrives)
        {
            self.calendar.pop();
            match (event, &mut self.traffic) {
                (Due::Departure(call), Traffic::Drawn(drawn)) if network.has_moves() => {
                    engine.free_room::<R>(state, call);
                    if drawn.bursts.uniform() >= network.ending_chance(engine.class_of(call)) {
                        let class = engine.destination(call, &mut drawn.bursts);
                        return Some(timed(network, class, Origin::Move, time, &mut drawn.bursts));
                    }
                }
                // A table has every request, so its calls make no moves of their own.
                (Due::Departure(call), _) => engine.free_room::<R>(state, call),
                (Due::Burst { class, parent_leaves }, Traffic::Drawn(drawn)) => {
                    let request = timed(network, class, Origin::Burst, time, &mut drawn.bursts);
                    self.plan_burst(network, class, time, parent_leaves);
                    return Some(request);
                }
                (Due::Burst { .. }, Traffic::Replayed(_)) => {}
            }
        }
        self.coming.take()
    }

    fn keep(&mut self, engine: &Engine, _: &mut State, request: Request, call: Option<Call>) {
        if let (Some(call), Some(Times { arrives, leaves })) = (call, request.times) {
            self.calendar.push(Entry { time: leaves, event: Due::Departure(call) });
            self.plan_burst(&engine.network, request.class, arrives, leaves);
        }
    }
}

impl Traffic {
    fn next(&mut self, network: &Network) -> Option<Request> {
        match self {
            Self::Replayed(requests) => requests.next(),
            Self::Drawn(Drawn { arrivals, rate, time, stream, bursts: _ }) => {
                *time += stream.exponential() / *rate;
                let class = arrivals.class(stream.bits());
                Some(timed(network, class, Origin::Poisson, *time, stream))
            }
        }
    }
}

/// A request with a holding time drawn for it.
fn timed(
    network: &Network,
    class: usize,
    origin: Origin,
    arrives: f64,
    from: &mut Stream,
) -> Request {
    let leaves = arrives + from.exponential() * network.holding_times()[class];
    Request { class, origin, times: Some(Times { arrives, leaves }) }
}

/// The earliest entry is the greatest, since a heap gives that first.
impl Ord for Entry {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.time.total_cmp(&self.time)
    }
}

impl PartialOrd for Entry {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Entry {}

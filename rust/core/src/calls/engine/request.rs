//! A request for a call, and how a run's requests are watched.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Request {
    pub class: usize,
    pub origin: Origin,
    /// `None` under the standard clock, which keeps no time.
    pub times: Option<Times>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// The class's Poisson stream, whose rate is the class's rate with no calls in progress.
    Poisson,
    /// The Poisson stream too, but no call comes of it, as when its source is busy. It still shows
    /// whether the class is blocked at a random time.
    Void,
    /// A call of a bursty class, which brings another.
    Burst,
    /// A call of another class, which has just given up its place.
    Move,
    /// A table of requests.
    Replay,
}

/// In the unit of the network's holding times.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Times {
    pub arrives: f64,
    /// When the call ends, if it is carried.
    pub leaves: f64,
}

impl Times {
    pub fn holding_time(self) -> f64 {
        self.leaves - self.arrives
    }
}

impl Request {
    #[inline(always)]
    pub(super) fn untimed(class: usize, origin: Origin) -> Self {
        Self { class, origin, times: None }
    }
}

/// Watches a run. For each request, every loop calls `before`, and then `carried` or `refused`.
pub trait Observer {
    /// The request is about to meet this `room`. `counts` is [`super::State::counts`].
    fn before(&mut self, _request: Request, _room: &[u64], _counts: &[u32]) {}
    /// The request has a place on this path. A void request leaves its place free.
    fn carried(&mut self, _request: Request, _path: usize) {}
    /// The request has no place in this `room`.
    fn refused(&mut self, _request: Request, _room: &[u64]) {}
}

/// Watches nothing, as in a warm-up.
impl Observer for () {}

//! Waiting for the core without the GIL, and without missing Ctrl-C.

use std::cell::OnceCell;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lossnet_core::Error;
use lossnet_core::run::Stop;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::log::Log;

const TICK: Duration = Duration::from_millis(25);

/// What the pool's threads tell the thread that waits for them.
enum News {
    Call(Box<dyn FnOnce(Python) -> PyResult<()> + Send>),
    Ended,
}

/// Sends [`News::Ended`] when the work ends, even by a panic.
struct Ending(Sender<News>);

impl Drop for Ending {
    fn drop(&mut self) {
        drop(self.0.send(News::Ended));
    }
}

/// How a thread of a pool reaches the [`wait`] that it works for.
#[derive(Clone)]
struct Waiter {
    stop: Arc<Stop>,
    news: Sender<News>,
}

thread_local! {
    static WAITER: OnceCell<Waiter> = const { OnceCell::new() };
}

/// Whether the work on this thread has been told to stop. It is for code that is given no `Stop`.
pub fn is_stopped() -> bool {
    WAITER.with(|waiter| waiter.get().is_some_and(|waiter| waiter.stop.check().is_err()))
}

/// Calls Python on the thread that waits, where the user's own settings hold, such as PyTorch's
/// `no_grad`. An exception stops the work, and [`wait`] raises it.
pub fn on_waiting_thread<T: Send + 'static>(
    call: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
) -> Result<T, Error> {
    let (reply, answer) = channel();
    let news = News::Call(Box::new(move |py| call(py).map(|value| drop(reply.send(value)))));
    WAITER.with(|waiter| drop(waiter.get().map(|waiter| waiter.news.send(news))));
    answer.recv().map_err(|_| Error::Stopped)
}

pub fn started(pool: ThreadPoolBuilder) -> PyResult<ThreadPool> {
    pool.build().map_err(|error| PyOSError::new_err(format!("cannot start threads: {error}")))
}

/// Does `work` on a pool of its own, which a forked process can do too. Meanwhile it calls `tick`,
/// and passes on the log.
///
/// An exception from a signal handler or from `tick` stops the work, and is raised once it has.
pub fn wait<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&Stop) -> T + Send,
    mut tick: impl FnMut(&Stop) -> PyResult<()>,
) -> PyResult<T> {
    let log = Log::new(py)?;
    let (stop, (news, receiver)) = (Arc::new(Stop::logging(log.level())), channel());
    let (waiter, ending) = (Waiter { stop: stop.clone(), news: news.clone() }, Ending(news));
    let start = move |_| WAITER.with(|own| drop(own.set(waiter.clone())));
    let pool = started(ThreadPoolBuilder::new().num_threads(threads).start_handler(start))?;
    let (stop, receiver, mut value) = (&*stop, Mutex::new(receiver), None);
    pool.in_place_scope(|scope| {
        scope.spawn(|_| {
            let _ending = ending;
            value = Some(work(stop));
        });
        let (mut raised, mut due) = (Ok(()), Instant::now() + TICK);
        loop {
            let patience = due.saturating_duration_since(Instant::now());
            match py.detach(|| receiver.lock().expect("one reader").recv_timeout(patience)) {
                Ok(News::Ended) => return raised.and_then(|()| log.forward(stop)),
                Ok(News::Call(call)) => raised = raised.and_then(|()| call(py)),
                Err(_) => {}
            }
            if Instant::now() >= due {
                raised = raised
                    .and_then(|()| py.check_signals())
                    .and_then(|()| log.forward(stop))
                    .and_then(|()| tick(stop));
                due = Instant::now() + TICK;
            }
            if raised.is_err() {
                stop.request();
            }
        }
    })?;
    Ok(value.expect("the scope passes on a panic of the work"))
}

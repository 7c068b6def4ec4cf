//! Waiting for the core without the GIL, and without missing Ctrl-C.

use std::cell::OnceCell;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lossnet_core::run::Stop;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

use crate::log::Log;

const TICK: Duration = Duration::from_millis(25);

thread_local! {
    /// The stop of the work that this thread of a pool serves.
    static STOP: OnceCell<Arc<Stop>> = const { OnceCell::new() };
}

/// Whether the work on this thread has been told to stop. It is for code that is given no `Stop`.
pub fn is_stopped() -> bool {
    STOP.with(|stop| stop.get().is_some_and(|stop| stop.check().is_err()))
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
    let stop = Arc::new(Stop::logging(log.level()));
    let shared = stop.clone();
    let start = move |_| STOP.with(|own| drop(own.set(shared.clone())));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).start_handler(start).build();
    let pool =
        pool.map_err(|error| PyOSError::new_err(format!("cannot start threads: {error}")))?;
    let (stop, (sender, receiver)) = (&*stop, channel());
    let receiver = Mutex::new(receiver);
    let outcome = pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work(stop))));
        let mut raised = Ok(());
        loop {
            match py.detach(|| receiver.lock().expect("one reader").recv_timeout(TICK)) {
                Ok(value) => return Some(raised.and_then(|()| log.forward(stop)).map(|()| value)),
                Err(RecvTimeoutError::Disconnected) => return None,
                Err(RecvTimeoutError::Timeout) => {
                    raised = raised
                        .and_then(|()| py.check_signals())
                        .and_then(|()| log.forward(stop))
                        .and_then(|()| tick(stop));
                    if raised.is_err() {
                        stop.request();
                    }
                }
            }
        }
    });
    outcome.expect("the scope passes on the panic that lost the sender")
}

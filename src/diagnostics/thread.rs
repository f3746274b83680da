//! The threads of the watchdog and the profiler.

use core::convert::Infallible;
use core::time::Duration;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};

use crate::time;

/// Tells its thread to stop when it is dropped, and does not wait for that.
#[derive(Debug)]
pub(super) struct StopOnDrop {
    _sender: Sender<Infallible>,
}

/// The thread's end of a [`StopOnDrop`].
pub(super) struct StopSignal(Receiver<Infallible>);

#[track_caller]
pub(super) fn start(name: &str, work: impl FnOnce(StopSignal) + Send + 'static) -> StopOnDrop {
    let (_sender, signal) = mpsc::channel();
    if let Err(error) = time::spawn(name, || work(StopSignal(signal))) {
        panic!("the thread {name} could not be started: {error}");
    }
    StopOnDrop { _sender }
}

impl StopSignal {
    /// Returns false, at once, if the thread is to stop.
    pub(super) fn sleep(&self, duration: Duration) -> bool {
        self.0.recv_timeout(duration) == Err(RecvTimeoutError::Timeout)
    }

    pub(super) fn is_running(&self) -> bool {
        self.0.try_recv() == Err(TryRecvError::Empty)
    }
}

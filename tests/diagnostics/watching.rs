//! A watchdog whose reports a test can wait for.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use aqs::diagnostics::{Change, Problem, Watchdog, watch_changes};

use crate::MOMENT;
use crate::common::PATIENCE;

pub struct Watching(Watchdog, Receiver<Change>);

pub fn watching(older_than: Duration) -> Watching {
    let (report, reports) = mpsc::channel();
    Watching(watch_changes(older_than, move |change| _ = report.send(change)), reports)
}

impl Watching {
    #[track_caller]
    pub fn began(&self) -> Problem {
        match self.1.recv_timeout(PATIENCE).unwrap() {
            Change::Began(problem) => problem,
            other => panic!("{other}"),
        }
    }

    #[track_caller]
    pub fn ended(&self) -> Problem {
        match self.1.recv_timeout(PATIENCE).unwrap() {
            Change::Ended(problem) => problem,
            other => panic!("{other}"),
        }
    }

    /// The reports that have come and not been taken.
    pub fn so_far(&self) -> Vec<Change> {
        self.1.try_iter().collect()
    }

    /// Asserts that several looks find nothing to report.
    #[track_caller]
    pub fn assert_quiet(&self) {
        assert_eq!(self.1.recv_timeout(4 * MOMENT).unwrap_err(), RecvTimeoutError::Timeout);
    }

    /// Asserts that the thread ends, with nothing more to report.
    #[track_caller]
    pub fn stop(self) {
        drop(self.0);
        assert_eq!(self.1.recv_timeout(PATIENCE).unwrap_err(), RecvTimeoutError::Disconnected);
    }
}

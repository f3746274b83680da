//! The series of one limit, in one recorder.

use alloc::sync::Arc;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::ptr;
use core::sync::atomic::Ordering::SeqCst;
use core::time::Duration;
use std::sync::OnceLock;

use metrics::{Counter, Gauge, Histogram, SharedString, Unit};
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};

use super::recorder::call_recorder;
use crate::meter::{Outcome, Size};
use crate::shim::AtomicU64;

const REQUESTS: &str = "aqs_requests_total";
const WAIT: &str = "aqs_wait_seconds";
const WAITING: &str = "aqs_waiting";
const RUNNING: &str = "aqs_running";
const LIMIT: &str = "aqs_limit";

/// In the order of [`Outcome`].
const OUTCOMES: [&str; 5] = ["admitted", "refused", "timed_out", "cancelled", "would_refuse"];

/// Handles are kept, since finding one in a recorder costs several times as much as using it.
pub(super) struct Series {
    /// The recorder's address.
    recorder: usize,
    name: SharedString,
    requests: [Counter; OUTCOMES.len()],
    wait: Histogram,
    waiting: Gauge,
    running: Gauge,
    limit: Gauge,
    /// The bits of this limit's part of `limit`.
    shown_size: AtomicU64,
    next: SeriesList,
}

// A recorder's panic never gets past `call_recorder`.
impl UnwindSafe for Series {}
impl RefUnwindSafe for Series {}

/// A limit's series in each recorder that it has met. Before a recorder is installed, `metrics`
/// gives handles that do nothing for good. So one set would not be enough.
pub(super) struct SeriesList(OnceLock<Arc<Series>>);

impl SeriesList {
    pub(super) const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// The series in the present recorder, which are registered if they are new.
    #[inline]
    pub(super) fn find(
        &self,
        name: &SharedString,
        size: impl Fn() -> Size,
    ) -> Option<&Arc<Series>> {
        let recorder = metrics::with_recorder(|recorder| ptr::from_ref(recorder).addr());
        let mut list = self;
        loop {
            match list.0.get() {
                // The limit has been given another name since.
                Some(series) if series.name != *name => {
                    series.replace_size(0.0);
                    list = &series.next;
                }
                Some(series) if series.recorder == recorder => return Some(series),
                Some(series) => list = &series.next,
                // Not `get_or_init`, which would call the recorder under a lock.
                None => _ = list.0.set(Series::register(recorder, name, size())?),
            }
        }
    }
}

impl Series {
    /// Every counter starts at zero, so that a query of its rate sees its first step.
    #[cold]
    fn register(recorder: usize, name: &SharedString, size: Size) -> Option<Arc<Self>> {
        let requests = |outcome| counter!(REQUESTS, "limit" => name.clone(), "outcome" => outcome);
        let gauge = |series| gauge!(series, "limit" => name.clone());
        call_recorder(|| {
            describe();
            Arc::new(Self {
                recorder,
                name: name.clone(),
                requests: OUTCOMES.map(requests),
                wait: histogram!(WAIT, "limit" => name.clone()),
                waiting: gauge(WAITING),
                running: match size {
                    Size::Permits(_) => gauge(RUNNING),
                    Size::Tokens(..) | Size::Unknown => Gauge::noop(),
                },
                limit: match size {
                    Size::Permits(_) | Size::Tokens(..) => gauge(LIMIT),
                    Size::Unknown => Gauge::noop(),
                },
                shown_size: AtomicU64::new(0.0_f64.to_bits()),
                next: SeriesList::new(),
            })
        })
    }

    #[inline]
    pub(super) fn count(&self, outcome: Outcome) {
        call_recorder(|| self.requests[outcome as usize].increment(1));
    }

    pub(super) fn join_queue(&self) {
        call_recorder(|| self.waiting.increment(1));
    }

    pub(super) fn leave_queue(&self, waited: Duration) {
        call_recorder(|| self.waiting.decrement(1));
        call_recorder(|| self.wait.record(waited));
    }

    #[inline]
    pub(super) fn add_running(&self, permits: f64) {
        call_recorder(|| self.running.increment(permits));
    }

    #[inline]
    pub(super) fn remove_running(&self, permits: f64) {
        call_recorder(|| self.running.decrement(permits));
    }

    /// Makes `aqs_limit` show the number whose bits are in `size`. It looks again after each step, so
    /// a thread that was slow leaves no old size behind.
    #[inline]
    pub(super) fn show_size(&self, size: &AtomicU64) {
        loop {
            let bits = size.load(SeqCst);
            if bits == self.shown_size.load(SeqCst) {
                return;
            }
            self.replace_size(f64::from_bits(bits));
        }
    }

    #[cold]
    fn replace_size(&self, size: f64) {
        let old = f64::from_bits(self.shown_size.swap(size.to_bits(), SeqCst));
        if size > old {
            call_recorder(|| self.limit.increment(size - old));
        } else if size < old {
            call_recorder(|| self.limit.decrement(old - size));
        }
    }
}

impl Drop for Series {
    fn drop(&mut self) {
        self.replace_size(0.0);
    }
}

fn describe() {
    describe_counter!(REQUESTS, "Requests to a limit, by outcome.");
    describe_histogram!(WAIT, Unit::Seconds, "The time in the queue, of requests that queued.");
    describe_gauge!(WAITING, "Requests in the queue.");
    describe_gauge!(RUNNING, "Permits that are held.");
    describe_gauge!(LIMIT, "Permits, or tokens a second. For a limit with keys, those of one key.");
}

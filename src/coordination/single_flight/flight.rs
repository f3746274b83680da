//! One piece of work, and the rule by which any of its callers drives it.
//!
//! The work's waker marks the work as *due*, and wakes every caller. The first caller to be polled
//! takes the mark, and polls the work. A wake that comes during that poll is passed on after it,
//! since callers who were woken meanwhile could do nothing.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::task::Wake;
use core::ops::Deref;
use core::pin::Pin;
use core::sync::atomic::Ordering::{AcqRel, Acquire};
use core::task::{Context, Poll, Waker};
use std::sync::{Mutex, OnceLock};

use crate::Condition;
use crate::hooks::{Identity, Kind};
use crate::shim::AtomicU8;
use crate::unwind;

pub(super) type Work<V> = Pin<Box<dyn Future<Output = V> + Send>>;

const DUE: u8 = 1;
/// A caller is polling the work, or the work is over.
const TAKEN: u8 = 2;

pub(super) struct Flight<V> {
    /// Whoever set `TAKEN` is the only one to lock this.
    work: Mutex<Option<Work<V>>>,
    /// `None` inside if the work panicked.
    result: OnceLock<Option<V>>,
    pub(super) signal: Arc<Signal>,
}

/// The work's waker. It is apart from the flight, since whatever the work waits for may keep it.
pub(super) struct Signal {
    flags: AtomicU8,
    callers: Condition,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.flags.fetch_or(DUE, AcqRel) == 0 {
            self.callers.notify_all();
        }
    }
}

/// Points to the condition on which a flight's callers wait.
pub(super) struct Callers(pub(super) Arc<Signal>);

impl Deref for Callers {
    type Target = Condition;

    fn deref(&self) -> &Condition {
        &self.0.callers
    }
}

impl<V> Flight<V> {
    /// Its maker has taken it, and must [`poll`](Self::poll) or [`land`](Self::land) it.
    pub(super) fn new(family: &Identity) -> Self {
        let mut callers = Condition::new().known_as(Kind::SingleFlight);
        callers.queue.identity.inherit(family);
        let signal = Arc::new(Signal { flags: AtomicU8::new(TAKEN), callers });
        Self { work: Mutex::new(None), result: OnceLock::new(), signal }
    }

    /// Whether the work is due, and is now the caller's to [`poll`](Self::poll).
    pub(super) fn try_take(&self) -> bool {
        let flags = &self.signal.flags;
        flags.load(Acquire) == DUE && flags.compare_exchange(DUE, TAKEN, AcqRel, Acquire).is_ok()
    }

    /// Polls the work, which is `new` the first time. Work that ends or panics is dropped.
    pub(super) fn poll(&self, new: Option<Work<V>>) -> Poll<V> {
        let mut kept = unwind::lock(&self.work);
        let mut work = new.or_else(|| kept.take()).expect("work that is due is not over");
        let waker = Waker::from(Arc::clone(&self.signal));
        let poll = work.as_mut().poll(&mut Context::from_waker(&waker));
        if poll.is_pending() {
            *kept = Some(work);
        }
        poll
    }

    /// Lets others take work that is still pending.
    pub(super) fn put_back(&self) {
        if self.signal.flags.fetch_and(!TAKEN, AcqRel) & DUE != 0 {
            self.signal.callers.notify_all();
        }
    }

    /// Gives every caller the `result`, or `None` for a panic.
    pub(super) fn land(&self, result: Option<V>) {
        let _ = self.result.set(result);
        self.signal.callers.notify_all();
    }

    pub(super) fn result(&self) -> Option<&Option<V>> {
        self.result.get()
    }
}

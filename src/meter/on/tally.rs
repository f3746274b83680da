//! One request, from its arrival until its permits go back.
//!
//! A limit with no name must stay as fast as it is without the feature. So its waits and permits carry
//! only a null pointer, and what they might call is `extern "C"`, which cannot unwind. A permit that
//! unwinding might drop would have to lie in memory, which doubles the cost of a semaphore.

#![allow(improper_ctypes_definitions, reason = "only Rust calls these functions")]

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::mem::ManuallyDrop;

use super::entry::Entry;
use super::meter::series_of;
use super::series::Series;
use crate::meter::{Measured, Outcome};

/// The entry of a request that is counted. It is dropped out of line.
struct MaybeEntry(ManuallyDrop<Option<Box<Entry>>>);

impl MaybeEntry {
    #[inline(always)]
    const fn new(entry: Option<Box<Entry>>) -> Self {
        Self(ManuallyDrop::new(entry))
    }

    #[inline(always)]
    fn get(&mut self) -> Option<&mut Entry> {
        self.0.as_deref_mut()
    }

    /// Writes nothing if there is nothing to take.
    #[inline(always)]
    fn take(&mut self) -> Option<Box<Entry>> {
        if self.0.is_some() { self.0.take() } else { None }
    }
}

impl Drop for MaybeEntry {
    #[inline(always)]
    fn drop(&mut self) {
        #[cold]
        #[inline(never)]
        extern "C" fn drop_entry(_: Box<Entry>) {}

        if let Some(entry) = self.take() {
            drop_entry(entry);
        }
    }
}

/// Counts one request once. If it is dropped while the request is queued, the request was cancelled.
pub struct Tally(MaybeEntry);

impl Tally {
    /// For a request that somebody else counts.
    #[inline]
    pub const fn uncounted() -> Self {
        Self(MaybeEntry::new(None))
    }

    /// For a request to `limit` that will hold `permits` if it is admitted. Tokens are not held.
    #[inline(always)]
    pub fn begin(limit: &impl Measured, permits: u32) -> Self {
        #[cold]
        #[inline(never)]
        fn entry(limit: &impl Measured, permits: u32) -> Option<Box<Entry>> {
            Some(Box::new(Entry::new(series_of(limit)?, permits)))
        }

        Self(MaybeEntry::new(if limit.meter().is_named() { entry(limit, permits) } else { None }))
    }

    #[cfg(feature = "http")]
    pub(super) fn of(series: &Arc<Series>) -> Self {
        Self(MaybeEntry::new(Some(Box::new(Entry::new(series, 0)))))
    }

    #[inline(always)]
    pub(crate) fn is_open(&self) -> bool {
        self.0.0.is_some()
    }

    /// The request is waiting, now if not before.
    #[cold]
    pub fn queue(&mut self) {
        if let Some(entry) = self.0.get() {
            entry.join_queue();
        }
    }

    /// Ends it as admitted.
    #[inline(always)]
    pub(crate) fn admit(&mut self) -> InUse {
        InUse(self.finish(Outcome::Admitted))
    }

    /// Ends it with nothing held.
    #[inline(always)]
    pub fn end(&mut self, outcome: Outcome) {
        self.finish(outcome);
    }

    #[inline(always)]
    fn finish(&mut self, outcome: Outcome) -> MaybeEntry {
        #[cold]
        #[inline(never)]
        extern "C" fn end_entry(mut entry: Box<Entry>, outcome: Outcome) -> Box<Entry> {
            entry.end(outcome);
            entry
        }

        MaybeEntry::new(self.0.take().map(|entry| end_entry(entry, outcome)))
    }

    /// The request has been counted, and is not cancelled if this is dropped.
    #[cfg(feature = "http")]
    pub(crate) fn mark_admitted(&mut self) {
        if let Some(entry) = self.0.get() {
            entry.was_admitted = true;
        }
    }

    /// Ends it with no outcome, for a request whose outcome a layer counts.
    #[cfg(feature = "http")]
    pub(crate) fn go_on(&mut self) {
        if let Some(mut entry) = self.0.take() {
            entry.leave_queue();
        }
    }
}

impl fmt::Debug for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tally").finish_non_exhaustive()
    }
}

/// Counts so many permits as held, until it is dropped.
pub(crate) struct InUse(MaybeEntry);

impl InUse {
    pub(super) fn begin(series: &Arc<Series>, permits: usize) -> Self {
        let mut entry = Box::new(Entry::new(series, 0));
        entry.hold(permits as f64);
        Self(MaybeEntry::new(Some(entry)))
    }

    /// Moves `permits` of its own into a new value.
    #[inline]
    pub(crate) fn split(&mut self, permits: usize) -> Self {
        Self(MaybeEntry::new(self.0.get().map(|entry| Box::new(entry.split(permits as f64)))))
    }

    /// Counts `permits` of `limit` in place of its own. It starts afresh, since its own may have been
    /// taken before there was a recorder.
    #[inline]
    pub(crate) fn recount(&mut self, limit: &impl Measured, permits: usize) {
        if limit.meter().is_named() {
            drop(self.0.take());
            if let Some(series) = series_of(limit) {
                *self = Self::begin(series, permits);
            }
        }
    }
}

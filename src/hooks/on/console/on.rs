//! What tokio-console is told, with the feature `tracing`.
//!
//! The console knows a resource only by the names of its spans, events and fields. It relates them by
//! which spans are entered, and not by their parents. So none has a parent, which would keep it open.
//!
//! All of this but [`Operation::mark`] runs the user's subscriber, so the queue must not be owned.

use core::mem::{self, ManuallyDrop};
use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::boxed::Box;
use std::format;
use std::panic::catch_unwind;
use std::string::String;
use std::sync::{Arc, OnceLock, Weak};

use tracing::level_filters::{LevelFilter, STATIC_MAX_LEVEL};
use tracing::{Span, trace, trace_span};

use super::entry::Origin;
use super::site::Site;
use crate::hooks::terms::{Kind, Progress};
use crate::policy::Request;

/// The console's documented filter lets through targets that begin with `runtime`.
const SPANS: &str = "runtime::resource";
const POLLS: &str = "runtime::resource::poll_op";
const UPDATES: &str = "runtime::resource::state_update";

/// Runs the subscriber. It runs between the steps of a hand-over and in destructors, so its panic
/// must go no further. The panic hook has reported it.
fn contained<T>(call: impl FnOnce() -> T) -> Option<T> {
    // Dropping the payload may panic too.
    catch_unwind(AssertUnwindSafe(call)).map_err(mem::forget).ok()
}

/// A span whose subscriber cannot unwind into this crate.
struct SafeSpan(AssertUnwindSafe<Span>);

impl SafeSpan {
    /// `None` if no subscriber wants the span.
    fn new(make: impl FnOnce() -> Span) -> Option<Self> {
        let span = contained(make).filter(|span| !span.is_disabled())?;
        Some(Self(AssertUnwindSafe(span)))
    }

    /// The two calls are contained apart, since a second panic during the first would abort.
    fn in_scope<T>(&self, call: impl FnOnce() -> T) -> Option<T> {
        contained(|| self.0.in_scope(|| contained(call)))?
    }
}

impl Drop for SafeSpan {
    fn drop(&mut self) {
        let span = mem::replace(&mut self.0.0, Span::none());
        contained(|| drop(span));
    }
}

/// Whether any subscriber may want what is said here. It costs one load.
#[inline]
pub(super) fn is_wanted() -> bool {
    STATIC_MAX_LEVEL == LevelFilter::TRACE && LevelFilter::current() == LevelFilter::TRACE
}

/// A primitive's span, from its first use under a subscriber. Holds and waits can be leaked, so they
/// point to it weakly, and it closes when the primitive is dropped.
pub(super) struct Resource(OnceLock<Arc<SafeSpan>>);

impl Resource {
    pub(super) const fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Shows the primitive, unless it is shown already or nobody is listening.
    pub(super) fn open(&self, origin: Origin) {
        // The adaptive bulkhead polls and ends its waits under a lock, where no subscriber may run.
        if self.0.get().is_some() || matches!(origin.kind, Kind::Inner | Kind::AdaptiveBulkhead) {
            return;
        }
        let span = SafeSpan::new(|| {
            trace_span!(
                target: SPANS,
                parent: None,
                "runtime.resource",
                concrete_type = origin.kind.name(),
                kind = "Sync",
                loc.file = origin.site.0.file(),
                loc.line = origin.site.0.line(),
                loc.col = origin.site.0.column(),
            )
        });
        if let Some(span) = span {
            // If two threads race, the loser's span closes at once.
            _ = self.0.set(Arc::new(span));
        }
    }
}

/// Counts one among a resource's `holders`, until it is dropped.
///
/// [`end`](Self::end) empties it, so a guard's drop needs no more than that one test.
pub(super) struct Holder(Option<ManuallyDrop<Weak<SafeSpan>>>);

impl Holder {
    pub(super) const NONE: Self = Self(None);

    #[cold]
    pub(super) fn of(resource: &Resource) -> Self {
        resource.0.get().map_or(Self::NONE, Self::count)
    }

    pub(super) fn another(&self) -> Self {
        self.0.as_deref().and_then(Weak::upgrade).map_or(Self::NONE, |it| Self::count(&it))
    }

    fn count(resource: &Arc<SafeSpan>) -> Self {
        resource.in_scope(|| trace!(target: UPDATES, holders = 1_u64, holders.op = "add"));
        Self(Some(ManuallyDrop::new(Arc::downgrade(resource))))
    }

    #[inline]
    pub(super) fn end(&mut self) {
        #[cold]
        fn uncount(resource: Weak<SafeSpan>) {
            if let Some(resource) = resource.upgrade() {
                resource.in_scope(|| trace!(target: UPDATES, holders = 1_u64, holders.op = "sub"));
            }
        }

        if let Some(resource) = self.0.take() {
            uncount(ManuallyDrop::into_inner(resource));
        }
    }
}

impl Drop for Holder {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}

/// A waiter, as one of a resource's *async ops*, until it is dropped.
pub(super) struct Operation(Option<Box<OpenOperation>>);

struct OpenOperation {
    resource: Weak<SafeSpan>,
    span: SafeSpan,
    is_ready: AtomicBool,
}

impl Operation {
    pub(super) const NONE: Self = Self(None);

    /// For a wait that has had to queue in its first poll.
    #[cold]
    pub(super) fn begin(resource: &Resource, kind: Kind, request: Request, site: Site) -> Self {
        Self(resource.0.get().and_then(|it| OpenOperation::new(it, kind, request, site)))
    }

    #[inline]
    pub(super) fn polled(&self) {
        if let Some(open) = &self.0 {
            open.report_poll(false);
        }
    }

    #[inline]
    pub(super) fn mark(&self, progress: Progress) {
        if let Some(open) = &self.0 {
            open.is_ready.store(matches!(progress, Progress::Given | Progress::Answered), Relaxed);
        }
    }
}

impl OpenOperation {
    fn new(
        resource: &Arc<SafeSpan>,
        kind: Kind,
        request: Request,
        site: Site,
    ) -> Option<Box<Self>> {
        let source = format!("{} at {}", verb(kind, request), site.0);
        let make = || trace_span!(target: SPANS, parent: None, "runtime.resource.async_op", source);
        let span = resource.in_scope(|| SafeSpan::new(make))??;
        resource.in_scope(|| trace!(target: UPDATES, waiters = 1_u64, waiters.op = "add"));
        let is_ready = AtomicBool::new(false);
        let open = Box::new(Self { resource: Arc::downgrade(resource), span, is_ready });
        open.report_poll(false);
        Some(open)
    }

    /// This is how the console learns which task waits.
    #[cold]
    fn report_poll(&self, is_ready: bool) {
        if let Some(resource) = self.resource.upgrade() {
            let report = || trace!(target: POLLS, op_name = "poll", is_ready);
            resource.in_scope(|| self.span.in_scope(report));
        }
    }
}

impl Drop for OpenOperation {
    #[cold]
    fn drop(&mut self) {
        if *self.is_ready.get_mut() {
            self.report_poll(true);
        }
        if let Some(resource) = self.resource.upgrade() {
            resource.in_scope(|| trace!(target: UPDATES, waiters = 1_u64, waiters.op = "sub"));
        }
    }
}

fn verb(kind: Kind, request: Request) -> String {
    use Kind::*;
    match (kind, request) {
        (Mutex | KeyedMutex | ReentrantLock, _) => "lock".into(),
        (RwLock | KeyedRwLock | ReentrantRwLock, Request::Shared(_)) => "read".into(),
        (RwLock | KeyedRwLock | ReentrantRwLock, Request::Exclusive(_)) => "write".into(),
        (Semaphore | KeyedSemaphore | RateLimiter | KeyedRateLimiter | Synchronizer, _) => {
            format!("acquire {}", request.arg())
        }
        _ => "wait".into(),
    }
}

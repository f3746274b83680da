//! The permits of one running request, and when each goes back.
//!
//! The two bodies, the response future, the handler and the timer may all be on different threads.
//! Each changes the [`State`] under its lock, and the state alone says which permits are due to go
//! back. No clock, waker or permit runs under that lock. A side leaves its waker before it looks at
//! the state, and wakes the other side after it has changed the state.

use alloc::sync::Arc;
use alloc::task::Wake;
use core::mem;
use core::task::{Context, Waker};
use core::time::Duration;
use std::sync::Mutex;

use atomic_waker::AtomicWaker;

use super::grace::Grace;
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::jam::{Pass, Traffic};
use crate::middleware::http::limits::{Permits, Report, SharedBulkhead};
use crate::middleware::http::settings::Refused;
use crate::unwind::lock;

pub(crate) struct Holder {
    /// The bulkhead with the shortest grace, whose clock times the stalls.
    strictest: Option<Arc<dyn SharedBulkhead>>,
    state: Mutex<State>,
    /// Wakes this holder, since nobody polls a response whose client does not read.
    alarm: Mutex<Option<BoxFuture<'static, ()>>>,
    /// Woken when the request needs its permits again, or is refused.
    running: AtomicWaker,
    /// Woken when `presence` or `stage` changes.
    upload: AtomicWaker,
}

struct State {
    permits: Permits,
    /// `None` unless the request has come back, and is still here.
    returned: Option<Returned>,
    presence: Presence,
    stage: Stage,
    grace: Grace,
    upload: Upload,
    /// Whether the upload gave an error, which a client can cause at will.
    has_upload_failed: bool,
    is_download_stalled: bool,
    /// How many [`HttpPermits`](crate::HttpPermits) keep every permit from going back.
    keepers: usize,
    report: Report,
    refused: Option<Refused>,
    /// Discards what is left of a refused request's body.
    discard: Option<BoxFuture<'static, bool>>,
}

/// How an upload has come back.
pub(super) enum Returned {
    /// It takes a pass from this traffic once it has all come.
    WithPermits(Arc<Traffic>),
    WithPass {
        _pass: Pass,
    },
}

/// Whether the request has its shared permits, or goes on as if it had.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Presence {
    Here,
    Away,
    /// Away, and in a bulkhead's queue.
    Queued,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Upload {
    Flowing,
    Stalled,
    /// The handler dropped the body instead of waiting for the client any longer.
    Abandoned,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Up to the response's head.
    Handling,
    Responding,
    Over,
}

impl State {
    fn is_stalled(&self) -> bool {
        self.upload == Upload::Stalled || self.is_download_stalled
    }

    /// Only a stall with the permits uses up grace.
    fn time_stall(&mut self, now: Duration, bytes: usize) {
        if self.is_stalled() && self.presence == Presence::Here && self.stage != Stage::Over {
            self.grace.start_stall(now, bytes);
        } else {
            self.grace.end_stall(now);
        }
    }

    fn end_handling(&mut self, next: Stage, report: Report) {
        let is_backends_doing = self.upload == Upload::Flowing && !self.has_upload_failed;
        if self.stage == Stage::Handling && is_backends_doing {
            self.report = report;
        }
        self.stage = next;
    }

    fn take_due(&mut self) -> Permits {
        let mut due = Permits::default();
        if self.keepers > 0 {
            return due;
        }
        if self.stage == Stage::Over {
            self.returned = None;
            return mem::take(&mut self.permits);
        }
        if self.grace.take_if_spent() {
            self.presence = Presence::Away;
            self.returned = None;
            due.fixed = mem::take(&mut self.permits.fixed);
        }
        if self.presence != Presence::Here || self.stage == Stage::Responding {
            due.adaptive = mem::take(&mut self.permits.adaptive);
        }
        due
    }
}

impl Holder {
    pub(super) fn new(permits: Permits, strictest: Option<Arc<dyn SharedBulkhead>>) -> Self {
        let state = State {
            permits,
            returned: None,
            presence: Presence::Here,
            stage: Stage::Handling,
            grace: Grace::new(strictest.as_ref().map_or(Duration::ZERO, |it| it.grace())),
            upload: Upload::Flowing,
            has_upload_failed: false,
            is_download_stalled: false,
            keepers: 0,
            report: Report::Nothing,
            refused: None,
            discard: None,
        };
        Self {
            strictest,
            state: Mutex::new(state),
            alarm: Mutex::new(None),
            running: AtomicWaker::new(),
            upload: AtomicWaker::new(),
        }
    }

    pub(super) const fn times_stalls(&self) -> bool {
        self.strictest.is_some()
    }

    /// Changes the state, and gives back whatever that makes due.
    fn update<R>(&self, change: impl FnOnce(&mut State) -> R) -> R {
        let mut state = lock(&self.state);
        let output = change(&mut state);
        let idle = state.grace.idle();
        let report = state.report;
        let due = state.take_due();
        drop(state);
        due.adaptive.into_iter().for_each(|permit| permit.end(report, idle));
        output
    }

    /// As [`update`](Self::update), for a change that may start or end a stall. The client has moved
    /// `bytes` since the last stall.
    fn update_stall<R>(self: &Arc<Self>, bytes: usize, change: impl FnOnce(&mut State) -> R) -> R {
        let Some(clock) = &self.strictest else { return self.update(change) };
        let now = clock.now();
        let (output, is_stalled) = self.update(|state| {
            let output = change(state);
            state.time_stall(now, bytes);
            (output, state.is_stalled())
        });
        if is_stalled {
            self.set_alarm(&**clock);
        }
        output
    }

    fn set_alarm(self: &Arc<Self>, clock: &dyn SharedBulkhead) {
        let mut alarm = lock(&self.alarm);
        let Some(deadline) = lock(&self.state).grace.new_alarm() else { return };
        let waker = Waker::from(Arc::clone(self));
        let sleep = alarm.insert(clock.sleep_until(deadline));
        if sleep.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
            waker.wake();
        }
    }

    pub(super) fn add_keeper(&self) {
        lock(&self.state).keepers += 1;
    }

    pub(super) fn remove_keeper(&self) {
        self.update(|state| state.keepers -= 1);
    }
}

impl Wake for Holder {
    fn wake(self: Arc<Self>) {
        self.update(|state| state.grace.ring());
    }
}

/// The side of the request's body.
impl Holder {
    /// The handler has begun to wait for the client, who has sent `bytes` since the last stall.
    pub(crate) fn stall_upload(self: &Arc<Self>, bytes: usize) {
        self.update_stall(bytes, |state| state.upload = Upload::Stalled);
    }

    /// The client has sent more, whether or not the handler is looking.
    pub(crate) fn resume_upload(self: &Arc<Self>) -> Presence {
        let presence = self.update_stall(0, |state| {
            if state.upload == Upload::Stalled {
                state.upload = Upload::Flowing;
            }
            if state.stage == Stage::Handling { state.presence } else { Presence::Here }
        });
        if presence == Presence::Away {
            self.running.wake();
        }
        presence
    }

    /// The handler may have its frame if this gives `Here`. Otherwise `waker` is woken when the answer
    /// changes.
    pub(crate) fn poll_upload(self: &Arc<Self>, waker: &Waker) -> Presence {
        self.upload.register(waker);
        self.resume_upload()
    }

    /// The handler has been given the last of the body.
    pub(crate) fn end_upload(&self) {
        let returned = &mut lock(&self.state).returned;
        if let Some(Returned::WithPermits(traffic)) = returned {
            *returned = Some(Returned::WithPass { _pass: traffic.take_pass() });
        }
    }

    pub(crate) fn fail_upload(&self) {
        lock(&self.state).has_upload_failed = true;
    }

    pub(crate) fn refuse(&self, refused: Refused) {
        lock(&self.state).refused.get_or_insert(refused);
        self.running.wake();
    }

    /// The body is being dropped after a `Pending`. If the request is being refused, that waits for
    /// `discard`.
    pub(crate) fn abandon_upload(
        self: &Arc<Self>,
        discard: impl FnOnce() -> BoxFuture<'static, bool>,
    ) {
        let is_refused = self.update_stall(0, |state| {
            if state.upload == Upload::Stalled || state.presence != Presence::Here {
                state.upload = Upload::Abandoned;
            }
            state.refused.is_some()
        });
        if is_refused {
            let discard = discard();
            let mut state = lock(&self.state);
            // The body's waker holds this holder, so the body must not stay here past the end.
            if state.stage == Stage::Handling {
                state.discard = Some(discard);
            }
        }
        self.running.wake();
    }
}

/// The side of the response: first its future, and then its body.
impl Holder {
    /// Whether the request could go on but for its permits. `waker` is woken when it may.
    pub(super) fn needs_permits(&self, waker: &Waker) -> Result<bool, Refused> {
        self.running.register(waker);
        let state = lock(&self.state);
        state.refused.map_or(Ok(state.presence != Presence::Here && !state.is_stalled()), Err)
    }

    /// A handler that has given up on its body has no frame to be held back by.
    pub(super) fn may_poll_handler(&self) -> bool {
        let state = lock(&self.state);
        state.presence == Presence::Here || state.upload != Upload::Abandoned
    }

    pub(super) fn queue(&self) {
        let before = mem::replace(&mut lock(&self.state).presence, Presence::Queued);
        if before == Presence::Away {
            self.upload.wake();
        }
    }

    pub(super) fn come_back(self: &Arc<Self>, permits: Permits, returned: Returned) {
        self.update_stall(0, |state| {
            state.permits.add(permits);
            state.returned = Some(returned);
            state.presence = Presence::Here;
        });
        self.upload.wake();
    }

    pub(super) fn respond(&self, report: Report) {
        self.update(|state| state.end_handling(Stage::Responding, report));
        self.upload.wake();
    }

    /// The server has been given `bytes` to send, and will ask for more once it can.
    pub(super) fn stall_download(self: &Arc<Self>, bytes: usize) {
        self.update_stall(bytes, |state| state.is_download_stalled = true);
    }

    pub(super) fn resume_download(self: &Arc<Self>) {
        self.update_stall(0, |state| state.is_download_stalled = false);
    }

    pub(super) fn take_discard(&self) -> Option<BoxFuture<'static, bool>> {
        lock(&self.state).discard.take()
    }

    pub(super) fn end(&self) {
        self.update(|state| state.end_handling(Stage::Over, Report::Cancelled));
        // The alarm's waker holds this holder.
        let _alarm = lock(&self.alarm).take();
        let _discard = self.take_discard();
        self.running.take();
        self.upload.wake();
    }
}

//! The thread on Unix, where it must take no signals and survive a `fork`.

use core::cell::Cell;
use core::mem::MaybeUninit;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicIsize};
use std::io;
use std::thread::{self, Builder};
use std::time::{Duration, Instant};

use super::TIMER;

/// Must have returned before there is a timer, or a call of [`spawn`].
pub(crate) fn prepare_for_forks() {
    // Not a `Once`, which a fork could leave running. A race registers twice, which is harmless.
    static REGISTERED: AtomicBool = AtomicBool::new(false);

    extern "C" fn before() {
        pass_gate(FORK);
    }

    extern "C" fn in_parent() {
        GATE.fetch_sub(FORK, Release);
    }

    extern "C" fn in_child() {
        GATE.store(0, Relaxed);
        TIMER.abandon();
    }

    if !REGISTERED.load(Acquire) {
        // SAFETY: the handlers do not unwind, and the child's only stores to atomics, which is
        // async-signal-safe.
        let failure =
            unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
        REGISTERED.store(failure == 0, Release);
    }
}

#[cfg(any(feature = "diagnostics", feature = "tracing"))]
pub(crate) fn around_forks(before: extern "C" fn(), after: extern "C" fn()) {
    // SAFETY: the handlers are safe functions, and being `extern "C"` they do not unwind. The
    // only `after` that is given just unlocks what its thread locked, which a child may do.
    unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) };
}

pub(crate) fn spawn(thread: Builder, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread_local! {
        static ENDING: Cell<Option<Transit>> = const { Cell::new(None) };
    }

    let starting = Transit::begin();
    // The thread inherits the mask. Were it to set its own, a signal could come first.
    let _mask = SignalsBlocked::new();
    let spawned = thread.spawn(move || {
        drop(starting);
        work();
        // Thread-locals are destroyed after `std` has done with the thread.
        ENDING.set(Some(Transit::begin()));
    });
    spawned.map(drop)
}

pub(crate) fn hold_off_forks() -> impl Sized {
    Transit::begin()
}

/// Counts threads in transit upwards, or forks downwards, and so keeps the two apart.
static GATE: AtomicIsize = AtomicIsize::new(0);
const TRANSIT: isize = 1;
const FORK: isize = -1;

/// Gives way in the end, since another library's fork handler may want a lock that our caller holds.
fn pass_gate(step: isize) {
    let join = |inside: isize| (inside.signum() != -step).then_some(inside + step);
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(1) {
        if GATE.fetch_update(Acquire, Relaxed, join).is_ok() {
            return;
        }
        thread::sleep(Duration::from_micros(50));
    }
    GATE.fetch_add(step, Acquire);
}

/// Holds off forks while the thread starts or ends. `std` takes a global lock then, and a child
/// that inherited it locked could never start a thread of its own.
struct Transit(());

impl Transit {
    fn begin() -> Self {
        pass_gate(TRANSIT);
        Self(())
    }
}

impl Drop for Transit {
    fn drop(&mut self) {
        GATE.fetch_sub(TRANSIT, Release);
    }
}

/// Blocks this thread's signals, and holds the mask to put back.
struct SignalsBlocked(libc::sigset_t);

impl SignalsBlocked {
    /// A thread's own faults go to no other, and blocking them is undefined.
    const FAULTS: [libc::c_int; 4] = [libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGSEGV];

    fn new() -> Self {
        let mut blocked = MaybeUninit::zeroed();
        let mut before = MaybeUninit::zeroed();
        // SAFETY: both pointers are to live sets, and a set is plain numbers, so zeroes are valid.
        unsafe {
            libc::sigfillset(blocked.as_mut_ptr());
            for fault in Self::FAULTS {
                libc::sigdelset(blocked.as_mut_ptr(), fault);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), before.as_mut_ptr());
            Self(before.assume_init())
        }
    }
}

impl Drop for SignalsBlocked {
    fn drop(&mut self) {
        // SAFETY: the first pointer is to a live set, and the second may be null.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
    }
}

//! Calling the recorder, which is foreign code.

use core::cell::Cell;
use core::panic::AssertUnwindSafe;
use std::panic::catch_unwind;

std::thread_local! {
    static IS_IN_RECORDER: Cell<bool> = const { Cell::new(false) };
}

/// Runs `call`, and gives `None` if it panics. The panic hook has reported that, and a limit must go
/// on working without its metrics.
#[inline]
pub fn call_recorder<T>(call: impl FnOnce() -> T) -> Option<T> {
    let was_in_recorder = IS_IN_RECORDER.replace(true);
    let output = catch_unwind(AssertUnwindSafe(call));
    IS_IN_RECORDER.set(was_in_recorder);
    output.ok()
}

/// A recorder's own requests are not counted, since counting them would never end.
#[inline]
pub(super) fn is_in_recorder() -> bool {
    IS_IN_RECORDER.get()
}

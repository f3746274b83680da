//! The thread, on systems with no `fork` and no signals to allow for.

use std::io;
use std::thread::Builder;

pub(crate) fn prepare_for_forks() {}

#[cfg(any(feature = "diagnostics", feature = "tracing"))]
pub(crate) fn around_forks(_: extern "C" fn(), _: extern "C" fn()) {}

pub(crate) fn hold_off_forks() -> impl Sized {}

pub(crate) fn spawn(thread: Builder, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread.spawn(work).map(drop)
}

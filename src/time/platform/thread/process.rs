//! The thread, on systems with no `fork` and no signals to allow for.

use std::io;
use std::thread::Builder;

pub(super) fn prepare_for_forks() {}

pub(super) fn spawn(thread: Builder, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread.spawn(work).map(drop)
}

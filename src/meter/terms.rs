//! What a limit says to the hooks.

use core::time::Duration;

use super::Meter;

/// A limit that can report.
pub trait Measured {
    /// Where it keeps its name.
    fn meter(&self) -> &Meter;

    /// How much it allows. The meter asks before the first request, and when it is told of a change.
    fn size(&self) -> Size;
}

/// A limit, as a layer keeps it.
#[cfg(feature = "http")]
pub type SharedLimit = alloc::sync::Arc<dyn Measured + Send + Sync>;

/// How much a limit allows, for each key if it has keys.
#[derive(Clone, Copy, Debug)]
pub enum Size {
    /// So many at once.
    Permits(i64),
    /// So many in a period.
    Tokens(u32, Duration),
    /// It has no number that this process knows.
    Unknown,
}

/// What became of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It got its permits or tokens.
    Admitted,
    /// The limit gave it an error.
    Refused,
    /// It gave up waiting.
    TimedOut,
    /// It was dropped while it waited.
    Cancelled,
    /// A dry run would have refused it.
    WouldRefuse,
}

impl Outcome {
    /// The outcome of a request that a limit gave `answer`.
    #[inline]
    pub const fn of<T, E>(answer: &Result<T, E>) -> Self {
        if answer.is_ok() { Self::Admitted } else { Self::Refused }
    }
}

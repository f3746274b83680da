//! The beginning or the end of a problem.

use core::fmt;

use super::problem::Problem;
use super::report::{headline, title};

/// What [`watch_changes`](super::watch_changes) reports. It prints as a report.
///
/// ```
/// use aqs::diagnostics::{Change, watch_changes};
/// use std::time::Duration;
///
/// let _watchdog = watch_changes(Duration::from_secs(5), |change| match change {
///     Change::Began(problem) => eprintln!("raise alert {}: {problem}", problem.id()),
///     Change::Ended(problem) => eprintln!("clear alert {}", problem.id()),
///     _ => {}
/// });
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Change {
    /// A problem has lasted for the watchdog's threshold.
    Began(Problem),
    /// A problem has been absent for the threshold. This is the same value that [`Began`](Self::Began) gave.
    Ended(Problem),
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Began(problem) => problem.fmt(f),
            Self::Ended(problem) => {
                write!(f, "ended: {}", headline(problem))?;
                problem.primitives().iter().try_for_each(|it| write!(f, "\n  {}", title(it)))
            }
        }
    }
}

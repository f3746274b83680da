//! What a caller asks the server, and what it can hear back.

use std::time::Duration;

use crate::bucket::Request;

/// What a caller wants of a key's bucket.
#[derive(Clone, Copy)]
pub(crate) enum Question {
    Take(Request),
    Count,
    Reset,
}

impl Question {
    pub(crate) fn longest_wait(self) -> Duration {
        match self {
            Self::Take(request) => Duration::from_micros(request.longest_wait_micros),
            Self::Count | Self::Reset => Duration::ZERO,
        }
    }

    /// What is left of the question after `delay`.
    pub(crate) fn after(self, delay: Duration) -> Self {
        match self {
            Self::Take(request) => Self::Take(request.after(delay)),
            Self::Count | Self::Reset => self,
        }
    }
}

/// What became of a [`Question`].
#[derive(Clone, Copy)]
pub(crate) enum Answer {
    /// The tokens are the caller's, or the bucket was reset.
    Granted,
    /// The tokens are the caller's from `due` on.
    Booked {
        due: Duration,
    },
    Refused {
        retry_after: Duration,
    },
    Counted {
        tokens: u32,
    },
    Failed(Failure),
}

/// Why the server did not decide.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The key's server cannot take calls now. Nothing was spent.
    Down,
    /// The call got no reply, so it may have spent its tokens.
    Lost,
    /// The server works, but not for this key. Asking again would not help.
    Rejected,
}

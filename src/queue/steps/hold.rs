//! What a grant gives, and a release takes back.

use crate::policy::{MAX_STATE, Request};
use crate::queue::list::Word;

/// A granted request, and a guess at the word that its release will find.
///
/// Two whole words, so that it travels in registers. A padded struct is copied in pieces that the
/// processor cannot forward from the stores before them, which costs more than a CAS.
#[derive(Clone, Copy)]
pub(crate) struct Hold {
    arg: u64,
    /// `SHARED`, and either `NO_GUESS` or the state that the grant left.
    notes: u64,
}

const SHARED: u64 = 1 << 63;
const NO_GUESS: u64 = 1 << 62;

impl Hold {
    #[inline]
    pub(crate) const fn new(request: Request) -> Self {
        Self::noting(request, NO_GUESS)
    }

    /// A hold that was granted with nobody waiting, and left `state`.
    #[inline]
    pub(super) const fn uncontended(request: Request, state: u64) -> Self {
        Self::noting(request, state)
    }

    #[inline]
    const fn noting(request: Request, guess: u64) -> Self {
        match request {
            Request::Exclusive(arg) => Self { arg, notes: guess },
            Request::Shared(arg) => Self { arg, notes: guess | SHARED },
        }
    }

    #[inline]
    pub(crate) const fn request(self) -> Request {
        if self.notes & SHARED == 0 {
            Request::Exclusive(self.arg)
        } else {
            Request::Shared(self.arg)
        }
    }

    /// A word in which this hold was held, so the policy can release it from there.
    #[inline]
    pub(super) const fn guess(self) -> Option<Word> {
        if self.notes & NO_GUESS == 0 { Some(Word::quiet(self.notes & MAX_STATE)) } else { None }
    }
}

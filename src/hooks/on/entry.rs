//! What a record says.

use super::clock::Stamp;
use super::site::Site;
use crate::hooks::terms::{Kind, Progress};
use crate::policy::Request;

/// One hold or wait.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub(crate) subject: Subject,
    pub(crate) role: Role,
    pub(crate) request: Request,
    pub(crate) site: Site,
    pub(crate) who: Who,
    pub(crate) since: Stamp,
    /// The rest means nothing for a hold.
    pub(crate) polled_at: Stamp,
    pub(crate) progress: Progress,
    pub(crate) progressed_at: Stamp,
}

impl Entry {
    #[inline]
    pub(super) fn new(
        subject: Subject,
        role: Role,
        request: Request,
        site: Site,
        who: Who,
        since: Stamp,
    ) -> Self {
        let progress = Progress::Waiting;
        Self {
            subject,
            role,
            request,
            site,
            who,
            since,
            polled_at: since,
            progress,
            progressed_at: since,
        }
    }
}

/// The primitive that an entry is about.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject {
    pub(crate) id: u64,
    pub(crate) origin: Origin,
    /// The permits, or the room for readers, that it was made with.
    pub(crate) capacity: u64,
    pub(crate) is_leased: bool,
    pub(crate) is_silenced: bool,
}

/// What a primitive is and where it comes from. All that one line makes have the same origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Origin {
    pub(crate) kind: Kind,
    pub(crate) site: Site,
    /// Whether the site is where it was first used, because a library made it.
    pub(crate) is_first_use: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Wait,
    /// A hold whose guard borrows its primitive, and so tends to stay with whoever took it.
    Borrowed,
    /// A hold whose guard is made to be sent elsewhere.
    Owned,
    /// A borrowed hold that a thread took without a waker, perhaps for one of the tasks it runs.
    Tried,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Who {
    /// A tokio task, by its id.
    Tokio(u64),
    /// Any other task, by its waker's address.
    Waker(u64),
    /// A thread that blocks, or that has no waker to show, by its id.
    Thread(u64),
}

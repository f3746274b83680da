//! The record of a hold.

use core::mem;
use core::task::Waker;

use super::clock::Stamp;
use super::entry::{Entry, Role, Who};
use super::identity::Identity;
use super::registry::Record;
use super::site::Site;
use super::who;
use crate::hooks::terms::{Kind, Taken};
use crate::policy::Request;

pub(crate) struct Held(Record);

impl Held {
    /// For a hold whose holder is not known.
    pub(crate) const UNKNOWN: Self = Self(Record::NONE);

    /// Records a grant to whoever is running. `identity` is a closure because it may run a user's
    /// `Handle`, which must not happen without the feature.
    #[inline]
    pub(crate) fn begin<'a>(
        identity: impl FnOnce() -> &'a Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
        is_owned: bool,
    ) -> Self {
        let identity = identity();
        match (is_held(identity.kind, request), waker) {
            (false, _) => Self::UNKNOWN,
            (true, Some(waker)) if !is_owned => {
                Self::record_awaited(identity, request, site, waker)
            }
            (true, _) => Self::record_any(identity, request, site, waker, is_owned),
        }
    }

    /// The usual case has a copy of its own, in which there is no role to work out.
    fn record_awaited(identity: &Identity, request: Request, site: Site, waker: &Waker) -> Self {
        let is_owned = false;
        Self::record(identity, request, site, Some(waker), is_owned)
    }

    fn record_any(
        identity: &Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
        is_owned: bool,
    ) -> Self {
        Self::record(identity, request, site, waker, is_owned)
    }

    #[inline(always)]
    fn record(
        identity: &Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
        is_owned: bool,
    ) -> Self {
        let subject = identity.used_at(site);
        let who = who::current(waker);
        let taken = if waker.is_some() { Taken::ByWaiting } else { Taken::ByTrying };
        let role = if is_owned { Role::Owned } else { borrowed_by(who, taken) };
        Self(Record::new(&Entry::new(subject, role, request, site, who, Stamp::of_a_hold())))
    }

    /// The same holder now has `request`.
    pub(crate) fn change(&mut self, request: Request) {
        if let Some(entry) = self.0.entry() {
            self.end();
            self.0 = Record::new(&Entry { request, ..entry });
        }
    }

    /// Its guard borrows the primitive after all.
    pub(crate) fn set_borrowed(&mut self, taken: Taken) {
        if let Some(room) = self.0.room() {
            room.set_role(borrowed_by(room.who(), taken));
        }
    }

    /// The record of a part of this hold that gets a guard of its own.
    pub(crate) fn split(&self, request: Request) -> Self {
        self.0.entry().map_or(Self::UNKNOWN, |entry| Self(Record::new(&Entry { request, ..entry })))
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::UNKNOWN)
    }

    /// As dropping it does.
    #[inline]
    pub(crate) fn end(&mut self) {
        self.0.end();
    }
}

#[inline]
fn borrowed_by(who: Who, taken: Taken) -> Role {
    if taken == Taken::ByTrying && matches!(who, Who::Thread(_)) {
        Role::Tried
    } else {
        Role::Borrowed
    }
}

/// Whether a grant keeps anything from others. A wait group's ticket does, and its wait does not.
#[inline]
fn is_held(kind: Kind, request: Request) -> bool {
    kind.is_held() || kind == Kind::WaitGroup && matches!(request, Request::Exclusive(_))
}

//! The record of a hold.

use core::mem;
use core::task::Waker;

use super::clock::Stamp;
use super::console::Holder;
use super::entry::{Entry, Role, Who};
use super::identity::Identity;
use super::registry::{IS_RECORDING, Record};
use super::site::Site;
use super::who;
use crate::hooks::terms::{Kind, Taken};
use crate::policy::Request;

pub(crate) struct Held {
    record: Record,
    holder: Holder,
}

impl Held {
    /// For a hold whose holder is not known.
    pub(crate) const UNKNOWN: Self = Self { record: Record::NONE, holder: Holder::NONE };

    /// Records a grant to whoever is running. `identity` is a closure because it may run a user's
    /// `Handle`, which must not happen without the features.
    #[inline]
    pub(crate) fn begin<'a>(
        identity: impl FnOnce() -> &'a Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
        is_owned: bool,
    ) -> Self {
        let identity = identity();
        let resource = identity.resource(site);
        if !IS_RECORDING && resource.is_none() || !is_held(identity.kind, request) {
            return Self::UNKNOWN;
        }
        let holder = resource.map_or(Holder::NONE, Holder::of);
        let record = match waker {
            _ if !IS_RECORDING => Record::NONE,
            Some(waker) if !is_owned => Self::record_awaited(identity, request, site, waker),
            _ => Self::record_any(identity, request, site, waker, is_owned),
        };
        Self { record, holder }
    }

    /// The usual case has a copy of its own, in which there is no role to work out.
    fn record_awaited(identity: &Identity, request: Request, site: Site, waker: &Waker) -> Record {
        let is_owned = false;
        Self::record(identity, request, site, Some(waker), is_owned)
    }

    fn record_any(
        identity: &Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
        is_owned: bool,
    ) -> Record {
        Self::record(identity, request, site, waker, is_owned)
    }

    #[inline(always)]
    fn record(
        identity: &Identity,
        request: Request,
        site: Site,
        waker: Option<&Waker>,
        is_owned: bool,
    ) -> Record {
        let subject = identity.used_at(site);
        let who = who::current(waker);
        let taken = if waker.is_some() { Taken::ByWaiting } else { Taken::ByTrying };
        let role = if is_owned { Role::Owned } else { borrowed_by(who, taken) };
        Record::new(&Entry::new(subject, role, request, site, who, Stamp::of_a_hold()))
    }

    /// The same holder now has `request`.
    pub(crate) fn change(&mut self, request: Request) {
        if let Some(entry) = self.record.entry() {
            self.record.end();
            self.record = Record::new(&Entry { request, ..entry });
        }
    }

    /// Its guard borrows the primitive after all.
    pub(crate) fn set_borrowed(&mut self, taken: Taken) {
        if let Some(room) = self.record.room() {
            room.set_role(borrowed_by(room.who(), taken));
        }
    }

    /// The record of a part of this hold that gets a guard of its own.
    pub(crate) fn split(&self, request: Request) -> Self {
        let part = |entry| Record::new(&Entry { request, ..entry });
        Self {
            record: self.record.entry().map_or(Record::NONE, part),
            holder: self.holder.another(),
        }
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::UNKNOWN)
    }

    /// As dropping it does.
    #[inline]
    pub(crate) fn end(&mut self) {
        self.record.end();
        self.holder.end();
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

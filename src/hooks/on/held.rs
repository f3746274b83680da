//! The record of a hold.

use core::mem;
use core::task::Waker;

use super::registry::Record;
use super::{Entry, Flag, Identity, Role, Site, Stamp, Tags, Who};
use crate::hooks::{Kind, Taken};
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
        match (is_held(identity.tags(), request), waker) {
            (false, _) => Self::UNKNOWN,
            (true, Some(waker)) if !is_owned => {
                Self::record_awaited(identity, request, site, waker)
            }
            (true, _) => Self::record_any(identity, request, site, waker, is_owned),
        }
    }

    /// The usual case has a copy of its own, in which there is no role to work out.
    fn record_awaited(identity: &Identity, request: Request, site: Site, waker: &Waker) -> Self {
        Self::record(identity, request, site, Some(waker), false)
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
        let (now, who) = (Stamp::of_a_hold(), Who::current(waker));
        let role = if is_owned { Role::Owned } else { borrowed_by(who, waker.is_none()) };
        Self(Record::new(&Entry::new(identity.subject(site), role, request, site, who, now)))
    }

    /// The same holder now has `request`. The new record copies the primitive afresh, since a sweep
    /// that falls between the two records may remove the note of a change.
    pub(crate) fn change<'a>(&mut self, identity: impl FnOnce() -> &'a Identity, request: Request) {
        if let Some(entry) = self.0.entry() {
            self.end();
            let subject = identity().subject(entry.site);
            self.0 = Record::new(&Entry { subject, request, ..entry });
        }
    }

    /// Its guard borrows the primitive after all.
    pub(crate) fn set_borrowed(&mut self, taken: Taken) {
        if let Some(slot) = self.0.slot() {
            slot.set_role(borrowed_by(slot.who(), taken == Taken::ByTrying));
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
fn borrowed_by(who: Who, was_tried: bool) -> Role {
    if was_tried && matches!(who, Who::Thread(_)) { Role::Tried } else { Role::Borrowed }
}

/// Whether a grant keeps anything from others. A wait group's ticket does, and its wait does not.
#[inline]
fn is_held(tags: Tags, request: Request) -> bool {
    tags.has(Flag::Holds) || tags.is(Kind::WaitGroup) && matches!(request, Request::Exclusive(_))
}

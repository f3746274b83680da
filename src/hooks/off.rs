//! The hooks without the features `diagnostics` and `tracing`: nothing, at no cost. `on/` documents them.

use core::task::Waker;

use super::terms::{Kind, Progress, Taken};
use crate::policy::{Fairness, Request};

#[derive(Clone, Copy)]
pub(crate) struct Site;

impl Site {
    #[inline(always)]
    pub(crate) const fn caller() -> Self {
        Self
    }
}

pub(crate) struct Identity;

impl Identity {
    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) const fn new(_: Kind) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) const fn of_queue(_: Fairness) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) const fn set_kind(&mut self, _: Kind) {}

    #[inline(always)]
    pub(crate) const fn set_capacity(&mut self, _: u64) {}

    #[inline(always)]
    pub(crate) fn forget_capacity(&self) {}

    #[inline(always)]
    pub(crate) fn resized(&self, _: i64) {}

    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn gave_up(&self, _: Request, _: Site) {}

    #[cfg(feature = "keyed")]
    #[inline(always)]
    pub(crate) fn inherit(&mut self, _: &Self) {}
}

pub(crate) struct Held;

impl Held {
    pub(crate) const UNKNOWN: Self = Self;

    #[inline(always)]
    pub(crate) fn begin<'a>(
        _: impl FnOnce() -> &'a Identity,
        _: Request,
        _: Site,
        _: Option<&Waker>,
        _: bool,
    ) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn change(&mut self, _: Request) {}

    #[inline(always)]
    pub(crate) fn set_borrowed(&mut self, _: Taken) {}

    #[inline(always)]
    pub(crate) fn split(&self, _: Request) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn take(&mut self) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn end(&mut self) {}
}

pub(crate) struct Waiting;

impl Waiting {
    #[inline(always)]
    pub(crate) fn begin(_: &Identity, _: Request, _: Site, _: Option<&Waker>) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn then_for(self, _: &Identity) -> Self {
        self
    }

    #[inline(always)]
    pub(crate) fn left(&self, _: &Identity) {}

    #[inline(always)]
    pub(crate) fn signalled(&self) {}

    #[inline(always)]
    pub(crate) fn polled(&self, _: &Waker) {}

    #[inline(always)]
    pub(crate) fn mark(&self, _: Progress) {}

    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn due_in(&self, _: core::time::Duration) {}

    #[inline(always)]
    pub(crate) fn end(&mut self) {}
}

#[cfg(feature = "std")]
pub(crate) struct Blocking;

#[cfg(feature = "std")]
impl Blocking {
    #[inline(always)]
    pub(crate) fn on(_: &Waker) -> Self {
        Self
    }
}

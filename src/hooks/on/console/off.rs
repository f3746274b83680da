//! The console without the feature `tracing`: nothing, at no cost. `on.rs` documents it.

use super::entry::Origin;
use super::site::Site;
use crate::hooks::terms::{Kind, Progress};
use crate::policy::Request;

pub(super) const fn is_wanted() -> bool {
    false
}

pub(super) struct Resource;

impl Resource {
    pub(super) const fn new() -> Self {
        Self
    }

    pub(super) fn open(&self, _: Origin) {}
}

pub(super) struct Holder;

impl Holder {
    pub(super) const NONE: Self = Self;

    pub(super) fn of(_: &Resource) -> Self {
        Self
    }

    pub(super) fn another(&self) -> Self {
        Self
    }

    pub(super) fn end(&mut self) {}
}

pub(super) struct Operation;

impl Operation {
    pub(super) const NONE: Self = Self;

    pub(super) fn begin(_: &Resource, _: Kind, _: Request, _: Site) -> Self {
        Self
    }

    pub(super) fn polled(&self) {}

    pub(super) fn mark(&self, _: Progress) {}
}

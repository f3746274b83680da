//! The hooks without the feature `metrics`: nothing, at no cost. `on/` documents them.

#![allow(missing_docs)]

use super::{Measured, Outcome};

/// A layer's events tell the name, so the feature `tracing` keeps that much.
#[derive(Debug)]
pub struct Meter {
    #[cfg(feature = "tracing")]
    name: Option<alloc::borrow::Cow<'static, str>>,
}

impl Meter {
    #[inline(always)]
    pub(crate) const fn unnamed() -> Self {
        Self {
            #[cfg(feature = "tracing")]
            name: None,
        }
    }

    #[cfg(feature = "std")]
    #[inline(always)]
    pub fn named(_name: &str) -> Self {
        Self {
            #[cfg(feature = "tracing")]
            name: Some(alloc::string::String::from(_name).into()),
        }
    }

    #[inline(always)]
    pub(crate) const fn set_name(&mut self, _name: &'static str) {
        // A `const fn` cannot drop, and the old name is borrowed too.
        #[cfg(feature = "tracing")]
        core::mem::forget(self.name.replace(alloc::borrow::Cow::Borrowed(_name)));
    }

    #[inline(always)]
    pub fn name(&self) -> Option<&str> {
        #[cfg(feature = "tracing")]
        return self.name.as_deref();
        #[cfg(not(feature = "tracing"))]
        None
    }

    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn differs_from(&self, _: impl FnOnce() -> usize) -> bool {
        false
    }
}

#[inline(always)]
pub fn register(_: &impl Measured) {}

#[inline(always)]
pub(crate) fn resized(_: &impl Measured) {}

#[inline(always)]
pub(crate) fn grown(_: &impl Measured, _: impl FnOnce() -> i64) {}

#[cfg(feature = "std")]
#[inline(always)]
pub(crate) fn attempt<T, E>(_: &impl Measured, ask: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    ask()
}

#[derive(Debug)]
pub struct Tally;

impl Tally {
    #[inline(always)]
    pub const fn uncounted() -> Self {
        Self
    }

    #[inline(always)]
    pub fn begin(_: &impl Measured, _: u32) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) const fn is_open(&self) -> bool {
        false
    }

    #[inline(always)]
    pub fn queue(&mut self) {}

    #[inline(always)]
    pub(crate) fn admit(&mut self) -> InUse {
        InUse
    }

    #[inline(always)]
    pub fn end(&mut self, _: Outcome) {}

    #[cfg(feature = "http")]
    #[inline(always)]
    pub(crate) fn go_on(&mut self) {}

    #[cfg(feature = "http")]
    #[inline(always)]
    pub(crate) fn mark_admitted(&mut self) {}
}

pub(crate) struct InUse;

impl InUse {
    #[inline(always)]
    pub(crate) fn split(&mut self, _: usize) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn recount(&mut self, _: &impl Measured, _: usize) {}
}

#[cfg(feature = "http")]
#[derive(Clone)]
pub(crate) struct Alias;

#[cfg(feature = "http")]
impl Alias {
    #[inline(always)]
    pub(crate) fn new(_: Option<super::SharedLimit>, _: &str) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn rename(&mut self, _: &str) {}

    #[inline(always)]
    pub(crate) fn register(&self) {}

    #[inline(always)]
    pub(crate) fn count(&self, _: Outcome) {}

    #[inline(always)]
    pub(crate) fn tally(&self) -> Tally {
        Tally
    }

    #[inline(always)]
    pub(crate) fn in_use(&self) -> Option<InUse> {
        None
    }
}

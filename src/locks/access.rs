//! The one mechanism behind every lock's guards: a hold, and a pointer that the hold makes valid.
//!
//! The handle `H` is a reference or an `Arc`, so borrowed and owned guards are the same code, and
//! mapping is a move. These two types also carry the guards' variance and auto traits.
//!
//! **Mapping forgets `U`.** A closure from `&U` need only return something that lives as long as
//! `U`, which may be a local. So every guard that is mapped either keeps `U` in the type that
//! results, or requires `U` to outlive it: `U: 'a` if it is borrowed, and `U: 'static` if owned.

use core::marker::PhantomData;
use core::ptr::NonNull;

use crate::synchronizer::{Primitive, Via};
use crate::{Guard, Handle, Synchronizer};

/// A `&U` that lasts as long as a hold.
pub(super) struct Shared<H: Handle, U: ?Sized> {
    hold: Guard<H>,
    value: NonNull<U>,
}

// SAFETY: it is a `Guard<H>` and a `&U`, and these are the bounds that such a pair would have.
unsafe impl<H: Handle + Send, U: ?Sized + Sync> Send for Shared<H, U> {}
// SAFETY: as for `Send`.
unsafe impl<H: Handle + Sync, U: ?Sized + Sync> Sync for Shared<H, U> {}

impl<H: Handle, U: ?Sized> Shared<H, U> {
    /// # Safety
    ///
    /// For as long as `hold` lasts, `value` must be valid and nobody else may write to it.
    #[inline]
    pub(super) unsafe fn new(hold: Guard<H>, value: *const U) -> Self {
        // SAFETY: a valid pointer is not null.
        Self { hold, value: unsafe { NonNull::new_unchecked(value.cast_mut()) } }
    }

    #[inline]
    pub(super) fn handle(&self) -> &H {
        self.hold.handle()
    }

    #[inline]
    pub(super) fn into_hold(self) -> Guard<H> {
        self.hold
    }

    #[inline]
    pub(super) fn get(&self) -> &U {
        // SAFETY: `hold` keeps the value alive and keeps writers out, as its maker promised.
        unsafe { self.value.as_ref() }
    }

    #[inline]
    pub(super) fn map<V: ?Sized>(self, part: impl FnOnce(&U) -> &V) -> Shared<H, V> {
        Shared { value: part(self.get()).into(), hold: self.hold }
    }

    #[inline]
    pub(super) fn try_map<V: ?Sized>(
        self,
        part: impl FnOnce(&U) -> Option<&V>,
    ) -> Result<Shared<H, V>, Self> {
        let Some(value) = part(self.get()).map(NonNull::from) else { return Err(self) };
        Ok(Shared { hold: self.hold, value })
    }

    /// # Safety
    ///
    /// The hold must go on keeping the value alive and writers out, whatever is done to it.
    #[inline]
    pub(super) unsafe fn hold_mut(&mut self) -> &mut Guard<H> {
        &mut self.hold
    }
}

impl<'a, L: Primitive + ?Sized, U: ?Sized> Shared<Via<&'a L>, U> {
    /// Forgets the lock's type, which a borrowed guard no longer names once it can be mapped.
    #[inline]
    pub(super) fn erase(self) -> Shared<&'a Synchronizer<L::Policy>, U> {
        Shared { hold: self.hold.map_handle(|Via(lock)| lock.synchronizer()), value: self.value }
    }
}

/// A `&mut U` that lasts as long as a hold.
pub(super) struct Unique<H: Handle, U: ?Sized> {
    shared: Shared<H, U>,
    _invariant: PhantomData<*mut U>,
}

// SAFETY: it is a `Guard<H>` and a `&mut U`, and these are the bounds that such a pair would have.
unsafe impl<H: Handle + Send, U: ?Sized + Send> Send for Unique<H, U> {}
// SAFETY: as for `Send`.
unsafe impl<H: Handle + Sync, U: ?Sized + Sync> Sync for Unique<H, U> {}

impl<H: Handle, U: ?Sized> Unique<H, U> {
    /// # Safety
    ///
    /// For as long as `hold` lasts, `value` must be valid and nobody else may use it.
    #[inline]
    pub(super) unsafe fn new(hold: Guard<H>, value: *mut U) -> Self {
        // SAFETY: the caller promises more than this needs.
        Self { shared: unsafe { Shared::new(hold, value) }, _invariant: PhantomData }
    }

    #[inline]
    pub(super) fn handle(&self) -> &H {
        self.shared.handle()
    }

    #[inline]
    pub(super) fn hold(&self) -> &Guard<H> {
        &self.shared.hold
    }

    #[inline]
    pub(super) fn into_shared(self) -> Shared<H, U> {
        self.shared
    }

    #[inline]
    pub(super) fn get(&self) -> &U {
        self.shared.get()
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut U {
        // SAFETY: the hold keeps everyone else out, and `&mut self` rules out another borrow here.
        unsafe { self.shared.value.as_mut() }
    }

    #[inline]
    pub(super) fn map<V: ?Sized>(mut self, part: impl FnOnce(&mut U) -> &mut V) -> Unique<H, V> {
        let part: *mut V = part(self.get_mut());
        // SAFETY: `part` is valid for as long as the value and `U` are; see *mapping forgets `U`*.
        unsafe { Unique::new(self.shared.hold, part) }
    }

    #[inline]
    pub(super) fn try_map<V: ?Sized>(
        mut self,
        part: impl FnOnce(&mut U) -> Option<&mut V>,
    ) -> Result<Unique<H, V>, Self> {
        let Some(part) = part(self.get_mut()).map(core::ptr::from_mut) else { return Err(self) };
        // SAFETY: as in `map`.
        Ok(unsafe { Unique::new(self.shared.hold, part) })
    }

    /// As [`into_shared`](Self::into_shared), if there is such a part.
    #[inline]
    pub(super) fn try_map_shared<V: ?Sized>(
        self,
        part: impl FnOnce(&U) -> Option<&V>,
    ) -> Result<Shared<H, V>, Self> {
        self.shared.try_map(part).map_err(|shared| Self { shared, _invariant: PhantomData })
    }
}

impl<'a, L: Primitive + ?Sized, U: ?Sized> Unique<Via<&'a L>, U> {
    /// As [`Shared::erase`].
    #[inline]
    pub(super) fn erase(self) -> Unique<&'a Synchronizer<L::Policy>, U> {
        Unique { shared: self.shared.erase(), _invariant: PhantomData }
    }
}

/// `Deref`, `Debug` and `Display` for a guard whose field `access` is a [`Shared`] or a [`Unique`],
/// and with `mut`, `DerefMut` too.
macro_rules! guard_traits {
    (impl[$($generics:tt)*] $guard:ty => mut $target:ident) => {
        guard_traits!(impl[$($generics)*] $guard => $target);

        impl<$($generics)*> core::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                self.access.get_mut()
            }
        }
    };
    (impl[$($generics:tt)*] $guard:ty => $target:ident) => {
        impl<$($generics)*> core::ops::Deref for $guard {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                self.access.get()
            }
        }

        impl<$($generics)*> core::fmt::Debug for $guard where $target: core::fmt::Debug {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                self.access.get().fmt(f)
            }
        }

        impl<$($generics)*> core::fmt::Display for $guard where $target: core::fmt::Display {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                self.access.get().fmt(f)
            }
        }
    };
}

pub(super) use guard_traits;

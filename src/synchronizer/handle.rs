//! How waits and guards hold on to their synchronizer.

use super::Synchronizer;
use crate::policy::Policy;
use crate::queue::{Queue, Source};

/// A way to reach a [`Synchronizer`], kept by an [`Acquire`](crate::Acquire) and then by its
/// [`Guard`](crate::Guard).
///
/// References, `Arc`s and `Rc`s of a handle are handles. So implementing this for a type that
/// wraps a synchronizer gives it owned waits and guards:
///
/// ```
/// use aqs::{Acquire, Handle, Policy, Request, Synchronizer, Verdict};
/// use std::sync::Arc;
///
/// struct OneAtATime;
///
/// impl Policy for OneAtATime {
///     fn try_acquire(&self, busy: u64, _: Request) -> Verdict {
///         Verdict::grant_or_wait((busy == 0).then_some(1))
///     }
///
///     fn release(&self, _: u64, _: Request) -> u64 {
///         0
///     }
/// }
///
/// struct Printer {
///     name: &'static str,
///     turn: Synchronizer<OneAtATime>,
/// }
///
/// impl Handle for Printer {
///     type Policy = OneAtATime;
///
///     fn synchronizer(&self) -> &Synchronizer<OneAtATime> {
///         &self.turn
///     }
/// }
///
/// let printer = Arc::new(Printer { name: "upstairs", turn: Synchronizer::new(OneAtATime, 0) });
/// let turn = Acquire::new(printer, Request::Exclusive(1)).block().unwrap();
/// assert_eq!(turn.handle().name, "upstairs");
/// ```
pub trait Handle {
    /// The synchronizer's policy.
    type Policy: Policy;

    /// The synchronizer. If it is not the same every time, holds may be released on the wrong one,
    /// but nothing undefined happens.
    fn synchronizer(&self) -> &Synchronizer<Self::Policy>;
}

impl<P: Policy> Handle for Synchronizer<P> {
    type Policy = P;

    #[inline]
    fn synchronizer(&self) -> &Self {
        self
    }
}

macro_rules! handle_through {
    ($pointer:ty) => {
        impl<H: Handle + ?Sized> Handle for $pointer {
            type Policy = H::Policy;

            #[inline]
            fn synchronizer(&self) -> &Synchronizer<H::Policy> {
                H::synchronizer(self)
            }
        }
    };
}

handle_through!(&H);
#[cfg(feature = "alloc")]
handle_through!(alloc::sync::Arc<H>);
#[cfg(feature = "alloc")]
handle_through!(alloc::rc::Rc<H>);

impl<H: Handle> Source for H {
    type Policy = H::Policy;

    #[inline]
    fn queue(&self) -> &Queue<H::Policy> {
        &self.synchronizer().queue
    }
}

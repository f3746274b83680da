//! What a hold gives access to, and changing its kind. `D` is a reference or an `Arc`.

use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::RwLock;
use super::policy::{Sharing, UPGRADE, WRITE};
use crate::locks::access::{Shared, Unique};
use crate::locks::granted;
use crate::synchronizer::Via;
use crate::{Acquire, Guard, Handle, Request, Wait};

#[inline]
pub(super) fn reading<T: ?Sized, D>(hold: Guard<Via<D>>) -> Shared<Via<D>, T>
where
    D: Deref<Target = RwLock<T>>,
{
    let value = hold.handle().0.value.get();
    // SAFETY: `Sharing` lets no other holder write, and `D` keeps the lock alive and in place.
    unsafe { Shared::new(hold, value) }
}

/// `hold` must be a [`WRITE`].
#[inline]
pub(super) fn writing<T: ?Sized, D>(hold: Guard<Via<D>>) -> Unique<Via<D>, T>
where
    D: Deref<Target = RwLock<T>>,
{
    debug_assert_eq!(hold.request(), WRITE);
    let value = hold.handle().0.value.get();
    // SAFETY: `Sharing` lets a writer hold only alone, and `D` keeps the lock alive and in place.
    unsafe { Unique::new(hold, value) }
}

/// Releases all of the hold but `kept`, which must be a weaker kind.
#[inline]
pub(super) fn downgrade<H, U: ?Sized>(mut access: Shared<H, U>, kept: Request) -> Shared<H, U>
where
    H: Handle<Policy = Sharing>,
{
    // SAFETY: every kind of hold keeps writers out.
    let hold = unsafe { access.hold_mut() };
    let surplus = hold.request().arg() - kept.arg();
    // First, so that if a waker panics in the release, unwinding gives back only the rest.
    hold.set_request(kept);
    hold.handle().synchronizer().release(surplus);
    access
}

/// Merges the grant of an [`UPGRADE`] into the upgradable hold.
#[inline]
fn upgraded<T: ?Sized, D>(access: Shared<Via<D>, T>, grant: Guard<impl Handle>) -> Unique<Via<D>, T>
where
    D: Deref<Target = RwLock<T>>,
{
    let mut hold = access.into_hold();
    grant.forget();
    hold.set_request(WRITE);
    writing(hold)
}

#[inline]
pub(super) fn try_upgrade<T: ?Sized, D>(
    access: Shared<Via<D>, T>,
) -> Result<Unique<Via<D>, T>, Shared<Via<D>, T>>
where
    D: Deref<Target = RwLock<T>> + Clone,
{
    match Guard::try_new(access.handle().clone(), UPGRADE) {
        Ok(grant) => Ok(upgraded(access, grant)),
        Err(_) => Err(access),
    }
}

pin_project_lite::pin_project! {
    /// The wait of an upgradable hold for the other readers to leave.
    pub(super) struct Upgrade<D, T: ?Sized>
    where
        D: Deref<Target = RwLock<T>>,
    {
        // Dropped first: the request makes no sense without the hold.
        #[pin]
        wait: Acquire<Via<D>>,
        // `None` once the wait is over.
        access: Option<Shared<Via<D>, T>>,
    }
}

impl<T: ?Sized, D: Deref<Target = RwLock<T>> + Clone> Upgrade<D, T> {
    #[inline]
    #[track_caller]
    pub(super) fn new(access: Shared<Via<D>, T>) -> Self {
        Self { wait: Acquire::new(access.handle().clone(), UPGRADE), access: Some(access) }
    }

    #[inline]
    fn take_access(self: Pin<&mut Self>) -> Shared<Via<D>, T> {
        self.project().access.take().expect("an upgrade has its hold until it finishes")
    }
}

impl<T: ?Sized, D: Deref<Target = RwLock<T>> + Clone> Future for Upgrade<D, T> {
    type Output = Unique<Via<D>, T>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let grant = granted(ready!(self.as_mut().project().wait.poll(cx)));
        Poll::Ready(upgraded(self.take_access(), grant))
    }
}

impl<T: ?Sized, D: Deref<Target = RwLock<T>> + Clone> Wait for Upgrade<D, T> {
    type Kept = Shared<Via<D>, T>;

    fn poll_give_up(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Self::Output, Self::Kept>> {
        Poll::Ready(match ready!(self.as_mut().project().wait.poll_give_up(cx)) {
            Ok(outcome) => Ok(upgraded(self.take_access(), granted(outcome))),
            Err(()) => Err(self.take_access()),
        })
    }
}

impl<T: ?Sized, D: Deref<Target = RwLock<T>> + Clone> FusedFuture for Upgrade<D, T> {
    fn is_terminated(&self) -> bool {
        self.access.is_none()
    }
}

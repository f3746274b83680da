//! Waiting for a turn at a cell, and then running an initialiser.

use core::convert::{Infallible, identity};
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

use super::policy::INITIALISE;
use super::storage::{Claim, Storage};
use crate::hooks::Site;
use crate::synchronizer::Via;
use crate::wait::wait_methods;
use crate::{Acquire, Wait};

pin_project_lite::pin_project! {
    #[project = StageProjection]
    enum Stage<'a, T, Fut> {
        Fresh,
        Waiting { #[pin] turn: Acquire<Via<&'a Storage<T>>> },
        // In this order, so that an initialiser is gone before the next one can start.
        Running { #[pin] future: Fut, claim: Option<Claim<'a, T>> },
        Finished,
    }
}

pin_project_lite::pin_project! {
    struct Init<'a, T, F, Fut> {
        storage: &'a Storage<T>,
        init: Option<F>,
        site: Site,
        #[pin]
        stage: Stage<'a, T, Fut>,
    }
}

impl<'a, T, F: FnOnce() -> Fut, Fut: Future> Init<'a, T, F, Fut> {
    /// Goes as far as it can. `as_result` says whether the initialiser's output is a value.
    ///
    /// If `is_last`, it leaves the queue, and must be [finished](Self::finish) even if pending.
    #[inline]
    fn poll<E>(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        is_last: bool,
        as_result: impl FnOnce(Fut::Output) -> Result<T, E>,
    ) -> Poll<Result<&'a T, E>> {
        // Projected: a shared borrow would cover a suspended initialiser, and end its own borrows.
        let this = self.as_mut().project();
        if let (StageProjection::Fresh, Some(value)) = (this.stage.project(), this.storage.get()) {
            self.finish();
            return Poll::Ready(Ok(value));
        }
        loop {
            let mut this = self.as_mut().project();
            let storage = *this.storage;
            match this.stage.as_mut().project() {
                StageProjection::Fresh => {
                    this.stage.set(Stage::Waiting {
                        turn: Acquire::at(*this.site, Via(storage), INITIALISE),
                    });
                }
                StageProjection::Waiting { turn } => {
                    let turn = if is_last { turn.poll_give_up(cx) } else { turn.poll(cx).map(Ok) };
                    let Poll::Ready(Ok(claim)) = turn else { return Poll::Pending };
                    this.stage.set(Stage::Finished);
                    let (Ok(claim), Some(init)) = (claim, this.init.take()) else {
                        return Poll::Ready(Ok(storage.awaited()));
                    };
                    this.stage.set(Stage::Running { future: init(), claim: Some(claim) });
                }
                StageProjection::Running { future, claim: kept } => {
                    // Held here during the poll, so that a panic passes the turn on at once.
                    let claim = kept.take().unwrap_or_else(|| polled_after_end());
                    let Poll::Ready(output) = future.poll(cx) else {
                        *kept = Some(claim);
                        return Poll::Pending;
                    };
                    self.finish();
                    return Poll::Ready(as_result(output).map(|value| Storage::fill(claim, value)));
                }
                StageProjection::Finished => polled_after_end(),
            }
        }
    }

    #[inline]
    fn finish(self: Pin<&mut Self>) {
        self.project().stage.set(Stage::Finished);
    }
}

#[cold]
fn polled_after_end() -> ! {
    panic!("a wait was polled after it had finished")
}

pin_project_lite::pin_project! {
    /// The wait returned by [`OnceCell::get_or_init`](crate::OnceCell::get_or_init), which states
    /// its cancel safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct GetOrInit<'a, T, F, Fut> {
        #[pin]
        init: Init<'a, T, F, Fut>,
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`OnceCell::get_or_try_init`](crate::OnceCell::get_or_try_init).
    /// [`OnceCell::get_or_init`](crate::OnceCell::get_or_init) states its cancel safety, fairness
    /// and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct GetOrTryInit<'a, T, F, Fut> {
        #[pin]
        init: Init<'a, T, F, Fut>,
    }
}

/// Makes a wait of a struct whose field `init` is an [`Init`], given the conversions from the
/// initialiser's output to a `Result`, and from a `Result` to its own output.
macro_rules! init_wait {
    (
        impl[$($generics:tt)*] $name:ident<$a:lifetime, T, F, Fut> => $output:ty,
        $as_result:expr,
        $as_output:expr,
    ) => {
        impl<$($generics)*> $name<$a, T, F, Fut> {
            #[inline]
            #[track_caller]
            pub(super) const fn new(storage: &$a Storage<T>, init: F) -> Self {
                Self { init: Init { storage, init: Some(init), site: Site::caller(), stage: Stage::Fresh } }
            }
        }

        impl<$($generics)*> Future for $name<$a, T, F, Fut> {
            type Output = $output;

            #[inline]
            fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<$output> {
                self.project().init.poll(cx, false, $as_result).map($as_output)
            }
        }

        impl<$($generics)*> Wait for $name<$a, T, F, Fut> {
            type Kept = ();

            fn poll_give_up(
                self: Pin<&mut Self>,
                cx: &mut Context<'_>,
            ) -> Poll<Result<$output, ()>> {
                let mut init = self.project().init;
                let last = init.as_mut().poll(cx, true, $as_result).map($as_output);
                init.finish();
                Poll::Ready(if let Poll::Ready(output) = last { Ok(output) } else { Err(()) })
            }
        }

        impl<$($generics)*> FusedFuture for $name<$a, T, F, Fut> {
            fn is_terminated(&self) -> bool {
                matches!(self.init.stage, Stage::Finished)
            }
        }

        wait_methods!(plain impl[$($generics)*] $name<$a, T, F, Fut>);
    };
}

init_wait!(
    impl['a, T, F: FnOnce() -> Fut, Fut: Future<Output = T>] GetOrInit<'a, T, F, Fut> => &'a T,
    Ok::<T, Infallible>,
    |Ok(value)| value,
);

init_wait!(
    impl['a, T, E, F: FnOnce() -> Fut, Fut: Future<Output = Result<T, E>>]
        GetOrTryInit<'a, T, F, Fut> => Result<&'a T, E>,
    identity,
    identity,
);

//! The impls of a named wait that is lent a guard, and hands it back if it gives up.

/// As [`wrap_wait!`](crate::wait::wrap_wait), with a conversion for what is kept too.
macro_rules! wrap_lent_wait {
    (
        impl[$($generics:tt)*] $name:ident<$($argument:tt),*> {
            Output = $output:ty: $convert_output:expr,
            Kept = $kept:ty: $convert_kept:expr $(,)?
        }
    ) => {
        impl<$($generics)*> Future for $name<$($argument),*> {
            type Output = $output;

            #[inline]
            fn poll(
                self: core::pin::Pin<&mut Self>,
                cx: &mut core::task::Context<'_>,
            ) -> core::task::Poll<$output> {
                self.project().wait.poll(cx).map($convert_output)
            }
        }

        impl<$($generics)*> $crate::Wait for $name<$($argument),*> {
            type Kept = $kept;

            fn poll_give_up(
                self: core::pin::Pin<&mut Self>,
                cx: &mut core::task::Context<'_>,
            ) -> core::task::Poll<Result<$output, $kept>> {
                let result = $crate::Wait::poll_give_up(self.project().wait, cx);
                result.map_ok($convert_output).map_err($convert_kept)
            }
        }

        impl<$($generics)*> futures_core::FusedFuture for $name<$($argument),*> {
            fn is_terminated(&self) -> bool {
                futures_core::FusedFuture::is_terminated(&self.wait)
            }
        }

        $crate::wait::wait_methods!(impl[$($generics)*] $name<$($argument),*>);
    };
}

pub(super) use wrap_lent_wait;

//! Behaviour of the locks.

mod condvar;
mod exclusion;
mod forms;
mod guards;
mod reentrant;
mod rwlock;
mod upgrade;

use std::sync::Arc;
use std::task::{Wake, Waker};

/// A waker that runs `action` each time it is woken.
fn on_wake(action: impl Fn() + Send + Sync + 'static) -> Waker {
    struct Action<F>(F);

    impl<F: Fn()> Wake for Action<F> {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }

    Waker::from(Arc::new(Action(action)))
}

fn panicking_waker() -> Waker {
    on_wake(|| panic!("the waker panics"))
}

/// Makes a module for each form, with a test for each of the functions that are generic over it.
macro_rules! for_each_form {
    (@tests $form:ty, [$($test:ident,)*]) => {
        $(#[test]
        fn $test() {
            crate::common::bounded(super::$test::<$form>);
        })*
    };
    ($tests:tt $($(#[$cfg:meta])? $module:ident: $form:ty,)*) => {
        $($(#[$cfg])? mod $module {
            use super::*;

            crate::locks::for_each_form!(@tests $form, $tests);
        })*
    };
}

use for_each_form;

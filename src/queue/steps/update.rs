//! Changes of state that waiters must see one by one.

use core::cell::Cell;

use crate::policy::{Policy, in_range};
use crate::queue::Queue;
use crate::queue::list::Word;
use crate::queue::turn::Dispatcher;
use crate::unwind::on_unwind;

impl<P: Policy> Queue<P> {
    /// Returns the state that `change` acted on: `Ok` if it changed it, `Err` if it declined.
    pub(crate) fn update(&self, mut change: impl FnMut(u64) -> Option<u64>) -> Result<u64, u64> {
        self.update_if_quiet(&mut change).unwrap_or_else(|| {
            self.run_settled(|dispatcher, word| match change(word.state()) {
                Some(state) => dispatcher
                    .commit(word, word.with_state(in_range(state)))
                    .then_some(Ok(word.state())),
                None => Some(Err(word.state())),
            })
        })
    }

    /// As [`update`](Self::update), in one CAS, or `None` if the queue has waiters or an owner.
    #[inline]
    pub(super) fn update_if_quiet(
        &self,
        mut change: impl FnMut(u64) -> Option<u64>,
    ) -> Option<Result<u64, u64>> {
        let mut word = self.word().load();
        while word.is_quiet() {
            let Some(state) = change(word.state()) else { return Some(Err(word.state())) };
            match self.word().compare_exchange(word, Word::quiet(in_range(state))) {
                Ok(()) => return Some(Ok(word.state())),
                Err(actual) => word = actual,
            }
        }
        None
    }

    /// Takes the queue, settles it, and runs `step` on the settled word until it returns `Some`.
    ///
    /// The step is taken even if settling panics, since others may be waiting for it.
    pub(super) fn run_settled<R>(
        &self,
        step: impl FnMut(&mut Dispatcher<'_, P>, Word) -> Option<R>,
    ) -> R {
        // Empty while the step runs, so that a step which itself panics is not run again.
        let pending = Cell::new(Some(step));
        let run = || {
            self.take().run(None, |dispatcher| {
                loop {
                    let word = dispatcher.settle_with_pauses();
                    let mut step = pending.take()?;
                    match step(dispatcher, word) {
                        Some(result) => return Some(result),
                        None => pending.set(Some(step)),
                    }
                }
            })
        };
        on_unwind(run, || drop(run())).expect("the step is pending until it succeeds")
    }
}

//! Releasing, which never waits for another thread.

use core::cell::Cell;
use core::task::Waker;

use super::Hold;
use crate::policy::{Policy, Request, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Ending, NodeRef, Status, Word};
use crate::queue::turn::Busy;
use crate::unwind::finally;

impl<P: Policy> Queue<P> {
    /// One CAS, if nobody waits and the guess is right or there is none.
    #[inline]
    pub(crate) fn release(&self, hold: Hold) {
        let word = match hold.guess() {
            Some(guess) => {
                match self.word().compare_exchange(guess, self.released(guess, hold.request())) {
                    Ok(()) => return,
                    Err(actual) => actual,
                }
            }
            None => self.word().load(),
        };
        self.release_from(hold, word);
    }

    #[inline(never)]
    fn release_from(&self, hold: Hold, mut word: Word) {
        let request = hold.request();
        loop {
            let next = self.released(word, request);
            if next.state() == word.state() {
                return;
            }
            let changed = if word.is_unattended() && self.never_retries() {
                self.take_with(word, word)
                    .map(|busy| busy.hand_over(request, word.with(Word::BUSY), next.state()))
            } else {
                self.change(word, next)
            };
            match changed {
                Ok(()) => return,
                Err(actual) => word = self.word().after_lost_race(actual),
            }
        }
    }

    /// Replaces `word` and sees to it that the waiters are judged on the new state.
    ///
    /// If the queue has an owner, the change fails its closing CAS and it looks again. Otherwise
    /// the same CAS takes the queue.
    #[inline]
    pub(super) fn change(&self, word: Word, next: Word) -> Result<(), Word> {
        let next = self.marked_for_sweep(word, next);
        if self.needs_dispatch(word, next) {
            self.take_with(word, next).map(Busy::dispatch)
        } else {
            self.word().compare_exchange(word, next)
        }
    }
}

impl<P: Policy> Busy<'_, P> {
    /// The shortcut: releases `owed`, which leaves `released` of the state in `word`, and serves
    /// the first waiter in the same step. If that waiter takes just what was released, as at every
    /// hand-over of a lock, the state is never written.
    #[inline]
    fn hand_over(self, owed: Request, word: Word, released: u64) {
        let queue = self.queue();
        let release = move || queue.release(Hold::new(owed));
        let release_and_dispatch = move |busy: Self| busy.run_slowly(None, |_| release());

        let Some((first, second)) = self.links().first_two() else {
            return release_and_dispatch(self);
        };
        let is_plain = match first.status() {
            Status::AWAKE => first.lease().is_none(),
            status => status == Status::WAITING,
        };
        if !is_plain || !queue.first_speaks_for_all() || queue.word().load() != word {
            return release_and_dispatch(self);
        }
        match self.judge(first, released, release) {
            Ruling::Wait if first.lease().is_none() => {
                self.try_close(word, released, true).unwrap_or_else(release_and_dispatch)
            }
            Ruling::Take { state, arg } if self.is_blocked(second, state, release) => {
                let granted = word.with_state(state);
                if granted != word && queue.word().compare_exchange(word, granted).is_err() {
                    return release_and_dispatch(self);
                }
                match first.lease() {
                    None => self.grant_and_leave(first, arg, second, granted),
                    Some(_) => self.offer_and_leave(first, arg, second.is_some(), granted),
                }
            }
            _ => release_and_dispatch(self),
        }
    }

    /// `second` must wait in the state of `word`.
    #[inline]
    fn grant_and_leave(self, first: NodeRef, arg: u64, second: Option<NodeRef>, word: Word) {
        self.links().unlink(first);
        let holder = first.end(Ending::Granted { arg }, true);
        match second {
            Some(next) if self.queue().ahead.wakes_ahead() => {
                self.wake_ahead_and_leave(holder, next, word);
            }
            _ => match self.try_close_before(second, word) {
                Ok(()) => wake(holder),
                Err(busy) => busy.run_slowly(None, |dispatcher| dispatcher.wake_later(holder)),
            },
        }
    }

    /// Wakes the new holder, and then a decoy. `next` must wait in the state of `word`.
    #[inline(never)]
    fn wake_ahead_and_leave(self, holder: Option<Waker>, next: NodeRef, word: Word) {
        let decoy = self.queue().ahead.choose_decoy(self.links(), holder.is_none());
        let ahead = Cell::new(decoy.and_then(NodeRef::wake_ahead));
        match self.try_close_before(Some(next), word) {
            Ok(()) => finally(|| wake(holder), || wake(ahead.take())),
            Err(busy) => busy.run_slowly(None, |dispatcher| {
                dispatcher.wake_later(holder);
                dispatcher.wake_later(ahead.take());
            }),
        }
    }

    /// Gives up the queue, unless a newcomer is first in place of `judged` or the word has changed.
    #[inline]
    fn try_close_before(self, judged: Option<NodeRef>, word: Word) -> Result<(), Self> {
        if self.links().known_first() != judged {
            return Err(self);
        }
        self.try_close(word, word.state(), judged.is_some())
    }

    /// As [`grant_and_leave`](Self::grant_and_leave), in a leased queue.
    #[inline(never)]
    fn offer_and_leave(self, first: NodeRef, arg: u64, has_waiters: bool, word: Word) {
        if !first.is_asking() {
            return self.run_slowly(None, |it| it.resolve(first, Ending::Granted { arg }));
        }
        let mut waker = self.links().offer(first, arg, true);
        self.close_leased(word, has_waiters, None, |it| it.wake_later(waker.take()));
        wake(waker);
    }
}

#[inline]
fn wake(waker: Option<Waker>) {
    if let Some(waker) = waker {
        waker.wake();
    }
}

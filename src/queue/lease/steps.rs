//! What a leased wait does, always as the queue's owner. So collecting an offer cannot race
//! taking the offer back.

use core::task::Waker;

use super::ledger::lease_of;
use crate::policy::{Policy, Request, Ruling};
use crate::queue::list::{NodeRef, Status, Word};
use crate::queue::turn::{Busy, Dispatcher, Place};
use crate::queue::{Absence, Queue, Report};

impl<P: Policy> Queue<P> {
    /// Links the caller's new node, and returns its status. `judged` is the word on which it was
    /// told to wait, if it was.
    #[inline(never)]
    pub(in crate::queue) fn join_leased(
        &self,
        node: NodeRef,
        judged: Option<Word>,
        waker: &Waker,
        report: Report<'_>,
    ) -> Status {
        let request = node.request();
        let admit = |dispatcher: &mut Dispatcher<'_, P>, is_joining| {
            dispatcher.admit(node, is_joining);
            dispatcher.set_aside_for_newcomer(report);
            dispatcher.links().check_on_first(request);
        };
        let is_last =
            |word: &Word| self.place_for(request, word.state(), Ruling::Wait) == Place::Back;
        match judged.filter(is_last).and_then(|word| Some((self.try_take_from(word)?, word))) {
            // The shortcut: on the same word, the ruling stands.
            Some((busy, word)) => {
                self.link(busy.links(), node, Place::Back);
                busy.links().check_on_first(request);
                busy.close_leased(word, true, Some(node), |dispatcher| admit(dispatcher, false));
            }
            None => self.take().run_slowly(Some(node), |dispatcher| admit(dispatcher, true)),
        }
        self.end_poll(node, Some(waker), report)
    }

    /// Collects the node's offer. Failing that it notes the poll, and returns to its old place if it
    /// was set aside. `waker` is `None` if the wait is about to give up. Returns the status.
    #[inline(never)]
    pub(in crate::queue) fn poll_leased(
        &self,
        node: NodeRef,
        waker: Option<&Waker>,
        report: Report<'_>,
    ) -> Status {
        // The lease may be given back, and no waker may be dropped while the queue is owned.
        drop(lease_of(&node).contact.waker.take());
        if self.try_collect(node) {
            return Status::GRANTED;
        }

        // Cloned before the queue is taken; whichever waker is spare is dropped after it is left.
        let mut spare = waker.cloned();
        self.take().run_slowly(Some(node), |dispatcher| {
            if can_collect(node) {
                dispatcher.links().collect(node);
            }
            if node.status().is_over() {
                return;
            }
            spare = spare.take().and_then(|fresh| node.rest(fresh));
            dispatcher.links().note_poll(node);
            let has_returned = end_absence(node, report);
            if has_returned {
                dispatcher.admit(node, true);
                dispatcher.links().move_cutoff_to_stall();
            }
            dispatcher.set_aside_overdue(report);
            if has_returned {
                dispatcher.links().check_on_first(node.request());
            }
        });
        self.end_poll(node, waker, report)
    }

    /// The shortcut: the usual poll needs no waker and no dispatch.
    #[inline]
    fn try_collect(&self, node: NodeRef) -> bool {
        let word = self.word().load();
        let Some(busy) = can_collect(node).then(|| self.try_take_from(word)).flatten() else {
            return false;
        };
        let is_collected = can_collect(node);
        if is_collected {
            busy.links().collect(node);
            busy.links().take_back_lease(node);
        }
        busy.close_leased(word, word.has(Word::QUEUED), None, |_| ());
        is_collected
    }

    #[inline]
    fn end_poll(&self, node: NodeRef, waker: Option<&Waker>, report: Report<'_>) -> Status {
        let status = node.status();
        match waker {
            _ if status.is_over() => self.end_lease(node, report),
            Some(waker) => lease_of(&node).register_waker(waker),
            None => {}
        }
        status
    }

    /// Gives back the lease of the caller's node, which must be unlinked for good.
    ///
    /// That counts as a poll, or callers who never wait as long as a lease would never get through.
    #[inline(never)]
    pub(in crate::queue) fn end_lease(&self, node: NodeRef, report: Report<'_>) {
        let _waker = lease_of(&node).contact.waker.take();
        self.take().run(None, |dispatcher| {
            end_absence(node, report);
            dispatcher.links().note_poll(node);
            dispatcher.links().take_back_lease(node);
            dispatcher.set_aside_overdue(report);
        });
    }

    /// Does what a newcomer does as it joins, for one who wants `request` and will not queue, unless
    /// that means waiting for an owner. Returns whether anyone was set aside.
    #[inline]
    pub(crate) fn clear_way_for(&self, request: Request, report: Report<'_>) -> bool {
        !self.shared.ends.is_empty() && self.try_clear_way(request, report)
    }

    #[cold]
    fn try_clear_way(&self, request: Request, report: Report<'_>) -> bool {
        let clear_way = |dispatcher: &mut Dispatcher<'_, P>| {
            dispatcher.wake_later(dispatcher.links().restart_watch_if_on_other_timer());
            let has_found_any = dispatcher.set_aside_for_newcomer(report);
            dispatcher.links().check_on_first(request);
            has_found_any
        };
        self.try_take().is_some_and(|it| it.run(None, clear_way))
    }
}

/// Whether a poll collects the node's offer. A limiter's first waiter *keeps* its offer instead, so
/// that it can still be set aside while it sleeps for its tokens.
#[inline]
fn can_collect(node: NodeRef) -> bool {
    node.status() == Status::OFFERED && !node.keeps_offer()
}

/// Returns whether the caller's node had been set aside. It is then a node that has not joined.
fn end_absence(node: NodeRef, report: Report<'_>) -> bool {
    let was_set_aside = node.status() == Status::SET_ASIDE;
    if was_set_aside {
        report(node.request(), Absence::Over);
        node.leave();
    }
    was_set_aside
}

impl<'q, P: Policy> Busy<'q, P> {
    /// Ends a shortcut in a leased queue, whose word is `word` but for `BUSY`. If anything has
    /// happened meanwhile, or the watch has woken the first waiter, a dispatcher runs `slowly`.
    #[inline]
    pub(in crate::queue) fn close_leased(
        self,
        word: Word,
        has_waiters: bool,
        caller: Option<NodeRef>,
        slowly: impl FnOnce(&mut Dispatcher<'q, P>),
    ) {
        let start = self.links().update_watch(word.state());
        let first = self.links().first_if_asking();
        let closed = match first.and_then(|first| lease_of(&first).contact.woken_at()) {
            Some(_) => Err(self),
            None => self.try_close(word.with(Word::BUSY), word.state(), has_waiters),
        };
        match closed {
            Ok(()) => start.into_iter().for_each(Waker::wake),
            Err(busy) => busy.run_slowly(caller, |dispatcher| {
                dispatcher.wake_later(start);
                slowly(dispatcher);
            }),
        }
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    /// Also sets aside those who were overdue when the queue stalled. Returns whether anyone was.
    ///
    /// Only a newcomer does so. A waiter that is polled after a stall shows that the runtime was only
    /// blocked, and that the others are about to be polled too.
    fn set_aside_for_newcomer(&mut self, report: Report<'_>) -> bool {
        self.links().move_cutoff_to_stall();
        self.set_aside_overdue(report)
    }

    /// Ends a turn that has dispatched up to `word`: sets aside whoever has now reached the front
    /// overdue, or else updates the watch. Returns whether the turn must dispatch again.
    ///
    /// A limiter must hear of each waiter that is set aside, and a release has no [`Report`]. So a
    /// limiter's waiter is left for the next caller that has one.
    #[inline(never)]
    pub(in crate::queue) fn end_leased_turn(&mut self, word: Word) -> bool {
        let has_found_any = self.links().first().is_some_and(|first| !first.keeps_offer())
            && self.set_aside_overdue(&|_, _| ());
        if !has_found_any {
            self.wake_later(self.links().update_watch(word.state()));
        }
        has_found_any
    }

    fn set_aside_overdue(&mut self, report: Report<'_>) -> bool {
        let mut has_found_any = false;
        while let Some(first) = self.links().overdue_first().filter(|&it| !self.is_caller(it)) {
            has_found_any = true;
            report(first.request(), Absence::Begun);
            if let Some(offer) = self.links().set_aside(first) {
                self.take_back(offer);
            }
        }
        has_found_any
    }

    fn take_back(&self, offer: Request) {
        let queue = self.queue();
        let mut word = queue.word().load();
        while !self.commit(word, queue.released(word, offer)) {
            word = queue.word().load();
        }
    }
}

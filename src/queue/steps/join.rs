//! Joining a lock's queue, for a request that cannot be served at once.

use crate::policy::{Policy, Request, Ruling};
use crate::queue::Queue;
use crate::queue::list::{Line, NodeRef, Standing, Status, Word};
use crate::queue::turn::{Busy, Place};
use crate::unwind::on_unwind;

impl<P: Policy> Queue<P> {
    /// Links the caller's new node. `judged` is the word on which it was told to wait.
    #[inline]
    pub(in crate::queue) fn join(&self, node: NodeRef, request: Request, judged: Word) {
        if !self.policy.serves_in_order() {
            return self.admit(node);
        }
        match self.place_for(request, judged.state(), Ruling::Wait) {
            Place::Back => self.enqueue(node, request, judged),
            place => self.join_as_owner(node, place),
        }
    }

    /// Links the caller's new node, whose rule has not run, even if it could be served at once.
    #[cfg(feature = "std")]
    pub(in crate::queue) fn join_unjudged(&self, node: NodeRef, request: Request) {
        match self.word().load() {
            word if matches!(Ruling::of(&self.policy, word.state(), request), Ruling::Wait) => {
                self.join(node, request, word);
            }
            _ => self.admit(node),
        }
    }

    /// Judges and links the caller's new node, as the queue's owner.
    fn admit(&self, node: NodeRef) {
        self.take().run_slowly(Some(node), |dispatcher| dispatcher.admit(node, true));
    }

    #[cold]
    fn join_as_owner(&self, node: NodeRef, place: Place) {
        self.take().run(Some(node), |dispatcher| self.link(dispatcher.links(), node, place));
    }

    /// The one way in that does not wait for the queue: push, then announce.
    #[inline]
    fn enqueue(&self, node: NodeRef, request: Request, judged: Word) {
        self.ahead.note_arrival();
        node.enter();
        let is_first = self.shared.ends.push_back(node);
        let word = self.announce(judged);
        // Rules are pure, so on the same word a second look would show nothing new.
        let is_covered = word.has(Word::QUEUED) || is_first && node.status() == Status::WAITING;
        if word != judged || !is_covered || word.has(Word::RETRYING) {
            self.catch_up(node, request, word, is_first);
        }
    }

    /// Tells releasers, and any owner, that there is a new node. Returns the word as it was.
    #[inline]
    fn announce(&self, mut word: Word) -> Word {
        loop {
            let look_again = if word.has(Word::BUSY) { Word::PROPAGATE } else { 0 };
            let announced = word.with(Word::QUEUED).with(look_again).without(Word::RETRYING);
            match self.word().compare_exchange(word, announced) {
                Ok(()) => return word,
                Err(actual) => word = actual,
            }
        }
    }

    /// Makes up for what happened between the ruling that queued `node` and its announcement.
    #[inline(never)]
    fn catch_up(&self, node: NodeRef, request: Request, word: Word, is_first: bool) {
        let look_again = || match Ruling::checked(&self.policy, word.state(), request) {
            Ruling::Wait => None,
            ruling => Some(self.place_for(request, word.state(), ruling)),
        };
        // Those who announce after this count on it to dispatch, even if its rule panics.
        let leave = || self.take().run(Some(node), |it| it.evict_from(Line::Acquiring, node));
        let is_blocked = match on_unwind(look_again, leave) {
            None => true,
            Some(Place::Back) => false,
            Some(_) => return self.take().run_slowly(Some(node), |it| it.admit(node, false)),
        };

        let may_be_stranded = if word.has(Word::QUEUED) {
            // Releases were spared their dispatch, also for those who have yet to announce.
            word.has(Word::RETRYING)
        } else {
            // Releasers saw no waiter, so one may have slipped past. That cannot matter if this
            // node is first and blocked; if it was served already, `QUEUED` needs clearing.
            !(is_blocked && is_first && node.status() == Status::WAITING)
        };
        // The announcement has told an owner that it found.
        if may_be_stranded && !word.has(Word::BUSY) {
            if let Some(busy) = self.take_or_delegate() {
                busy.run_slowly(Some(node), |_| ());
            }
        }
    }

    /// Counts the caller's new node in and links it, with no update in between.
    pub(in crate::queue) fn enlist(&self, node: NodeRef) {
        if let Err(busy) = self.take().try_enlist(node) {
            busy.run_slowly(Some(node), move |dispatcher| dispatcher.admit(node, true));
        }
    }
}

impl<P: Policy> Busy<'_, P> {
    /// The shortcut: links `node`, and counts it in with the CAS that closes the queue. If this
    /// fails, the node is neither counted nor linked.
    #[inline]
    fn try_enlist(self, node: NodeRef) -> Result<(), Self> {
        let first = self.links().first();
        let word = self.queue().word().load();
        let is_blocked = |node, state| self.is_blocked(node, state, || ());
        let (state, arg) = match self.judge(node, word.state(), || ()) {
            Ruling::Enlist { state, arg } if is_blocked(first, word.state()) => (state, arg),
            _ => return Err(self),
        };

        let asked = node.arg.replace(arg);
        // Itself first: an arrival that ends a round must be counted before others' rules can panic.
        if !(is_blocked(Some(node), state) && is_blocked(first, state)) {
            node.arg.set(asked);
            return Err(self);
        }
        node.standing.set(Standing::Enlisted);
        node.enter();
        self.links().push_back(node);
        self.queue().note_request(self.links(), node);
        let has_newcomer = self.links().first() != first.or(Some(node));
        let needs_dispatch = has_newcomer || !self.queue().first_speaks_for_all();
        if needs_dispatch { Err(self) } else { self.try_close(word, state, true) }.inspect_err(
            |busy| {
                busy.links().unlink(node);
                node.leave();
                node.standing.set(Standing::Asking);
                node.arg.set(asked);
            },
        )
    }
}

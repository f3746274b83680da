//! The reentrant locks against a plain model.
//!
//! The harness keeps guards for `'static`, so the cases of a test take turns on a static lock.

use std::rc::Rc;

use aqs::{Owner, ReentrantLock, ReentrantRwLock};
use futures::lock::Mutex as Lease;
use proptest::sample::select;

use super::plain::{Kind, Kind::*, PlainLock};
use crate::harness::{Driven, Machine, Output, SLOTS, Seen, assert_agree};

const OWNERS: usize = 3;
const GRANTED: &str = "granted";
const BUSY: &str = "the owner is waiting already";
const ONLY_READS: &str = "the owner only reads";

/// An owner and a kind. As an action: a try, whose guard is dropped at once, and the owner's counts.
type Ask = (usize, Kind);

fn output<G: 'static>(guard: Result<G, &str>) -> Output {
    Output(guard.as_ref().err().unwrap_or(&GRANTED).to_string(), Box::new(guard.ok()))
}

fn ours(
    wait: impl AsyncFn(&mut Owner, Kind) -> Output + Copy + 'static,
    attempt: fn(&mut Owner, Kind) -> (bool, u32, u32),
) -> impl Machine<Ask, Ask> {
    let owners: Rc<[Lease<Owner>; OWNERS]> = Rc::default();
    let waiting = Rc::clone(&owners);
    Driven::new(
        move |(who, kind): Ask| -> crate::harness::BoxedWait {
            let owners = Rc::clone(&waiting);
            Box::pin(async move {
                let Some(mut owner) = owners[who].try_lock() else {
                    return output::<()>(Err(BUSY));
                };
                wait(&mut owner, kind).await
            })
        },
        move |(who, kind): Ask| {
            format!("{:?}", owners[who].try_lock().map(|mut owner| attempt(&mut owner, kind)))
        },
    )
}

struct Reference {
    /// Held and queued for by owners, not by slots.
    lock: PlainLock,
    asks: [Ask; SLOTS],
    seen: [Seen; SLOTS],
}

impl Reference {
    fn new() -> Self {
        Self { lock: PlainLock::new(OWNERS), asks: [(0, Read); SLOTS], seen: Default::default() }
    }

    /// The kinds of `who`'s slots that are in this state.
    fn kinds(&self, who: usize, state: Seen) -> Vec<Kind> {
        let slots = self.asks.iter().zip(&self.seen);
        slots.filter(|(ask, seen)| ask.0 == who && **seen == state).map(|(ask, _)| ask.1).collect()
    }

    fn guards(&self, who: usize) -> Vec<Kind> {
        self.kinds(who, Seen::Done(GRANTED.into()))
    }

    fn is_busy(&self, who: usize) -> bool {
        !self.kinds(who, Seen::Waiting).is_empty()
    }

    fn keep_only_guards(&mut self, who: usize) {
        self.lock.keep(who, self.guards(who).into_iter().max());
    }
}

impl Machine<Ask, Ask> for Reference {
    fn create(&mut self, slot: usize, ask: Ask) {
        (self.asks[slot], self.seen[slot]) = (ask, Seen::Unpolled);
    }

    fn poll(&mut self, slot: usize, _: bool) {
        let (who, kind) = self.asks[slot];
        let mut outcome = GRANTED;
        if self.seen[slot] == Seen::Unpolled {
            match self.lock.held_by(who) {
                _ if self.is_busy(who) => outcome = BUSY,
                Some(held) if held < kind => outcome = ONLY_READS,
                Some(_) => {}
                None => self.lock.ask(who, kind),
            }
        }
        let waits = outcome == GRANTED && self.lock.is_queued(who);
        self.seen[slot] = if waits { Seen::Waiting } else { Seen::Done(outcome.into()) };
    }

    fn drop_slot(&mut self, slot: usize) {
        self.seen[slot] = Seen::Empty;
        let (who, _) = self.asks[slot];
        if !self.is_busy(who) {
            self.keep_only_guards(who);
        }
    }

    fn act(&mut self, (who, kind): Ask) -> String {
        let result = (!self.is_busy(who)).then(|| {
            let held = self.lock.held_by(who);
            let got = held.map_or_else(|| self.lock.try_take(who, kind), |held| held >= kind);
            self.keep_only_guards(who);
            let count = |kind| self.guards(who).into_iter().filter(|&held| held == kind).count();
            (got, count(Read), count(Write))
        });
        format!("{result:?}")
    }

    fn seen(&self, slot: usize) -> Seen {
        match &self.seen[slot] {
            Seen::Waiting if !self.lock.is_queued(self.asks[slot].0) => Seen::Woken,
            seen => seen.clone(),
        }
    }
}

#[test]
fn the_lock_agrees_with_a_plain_model() {
    static LOCK: ReentrantLock<()> = ReentrantLock::new(());
    let wait = async |owner: &mut Owner, _| output(Ok(LOCK.lock(owner).await));
    let attempt = |owner: &mut Owner, _| {
        let got = LOCK.try_lock(owner).is_ok();
        (got, 0, LOCK.hold_count(owner))
    };
    let asks = || (0..OWNERS, select(&[Write]));
    assert_agree(asks(), asks(), || (ours(wait, attempt), Reference::new()));
}

#[test]
fn the_rwlock_agrees_with_a_plain_model() {
    static LOCK: ReentrantRwLock<()> = ReentrantRwLock::new(());
    let wait = async |owner: &mut Owner, kind| match kind {
        Read => output(Ok(LOCK.read(owner).await)),
        _ => output(LOCK.write(owner).await.map_err(|_| ONLY_READS)),
    };
    let attempt = |owner: &mut Owner, kind| {
        let got = match kind {
            Read => LOCK.try_read(owner).is_ok(),
            _ => LOCK.try_write(owner).is_ok(),
        };
        (got, LOCK.read_hold_count(owner), LOCK.write_hold_count(owner))
    };
    let asks = || (0..OWNERS, select(&[Read, Write]));
    assert_agree(asks(), asks(), || (ours(wait, attempt), Reference::new()));
}

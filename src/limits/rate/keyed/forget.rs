//! The three ways in which a key is forgotten. An idle key goes by a sweep of its shard, or with its
//! last visitor. At the bound on keys, a new key searches for the key that owes least.
//!
//! A request sweeps its own shard. A few steady clients reach only a few shards, so requests also
//! sweep all shards in turn, one for each second that passes.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use super::KeyedRateLimiter;
use super::state::{Common, KeyLimiter, State};
use crate::Rate;
use crate::keyed::map::{Address, Map, SHARDS};
use crate::keyed::shard::{self, Slot};
use crate::keyed::visit::Host;
use crate::limits::rate::bucket::Nanos;
use crate::shim::AtomicU64;

/// How often a shard in use is swept. Much more often, and a busy key would keep coming and going.
const SWEEP_INTERVAL: Nanos = Duration::from_secs(1).as_nanos();
/// The most shards that one request sweeps in turn, which bounds the delay to that request.
const MOST_IN_TURN: u64 = 16;
/// How many keys a new one looks at, for one to replace.
const SEARCH: usize = 64;

type Shard<K, C> = shard::Shard<K, State<C>, Upkeep>;

/// What a shard keeps beside its keys.
#[derive(Clone, Copy)]
pub(crate) struct Upkeep {
    pub(super) common: Common,
    next_sweep: Nanos,
}

impl Upkeep {
    pub(super) const fn new(rate: Rate) -> Self {
        Self { common: Common { rate, now: 0 }, next_sweep: 0 }
    }

    /// Takes note of a reading of the clock.
    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) -> Common {
        self.common.now = self.common.now.max(now);
        self.common
    }

    #[inline]
    pub(super) const fn is_sweep_due(&self) -> bool {
        self.common.now >= self.next_sweep
    }
}

/// Where the sweeps that go from shard to shard have got to.
pub(super) struct Rounds {
    /// The clock's reading at the latest sweep in turn, in whole sweep intervals.
    swept_at: AtomicU64,
    next_sweep: AtomicUsize,
}

impl Rounds {
    pub(super) fn new() -> Self {
        Self { swept_at: AtomicU64::new(0), next_sweep: AtomicUsize::new(0) }
    }
}

impl<K, C> KeyedRateLimiter<K, C> {
    #[cold]
    pub(super) fn sweep(&self, shard: &mut Shard<K, C>, forgotten: &mut Vec<K>) {
        let common = shard.shared.common;
        let before = shard.len();
        shard.remove_all(|state| self.may_forget(state, common), forgotten);
        self.key_count.subtract(before - shard.len());
        shard.shared.next_sweep = common.now + SWEEP_INTERVAL;
    }

    /// Sweeps the shards whose turn has come. The caller must hold no shard.
    #[cold]
    pub(super) fn sweep_in_turn(&self, now: Nanos, forgotten: &mut Vec<K>) {
        let intervals = (now / SWEEP_INTERVAL) as u64;
        let owed = intervals.saturating_sub(self.rounds.swept_at.fetch_max(intervals, Relaxed));
        for _ in 0..owed.min(MOST_IN_TURN) {
            let mut shard = self.map.lock_nth(self.rounds.next_sweep.fetch_add(1, Relaxed));
            shard.shared.advance(now);
            if shard.shared.is_sweep_due() {
                self.sweep(&mut shard, forgotten);
            }
        }
    }

    /// A closed limiter has no use for any key that nobody visits.
    fn may_forget(&self, state: &State<C>, common: Common) -> bool {
        state.is_idle(common) || (self.is_closed() && state.limiter().is_none())
    }

    /// Finds a key to forget, to make room for the key at `newcomer`.
    ///
    /// It begins in the newcomer's shard, so that a flood leaves each shard as large as it was.
    #[cold]
    pub(super) fn least_debtor(&self, newcomer: Address, now: Nanos) -> Option<Debtor> {
        let first = newcomer.shard as usize % SHARDS;
        let mut least: Option<Debtor> = None;
        let mut looks_left = SEARCH;
        for n in first..first + SHARDS {
            let mut shard = self.map.lock_nth(n);
            let common = shard.shared.advance(now);
            for slot in shard.sample(looks_left) {
                looks_left -= 1;
                let Some(debt) = shard.value(slot).debt(common) else { continue };
                if least.is_none_or(|least| debt < least.debt) {
                    least = Some(Debtor { shard: n, slot, debt });
                }
                if debt == 0 {
                    return least;
                }
            }
            if looks_left == 0 {
                break;
            }
        }
        least
    }
}

/// A key that may be forgotten, and how long its bucket takes to fill.
#[derive(Clone, Copy)]
pub(super) struct Debtor {
    pub(super) shard: usize,
    slot: Slot,
    debt: Nanos,
}

impl Debtor {
    /// Removes the key from its `shard`. Another thread may have used or removed the key while
    /// that shard was unlocked, and then this removes nothing.
    pub(super) fn remove<K, C>(self, shard: &mut Shard<K, C>) -> Option<K> {
        let debt = shard.get(self.slot)?.debt(shard.shared.common)?;
        (debt <= self.debt).then(|| shard.remove(self.slot))
    }
}

impl<K, C> Host for KeyedRateLimiter<K, C> {
    type Key = K;
    type Value = State<C>;
    type Shared = Upkeep;
    type Primitive = KeyLimiter<C>;

    fn map(&self) -> &Map<K, State<C>, Upkeep> {
        &self.map
    }

    fn primitive(state: &State<C>) -> Option<&Arc<KeyLimiter<C>>> {
        state.limiter()
    }

    fn vacate(&self, shard: &mut Shard<K, C>, slot: Slot) -> Option<K> {
        let common = shard.shared.common;
        let state = shard.value(slot);
        let bucket = state.with_bucket(common, |bucket, _| bucket.clone());
        *state = State::at_rest(&bucket, state.has_own());
        shard.shared.advance(bucket.filled_at());
        (bucket.is_idle() || self.is_closed()).then(|| {
            self.key_count.subtract(1);
            shard.remove(slot)
        })
    }
}

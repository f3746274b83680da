//! Finding, admitting and forgetting keys.

use alloc::borrow::ToOwned;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::hash::Hash;
use core::ops::Deref;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::sync::PoisonError;

use super::KeyedRateLimiter;
use super::census::Place;
use super::state::{Common, KeyLimiter, State};
use crate::limits::keyed::map::{Address, Map, SHARDS, Shard, Slot};
use crate::limits::keyed::visit::{Host, Visit};
use crate::limits::rate::{Bucket, Draw, Nanos};
use crate::{Clock, Rate, RateError};

/// How many keys a new one looks at. Above one, so that idle keys go faster than new ones come.
const SWEEP: usize = 3;
/// How many it looks at before it is refused.
const SEARCH: usize = 64;
/// How long a key stays idle before a sweep takes it, lest a busy key be inserted at every call.
const GRACE: Nanos = Duration::from_millis(100).as_nanos();

impl<K, C: Clock> KeyedRateLimiter<K, C> {
    /// Runs `step` on the bucket of `key`, at the time `now`.
    #[inline]
    pub(super) fn draw<Q>(
        &self,
        key: &Q,
        now: Duration,
        step: impl Fn(&mut Bucket, Nanos) -> Draw,
    ) -> Draw
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let step = |state: &mut State<C>, common: Common| {
            state.with_bucket(common, |bucket| step(bucket, common.now))
        };
        self.with_state(self.map.address(key), key, now.as_nanos(), &mut Litter::new(), step)
            .unwrap_or_else(|error| Draw::Settled(Err(error)))
    }

    /// Runs `step` on the state of `key`, under its shard's lock. A new key is kept only if that
    /// leaves it something to remember.
    #[inline]
    fn with_state<Q, R>(
        &self,
        address: Address,
        key: &Q,
        now: Nanos,
        litter: &mut Litter<K>,
        step: impl Fn(&mut State<C>, Common) -> R,
    ) -> Result<R, RateError>
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        let own = self.rates.as_ref().and_then(|rates| rates(litter.spare.insert(key.to_owned())));
        let (mut place, mut searched) = (None, false);
        loop {
            let (mut shard, slot) = self.map.seek(address, key, &mut litter.spare);
            let common = shard.shared.advance(now);
            if let Some(slot) = slot {
                let state = shard.value(slot);
                if !state.follows(own) {
                    let rate = own.unwrap_or(common.rate);
                    if let Some(limiter) = state.set_rate(common, rate, own.is_some()) {
                        drop(shard);
                        drop(Tell(Visit::new(self, address, limiter)));
                        continue;
                    }
                }
                return Ok(step(state, common));
            }

            let mut state = State::full(own);
            let result = step(&mut state, common);
            if state.is_idle(common, common.now) {
                return Ok(result);
            }
            self.sweep(&mut shard, &mut litter.forgotten);
            if let Some(place) = place.take().or_else(|| self.census.free_place()) {
                shard.insert(address, &mut litter.spare, state);
                place.fill();
                return Ok(result);
            }
            if searched {
                return Err(RateError::TooManyKeys);
            }
            drop(shard);
            (place, searched) = (self.search(now), true);
        }
    }

    /// Forgets what has long been idle among the next few keys of a shard.
    #[inline]
    fn sweep(&self, shard: &mut Shard<K, State<C>, Common>, forgotten: &mut Vec<K>) {
        let time = shard.shared.now.saturating_sub(GRACE);
        for _ in 0..SWEEP.min(shard.len()) {
            forgotten.extend(self.forget_next(shard, time).map(|(key, _place)| key));
        }
    }

    /// Looks through the shards for an idle key, and takes its place.
    #[cold]
    fn search(&self, now: Nanos) -> Option<Place<'_>> {
        let (first, mut left) = (self.next_search.fetch_add(1, Relaxed) % SHARDS, SEARCH);
        for n in first..first + SHARDS {
            let mut shard = self.map.lock_nth(n);
            let (now, turns) = (shard.shared.advance(now).now, left.min(shard.len()));
            let found = (0..turns).find_map(|_| self.forget_next(&mut shard, now));
            drop(shard);
            left -= turns;
            if found.is_some() || left == 0 {
                let (key, place) = found?;
                drop(key);
                return Some(place);
            }
        }
        None
    }

    /// Removes the next key of a shard, if it has been idle since `time`.
    #[inline]
    fn forget_next(
        &self,
        shard: &mut Shard<K, State<C>, Common>,
        time: Nanos,
    ) -> Option<(K, Place<'_>)> {
        let (slot, common) = (shard.next_in_turn()?, shard.shared);
        let is_idle = shard.value(slot).is_idle(common, time);
        is_idle.then(|| (shard.remove(slot), self.census.vacated_place()))
    }

    pub(super) fn set_common_rate(&self, rate: Rate) {
        let now = self.clock.now().as_nanos();
        // Dropped last, with no lock held.
        let mut to_tell = Vec::new();
        let _changing = self.changing.lock().unwrap_or_else(PoisonError::into_inner);
        for n in 0..SHARDS {
            let mut shard = self.map.lock_nth(n);
            let common = shard.shared.advance(now);
            for (address, state) in shard.values(n).filter(|(_, state)| !state.has_own()) {
                let limiter = state.set_rate(common, rate, false);
                to_tell.extend(limiter.map(|limiter| Tell(Visit::new(self, address, limiter))));
            }
            shard.shared.rate = rate;
        }
    }
}

/// Gives `key` a limiter of its own for as long as the visit lasts.
pub(super) fn visit<D, K, C, Q>(limiter: D, key: &Q) -> Result<Visit<D>, RateError>
where
    D: Deref<Target = KeyedRateLimiter<K, C>>,
    K: Borrow<Q>,
    C: Clock,
    Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
{
    let mut litter = Litter::new();
    let (address, now) = (limiter.map.address(key), limiter.clock.now().as_nanos());
    let step = |state: &mut State<C>, common| state.visit(common, &limiter.clock);
    let of_key = limiter.with_state(address, key, now, &mut litter, step)?;
    let visit = Visit::new(limiter, address, of_key);
    // If a key's `drop` panics, the visit ends in good order.
    drop(litter);
    Ok(visit)
}

/// The keys that a call drops once it holds no lock.
struct Litter<K> {
    spare: Option<K>,
    forgotten: Vec<K>,
}

impl<K> Litter<K> {
    const fn new() -> Self {
        Self { spare: None, forgotten: Vec::new() }
    }
}

/// Tells a key's first waiter of a new rate. It does so when dropped, so that one waker's panic
/// keeps the news from no other key.
struct Tell<'a, K, C>(Visit<&'a KeyedRateLimiter<K, C>>);

impl<K, C> Drop for Tell<'_, K, C> {
    fn drop(&mut self) {
        self.0.changed.notify_all();
    }
}

impl<K, C> Host for KeyedRateLimiter<K, C> {
    type Key = K;
    type Value = State<C>;
    type Shared = Common;
    type Primitive = KeyLimiter<C>;

    fn map(&self) -> &Map<K, State<C>, Common> {
        &self.map
    }

    fn primitive(state: &State<C>) -> Option<&Arc<KeyLimiter<C>>> {
        match state {
            State::Visited { limiter, .. } => Some(limiter),
            State::Plain(_) | State::Boxed { .. } => None,
        }
    }

    fn vacate(&self, shard: &mut Shard<K, State<C>, Common>, slot: Slot) -> Option<K> {
        let common = shard.shared;
        let state = shard.value(slot);
        let bucket = state.with_bucket(common, |bucket| bucket.clone());
        *state = State::at_rest(&bucket, state.has_own());
        shard.shared.advance(bucket.filled_at());
        bucket.is_full().then(|| {
            drop(self.census.vacated_place());
            shard.remove(slot)
        })
    }
}

//! Memory goes back with the keys.

#[path = "../common/counting.rs"]
mod counting;

use aqs::{KeyedMutex, Semaphore};

use crate::{SECOND, slow};
use counting::LIVE_BYTES;

const KEYS: isize = 100_000;

#[test]
#[cfg_attr(miri, ignore = "too many keys")]
fn a_limiter_takes_few_bytes_a_key_and_gives_them_back_to_known_keys_alone() {
    let (limiter, clock) = slow();
    let before = LIVE_BYTES.get();
    (0..KEYS).for_each(|key| limiter.try_reserve(&key, 1).unwrap().commit());
    assert!((24..56).contains(&((LIVE_BYTES.get() - before) / KEYS)));

    let busy = 0..KEYS / 50;
    busy.clone().for_each(|key| limiter.try_acquire_many(&key, 4).unwrap());
    clock.advance(SECOND);
    busy.clone().for_each(|key| limiter.try_acquire(&key).unwrap());
    assert_eq!(limiter.len(), busy.len());
    assert!(LIVE_BYTES.get() - before < 4 * KEYS);
}

#[test]
#[cfg_attr(miri, ignore = "too many keys")]
fn one_steady_client_or_closing_gives_back_the_memory_of_a_flood() {
    for closes in [false, true] {
        let (limiter, clock) = slow();
        let before = LIVE_BYTES.get();
        (0..KEYS).for_each(|key| limiter.try_acquire(&key.to_string()).unwrap());
        assert!(LIVE_BYTES.get() - before > 40 * KEYS);
        if closes {
            limiter.close();
        } else {
            for _ in 0..64 {
                clock.advance(SECOND);
                limiter.try_acquire(&String::new()).unwrap();
            }
        }
        assert!(LIVE_BYTES.get() - before < KEYS / 2);
    }
}

#[test]
#[cfg_attr(miri, ignore = "too many keys")]
fn a_mutex_gives_back_what_its_keys_took() {
    // With `diagnostics`, the first burst of holds in the process fills a pool of spare records.
    let permits = Semaphore::new(KEYS as usize);
    drop(Vec::from_iter((0..KEYS).map(|_| permits.try_acquire())));

    let mutex = KeyedMutex::new();
    let before = LIVE_BYTES.get();
    let guards: Vec<_> = (0..KEYS).map(|key| mutex.try_lock(&key).unwrap()).collect();
    assert!(LIVE_BYTES.get() - before > 24 * KEYS);
    drop(guards);
    assert!(LIVE_BYTES.get() - before < KEYS / 2);
}

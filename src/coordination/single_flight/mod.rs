//! One piece of work for each key, shared by all who ask while it runs.

mod flight;
mod run;

use alloc::sync::{Arc, Weak};
use core::fmt;

pub use run::SingleFlightRun;

use crate::hooks::{Identity, Kind};
use crate::keyed::map::{Address, Map};
use flight::Flight;

/// Runs one fetch for all who ask for the same key at the same time. Needs the feature `keyed`.
///
/// ```
/// use aqs::SingleFlight;
/// use std::sync::Arc;
/// use std::time::Duration;
///
/// async fn fetch(name: &str) -> Result<String, Arc<std::io::Error>> {
///     tokio::time::sleep(Duration::from_millis(5)).await;
///     Ok(format!("the row of {name}"))
/// }
///
/// # #[tokio::main] async fn main() {
/// let rows = SingleFlight::<String, _>::new();
/// let (first, second) = tokio::join!(
///     biased;
///     rows.run("ada", || fetch("ada")),
///     rows.run("ada", async || unreachable!("it shares the first fetch")),
/// );
/// assert_eq!(first.unwrap(), second.unwrap());
/// assert!(rows.is_empty());
/// # }
/// ```
///
/// The work for one key is called a *flight*. Each caller of a flight gets a clone of its result,
/// even if that is an error. So put an error that is not `Clone` in an `Arc`. Nothing is cached: a
/// caller who comes after the end starts a new flight.
///
/// A caller's timeout ends only that caller's wait. **Put a timeout inside the work too,** or a fetch
/// that hangs keeps its key for as long as its callers overlap. A flight may have begun before you
/// asked, so its result may lack a write that you have just made.
///
/// Nothing is spawned. The work belongs to all its callers, and whichever of them is polled drives
/// it. So the work goes on if the caller that began it times out, and is dropped with the last
/// caller. Each time that the work can make progress, all its callers are woken, so that a caller
/// which is no longer polled holds up nobody.
///
/// The keys are kept in a map whose parts are locked briefly, so any call may wait a moment for
/// another thread. A key's `Eq` and `Borrow` run while the map is locked. They panic if they use
/// any keyed lock or limit.
pub struct SingleFlight<K, V> {
    /// Each caller has an `Arc` of its flight, so a flight that is dead here has no caller left.
    flights: Map<K, Weak<Flight<V>>>,
    identity: Identity,
}

impl<K, V> SingleFlight<K, V> {
    /// Makes one with no flights.
    #[track_caller]
    pub fn new() -> Self {
        Self { flights: Map::new(()), identity: Identity::new(Kind::SingleFlight) }
    }

    /// How many keys have a flight. This visits every part of the map, so use it for monitoring and
    /// not on hot paths.
    pub fn len(&self) -> usize {
        self.flights.len()
    }

    /// Whether no key has a flight.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Joins the flight of `key`. If there is none, gives a new one, which the caller must start.
    ///
    /// It takes `key` only to store it. The caller drops a spare key, since that may panic.
    fn board(&self, address: Address, key: &mut Option<K>) -> Boarding<V>
    where
        K: Eq,
    {
        let mut shard = self.flights.lock(address);
        let slot = key.as_ref().and_then(|key| shard.find(address.hash, key));
        if let Some(flight) = slot.and_then(|slot| shard.value(slot).upgrade()) {
            return Boarding::Joined(flight);
        }
        let flight = Arc::new(Flight::new(&self.identity));
        match slot {
            Some(slot) => *shard.value(slot) = Arc::downgrade(&flight),
            None => shard.insert(
                address.hash,
                key.take().expect("a key is given"),
                Arc::downgrade(&flight),
            ),
        }
        Boarding::New(flight)
    }

    /// Forgets the key at `address` whose flight `is_over`, if there still is one.
    fn forget(&self, address: Address, is_over: impl Fn(&Weak<Flight<V>>) -> bool) {
        let mut shard = self.flights.lock(address);
        let slot = shard.find_by(address.hash, |_, flight| is_over(flight));
        let key = slot.map(|slot| shard.remove(slot));
        drop(shard);
        drop(key);
    }
}

enum Boarding<V> {
    Joined(Arc<Flight<V>>),
    New(Arc<Flight<V>>),
}

impl<K, V> Default for SingleFlight<K, V> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

/// Shows no key, since keys are often secrets.
impl<K, V> fmt::Debug for SingleFlight<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SingleFlight").field("len", &self.len()).finish_non_exhaustive()
    }
}

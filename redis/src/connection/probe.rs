//! Finding out whether a server would serve a request.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use redis::RedisResult;
use redis::aio::MultiplexedConnection;

use super::deployment::Deployment;
use crate::lock;
use crate::script::{Argument, Outcome};

/// How many keys are tried, to find one whose server behind a proxy is alive.
const MAX_KEYS: usize = 16;

/// How many keys are looked through. That is 64 for each slot of a cluster.
const CANDIDATES: u32 = 1 << 20;

/// Runs the script for a key that one server has, and stores nothing.
pub(super) struct Probe {
    deployment: Arc<dyn Deployment>,
    /// Some of the server's slots. A cluster's node that is known only from a redirection has none.
    slots: Mutex<Option<RangeInclusive<u16>>>,
}

impl Probe {
    pub(super) fn new(deployment: Arc<dyn Deployment>, slots: Option<RangeInclusive<u16>>) -> Self {
        Self { deployment, slots: Mutex::new(slots) }
    }

    pub(super) fn set_slots(&self, slots: RangeInclusive<u16>) {
        *lock(&self.slots) = Some(slots);
    }

    pub(super) async fn run(&self, connection: &mut MultiplexedConnection) -> RedisResult<Outcome> {
        let argument = Argument::probe();
        let slots = lock(&self.slots).clone();
        let keys = slots.into_iter().flat_map(|slots| self.keys_in(slots));
        for (key, tries) in keys.zip(1..) {
            let is_in_cluster = self.deployment.slot_of(&key).is_some();
            match argument.run(connection, Some(&key)).await {
                // This is how twemproxy says that the key's server is down.
                Err(error) if error.code() == Some("ERR") && tries < MAX_KEYS => {}
                Err(error) if is_in_cluster && error.redirect_node().is_some() => break,
                result => return result,
            }
        }
        // None of the node's keys is known, so the script only reads the clock.
        argument.run(connection, None).await
    }

    fn keys_in(&self, slots: RangeInclusive<u16>) -> impl Iterator<Item = Vec<u8>> {
        // No limiter has such a key. The number comes early, or FNV would not spread the keys.
        let keys = (0..CANDIDATES).map(|number| format!("aqs:{number}:probe").into_bytes());
        keys.filter(move |key| slots.contains(&self.deployment.slot_of(key).unwrap_or(0)))
    }
}

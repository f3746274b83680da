//! Finding the master that Sentinel has chosen.
//!
//! After a planned failover, the old master goes on taking writes for many seconds, so no call
//! fails. Asking Sentinel all the time would be costly, since the `redis` crate opens new
//! connections to check each answer. But a promotion takes a replica from the old master, so that
//! master's number of replicas tells when to ask.

use std::time::Duration;

use aqs::Mutex;
use futures_util::future::BoxFuture;
use redis::aio::MultiplexedConnection;
use redis::sentinel::SentinelClient;
use redis::{Client, RedisFuture, Role};

use super::deployment::{Deployment, Shard};
use super::link::dial;
use crate::background::within;
use crate::now;

/// How long Sentinel may take to announce a master that it has promoted.
const ANNOUNCED_WITHIN: Duration = Duration::from_secs(10);

/// A master that takes longer to count its replicas may be on its way out.
const COUNTED_WITHIN: Duration = Duration::from_secs(1);

pub(crate) struct Sentinel {
    client: Mutex<SentinelClient>,
    master: Mutex<Option<Master>>,
}

struct Master {
    client: Client,
    connection: Option<MultiplexedConnection>,
    replicas: Option<usize>,
    in_doubt_until: Duration,
}

impl Sentinel {
    pub(crate) fn new(client: SentinelClient) -> Self {
        Self { client: Mutex::new(client), master: Mutex::new(None) }
    }
}

impl Deployment for Sentinel {
    fn locate(&self) -> RedisFuture<'_, Vec<Shard>> {
        Box::pin(async {
            let client = self.client.lock().await.async_get_client().await?;
            let address = client.get_connection_info().addr();
            let mut master = self.master.lock().await;
            master.take_if(|master| master.client.get_connection_info().addr() != address);
            master.get_or_insert_with(|| Master::new(client.clone()));
            Ok(vec![Shard::of_all_keys(client)])
        })
    }

    fn may_have_moved(&self) -> BoxFuture<'_, bool> {
        Box::pin(async {
            let Some(master) = &mut *self.master.lock().await else { return true };
            let Some(replicas) = within(COUNTED_WITHIN, master.count_replicas()).await.flatten()
            else {
                return true;
            };
            let Some(before) = master.replicas.replace(replicas) else { return true };
            if replicas < before {
                master.in_doubt_until = now() + ANNOUNCED_WITHIN;
            }
            now() < master.in_doubt_until
        })
    }
}

impl Master {
    fn new(client: Client) -> Self {
        Self { client, connection: None, replicas: None, in_doubt_until: Duration::ZERO }
    }

    /// `None` if the server does not answer as a master.
    async fn count_replicas(&mut self) -> Option<usize> {
        // The connection is put back only if it has worked.
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => dial(&self.client).await.ok()?,
        };
        let role = redis::cmd("ROLE").query_async(&mut connection).await.ok()?;
        self.connection = Some(connection);
        match role {
            Role::Primary { replicas, .. } => Some(replicas.len()),
            _ => None,
        }
    }
}

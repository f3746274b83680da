//! All that differs between a single server, Sentinel and a cluster: where a key is.

use std::ops::RangeInclusive;

use futures_util::future::{self, BoxFuture};
use redis::{Client, RedisFuture};

/// The keys that one server has.
pub(crate) struct Shard {
    pub(crate) slots: RangeInclusive<u16>,
    pub(crate) client: Client,
}

impl Shard {
    /// Outside a cluster, every key is in slot 0.
    pub(crate) fn of_all_keys(client: Client) -> Self {
        Self { slots: 0..=0, client }
    }
}

pub(crate) trait Deployment: Send + Sync + 'static {
    /// Finds out which servers have the keys now.
    fn locate(&self) -> RedisFuture<'_, Vec<Shard>>;

    /// Whether to locate the keys again although their servers work.
    fn may_have_moved(&self) -> BoxFuture<'_, bool> {
        Box::pin(future::ready(false))
    }

    /// The slot of `key` in a cluster, and otherwise `None`.
    fn slot_of(&self, _key: &[u8]) -> Option<u16> {
        None
    }

    /// A client for the `host:port` to which `sender` has redirected a call.
    fn redirected(&self, _sender: &Client, _address: &str) -> Option<Client> {
        None
    }
}

impl Deployment for Client {
    fn locate(&self) -> RedisFuture<'_, Vec<Shard>> {
        Box::pin(future::ok(vec![Shard::of_all_keys(self.clone())]))
    }
}

//! All that differs between a single server, Sentinel and a cluster: where a key is.

use std::ops::RangeInclusive;
use std::time::Duration;

use futures_util::future;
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
    /// Finds out which servers have the keys now. `timeout` is the limiter's.
    fn locate(&self, timeout: Duration) -> RedisFuture<'_, Vec<Shard>>;

    /// Whether keys can move while their old server goes on serving them.
    fn moves_keys_silently(&self) -> bool {
        false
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
    fn locate(&self, _timeout: Duration) -> RedisFuture<'_, Vec<Shard>> {
        Box::pin(future::ok(vec![Shard::of_all_keys(self.clone())]))
    }
}

/// A client with the password and TLS settings of `node`, at another address. An empty host stands
/// for that of `node`, and `?` for one that is not known.
#[cfg(any(feature = "cluster", feature = "sentinel"))]
pub(super) fn sibling(node: &Client, new_host: &str, new_port: u16) -> Option<Client> {
    use redis::ConnectionAddr;

    let info = node.get_connection_info();
    let mut address = info.addr().clone();
    let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) =
        &mut address
    else {
        return None;
    };
    match new_host {
        "?" => return None,
        "" => {}
        _ => new_host.clone_into(host),
    }
    *port = new_port;
    Client::open(info.clone().set_addr(address)).ok()
}

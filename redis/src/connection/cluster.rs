//! Finding the primaries of a cluster.
//!
//! The `redis` crate's `ClusterConnection` will not do. It sends a call again up to 16 times when
//! replies are lost, it does not tell which node is silent, and a silent node stalls its search
//! for the new primary.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crc16::{State, XMODEM};
use futures_util::future::select_ok;
use redis::{Client, ErrorKind, RedisFuture, RedisResult, Value, from_redis_value_ref};

use super::deployment::{Deployment, Shard, sibling};
use super::link::dial;
use crate::background::sleep;
use crate::lock;

const SLOTS: u16 = 16384;

/// How long one node has to answer before the next is asked too.
const HEAD_START: Duration = Duration::from_millis(200);

pub(crate) struct Cluster {
    /// The nodes that the user named.
    seeds: Vec<Client>,
    /// The nodes of the latest answer, which may outlive all the seeds.
    members: Mutex<Vec<Client>>,
    /// Each search begins at another node, since a node that is cut off knows of no failover.
    searches: AtomicUsize,
}

impl Cluster {
    #[track_caller]
    pub(crate) fn new(seeds: Vec<Client>) -> Self {
        assert!(!seeds.is_empty(), "a cluster needs at least one node");
        Self { seeds, members: Mutex::default(), searches: AtomicUsize::new(0) }
    }

    async fn ask(&self, node: &Client) -> RedisResult<Vec<Shard>> {
        let mut connection = dial(node).await?;
        let ranges: Vec<Vec<Value>> =
            redis::cmd("CLUSTER").arg("SLOTS").query_async(&mut connection).await?;
        let mut shards = Vec::new();
        let mut members = Vec::new();
        for range in &ranges {
            let [first, last, primary, replicas @ ..] = &range[..] else { continue };
            let Some(client) = member(node, primary) else { continue };
            members.push(client.clone());
            members.extend(replicas.iter().filter_map(|replica| member(node, replica)));
            let slots = from_redis_value_ref(first)?..=from_redis_value_ref(last)?;
            shards.push(Shard { slots, client });
        }
        if shards.is_empty() {
            return Err((ErrorKind::ClusterConnectionNotFound, "the cluster has no slots").into());
        }
        members.sort_by_cached_key(|member| member.get_connection_info().addr().to_string());
        members.dedup_by(|a, b| a.get_connection_info().addr() == b.get_connection_info().addr());
        *lock(&self.members) = members;
        Ok(shards)
    }
}

impl Deployment for Cluster {
    fn locate(&self, _timeout: Duration) -> RedisFuture<'_, Vec<Shard>> {
        let mut nodes = [&self.seeds[..], &lock(&self.members)].concat();
        let first = self.searches.fetch_add(1, Relaxed) % nodes.len();
        nodes.rotate_left(first);
        let answers = (0..).zip(nodes).map(move |(place, node)| {
            Box::pin(async move {
                sleep(HEAD_START * place).await;
                self.ask(&node).await
            })
        });
        let first_answer = select_ok(answers);
        Box::pin(async { Ok(first_answer.await?.0) })
    }

    fn slot_of(&self, key: &[u8]) -> Option<u16> {
        Some(State::<XMODEM>::calculate(hash_tag(key).unwrap_or(key)) % SLOTS)
    }

    fn redirected(&self, sender: &Client, address: &str) -> Option<Client> {
        let (host, port) = address.rsplit_once(':')?;
        sibling(sender, host.trim_matches(['[', ']']), port.parse().ok()?)
    }
}

/// What stands between the first `{` and the next `}`, unless that is nothing.
fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
    let tag = &rest[..rest.iter().position(|&byte| byte == b'}')?];
    (!tag.is_empty()).then_some(tag)
}

/// A client for a node as `CLUSTER SLOTS` of `sender` describes it.
fn member(sender: &Client, description: &Value) -> Option<Client> {
    let [host, port, ..] = description.as_sequence()? else { return None };
    let host: Option<String> = from_redis_value_ref(host).ok()?;
    sibling(sender, &host.unwrap_or_default(), from_redis_value_ref(port).ok()?)
}

//! Which node has each key, and a task that keeps that knowledge fresh.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use redis::{Client, ErrorKind};

use super::deployment::{Deployment, Shard};
use super::node::{Common, Health, Node, State};
use super::probe::Probe;
use super::retry::until_it_works;
use crate::background::sleep;
use crate::lock;

/// How often the keys are located while they may have moved.
const SEARCH_EVERY: Duration = Duration::from_millis(500);

pub(super) struct Routes {
    pub(super) deployment: Arc<dyn Deployment>,
    pub(super) common: Arc<Common>,
    table: Mutex<Table>,
    /// Stands in for the node of a key that has none, as every key does at first.
    nowhere: Health,
    /// Set when a call has shown the table to be wrong.
    is_stale: AtomicBool,
}

#[derive(Default)]
struct Table {
    /// In the order of the slots.
    shards: Vec<(RangeInclusive<u16>, Arc<Node>)>,
    by_address: HashMap<String, Arc<Node>>,
}

impl Routes {
    pub(super) fn new(deployment: Arc<dyn Deployment>, common: Arc<Common>) -> Self {
        let nowhere = Health::new(&common);
        Self { deployment, common, table: Mutex::default(), nowhere, is_stale: false.into() }
    }

    pub(super) async fn keep_fresh(self: Arc<Self>) {
        loop {
            let locate = || self.deployment.locate(self.common.timeout);
            let on_failure = |error| self.nowhere.go_down(error);
            self.install(until_it_works(self.common.timeout, locate, on_failure).await);
            loop {
                sleep(SEARCH_EVERY).await;
                if self.is_in_doubt() || self.deployment.moves_keys_silently() {
                    break;
                }
            }
        }
    }

    /// The node that has `key`, or else the state of the search for it.
    pub(super) fn node_of(&self, key: &[u8]) -> Result<Arc<Node>, State> {
        let slot = self.deployment.slot_of(key).unwrap_or(0);
        let table = lock(&self.table);
        let index = table.shards.partition_point(|(slots, _)| *slots.end() < slot);
        match table.shards.get(index) {
            Some((slots, node)) if slots.contains(&slot) => return Ok(Arc::clone(node)),
            _ if table.shards.is_empty() => return Err(self.nowhere.state()),
            _ => drop(table),
        }
        if !self.is_stale.swap(true, Relaxed) || !self.nowhere.is_failing() {
            let error = (ErrorKind::ClusterConnectionNotFound, "no node has the key's slot");
            self.nowhere.go_down(error.into());
        }
        Err(self.nowhere.state())
    }

    /// The node at an address that a cluster has named. The table need not know it yet.
    pub(super) fn node_at(&self, client: Client) -> Arc<Node> {
        self.find_or_start(&mut lock(&self.table).by_address, client, None)
    }

    pub(super) fn mark_stale(&self) {
        self.is_stale.store(true, Relaxed);
    }

    /// The state of each node that has keys, or of the search if there is none.
    pub(super) fn states(&self) -> Vec<State> {
        match &lock(&self.table).shards[..] {
            [] => vec![self.nowhere.state()],
            shards => shards.iter().map(|(_, node)| node.health.state()).collect(),
        }
    }

    /// Whether there are nodes that have keys, and each of them would serve a request now.
    pub(super) async fn all_pass_a_probe(self: Arc<Self>) -> bool {
        let mut nodes = Vec::from_iter(lock(&self.table).shards.iter().map(|it| Arc::clone(&it.1)));
        nodes.sort_by_key(Arc::as_ptr);
        nodes.dedup_by(|a, b| Arc::ptr_eq(a, b));
        let checks = nodes.iter().map(|node| async {
            let State::Up(link) = node.health.state() else { return false };
            node.health.check(&link, &node.probe).await
        });
        !nodes.is_empty() && !join_all(checks).await.contains(&false)
    }

    fn is_in_doubt(&self) -> bool {
        self.is_stale.swap(false, Relaxed)
            || lock(&self.table).by_address.values().any(|node| node.health.is_failing())
    }

    /// Nodes that stay keep their links. The others end with the last call that is using them.
    fn install(&self, mut shards: Vec<Shard>) {
        // A node's widest range comes last, since a probe finds a key in that range soonest.
        shards.sort_by_key(|shard| shard.slots.len());
        let mut table = lock(&self.table);
        let mut new = Table::default();
        for Shard { slots, client } in shards {
            let node = self.find_or_start(&mut table.by_address, client, Some(slots.clone()));
            node.probe.set_slots(slots.clone());
            new.by_address.insert(address_of(&node.client), Arc::clone(&node));
            new.shards.push((slots, node));
        }
        new.shards.sort_by_key(|(slots, _)| *slots.start());
        let _old = std::mem::replace(&mut *table, new);
        drop(table);
        self.common.changed.notify_waiters();
    }

    fn find_or_start(
        &self,
        nodes: &mut HashMap<String, Arc<Node>>,
        client: Client,
        slots: Option<RangeInclusive<u16>>,
    ) -> Arc<Node> {
        let node = nodes.entry(address_of(&client)).or_insert_with(|| {
            let probe = Probe::new(Arc::clone(&self.deployment), slots);
            Arc::new(Node::start(client, probe, &self.common))
        });
        Arc::clone(node)
    }
}

fn address_of(client: &Client) -> String {
    client.get_connection_info().addr().to_string()
}

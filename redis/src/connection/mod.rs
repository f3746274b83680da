//! The limiter's way to its servers, which mends itself.
//!
//! A single server, Sentinel and a cluster differ only in how they say where a key is. For each
//! server that has keys there is a *node*, which keeps one *link* open and replaces it when it
//! fails. While any node is failing, and always under Sentinel, the keys are located again and
//! again. So a failover is followed as soon as it is announced.

// deployment  where a key is, with `cluster` and `sentinel`
// retry       trying to connect until it works
// probe       whether a server would serve a request
// link        one socket, and how long a call may wait on it
// node        one server, and whether it is up
// routes      which node has each key
#[cfg(feature = "cluster")]
mod cluster;
mod deployment;
mod link;
mod node;
mod probe;
mod retry;
mod routes;
#[cfg(feature = "sentinel")]
mod sentinel;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use aqs::{Notify, OwnedSemaphorePermit};
use redis::{ErrorKind, RedisError, RedisResult};

#[cfg(feature = "cluster")]
pub(crate) use cluster::Cluster;
pub(crate) use deployment::Deployment;
#[cfg(feature = "sentinel")]
pub(crate) use sentinel::Sentinels;

use crate::background::{Task, run};
use crate::bucket::Scale;
use crate::counts::Counters;
use crate::now;
use crate::question::Failure;
use crate::script::{Argument, Reply};
use link::{Link, Target};
use node::{Common, Node, State};
use routes::Routes;

/// How often a call is sent while it comes late or is redirected. Neither spends anything.
const MAX_TRIES: usize = 8;

/// The errors by which a server says that it serves no key. If another error turns out to concern
/// every key, the next probe finds that out.
const SERVER_IS_DOWN: [&str; 8] =
    ["BUSY", "CLUSTERDOWN", "LOADING", "MASTERDOWN", "MISCONF", "NOAUTH", "NOREPLICAS", "READONLY"];

pub(crate) struct Connection {
    routes: Arc<Routes>,
    /// Started at first use.
    keeper: OnceLock<Task>,
}

/// The right to have one call in flight on a link.
pub(crate) struct CallPermit {
    node: Arc<Node>,
    link: Arc<Link>,
    _permit: OwnedSemaphorePermit,
}

impl CallPermit {
    /// What a call takes when it waits for nothing but the network.
    pub(crate) fn shortest_round_trip(&self) -> Duration {
        self.link.shortest_round_trip()
    }
}

impl Connection {
    pub(crate) fn new(
        deployment: Arc<dyn Deployment>,
        timeout: Duration,
        counters: Arc<Counters>,
    ) -> Self {
        let common = Common { timeout, counters, changed: Notify::new() };
        Self { routes: Arc::new(Routes::new(deployment, common.into())), keeper: OnceLock::new() }
    }

    /// When the outage of the server that has `key` began, if there is one.
    pub(crate) fn down_since(&self, key: &[u8]) -> Option<Duration> {
        match self.routes().node_of(key).map_or_else(|state| state, |node| node.health.state()) {
            State::Down { since } => Some(since),
            State::Connecting | State::Up(_) => None,
        }
    }

    /// Waits while the server that has `key` is down, but not past `end`, and not once the outage
    /// is older than `longest_outage`. Says whether the outage is over.
    pub(crate) async fn outlast(
        &self,
        key: &[u8],
        end: Duration,
        longest_outage: Duration,
    ) -> bool {
        loop {
            let changed = self.routes.common.changed.notified();
            let Some(since) = self.down_since(key) else { return true };
            let left = end.min(since.saturating_add(longest_outage)).saturating_sub(now());
            if left.is_zero() || changed.timeout(left).await.is_err() {
                return false;
            }
        }
    }

    /// Waits until every node has passed a probe. A node that is down has the timeout to come back.
    pub(crate) async fn ready(&self) -> RedisResult<()> {
        let Common { timeout, counters, changed, .. } = &*self.routes().common;
        let end = now().saturating_add(*timeout);
        loop {
            let changed = changed.notified();
            if run(Arc::clone(&self.routes).all_pass_a_probe()).await {
                return Ok(());
            }
            let states = self.routes.states();
            if !states.iter().any(|state| matches!(state, State::Down { .. })) {
                changed.await;
            } else if now() >= end || changed.timeout(end.saturating_sub(now())).await.is_err() {
                return Err(counters.last_error().expect("a node goes down with an error"));
            }
        }
    }

    /// Waits for a link to the server that has `key`, and for room on it. `None` if it is down.
    pub(crate) async fn turn(&self, key: &[u8]) -> Option<CallPermit> {
        self.turn_at(|| self.routes().node_of(key)).await
    }

    /// Runs the script for `key`. It spends its tokens at most once.
    pub(crate) async fn call(
        &self,
        mut turn: CallPermit,
        key: &[u8],
        scale: Scale,
        mut argument: Argument,
    ) -> Result<Reply, Failure> {
        let mut target = Target::Key(key);
        for _ in 0..MAX_TRIES {
            let error = match turn.link.call(target, &mut argument).await {
                Ok(outcome) => {
                    turn.node.health.call_worked();
                    match outcome.reply(scale) {
                        Some(reply) => return Ok(reply),
                        None => continue,
                    }
                }
                Err(error) => error,
            };
            let Some(node) = self.redirected(&turn.node, &error) else {
                return Err(self.blame(&turn, error));
            };
            if error.code() == Some("ASK") {
                target = Target::Imported(key);
            } else {
                target = Target::Key(key);
                self.routes.mark_stale();
            }
            drop(turn);
            let next = Box::pin(self.turn_at(|| Ok(Arc::clone(&node))));
            // The key's usual node is up, so waiting for that node would not help.
            turn = next.await.ok_or(Failure::Rejected)?;
        }
        let error = (ErrorKind::Client, "the call was late or redirected too often");
        self.routes.common.counters.count_error(error.into());
        Err(Failure::Rejected)
    }

    fn routes(&self) -> &Routes {
        self.keeper.get_or_init(|| Task::spawn(Arc::clone(&self.routes).keep_fresh()));
        &self.routes
    }

    async fn turn_at(&self, find: impl Fn() -> Result<Arc<Node>, State>) -> Option<CallPermit> {
        loop {
            let changed = self.routes.common.changed.notified();
            let node = find();
            let state = node.as_ref().map_or_else(State::clone, |node| node.health.state());
            match (node, state) {
                (_, State::Down { .. }) => return None,
                (Ok(node), State::Up(link)) => {
                    if let Ok(permit) = Arc::clone(&link.in_flight).acquire_owned().await {
                        return Some(CallPermit { node, link, _permit: permit });
                    }
                }
                _ => changed.await,
            }
        }
    }

    /// The node to which `error` sends a call, if it does.
    fn redirected(&self, sender: &Node, error: &RedisError) -> Option<Arc<Node>> {
        let (address, _slot) = error.redirect_node()?;
        Some(self.routes.node_at(self.routes.deployment.redirected(&sender.client, address)?))
    }

    /// Decides whether `error` concerns the whole link or one key, and acts on it.
    fn blame(&self, turn: &CallPermit, error: RedisError) -> Failure {
        let failure = match error.code() {
            None => Failure::Lost,
            Some(code) if SERVER_IS_DOWN.contains(&code) => Failure::Down,
            Some(_) => Failure::Rejected,
        };
        match failure {
            Failure::Rejected => {
                turn.node.health.call_worked();
                self.routes.common.counters.count_error(error);
            }
            Failure::Down | Failure::Lost => turn.node.health.give_up(&turn.link, error),
        }
        failure
    }
}

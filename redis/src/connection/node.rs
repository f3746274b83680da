//! One server, and a task that keeps a working link to it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::Notify;
use redis::{Client, RedisError};

use super::link::Link;
use super::probe::Probe;
use super::retry::{PAUSE, until_it_works};
use crate::background::{Task, before, sleep};
use crate::counts::Counters;
use crate::{lock, now};

/// How often a link is probed. An idle link would show no failure, and on a busy link an error may
/// look like one key's.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// What all the nodes of a connection share.
pub(super) struct Common {
    pub(super) timeout: Duration,
    pub(super) counters: Arc<Counters>,
    /// Rung when a node's state changes, or the keys move.
    pub(super) changed: Notify,
}

pub(super) struct Node {
    pub(super) client: Client,
    pub(super) health: Arc<Health>,
    pub(super) probe: Arc<Probe>,
    _keeper: Task,
}

#[derive(Clone)]
pub(super) enum State {
    /// Requests wait, because the server is not known to be in trouble.
    Connecting,
    Up(Arc<Link>),
    /// Requests fall back, while attempts to connect go on.
    Down {
        since: Duration,
    },
}

pub(super) struct Health {
    common: Arc<Common>,
    record: Mutex<Record>,
}

struct Record {
    state: State,
    /// The first failure since a call last worked. A new link does not clear it, since that link
    /// may fail as the last one did.
    failing_since: Option<Duration>,
}

impl Node {
    pub(super) fn start(client: Client, probe: Probe, common: &Arc<Common>) -> Self {
        let health = Arc::new(Health::new(common));
        let probe = Arc::new(probe);
        let keeper = keep_linked(client.clone(), Arc::clone(&probe), Arc::clone(&health));
        Self { client, health, probe, _keeper: Task::spawn(keeper) }
    }
}

async fn keep_linked(client: Client, probe: Arc<Probe>, health: Arc<Health>) {
    let timeout = health.common.timeout;
    loop {
        let open = || Link::open(&client, &probe, timeout);
        let link = Arc::new(until_it_works(timeout, open, |error| health.go_down(error)).await);
        lock(&health.record).state = State::Up(Arc::clone(&link));
        health.common.changed.notify_waiters();

        before(link.given_up.wait(), beat(&link, &probe, &health)).await;
        if matches!(health.state(), State::Down { .. }) {
            sleep(PAUSE).await;
        }
    }
}

async fn beat(link: &Arc<Link>, probe: &Probe, health: &Health) {
    loop {
        sleep(HEARTBEAT).await;
        health.check(link, probe).await;
    }
}

impl Health {
    pub(super) fn new(common: &Arc<Common>) -> Self {
        let record = Record { state: State::Connecting, failing_since: None };
        Self { common: Arc::clone(common), record: Mutex::new(record) }
    }

    pub(super) fn state(&self) -> State {
        lock(&self.record).state.clone()
    }

    pub(super) fn is_failing(&self) -> bool {
        lock(&self.record).failing_since.is_some()
    }

    /// Probes `link`, and gives it up if that fails. Says whether it works.
    pub(super) async fn check(&self, link: &Arc<Link>, probe: &Probe) -> bool {
        let Err(error) = link.probe(probe).await else {
            self.call_worked();
            return true;
        };
        self.give_up(link, error);
        false
    }

    pub(super) fn call_worked(&self) {
        let mut record = lock(&self.record);
        // A late reply on a link that was given up does not end an outage.
        if matches!(record.state, State::Up(_)) {
            record.failing_since = None;
        }
    }

    pub(super) fn go_down(&self, error: RedisError) {
        self.common.counters.count_error(error);
        let mut record = lock(&self.record);
        if !matches!(record.state, State::Down { .. }) {
            record.state = State::Down { since: *record.failing_since.get_or_insert_with(now) };
            drop(record);
            self.common.changed.notify_waiters();
        }
    }

    /// Has `link` replaced, because a call on it failed with `error`.
    pub(super) fn give_up(&self, link: &Arc<Link>, error: RedisError) {
        let mut record = lock(&self.record);
        if matches!(&record.state, State::Up(current) if Arc::ptr_eq(current, link)) {
            // A server that closes a link, or turns it away, may well take the next. That is worth
            // one wait. A silent server has had its wait.
            let is_worth_a_wait = record.failing_since.is_none() && !error.is_timeout();
            let since = *record.failing_since.get_or_insert_with(now);
            record.state = if is_worth_a_wait { State::Connecting } else { State::Down { since } };
        }
        // A closed socket is routine, unless the server is down too.
        let counts = !error.is_connection_dropped() || matches!(record.state, State::Down { .. });
        if counts {
            self.common.counters.keep_error(error);
        }
        drop(record);
        if counts {
            self.common.counters.report_error();
        }
        link.in_flight.close();
        link.given_up.set();
        self.common.changed.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connection::retry::timed_out;

    /// Only a failing node makes the limiter look for a new primary.
    #[test]
    fn a_node_that_is_down_stays_failing_after_a_late_reply() {
        let health = Health::new(&Arc::new(Common {
            timeout: HEARTBEAT,
            counters: Arc::new(Counters::new("api")),
            changed: Notify::new(),
        }));
        health.go_down(timed_out(HEARTBEAT));
        health.call_worked();
        assert!(health.is_failing());
    }
}

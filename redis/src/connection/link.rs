//! One socket to one server, and how long a call may wait on it.
//!
//! A call is given up only when two things hold. The link has been silent for the timeout, so a
//! long queue on a server that is answering is no outage. And the deadline that the call took to
//! the server has passed, so the call can spend nothing afterwards.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::{Event, Semaphore};
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, RedisResult};

use super::probe::Probe;
use super::retry::timed_out;
use crate::background::{before, sleep};
use crate::script::{Argument, Outcome, Timing};
use crate::{lock, now};

/// Enough for 27,000 calls a second at a round trip of 150 ms, and about 40 ms of a server's work.
const MAX_IN_FLIGHT: usize = 4096;

/// Silence is counted in this many sleeps, so that a stall of this process counts as one of them.
const STEPS: u32 = 4;

pub(super) struct Link {
    connection: MultiplexedConnection,
    timeout: Duration,
    /// A permit for each call in flight. It is closed when the link is given up.
    pub(super) in_flight: Arc<Semaphore>,
    pub(super) given_up: Event,
    heard: Mutex<Heard>,
}

#[derive(Clone, Copy)]
struct Heard {
    /// Counts errors too.
    replies: u64,
    latest: Timing,
    shortest_round_trip: Duration,
}

/// Where a call goes on its server.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Key(&'a [u8]),
    /// A key that a cluster is moving to this server.
    Imported(&'a [u8]),
}

pub(super) async fn dial(client: &Client) -> RedisResult<MultiplexedConnection> {
    let info = client.get_connection_info().clone();
    // twemproxy closes a connection that tells the library's name.
    let redis = info.redis_settings().clone().set_skip_set_lib_name();
    // Otherwise a call would wait until the one before it had been acknowledged.
    let tcp = info.tcp_settings().clone().set_nodelay(true);
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(None)
        .set_response_timeout(None)
        .set_pipeline_buffer_size(MAX_IN_FLIGHT);
    let client = Client::open(info.set_redis_settings(redis).set_tcp_settings(tcp))?;
    client.get_multiplexed_async_connection_with_config(&config).await
}

impl Link {
    /// Connects, and probes the server.
    pub(super) async fn open(
        client: &Client,
        probe: &Probe,
        timeout: Duration,
    ) -> RedisResult<Self> {
        let mut connection = dial(client).await?;
        let latest = probe.run(&mut connection).await?.timing;
        Ok(Self {
            connection,
            timeout,
            in_flight: Arc::new(Semaphore::new(MAX_IN_FLIGHT)),
            given_up: Event::new(),
            heard: Heard { replies: 0, latest, shortest_round_trip: latest.round_trip() }.into(),
        })
    }

    pub(super) fn shortest_round_trip(&self) -> Duration {
        lock(&self.heard).shortest_round_trip
    }

    pub(super) async fn call(
        &self,
        target: Target<'_>,
        argument: &mut Argument,
    ) -> RedisResult<Outcome> {
        let deadline = self.deadline();
        argument.set_deadline(lock(&self.heard).latest.server_time_at(deadline));
        let connection = &mut self.connection.clone();
        let reply = async {
            match target {
                Target::Key(key) => argument.run(connection, Some(key)).await,
                Target::Imported(key) => Box::pin(argument.run_on_importer(connection, key)).await,
            }
        };
        self.hear(deadline, reply).await
    }

    /// Fails if the server would not serve a request.
    pub(super) async fn probe(&self, probe: &Probe) -> RedisResult<()> {
        let connection = &mut self.connection.clone();
        self.hear(self.deadline(), probe.run(connection)).await.map(drop)
    }

    /// A server with a backlog gets longer, or every call would be late and be sent again.
    fn deadline(&self) -> Duration {
        now().saturating_add(self.timeout.max(lock(&self.heard).latest.round_trip() * 2))
    }

    fn replies(&self) -> u64 {
        lock(&self.heard).replies
    }

    /// Waits for `reply`, unless the link is silent.
    async fn hear(
        &self,
        deadline: Duration,
        reply: impl Future<Output = RedisResult<Outcome>>,
    ) -> RedisResult<Outcome> {
        let result = before(self.silence(deadline), reply).await;
        let result = result.ok_or_else(|| timed_out(self.timeout))?;

        let mut heard = lock(&self.heard);
        heard.replies += 1;
        if let Ok(Outcome { timing, .. }) = result {
            heard.latest = timing;
            heard.shortest_round_trip = heard.shortest_round_trip.min(timing.round_trip());
        }
        result
    }

    /// Ends when `deadline` has passed and no call has had a reply for the timeout.
    async fn silence(&self, deadline: Duration) {
        let mut silent_steps = 0;
        while silent_steps < STEPS || now() < deadline {
            let replies = self.replies();
            sleep(self.timeout / STEPS).await;
            silent_steps = if self.replies() == replies { silent_steps + 1 } else { 0 };
        }
    }
}

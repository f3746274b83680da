//! One socket to one server, and how long a call may wait on it.
//!
//! A call is given up only when two things hold. The link has been silent for the timeout, so a
//! long queue on a server that is answering is no outage. And the deadline that the call took to
//! the server has passed, so the call can spend nothing afterwards.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::{Event, Semaphore};
use futures_util::future::join;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, RedisResult};

use super::retry::timed_out;
use crate::background::{before, sleep};
use crate::script::{Argument, Outcome, Timing};
use crate::{lock, now};

/// Enough for 27,000 calls a second at a round trip of 150 ms, and about 40 ms of a server's work.
const MAX_IN_FLIGHT: usize = 4096;

/// Silence is counted in this many sleeps, so that a stall of this process counts as one of them.
const STEPS: u32 = 4;

/// No limiter has this key, and nothing is ever stored under it.
pub(super) const PROBE_KEY: &[u8] = b"aqs:probe";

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
    /// For a call that only reads the clock. A proxy needs some key, and a cluster none.
    Clock(Option<&'a [u8]>),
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
    /// Connects. In one more round trip it loads the script, reads the server's clock, and checks
    /// that the server takes writes.
    pub(super) async fn open(
        client: &Client,
        clock_key: Option<&[u8]>,
        timeout: Duration,
    ) -> RedisResult<Self> {
        let mut connection = dial(client).await?;
        let (clock, write) = join(
            Argument::late().load_and_run(&mut connection.clone(), clock_key),
            redis::cmd("SET").arg((PROBE_KEY, "", "XX")).exec_async(&mut connection),
        )
        .await;
        let latest = clock?.timing;
        match write {
            // A full server still serves the buckets that it has.
            Err(error) if !matches!(error.code(), Some("OOM" | "MOVED" | "ASK")) => Err(error),
            _ => Ok(Self {
                connection,
                timeout,
                in_flight: Arc::new(Semaphore::new(MAX_IN_FLIGHT)),
                given_up: Event::new(),
                heard: Heard { replies: 0, latest, shortest_round_trip: latest.round_trip() }
                    .into(),
            }),
        }
    }

    pub(super) fn replies(&self) -> u64 {
        lock(&self.heard).replies
    }

    pub(super) fn shortest_round_trip(&self) -> Duration {
        lock(&self.heard).shortest_round_trip
    }

    pub(super) async fn call(
        &self,
        target: Target<'_>,
        argument: &mut Argument,
    ) -> RedisResult<Outcome> {
        let latest = lock(&self.heard).latest;
        // A server with a backlog gets longer, or every call would be late and be sent again.
        let deadline = now().saturating_add(self.timeout.max(latest.round_trip() * 2));
        if !matches!(target, Target::Clock(_)) {
            argument.set_deadline(latest.server_time_at(deadline));
        }
        let connection = &mut self.connection.clone();
        let reply = async {
            match target {
                Target::Key(key) => argument.run(connection, Some(key)).await,
                Target::Imported(key) => Box::pin(argument.run_on_importer(connection, key)).await,
                Target::Clock(key) => argument.run(connection, key).await,
            }
        };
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

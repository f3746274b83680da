//! Calling `take.lua`: its argument and its reply.

use std::sync::LazyLock;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{Cmd, ErrorKind, RedisResult, Script, ServerErrorKind};

use crate::bucket::{Request, Scale};
use crate::now;

const SOURCE: &str = include_str!("take.lua");

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(SOURCE));

/// Five doubles: the deadline, the rate, and the cost of a burst. Then one byte for the [`Mode`].
const HEADER_LEN: usize = 41;
const MODE_AT: usize = 40;

#[repr(u8)]
enum Mode {
    Take = 0,
    Reset = 1,
    Probe = 2,
}

/// A header, and then four doubles for each run of equal requests: their number, their cost, and
/// their longest wait. A cost is whole microseconds, and the grains that are left over.
pub(crate) struct Argument(Vec<u8>);

/// When a call was sent and answered, and what the server's clock read in between.
#[derive(Clone, Copy, Default)]
pub(crate) struct Timing {
    pub(crate) sent: Duration,
    pub(crate) server_time: Duration,
    pub(crate) received: Duration,
}

/// What a run of the script gave.
pub(crate) struct Outcome {
    pub(crate) timing: Timing,
    /// The debt in two parts, and `full_in`. A late call finds nothing.
    found: Option<[u64; 3]>,
}

/// What the script found. The verdicts are not sent back, since they follow from the debt.
pub(crate) struct Reply {
    pub(crate) timing: Timing,
    /// In grains, before the first request of the batch.
    pub(crate) debt: u128,
    /// How long after the batch the bucket will be full. That is sooner than the debt says while
    /// the bucket follows another process's faster rate.
    pub(crate) full_in: Duration,
}

impl Argument {
    pub(crate) fn new(scale: Scale, requests: impl IntoIterator<Item = Request>) -> Self {
        let micro = scale.grains_in(1);
        let mut argument = Self(Vec::with_capacity(HEADER_LEN + 32));
        argument.push([
            0,
            micro,
            scale.cost(1),
            scale.capacity() / micro,
            scale.capacity() % micro,
        ]);
        argument.0.push(Mode::Take as u8);

        let mut requests = requests.into_iter().peekable();
        while let Some(request) = requests.next() {
            let mut count = 1;
            while requests.next_if_eq(&request).is_some() {
                count += 1;
            }
            let cost = scale.cost(request.tokens);
            argument.push([count, cost / micro, cost % micro, request.longest_wait_micros.into()]);
        }
        argument
    }

    /// Reads the server's clock, and fails if the server would not serve a request. It stores nothing.
    pub(crate) fn probe() -> Self {
        let mut argument = Self(vec![0; HEADER_LEN]);
        argument.0[MODE_AT] = Mode::Probe as u8;
        argument
    }

    /// Makes the script delete the bucket first.
    pub(crate) fn set_reset(&mut self) {
        self.0[MODE_AT] = Mode::Reset as u8;
    }

    /// After `deadline`, on the server's clock, the script does nothing.
    pub(crate) fn set_deadline(&mut self, deadline: Duration) {
        self.0[..8].copy_from_slice(&(deadline.as_micros() as f64).to_le_bytes());
    }

    pub(crate) async fn run(
        &self,
        connection: &mut MultiplexedConnection,
        key: Option<&[u8]>,
    ) -> RedisResult<Outcome> {
        let sent = now();
        let result = self.command("EVALSHA", SCRIPT.get_hash(), key).query_async(connection).await;
        match result {
            Err(error) if is_unknown_script(&error) => self.load_and_run(connection, key).await,
            result => Outcome::new(sent, result?),
        }
    }

    /// `EVAL` loads the script where the key is, even behind a proxy. `SCRIPT LOAD` would not.
    async fn load_and_run(
        &self,
        connection: &mut MultiplexedConnection,
        key: Option<&[u8]>,
    ) -> RedisResult<Outcome> {
        let sent = now();
        Outcome::new(sent, self.command("EVAL", SOURCE, key).query_async(connection).await?)
    }

    /// Runs the script on a node of a cluster to which `key` is being moved.
    pub(crate) async fn run_on_importer(
        &self,
        connection: &mut MultiplexedConnection,
        key: &[u8],
    ) -> RedisResult<Outcome> {
        let sent = now();
        let mut pipeline = redis::pipe();
        pipeline.cmd("ASKING").add_command(self.command("EVAL", SOURCE, Some(key)));
        let (asking, reply): (RedisResult<()>, RedisResult<Vec<u8>>) =
            pipeline.ignore_errors().query_async(connection).await?;
        Outcome::new(sent, asking.and(reply)?)
    }

    fn command(&self, name: &str, script: &str, key: Option<&[u8]>) -> Cmd {
        let mut command = Cmd::with_capacity(5, 64 + key.map_or(0, <[u8]>::len) + self.0.len());
        command.arg(name).arg(script);
        match key {
            Some(key) => command.arg("1").arg(key),
            None => command.arg("0"),
        };
        command.arg(&self.0[..]);
        command
    }

    fn push<const N: usize>(&mut self, numbers: [u128; N]) {
        self.0.extend(numbers.map(|number| (number as f64).to_le_bytes()).as_flattened());
    }
}

fn is_unknown_script(error: &redis::RedisError) -> bool {
    error.kind() == ErrorKind::Server(ServerErrorKind::NoScript)
}

impl Outcome {
    /// `bytes` are doubles: the server's clock, and then what was found.
    fn new(sent: Duration, bytes: Vec<u8>) -> RedisResult<Self> {
        let number = |bytes| f64::from_le_bytes(bytes) as u64;
        let (clock, found) = match bytes.as_chunks() {
            (&[clock], []) => (clock, None),
            (&[clock, a, b, c], []) => (clock, Some([a, b, c].map(number))),
            _ => return Err((ErrorKind::UnexpectedReturnType, "not the script's reply").into()),
        };
        let server_time = Duration::from_micros(number(clock));
        Ok(Self { timing: Timing { sent, server_time, received: now() }, found })
    }

    /// `None` if the call came after its deadline.
    pub(crate) fn reply(&self, scale: Scale) -> Option<Reply> {
        let [micros, grains, full_in] = self.found?;
        Some(Reply {
            timing: self.timing,
            debt: scale.grains_in(micros.into()) + u128::from(grains),
            full_in: Duration::from_micros(full_in),
        })
    }
}

impl Timing {
    pub(crate) fn round_trip(self) -> Duration {
        self.received - self.sent
    }

    /// The least that the server's clock will read at the local time `then`.
    pub(crate) fn server_time_at(self, then: Duration) -> Duration {
        self.server_time.saturating_add(then.saturating_sub(self.received))
    }
}

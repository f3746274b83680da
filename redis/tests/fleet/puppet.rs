//! A proxy for a real server, on which the test sets the clock and decides when a call runs.

use std::io::Write;
use std::os::unix::net::{UnixListener, UnixStream};
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use aqs::Rate;
use aqs_redis::{RedisRateError, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server};
use futures::executor::block_on;
use redis::{Client, Cmd, Parser, RedisResult, cmd, from_redis_value};
use tempfile::TempDir;

use crate::{patient, stored};

/// Goes before a script. It answers `TIME`, and notes an expiry time instead of setting it, since the
/// key would expire on the real clock.
const PRELUDE: &str = "
    local real = redis
    local redis = { error_reply = real.error_reply }
    function redis.call(name, key, value, option, time)
      if name == 'TIME' then return { ARGV[2], ARGV[3] } end
      if name == 'GET' then return real.call(name, key) end
      if name == 'PEXPIRE' then return real.call(name, key, value) end
      if name == 'PEXPIRETIME' then return tonumber(real.call('GET', 'expiry of ' .. key) or -1) end
      assert(name == 'SET')
      if option == 'XX' then return real.call(name, key, value, option) end
      local now = ARGV[2] * 1000 + math.floor(ARGV[3] / 1000)
      local expiry = assert(({ PX = now + time, PXAT = time + 0 })[option])
      return real.call('MSET', key, value, 'expiry of ' .. key, string.format('%.0f', expiry),
        'ttl', string.format('%.0f', expiry - now))
    end
    redis.pcall = redis.call
";

pub struct Puppet {
    strings: Arc<Strings>,
    folder: TempDir,
}

struct Strings {
    connection: Mutex<redis::Connection>,
    micros: AtomicU64,
    gate: Mutex<Gate>,
    gate_moved: Condvar,
    _server: Server,
}

#[derive(Clone, Copy, PartialEq)]
enum Gate {
    Open,
    Closed,
    Holding,
    /// The call that was held has not run yet.
    Opening,
}

impl Puppet {
    /// The clock starts in 2027, and moves only when it is told to.
    pub const START: u64 = 1_800_000_000_000_000;

    pub fn start() -> Self {
        let server = Server::start();
        let connection = server.client().get_connection().unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        let strings = Arc::new(Strings {
            connection: Mutex::new(connection),
            micros: AtomicU64::new(Self::START),
            gate: Mutex::new(Gate::Open),
            gate_moved: Condvar::new(),
            _server: server,
        });
        let folder = TempDir::new().unwrap();
        let listener = UnixListener::bind(folder.path().join("socket")).unwrap();
        let weak = Arc::downgrade(&strings);
        thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| weak.strong_count() > 0) {
                let weak = Weak::clone(&weak);
                thread::spawn(move || serve(&client, &weak));
            }
        });
        Self { strings, folder }
    }

    pub fn client(&self) -> Client {
        Client::open(format!("redis+unix://{}/socket", self.folder.path().display())).unwrap()
    }

    pub fn set_clock(&self, micros: u64) {
        self.strings.micros.store(micros, Relaxed);
    }

    pub fn advance(&self, time: Duration) {
        self.strings.micros.fetch_add(time.as_micros().try_into().unwrap(), Relaxed);
    }

    /// Starts `request`, and holds its call back before it reaches the server.
    #[track_caller]
    pub fn held<F: Future>(&self, request: F) -> Pin<Box<F>> {
        self.strings.set_gate(Gate::Closed);
        let request = started(request);
        self.strings.wait_for_gate(Gate::Holding);
        request
    }

    /// Runs the call that is held.
    pub fn open_gate(&self) {
        self.strings.set_gate(Gate::Opening);
        self.strings.wait_for_gate(Gate::Open);
    }

    pub fn query<T: redis::FromRedisValue>(&self, command: &Cmd) -> T {
        command.query(&mut *self.strings.connection.lock().unwrap()).unwrap()
    }

    /// Runs `script` on the puppet's clock. `rest` is what follows a script in `EVAL`.
    pub fn run(&self, script: &[u8], rest: &[&[u8]]) -> RedisResult<Vec<u8>> {
        self.strings.run(script, rest)
    }

    pub fn value_of(&self, key: &str) -> Vec<u8> {
        self.query(cmd("GET").arg(stored(key)))
    }

    /// The TTL of the latest write.
    pub fn ttl(&self) -> Duration {
        Duration::from_millis(self.query(cmd("GET").arg("ttl")))
    }

    /// Tries for `tokens` as a new process would, which remembers nothing.
    pub fn take(&self, rate: Rate, key: &str, tokens: u32) -> Result<(), RedisRateError> {
        block_on(patient(self.client(), rate).try_acquire_many(key, tokens))
    }
}

impl Strings {
    fn set_gate(&self, gate: Gate) {
        *self.gate.lock().unwrap() = gate;
        self.gate_moved.notify_all();
    }

    fn wait_for_gate(&self, wanted: Gate) {
        let gate = self.gate.lock().unwrap();
        let wait = self.gate_moved.wait_timeout_while(gate, PATIENCE, |gate| *gate != wanted);
        assert!(!wait.unwrap().1.timed_out(), "the gate did not move");
    }

    fn run(&self, script: &[u8], rest: &[&[u8]]) -> RedisResult<Vec<u8>> {
        let micros = self.micros.load(Relaxed);
        let mut command = cmd("EVAL");
        command.arg([PRELUDE.as_bytes(), script].concat()).arg(rest);
        command.arg(micros / 1_000_000).arg(micros % 1_000_000);
        command.query(&mut *self.connection.lock().unwrap())
    }

    fn run_through_gate(&self, script: &[u8], rest: &[&[u8]]) -> RedisResult<Vec<u8>> {
        if rest[1] == b"aqs:0:probe" || *self.gate.lock().unwrap() != Gate::Closed {
            return self.run(script, rest);
        }
        self.set_gate(Gate::Holding);
        self.wait_for_gate(Gate::Opening);
        let reply = self.run(script, rest);
        self.set_gate(Gate::Open);
        reply
    }
}

/// Answers the commands of one connection, for as long as both it and the puppet last.
fn serve(mut client: &UnixStream, strings: &Weak<Strings>) -> Option<()> {
    let mut parser = Parser::new();
    let mut script = Vec::new();
    loop {
        let command: Vec<Vec<u8>> = from_redis_value(parser.parse_value(client).ok()?).unwrap();
        let command = Vec::from_iter(command.iter().map(Vec::as_slice));
        match command[0] {
            b"EVAL" => script = command[1].to_vec(),
            b"EVALSHA" if script.is_empty() => {
                client.write_all(b"-NOSCRIPT no such script\r\n").ok()?;
                continue;
            }
            name => assert_eq!(name, b"EVALSHA"),
        }
        let reply = match strings.upgrade()?.run_through_gate(&script, &command[2..]) {
            Ok(bytes) => [format!("${}\r\n", bytes.len()).as_bytes(), &bytes, b"\r\n"].concat(),
            Err(error) => format!("-{} {}\r\n", error.code()?, error.detail()?).into_bytes(),
        };
        client.write_all(&reply).ok()?;
    }
}

pub fn poll_once<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Polls `request` once, and gives it back still waiting.
#[track_caller]
pub fn started<F: Future>(request: F) -> Pin<Box<F>> {
    let mut request = Box::pin(request);
    assert!(poll_once(request.as_mut()).is_pending(), "the request did not wait");
    request
}

/// Polls a request for `key` until the server has answered it. `Pending` means that it is booked.
pub fn decided<F: Future>(
    limiter: &RedisRateLimiter,
    key: &str,
    mut request: Pin<&mut F>,
) -> Poll<F::Output> {
    if let Poll::Ready(output) = poll_once(request.as_mut()) {
        return Poll::Ready(output);
    }
    // The callers of a key are answered in order.
    block_on(limiter.available_tokens(key)).unwrap();
    poll_once(request)
}

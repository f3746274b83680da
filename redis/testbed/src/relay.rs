//! A network between a client and a server, which can be long, narrow or lossy.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

const CHUNK: usize = 4096;

/// Passes each connection on to a loopback port. A setting applies to connections made after it.
pub struct Relay {
    port: u16,
    harm: Arc<Mutex<Harm>>,
}

#[derive(Clone, Copy, Default)]
struct Harm {
    time_to_connect: Duration,
    one_way: Duration,
    time_per_chunk: Duration,
    loses_replies_to: Option<&'static str>,
}

impl Relay {
    /// Starts a relay to `server_port`.
    pub fn to(server_port: u16) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), harm: Arc::default() };
        let harm = Arc::downgrade(&relay.harm);
        thread::spawn(move || accept(&listener, server_port, &harm));
        relay
    }

    /// The port on which it listens.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Its address, for [`redis::Client::open`].
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Delays each byte by half of `time`, and each connection by `time`, as TCP's handshake would.
    pub fn set_round_trip(&self, time: Duration) {
        self.harm.lock().unwrap().one_way = time / 2;
        self.set_time_to_connect(time);
    }

    /// Holds each new connection up for `time`.
    pub fn set_time_to_connect(&self, time: Duration) {
        self.harm.lock().unwrap().time_to_connect = time;
    }

    /// Passes at most `bytes` a second, in each direction of each connection.
    pub fn set_bandwidth(&self, bytes: u32) {
        self.harm.lock().unwrap().time_per_chunk = Duration::from_secs(CHUNK as u64) / bytes;
    }

    /// Once a command that contains `text` has passed, closes its connection at the next reply.
    pub fn lose_replies_to(&self, text: &'static str) {
        self.harm.lock().unwrap().loses_replies_to = Some(text);
    }
}

impl Drop for Relay {
    /// Wakes the thread that accepts, which then finds the relay gone.
    fn drop(&mut self) {
        self.harm = Arc::default();
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

fn accept(listener: &TcpListener, server_port: u16, harm: &Weak<Mutex<Harm>>) {
    for client in listener.incoming().flatten() {
        let Some(harm) = harm.upgrade().map(|harm| *harm.lock().unwrap()) else { return };
        thread::spawn(move || {
            thread::sleep(harm.time_to_connect);
            let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, server_port)) else { return };
            let is_doomed = AtomicBool::new(false);
            let watch = |command: &[u8]| {
                let text = String::from_utf8_lossy(command);
                is_doomed
                    .fetch_or(harm.loses_replies_to.is_some_and(|it| text.contains(it)), Relaxed);
                true
            };
            thread::scope(|scope| {
                scope.spawn(|| pass(&client, &server, harm, watch));
                pass(&server, &client, harm, |_| !is_doomed.load(Relaxed));
            });
        });
    }
}

/// Copies until either side closes or `goes_on` says no, and then closes `to`.
fn pass(mut from: &TcpStream, mut to: &TcpStream, harm: Harm, goes_on: impl Fn(&[u8]) -> bool) {
    let _ = to.set_nodelay(true);
    let (sender, chunks) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::scope(|scope| {
        scope.spawn(move || {
            for (due, chunk) in chunks {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                if to.write_all(&chunk).is_err() {
                    break;
                }
            }
            let _ = to.shutdown(Shutdown::Both);
        });
        let mut chunk = [0; CHUNK];
        let mut due = Instant::now();
        while let Ok(len @ 1..) = from.read(&mut chunk) {
            let time_to_send = harm.time_per_chunk * len as u32 / CHUNK as u32;
            due = due.max(Instant::now() + harm.one_way) + time_to_send;
            if !goes_on(&chunk[..len]) || sender.send((due, chunk[..len].to_vec())).is_err() {
                break;
            }
        }
        drop(sender);
    });
}

//! One server process.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::{Child, Command};

use redis::{Client, Cmd, FromRedisValue};
use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use crate::{PATIENCE, wait_until};

/// A program that speaks the protocol.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub(crate) programs: &'static [&'static str],
    pub(crate) package: &'static str,
    /// What it logs once it is listening.
    pub(crate) ready: &'static str,
}

const SERVER: Kind = Kind {
    programs: &["redis-server", "valkey-server"],
    package: "redis-server",
    ready: "Ready to accept connections",
};

/// A running server that saves nothing unless it is told to.
pub struct Server {
    kind: Kind,
    process: Child,
    port: Port,
    folder: TempDir,
    options: Vec<String>,
}

impl Server {
    /// Starts a server, and waits until it is ready.
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    /// The same, with more options for its command line.
    pub fn start_with(options: &[&str]) -> Self {
        Self::start_kind(SERVER, "save \"\"\nrepl-diskless-sync-delay 0", options)
    }

    /// Starts a replica of `primary`, and waits until it has copied the data.
    pub fn start_replica_of(primary: &Server) -> Self {
        let replica = Self::start_with(&["--replicaof", "127.0.0.1", &primary.port().to_string()]);
        replica.wait_until_it_follows(primary);
        replica
    }

    pub(crate) fn start_kind(kind: Kind, config: &str, options: &[&str]) -> Self {
        let port = Port::reserve();
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("config"), config).unwrap();
        let options: Vec<_> = options.iter().map(|&option| option.to_owned()).collect();
        let process = spawn(kind, &port, &folder, &options);
        let mut server = Self { kind, process, port, folder, options };
        server.wait_until_ready();
        server
    }

    /// The port on which it listens.
    pub fn port(&self) -> u16 {
        self.port.number
    }

    /// Its address, for [`redis::Client::open`].
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port())
    }

    /// A client for it.
    pub fn client(&self) -> Client {
        Client::open(self.url()).unwrap()
    }

    /// Runs `command` on a connection of its own, and blocks until the reply.
    pub fn query<T: FromRedisValue>(&self, command: &Cmd) -> T {
        let mut connection = self.client().get_connection().unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        command.query(&mut connection).unwrap()
    }

    /// How many calls have read a bucket, by its own count.
    pub fn script_calls(&self) -> u64 {
        let report: String = self.query(redis::cmd("INFO").arg("commandstats"));
        let Some((_, rest)) = report.split_once("cmdstat_get:calls=") else { return 0 };
        rest.split_once(',').unwrap().0.parse().unwrap()
    }

    /// Whether it is not a replica.
    pub fn is_primary(&self) -> bool {
        self.replication().contains("role:master")
    }

    /// Blocks until it is a replica that has copied `primary`.
    pub fn wait_until_it_follows(&self, primary: &Server) {
        wait_until("the replica has copied its primary", || {
            let report = self.replication();
            report.contains(&format!("master_port:{}\r", primary.port()))
                && report.contains("master_link_status:up")
        });
    }

    fn replication(&self) -> String {
        self.query(redis::cmd("INFO").arg("replication"))
    }

    /// Stops the process, and leaves its sockets open.
    pub fn freeze(&self) {
        let process = Pid::from_child(&self.process);
        kill_process(process, Signal::STOP).unwrap();
        waitpid(Some(process), WaitOptions::UNTRACED).unwrap();
    }

    /// Lets a frozen server go on.
    pub fn thaw(&self) {
        kill_process(Pid::from_child(&self.process), Signal::CONT).unwrap();
    }

    /// Makes the server a replica, which refuses writes. Its primary is itself, so it copies nothing.
    pub fn make_read_only(&self) {
        self.query(redis::cmd("REPLICAOF").arg(("127.0.0.1", self.port())))
    }

    /// Kills the process, if it is still running.
    pub fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }

    /// Kills the process, and starts another on the same port and with the same files.
    pub fn restart(&mut self) {
        self.kill();
        self.process = spawn(self.kind, &self.port, &self.folder, &self.options);
        self.wait_until_ready();
    }

    /// Reads the log rather than trying the port, so that nothing is sent to a stranger.
    fn wait_until_ready(&mut self) {
        wait_until("the server is ready", || {
            let has_ended = self.process.try_wait().unwrap().is_some();
            let log = fs::read_to_string(self.folder.path().join("log")).unwrap();
            assert!(!has_ended, "the server did not start:\n{log}");
            log.contains(self.kind.ready)
        });
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

fn spawn(kind: Kind, port: &Port, folder: &TempDir, options: &[String]) -> Child {
    let log = File::create(folder.path().join("log")).unwrap();
    Command::new(program(kind.programs, kind.package))
        .arg(folder.path().join("config"))
        .args(["--bind", "127.0.0.1", "--port", &port.number.to_string()])
        .args(options)
        .current_dir(folder.path())
        .stdout(log.try_clone().unwrap())
        .stderr(log)
        .spawn()
        .unwrap()
}

/// The first of `names` on the `PATH`, or where Debian puts daemons.
pub(crate) fn program(names: &[&str], package: &str) -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
    let mut programs = folders.flat_map(|folder| names.iter().map(move |name| folder.join(name)));
    programs.find(|program| program.is_file()).unwrap_or_else(|| {
        panic!("none of {names:?} is on the PATH. On Debian or Ubuntu: `apt-get install {package}`")
    })
}

/// A free loopback port.
pub struct Port {
    /// Its number.
    pub number: u16,
    /// Linux lets a server listen beside a socket that is only bound. That socket keeps the port from
    /// being given to anyone else, also while the server is dead.
    _reservation: Option<Socket>,
}

impl Port {
    /// Finds a port, and keeps it until this is dropped.
    pub fn reserve() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into()).unwrap();
        let number = socket.local_addr().unwrap().as_socket().unwrap().port();
        Self { number, _reservation: cfg!(target_os = "linux").then_some(socket) }
    }
}

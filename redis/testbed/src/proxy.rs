//! twemproxy, which divides keys between servers that know nothing of each other.

use std::fs;
use std::process::{Child, Command};

use tempfile::TempDir;

use crate::server::{Port, program};
use crate::{Server, wait_until};

/// A running proxy.
pub struct Twemproxy {
    process: Child,
    folder: TempDir,
    _statistics: Port,
}

impl Twemproxy {
    /// Starts a proxy for `servers`, and waits until it is listening.
    pub fn start(servers: &[Server]) -> Self {
        let folder = TempDir::new().unwrap();
        let socket = folder.path().join("socket");
        let mut config = format!("pool:\n  listen: {}\n  redis: true\n", socket.display());
        config += "  hash: murmur\n  servers:\n";
        for server in servers {
            config += &format!("   - 127.0.0.1:{}:1\n", server.port());
        }
        fs::write(folder.path().join("config"), config).unwrap();
        let statistics = Port::reserve();
        let process = Command::new(program(&["nutcracker"], "nutcracker"))
            .args(["-c", "config", "-o", "log", "-a", "127.0.0.1"])
            .args(["-s", &statistics.number.to_string()])
            .current_dir(folder.path())
            .spawn()
            .unwrap();
        let proxy = Self { process, folder, _statistics: statistics };
        wait_until("the proxy listens", || {
            std::os::unix::net::UnixStream::connect(&socket).is_ok()
        });
        proxy
    }

    /// Its address, for [`redis::Client::open`].
    pub fn url(&self) -> String {
        format!("redis+unix://{}", self.folder.path().join("socket").display())
    }
}

impl Drop for Twemproxy {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

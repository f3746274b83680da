//! A master and a replica that Sentinel watches.

use redis::cmd;

use crate::server::Kind;
use crate::{Server, wait_until};

const SENTINEL: Kind = Kind {
    programs: &["redis-sentinel", "valkey-sentinel"],
    package: "redis-sentinel",
    ready: "+monitor master",
};

/// Running servers, whose master is named `mymaster`.
pub struct Sentinels {
    /// It decides alone, so that no split vote delays a failover.
    pub sentinel: Server,
    /// The first master.
    pub master: Server,
    /// Its replica.
    pub replica: Server,
}

impl Sentinels {
    /// Starts the servers, and waits until Sentinel could promote the replica.
    pub fn start() -> Self {
        let master = Server::start();
        let replica = Server::start_replica_of(&master);
        let sentinel = Self::start_sentinel_of(&master);
        wait_until("Sentinel knows the replica", || {
            let replicas: Vec<Vec<String>> =
                sentinel.query(cmd("SENTINEL").arg(("REPLICAS", "mymaster")));
            replicas.concat().windows(2).any(|field| field == ["master-link-status", "ok"])
        });
        Self { sentinel, master, replica }
    }

    /// Starts one more sentinel, which watches `master`.
    pub fn start_sentinel_of(master: &Server) -> Server {
        let config = format!("sentinel monitor mymaster 127.0.0.1 {} 1", master.port());
        Server::start_kind(SENTINEL, &config, &[])
    }

    /// The addresses of the sentinels.
    pub fn urls(&self) -> Vec<String> {
        vec![self.sentinel.url()]
    }
}

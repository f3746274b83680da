//! What a server that loses its data lets through.

use aqs_redis_testbed::{Server, wait_until};
use futures::future::join_all;
use redis::cmd;

use crate::{hourly, patient};

const BURST: usize = 5;

/// How many of `requests` a new process gets admitted.
async fn admitted(server: &Server, requests: usize) -> usize {
    let limiter = patient(server.client(), hourly(BURST as u32));
    join_all((0..requests).map(|_| limiter.try_acquire("ada"))).await.iter().flatten().count()
}

#[tokio::test]
async fn a_restart_gives_one_more_burst_unless_the_data_was_saved() {
    let mut server = Server::start();
    assert_eq!(admitted(&server, 20).await, BURST);
    server.restart();
    assert_eq!(admitted(&server, 20).await, BURST);
    server.query::<()>(&cmd("SAVE"));
    server.restart();
    assert_eq!(admitted(&server, 20).await, 0);
}

#[tokio::test]
async fn an_eviction_gives_one_more_burst() {
    let server = Server::start_with(&["--maxmemory-policy", "volatile-lru"]);
    assert_eq!(admitted(&server, 20).await, BURST);
    server.query::<()>(cmd("CONFIG").arg(("SET", "maxmemory", 1)));
    wait_until("the key is evicted", || server.query::<u32>(&cmd("DBSIZE")) == 0);
    server.query::<()>(cmd("CONFIG").arg(("SET", "maxmemory", 0)));
    assert_eq!(admitted(&server, 20).await, BURST);
}

#[tokio::test]
async fn a_standby_gives_again_only_what_it_had_not_heard_of() {
    let primary = Server::start();
    let standby = Server::start_replica_of(&primary);
    assert_eq!(admitted(&primary, 1).await, 1);
    wait_until("the key is copied", || standby.query::<u32>(&cmd("DBSIZE")) == 1);

    standby.query::<()>(cmd("REPLICAOF").arg(("NO", "ONE")));
    assert_eq!(admitted(&primary, 20).await, BURST - 1);
    assert_eq!(admitted(&standby, 20).await, BURST - 1);
}

//! A master that Sentinel moves.

use std::time::Instant;

use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{Relay, Sentinels, Server, wait_until};
use redis::{Client, cmd};

use crate::readiness::assert_never_ready;
use crate::{BACK_WITHIN, SECOND, connected, hourly, stored, until_the_server_decides};
use crate::{assert_nothing_was_denied, restrict, rule_of, use_every_command};

const MASTER: &str = "redis://mymaster";

fn following(urls: Vec<String>, master: &str, burst: u32) -> RedisRateLimiter {
    let sentinels = urls.into_iter().map(|url| Client::open(url).unwrap());
    let master = Client::open(master).unwrap();
    RedisRateLimiter::from_sentinel(sentinels, master, "api", hourly(burst), Outage::Refuse)
}

/// Asks for tokens of `key`, which must all be granted, until its bucket is on the promoted replica.
async fn moves_in_time(limiter: &RedisRateLimiter, key: &str, servers: &Sentinels, since: Instant) {
    let is_local = || servers.replica.query::<bool>(cmd("EXISTS").arg(stored(key)));
    loop {
        let is_late = since.elapsed() > BACK_WITHIN;
        assert_eq!(limiter.try_acquire(key).await, Ok(()), "{:?}", limiter.last_error());
        if is_local() {
            return;
        }
        assert!(!is_late, "{key} is still on the old master");
        tokio::time::sleep(SECOND / 20).await;
    }
}

fn master_port(sentinel: &Server) -> u16 {
    let question = cmd("SENTINEL").arg(("GET-MASTER-ADDR-BY-NAME", "mymaster")).clone();
    sentinel.query::<(String, u16)>(&question).1
}

/// Waits until Sentinel names the replica as the master.
fn promotion(servers: &Sentinels) -> Instant {
    wait_until("the replica is promoted", || {
        master_port(&servers.sentinel) == servers.replica.port()
    });
    Instant::now()
}

async fn follows_a_failover(harm: fn(&mut Server)) {
    let mut servers = Sentinels::start();
    let limiter = following(servers.urls(), MASTER, 1000);
    let idle = connected(following(servers.urls(), MASTER, 1000)).await;
    limiter.try_acquire_many("ada", 10).await.unwrap();
    wait_until("the key is copied", || servers.replica.query::<u32>(&cmd("DBSIZE")) == 1);

    harm(&mut servers.master);
    assert_eq!(limiter.try_acquire("grace").await, Err(Unavailable));
    let setting = ("SET", "mymaster", "down-after-milliseconds", 1500);
    servers.sentinel.query::<()>(cmd("SENTINEL").arg(setting));
    let promoted = promotion(&servers);
    assert_eq!(until_the_server_decides(&limiter, "grace").await, Ok(()));
    assert!(promoted.elapsed() < BACK_WITHIN, "{:?}", promoted.elapsed());

    tokio::time::sleep_until((promoted + BACK_WITHIN).into()).await;
    assert_eq!(idle.available_tokens("ada").await, Ok(990));
}

#[tokio::test]
async fn it_follows_the_replica_of_a_frozen_master() {
    follows_a_failover(|master| master.freeze()).await;
}

#[tokio::test]
async fn it_follows_the_replica_of_a_killed_master() {
    follows_a_failover(Server::kill).await;
}

#[tokio::test]
async fn it_follows_a_planned_failover_though_the_old_master_still_takes_writes() {
    let servers = Sentinels::start();
    let limiter = connected(following(servers.urls(), MASTER, 1000)).await;

    // While nothing changes, the limiter opens no connections. Each query here is one.
    tokio::time::sleep(SECOND * 2).await;
    let next_id = || servers.master.query::<u64>(cmd("CLIENT").arg("ID"));
    let before = next_id();
    tokio::time::sleep(SECOND).await;
    assert_eq!(next_id(), before + 1);

    servers.sentinel.query::<()>(cmd("SENTINEL").arg(("FAILOVER", "mymaster")));
    let promoted = promotion(&servers);
    moves_in_time(&limiter, "ada", &servers, promoted).await;
    assert!(servers.master.is_primary());
}

#[tokio::test]
async fn a_limiter_that_starts_during_a_planned_failover_follows_it() {
    let servers = Sentinels::start();
    // The replica has left its master, and Sentinel has not announced that yet.
    servers.sentinel.query::<()>(cmd("SENTINEL").arg(("FAILOVER", "mymaster")));
    wait_until("the replica leaves", || {
        servers
            .master
            .query::<String>(cmd("INFO").arg("replication"))
            .contains("connected_slaves:0")
    });
    let limiter = connected(following(servers.urls(), MASTER, 1000)).await;
    let promoted = promotion(&servers);
    moves_in_time(&limiter, "ada", &servers, promoted).await;
}

#[tokio::test]
async fn it_leaves_a_master_that_is_cut_off_though_a_sentinel_still_names_that_master() {
    let servers = Sentinels::start();
    // The limiter still reaches the master, and a sentinel that will hear of no failover.
    let user = ("SETUSER", "limiter", "on", ">sesame", "~*", "+@all");
    servers.replica.query::<()>(cmd("ACL").arg(user));
    servers.master.query::<()>(cmd("ACL").arg(user));
    let cut = ["-ping", "-psync", "-sync", "-replicaof", "-slaveof", "-info", "-subscribe"];
    servers.master.query::<()>(cmd("ACL").arg(("SETUSER", "default", "-publish")).arg(&cut));
    servers.master.query::<()>(cmd("CLIENT").arg(("KILL", "TYPE", "replica")));
    let stale = Sentinels::start_sentinel_of(&servers.master);

    // The sentinel that knows better is the slower one, and is neither first nor last.
    let relay = Relay::to(servers.sentinel.port());
    relay.set_round_trip(SECOND / 10);
    let urls = vec![stale.url(), relay.url(), stale.url()];
    let limiter = connected(following(urls, "redis://limiter:sesame@mymaster", 1000)).await;
    tokio::time::sleep(SECOND).await;

    let setting = ("SET", "mymaster", "down-after-milliseconds", 1500);
    servers.sentinel.query::<()>(cmd("SENTINEL").arg(setting));
    let promoted = promotion(&servers);
    moves_in_time(&limiter, "ada", &servers, promoted).await;
    assert_eq!(master_port(&stale), servers.master.port());
    servers.master.query::<()>(cmd("SET").arg(("it still takes writes", 1)));
}

#[tokio::test]
async fn the_timeout_covers_a_distant_sentinel() {
    let servers = Sentinels::start();
    let relay = Relay::to(servers.sentinel.port());
    relay.set_round_trip(SECOND * 6 / 10);
    let limiter = following(vec![relay.url()], MASTER, 9).with_timeout(SECOND * 3);
    limiter.ready().await.unwrap();
    assert_eq!(limiter.counts().errors, 0);
}

#[tokio::test]
async fn a_name_that_sentinel_does_not_know_shows_its_cause() {
    let servers = Sentinels::start();
    assert_never_ready(&following(servers.urls(), "redis://other", 9), "No such master").await;
}

#[tokio::test]
async fn it_starts_while_the_sentinels_are_down_and_needs_only_one_of_them() {
    let mut servers = Sentinels::start();
    let silent = Server::start();
    silent.freeze();
    servers.sentinel.kill();
    let limiter = following([vec![silent.url()], servers.urls()].concat(), MASTER, 9);
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    servers.sentinel.restart();
    assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));

    servers.sentinel.kill();
    tokio::time::sleep(SECOND).await;
    assert_eq!(limiter.try_acquire("ada").await, Ok(()));
}

#[tokio::test]
async fn the_manuals_access_rule_is_enough() {
    let servers = Sentinels::start();
    restrict(&servers.master, "Any server");
    let user = ("SETUSER", "watcher", "on", ">barley");
    servers.sentinel.query::<()>(cmd("ACL").arg(user).arg(rule_of("A sentinel")));
    let sentinel = servers.sentinel.url().replace("//", "//watcher:barley@");
    for protocol in ["resp2", "resp3"] {
        let urls = vec![format!("{sentinel}?protocol={protocol}")];
        use_every_command(&following(urls, "redis://limiter:sesame@mymaster", 2), "ada").await;
    }
    assert_nothing_was_denied(&servers.master);
    assert_nothing_was_denied(&servers.sentinel);
}

//! A master that Sentinel moves.

use std::time::Instant;

use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{Sentinels, Server, wait_until};
use redis::sentinel::{SentinelClient, SentinelNodeConnectionInfo, SentinelServerType::Master};
use redis::{Client, cmd};

use crate::{BACK_WITHIN, SECOND, connected, hourly, stored, until_the_server_decides};
use crate::{assert_nothing_was_denied, restrict, use_every_command};

fn following(
    urls: Vec<String>,
    settings: Option<SentinelNodeConnectionInfo>,
    burst: u32,
) -> RedisRateLimiter {
    let client = SentinelClient::build(urls, String::from("mymaster"), settings, Master).unwrap();
    RedisRateLimiter::from_sentinel(client, "api", hourly(burst), Outage::Refuse)
}

/// Waits until Sentinel names the replica as the master.
fn promotion(servers: &Sentinels) -> Instant {
    wait_until("the replica is promoted", || {
        let question = cmd("SENTINEL").arg(("GET-MASTER-ADDR-BY-NAME", "mymaster")).clone();
        servers.sentinel.query::<(String, u16)>(&question).1 == servers.replica.port()
    });
    Instant::now()
}

async fn follows_a_failover(harm: fn(&mut Server)) {
    let mut servers = Sentinels::start();
    let limiter = following(servers.urls(), None, 1000);
    let idle = connected(following(servers.urls(), None, 1000)).await;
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
    let limiter = connected(following(servers.urls(), None, 1000)).await;

    // While nothing changes, the limiter opens no connections. Each query here is one.
    tokio::time::sleep(SECOND * 2).await;
    let next_id = || servers.master.query::<u64>(cmd("CLIENT").arg("ID"));
    let before = next_id();
    tokio::time::sleep(SECOND).await;
    assert_eq!(next_id(), before + 1);

    servers.sentinel.query::<()>(cmd("SENTINEL").arg(("FAILOVER", "mymaster")));
    let promoted = promotion(&servers);
    while !servers.replica.query::<bool>(cmd("EXISTS").arg(stored("ada"))) {
        assert!(promoted.elapsed() < BACK_WITHIN);
        assert_eq!(limiter.try_acquire("ada").await, Ok(()));
        tokio::time::sleep(SECOND / 20).await;
    }
    assert!(servers.master.is_primary());
}

#[tokio::test]
async fn it_starts_while_the_sentinels_are_down_and_needs_only_one_of_them() {
    let mut servers = Sentinels::start();
    let silent = Server::start();
    silent.freeze();
    servers.sentinel.kill();
    let limiter = following([vec![silent.url()], servers.urls()].concat(), None, 9);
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
    let user = Client::open(restrict(&servers.master, "A master under Sentinel")).unwrap();
    let user = user.get_connection_info().redis_settings().clone();
    let settings = SentinelNodeConnectionInfo::default()
        .set_redis_connection_info(user.set_skip_set_lib_name());
    use_every_command(&following(servers.urls(), Some(settings), 2), "ada").await;
    assert_nothing_was_denied(&servers.master);
}

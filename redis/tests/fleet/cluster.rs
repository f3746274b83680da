//! A cluster of three nodes.

use std::time::Instant;

use aqs::Rate;
use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{Cluster, PATIENCE, Relay, Server, wait_until};
use futures::future::join_all;
use redis::{Client, cmd};

use crate::readiness::{assert_never_ready, require_replicas};
use crate::{BACK_WITHIN, connected, hourly, is_limited, stored, until_the_server_decides};
use crate::{assert_nothing_was_denied, restrict, use_every_command};

fn with_defaults(nodes: impl IntoIterator<Item = Client>, rate: Rate) -> RedisRateLimiter {
    RedisRateLimiter::from_cluster(nodes, "api", rate, Outage::Refuse)
}

fn patient(nodes: impl IntoIterator<Item = Client>, rate: Rate) -> RedisRateLimiter {
    with_defaults(nodes, rate).with_timeout(PATIENCE)
}

fn key_on(cluster: &Cluster, node: usize) -> String {
    let mut keys = (0..).map(|n| format!("user {n}"));
    keys.find(|key| cluster.node_of(&stored(key)) == node).unwrap()
}

#[tokio::test]
async fn keys_spread_over_the_nodes_and_each_has_one_limit() {
    let cluster = Cluster::start();
    let processes = [0, 1].map(|node| patient([cluster.nodes[node].client()], hourly(5)));
    let braces = ["{", "}", "{}", "{}{a}", "}{b}", "{{c}}", "{d}{e}"].map(String::from);
    let keys = (0..30).map(|n| format!("user {n}")).chain(braces);
    for key in keys {
        let results = join_all((0..12).map(|n| processes[n % 2].try_acquire(&key))).await;
        assert_eq!(results.iter().flatten().count(), 5, "{key}");
        cluster.nodes[key.len() % 3].query::<()>(cmd("SCRIPT").arg("FLUSH"));
    }
    assert!(cluster.nodes.iter().all(|node| node.query::<u32>(&cmd("DBSIZE")) > 0));
    assert_eq!(cluster.node_of("aqs:5:{api}:ada"), cluster.node_of("api"), "a name's hash tag");
    assert_eq!(processes.map(|limiter| limiter.counts().errors), [0, 0]);

    // Each call went straight to its node.
    for node in &cluster.nodes {
        let report: String = node.query(cmd("INFO").arg("commandstats"));
        let calls = report.lines().find(|line| line.starts_with("cmdstat_evalsha")).unwrap();
        assert!(calls.contains("rejected_calls=0,"), "{calls}");
    }
}

#[tokio::test]
async fn a_lost_node_is_an_outage_for_its_own_keys_until_it_is_back() {
    let mut cluster = Cluster::start();
    let [lost, healthy] = [0, 1].map(|node| key_on(&cluster, node));
    let limiter = connected(with_defaults(cluster.clients(), hourly(1000))).await;

    cluster.nodes[0].freeze();
    for _ in 0..3 {
        assert_eq!(limiter.try_acquire(&lost).await, Err(Unavailable));
        assert_eq!(limiter.try_acquire(&healthy).await, Ok(()));
    }
    cluster.nodes[0].thaw();
    assert_eq!(until_the_server_decides(&limiter, &lost).await, Ok(()));

    for node in &cluster.nodes {
        require_replicas(node, 1);
        assert_never_ready(&limiter, "NOREPLICAS").await;
        require_replicas(node, 0);
        connected(limiter.clone()).await;
    }

    cluster.nodes[0].kill();
    assert_eq!(limiter.try_acquire(&lost).await, Err(Unavailable));
    assert_eq!(limiter.try_acquire(&healthy).await, Ok(()));
    cluster.nodes[0].restart();
    assert_eq!(until_the_server_decides(&limiter, &lost).await, Ok(()));
}

#[tokio::test]
async fn under_the_manuals_access_rule_a_bucket_that_moves_keeps_its_debt() {
    let cluster = Cluster::start();
    let urls = cluster.nodes.each_ref().map(|node| restrict(node, "A cluster"));
    let limiter = patient(urls.map(|url| Client::open(url).unwrap()), hourly(4));
    let key = stored("ada");
    let [from, to] = [0, 1].map(|n| &cluster.nodes[(cluster.node_of(&key) + n) % 3]);
    let [from_id, to_id] = [from, to].map(|node| node.query::<String>(cmd("CLUSTER").arg("MYID")));
    let slot: u16 = from.query(cmd("CLUSTER").arg(("KEYSLOT", &key)));
    let set_slot = |node: &Server, state, id| {
        node.query::<()>(cmd("CLUSTER").arg(("SETSLOT", slot, state, id)))
    };

    limiter.try_acquire("ada").await.unwrap();
    set_slot(to, "IMPORTING", &from_id);
    set_slot(from, "MIGRATING", &to_id);
    limiter.try_acquire("ada").await.unwrap();
    from.query::<()>(cmd("MIGRATE").arg(("127.0.0.1", to.port(), &key, 0, 30_000)));
    limiter.try_acquire("ada").await.unwrap();
    set_slot(to, "NODE", &to_id);
    set_slot(from, "NODE", &to_id);
    limiter.try_acquire("ada").await.unwrap();
    assert!(is_limited(limiter.try_acquire("ada").await));

    use_every_command(&limiter.with_rates(|_| hourly(2)), "grace").await;
    cluster.nodes.iter().for_each(assert_nothing_was_denied);
}

#[tokio::test]
async fn every_process_follows_two_failovers_though_the_node_that_it_was_given_is_gone() {
    let mut cluster = Cluster::start();
    let mut replicas = vec![cluster.add_replica(0), cluster.add_replica(0)];
    let keys = [0, 1, 2].map(|node| key_on(&cluster, node));
    let process = |_| connected(with_defaults([cluster.nodes[0].client()], hourly(1000)));
    let mut processes = join_all((0..25).map(process)).await;
    let idle = processes.pop().unwrap();
    idle.try_acquire_many(&keys[0], 500).await.unwrap();
    for replica in &replicas {
        wait_until("the key is copied", || replica.query::<u32>(&cmd("DBSIZE")) == 1);
    }
    for node in cluster.nodes.iter().chain(&replicas) {
        node.query::<()>(cmd("CONFIG").arg(("SET", "cluster-node-timeout", 2000)));
    }

    let mut primary = None;
    let mut promoted = Instant::now();
    for _ in 0..2 {
        let frozen = primary.as_ref().unwrap_or(&cluster.nodes[0]);
        replicas.iter().for_each(|replica| replica.wait_until_it_follows(frozen));
        frozen.freeze();
        let results = join_all(processes.iter().map(|it| it.try_acquire(&keys[0]))).await;
        assert_eq!(results, [Err(Unavailable); 24]);

        wait_until("a replica takes over", || replicas.iter().any(Server::is_primary));
        promoted = Instant::now();
        for key in &keys {
            let results = join_all(processes.iter().map(|it| until_the_server_decides(it, key)));
            assert_eq!(results.await, [Ok(()); 24]);
        }
        assert!(promoted.elapsed() < BACK_WITHIN, "{:?}", promoted.elapsed());
        primary = Some(replicas.remove(replicas.iter().position(Server::is_primary).unwrap()));
    }

    tokio::time::sleep_until((promoted + BACK_WITHIN).into()).await;
    let left = idle.available_tokens(&keys[0]).await.unwrap();
    assert!((500 - 48..=500 - 24).contains(&left), "{left}");
}

#[tokio::test]
async fn a_primary_that_has_handed_over_is_no_outage_for_an_idle_limiter() {
    let mut cluster = Cluster::start();
    let replica = cluster.add_replica(0);
    let key = key_on(&cluster, 0);
    let limiter = connected(patient(cluster.clients(), hourly(9))).await;
    replica.query::<()>(cmd("CLUSTER").arg(("FAILOVER", "TAKEOVER")));
    wait_until("the old primary steps down", || !cluster.nodes[0].is_primary());

    limiter.ready().await.unwrap();
    assert_eq!(limiter.try_acquire(&key).await, Ok(()));
    assert_eq!(limiter.counts().errors, 0, "{:?}", limiter.last_error());
}

#[tokio::test]
async fn it_starts_while_the_cluster_is_down() {
    let mut cluster = Cluster::start();
    let keys = [0, 1, 2].map(|node| key_on(&cluster, node));
    cluster.nodes.iter_mut().for_each(Server::kill);
    let limiter = with_defaults(cluster.clients(), hourly(9));
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    assert!(limiter.ready().await.unwrap_err().is_connection_refusal());

    cluster.nodes.iter_mut().for_each(Server::restart);
    let limiter = connected(limiter).await;
    for key in keys {
        assert_eq!(limiter.try_acquire(key).await, Ok(()), "{:?}", limiter.last_error());
    }
}

#[tokio::test]
async fn a_request_whose_replies_are_lost_spends_twice_its_cost() {
    let cluster = Cluster::start();
    let node = &cluster.nodes[cluster.node_of(&stored("lost"))];
    let relay = Relay::to(node.port());
    relay.lose_replies_to("lost");
    node.query::<()>(cmd("CONFIG").arg(("SET", "cluster-announce-port", relay.port())));

    let limiter = patient([node.client()], hourly(100));
    assert_eq!(limiter.try_acquire("lost").await, Err(Unavailable));
    node.query::<()>(cmd("CONFIG").arg(("SET", "cluster-announce-port", node.port())));
    assert_eq!(patient([node.client()], hourly(100)).available_tokens("lost").await, Ok(98));
}

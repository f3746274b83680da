//! A healthy server that is far away is no outage, with the default settings.

use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{Relay, Server, TlsServer};
use futures::future::join_all;
use redis::{Client, TlsCertificates};

use crate::{SECOND, connected, hourly, patient, with_defaults};

const FAR: Duration = Duration::from_millis(150);

fn relay(port: u16, round_trip: Duration) -> Relay {
    let relay = Relay::to(port);
    relay.set_round_trip(round_trip);
    relay
}

/// Makes a request for one key every millisecond, and counts those that are admitted.
async fn admitted(limiter: &RedisRateLimiter, key: &'static str, requests: u32) -> u32 {
    let mut ticks = tokio::time::interval(Duration::from_millis(1));
    let mut tasks = Vec::new();
    for _ in 0..requests {
        ticks.tick().await;
        let limiter = limiter.clone();
        tasks.push(tokio::spawn(async move { limiter.try_acquire(key).await.is_ok() }));
    }
    let admitted = join_all(tasks).await.into_iter().map(|it| u32::from(it.unwrap())).sum();
    assert_no_trouble(limiter);
    admitted
}

fn assert_no_trouble(limiter: &RedisRateLimiter) {
    let counts = limiter.counts();
    assert_eq!([counts.fallbacks, counts.errors], [0, 0], "{:?}", limiter.last_error());
}

/// From the first request on, each `Outage` must admit exactly the tokens that there are.
async fn holds_the_limit(make: impl Fn(Rate, Outage) -> RedisRateLimiter) {
    let holds =
        [("refuse", Outage::Refuse), ("allow", Outage::Allow)].map(async |(key, outage)| {
            assert_eq!(admitted(&make(hourly(500), outage), key, 1500).await, 500, "{outage:?}");
        });
    join_all(holds).await;
}

fn with_tls(server: &TlsServer, url: String) -> Client {
    let certificates = TlsCertificates { client_tls: None, root_cert: Some(server.certificate()) };
    Client::build_with_tls(url, certificates).unwrap()
}

#[tokio::test]
async fn the_limit_holds_70_ms_away() {
    let server = Server::start();
    let relay = relay(server.port(), Duration::from_millis(70));
    holds_the_limit(|rate, outage| with_defaults(Client::open(relay.url()).unwrap(), rate, outage))
        .await;
}

#[tokio::test]
async fn the_limit_holds_150_ms_away_with_tls_a_password_and_another_database() {
    // The older protocol takes one more round trip.
    let server = TlsServer::start_with(&["--requirepass", "sesame", "--tls-protocols", "TLSv1.2"]);
    let relay = relay(server.port(), FAR);
    let client = with_tls(&server, format!("rediss://:sesame@127.0.0.1:{}/2", relay.port()));
    holds_the_limit(|rate, outage| with_defaults(client.clone(), rate, outage)).await;
}

#[cfg(feature = "cluster")]
#[tokio::test]
async fn the_limit_holds_on_a_cluster_150_ms_away_with_tls() {
    use redis::cmd;

    let bus = aqs_redis_testbed::Port::reserve();
    let bus_port = bus.number.to_string();
    let options = ["--cluster-enabled", "yes", "--tls-cluster", "yes", "--cluster-port", &bus_port];
    let tls = TlsServer::start_with(&options);
    let relay = relay(tls.port(), FAR);
    let node = &tls.server;
    node.query::<()>(cmd("CONFIG").arg(("SET", "cluster-announce-tls-port", relay.port())));
    node.query::<()>(cmd("CLUSTER").arg(("ADDSLOTSRANGE", 0, 16383)));
    aqs_redis_testbed::wait_until("the cluster is up", || {
        node.query::<String>(cmd("CLUSTER").arg("INFO")).contains("cluster_state:ok")
    });
    let client = with_tls(&tls, format!("rediss://127.0.0.1:{}", relay.port()));
    let make = |rate, outage| RedisRateLimiter::from_cluster([client.clone()], "api", rate, outage);
    holds_the_limit(make).await;

    let limiter = connected(make(hourly(1), Outage::Refuse)).await;
    let start = Instant::now();
    limiter.try_acquire("ada").await.unwrap();
    assert!(start.elapsed() >= FAR, "the calls did not go through the relay");
}

#[tokio::test]
async fn a_bucket_that_fills_within_a_round_trip_still_gives_its_rate() {
    let server = Server::start();
    // The times are long, so that a loaded machine loses few tokens.
    let relay = relay(server.port(), SECOND);
    let rate = Rate::per_second(5).with_burst(2);
    let limiter = connected(patient(Client::open(relay.url()).unwrap(), rate)).await;
    let start = Instant::now();
    let admitted = admitted(&limiter, "ada", 3000).await;
    // One call in each round trip would get 8 tokens of the 17.
    let most = 2 + (start.elapsed() * 5).as_secs() as u32;
    assert!((12..=most).contains(&admitted), "{admitted} of {most}");
}

//! Servers that are slow, frozen, killed, restarted or misconfigured.

use std::pin::pin;
use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server, wait_until};
use futures::FutureExt;
use futures::future::join_all;
use redis::{Client, ErrorKind, cmd};

use crate::{HOUR, SECOND, TIMEOUT, connected, hourly, is_limited, patient, stored};
use crate::{until_the_server_decides, with_defaults};

const SHARE: Outage = Outage::Share { replicas: 4 };

async fn impatient(server: &Server, rate: Rate, outage: Outage) -> RedisRateLimiter {
    connected(with_defaults(server.client(), rate, outage)).await
}

/// Checks each `Outage` while the server is harmed, and that all go back to the server afterwards.
async fn survives(harm: fn(&mut Server), mend: fn(&mut Server)) {
    let mut server = Server::start();
    let mut limiters = Vec::new();
    for outage in [Outage::Refuse, Outage::Allow, SHARE] {
        limiters.push(impatient(&server, hourly(20), outage).await);
    }
    harm(&mut server);

    for (limiter, expected) in limiters.iter().zip([0, 30, 5]) {
        let start = Instant::now();
        let results = join_all((0..30).map(|_| limiter.try_acquire("ada"))).await;
        assert!(start.elapsed() < PATIENCE / 6);
        assert_eq!(results.iter().flatten().count(), expected);
        assert_eq!(results.contains(&Err(Unavailable)), expected == 0);
        assert_eq!(limiter.counts().fallbacks, 30);
        assert!(limiter.counts().errors > 0 && limiter.last_error().is_some());
    }

    mend(&mut server);
    for limiter in &limiters {
        assert_eq!(until_the_server_decides(limiter, "ada").await, Ok(()));
    }
}

#[tokio::test]
async fn it_survives_a_frozen_server() {
    survives(|server| server.freeze(), |server| server.thaw()).await;
}

#[tokio::test]
async fn it_survives_a_killed_server() {
    survives(Server::kill, Server::restart).await;
}

#[tokio::test]
async fn it_survives_a_slow_server() {
    survives(
        |server| server.query(cmd("CLIENT").arg(("PAUSE", 60_000, "WRITE"))),
        |server| server.query(cmd("CLIENT").arg("UNPAUSE")),
    )
    .await;
}

#[tokio::test]
async fn it_survives_a_server_that_is_out_of_memory() {
    survives(
        |server| server.query(cmd("CONFIG").arg(("SET", "maxmemory", 1))),
        |server| server.query(cmd("CONFIG").arg(("SET", "maxmemory", 0))),
    )
    .await;
}

#[tokio::test]
async fn it_survives_a_server_that_is_read_only() {
    survives(
        |server| server.make_read_only(),
        |server| server.query(cmd("REPLICAOF").arg(("NO", "ONE"))),
    )
    .await;
}

#[tokio::test]
async fn on_a_full_server_the_buckets_that_exist_go_on_and_no_other_is_added() {
    let server = Server::start_with(&["--maxmemory-policy", "noeviction"]);
    patient(server.client(), hourly(5)).try_acquire("ada").await.unwrap();
    server.query::<()>(cmd("CONFIG").arg(("SET", "maxmemory", 1)));

    let limiter = patient(server.client(), hourly(5));
    for _ in 0..4 {
        assert_eq!(limiter.try_acquire("ada").await, Ok(()), "{:?}", limiter.last_error());
    }
    assert_eq!(limiter.available_tokens("ada").await, Ok(0));
    assert_eq!(limiter.try_acquire("grace").await, Err(Unavailable));
    assert_eq!(limiter.last_error().unwrap().code(), Some("OOM"));
    assert_eq!(server.query::<u32>(&cmd("DBSIZE")), 1);
}

#[tokio::test]
async fn a_runtime_that_is_too_busy_to_read_a_reply_is_not_an_outage() {
    let server = Server::start();
    let limiter = impatient(&server, hourly(1), Outage::Refuse).await;
    let hog = tokio::spawn(async {
        loop {
            std::thread::sleep(TIMEOUT * 2);
            tokio::task::yield_now().await;
        }
    });
    let results = join_all((0..3).map(|key| limiter.try_acquire([key]))).await;
    hog.abort();
    assert_eq!(results, [Ok(()); 3]);
    assert_eq!(limiter.counts().errors, 0);
}

#[tokio::test]
async fn a_caller_behind_a_silent_call_does_not_wait_for_a_second_timeout() {
    let server = Server::start();
    let limiter = impatient(&server, hourly(9), Outage::Refuse).await;
    server.freeze();
    let mut first = pin!(limiter.try_acquire("ada"));
    let _ = futures::poll!(&mut first);
    wait_until("the first call is sent", || limiter.counts().calls == 1);
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    assert_eq!(first.await, Err(Unavailable));
    assert_eq!(limiter.counts().calls, 1);
}

#[test]
fn a_silent_server_is_found_out_even_if_each_call_loses_its_only_caller() {
    for keys in [1, u64::MAX] {
        let server = Server::start();
        let limiter = futures::executor::block_on(impatient(&server, hourly(9), Outage::Allow));
        let mut keys = (0..keys).cycle().map(u64::to_le_bytes);
        server.freeze();
        wait_until("a request falls back at once", || {
            limiter.try_acquire(keys.next().unwrap()).now_or_never() == Some(Ok(()))
        });
        assert!(limiter.counts().errors > 0 && limiter.last_error().unwrap().is_timeout());
    }
}

#[tokio::test]
async fn an_old_failure_sends_nobody_to_the_fall_back() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(9));
    server.query::<()>(cmd("SET").arg((stored("ada"), "text")));
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    server.query::<()>(cmd("DEL").arg(stored("ada")));
    tokio::time::sleep(Duration::from_millis(250)).await;
    assert_eq!(join_all([(); 3].map(|()| limiter.try_acquire("ada"))).await, [Ok(()); 3]);
}

#[tokio::test]
async fn a_key_that_is_known_to_be_empty_stays_refused_in_an_outage() {
    let mut server = Server::start();
    let limiter = RedisRateLimiter::from_client(server.client(), "api", hourly(1), Outage::Allow)
        .with_timeout(PATIENCE);
    limiter.try_acquire("ada").await.unwrap();
    server.kill();
    assert_eq!(limiter.try_acquire("grace").await, Ok(()));
    assert!(is_limited(limiter.try_acquire("ada").await));

    // By now the process would ask the server again, if there were one.
    tokio::time::sleep(SECOND).await;
    assert!(is_limited(limiter.try_acquire("ada").await));
    assert!(is_limited(limiter.acquire_within("ada", 1, HOUR / 2).await));
}

#[tokio::test]
async fn a_share_follows_each_keys_rate_and_has_bounds() {
    let mut server = Server::start();
    let limiter = impatient(&server, hourly(8), SHARE)
        .await
        .with_rates(|key| (key == b"paid").then(|| hourly(400)))
        .with_max_keys(2);
    server.kill();
    assert_eq!(limiter.try_acquire_many("paid", 100).await, Ok(()));
    assert_eq!(limiter.try_acquire_many("ada", 3).await, Err(Unavailable));
    assert_eq!(limiter.try_acquire_many("ada", 2).await, Ok(()));
    let retry_after = limiter.try_acquire("ada").await.unwrap_err().retry_after().unwrap();
    assert!((HOUR * 3..=HOUR * 4).contains(&retry_after));

    // There is room for two keys, so one of the first two is forgotten, and starts again.
    assert_eq!(limiter.try_acquire("a third key").await, Ok(()));
    let again = [limiter.try_acquire("ada").await, limiter.try_acquire("paid").await];
    assert!(again.contains(&Ok(())));
}

#[tokio::test]
async fn in_a_long_outage_a_request_waits_for_its_share_and_not_for_the_server() {
    let mut server = Server::start();
    let limiter = impatient(&server, Rate::per_second(40).with_burst(4), SHARE).await;
    server.kill();
    assert_eq!(limiter.acquire_within("early", 1, PATIENCE * 2).await, Ok(()));
    let start = Instant::now();
    for _ in 0..4 {
        assert_eq!(limiter.acquire_within("ada", 1, PATIENCE).await, Ok(()));
    }
    assert!((Duration::from_millis(300)..SECOND * 5).contains(&start.elapsed()));
}

#[tokio::test]
async fn a_key_of_the_wrong_type_shows_its_cause_and_stops_no_other_key() {
    let server = Server::start();
    let limiter = patient(server.client(), hourly(9));
    for key in ["a", "b", "c", "d"] {
        server.query::<()>(cmd("LPUSH").arg((stored(key), 1)));
        assert_eq!(limiter.try_acquire(key).await, Err(Unavailable));
    }
    assert!(limiter.last_error().unwrap().to_string().contains("WRONGTYPE"));
    assert_eq!(limiter.try_acquire("ada").await, Ok(()));
    let counts = limiter.counts();
    assert_eq!((counts.calls, counts.errors, counts.fallbacks), (5, 4, 4));

    let start = Instant::now();
    for _ in 0..1000 {
        assert_eq!(limiter.try_acquire("a").await, Err(Unavailable));
    }
    assert!(limiter.counts().calls - 5 <= 1 + start.elapsed().as_millis() as u64 / 250);
}

#[tokio::test]
async fn a_wrong_or_missing_password_shows_its_cause() {
    let server = Server::start_with(&["--requirepass", "sesame"]);
    let cause = async |url: String| {
        let limiter = patient(Client::open(url).unwrap(), hourly(1));
        let result = limiter.try_acquire("ada").await;
        assert_eq!(result.is_ok(), limiter.last_error().is_none());
        limiter.last_error()
    };
    let with_password = |password| server.url().replace("//", &format!("//:{password}@"));
    let wrong = cause(with_password("barley")).await.unwrap();
    assert_eq!(wrong.kind(), ErrorKind::AuthenticationFailed, "{wrong}");
    assert_eq!(cause(server.url()).await.unwrap().code(), Some("NOAUTH"));
    assert!(cause(with_password("sesame")).await.is_none());
}

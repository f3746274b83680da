//! A limiter on a single server comes back by itself.

use std::os::unix::fs::symlink;
use std::time::Instant;

use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Relay, Server, wait_until};
use redis::{Client, ErrorKind, RedisError, ServerErrorKind, cmd};
use tempfile::TempDir;

use crate::{SECOND, TIMEOUT, connected, hourly, stored, with_defaults};
use crate::{until_the_error_is, until_the_server_decides};

fn dialing(url: &str) -> RedisRateLimiter {
    with_defaults(Client::open(url).unwrap(), hourly(1000), Outage::Refuse)
}

#[test]
fn it_can_be_made_with_no_runtime_and_no_server() {
    let mut server = Server::start();
    server.kill();
    let limiter = dialing(&server.url());
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        until_the_error_is(&limiter, |error| error.is_connection_refusal()).await;
        for _ in 0..2 {
            server.restart();
            assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));
        }
    });
}

#[tokio::test]
async fn it_comes_back_when_its_password_is_accepted_again() {
    let server = Server::start();
    let set_password = |password: &str| {
        server.query::<()>(cmd("ACL").arg(("SETUSER", "limiter", "on", "+@all", "~*", password)))
    };
    set_password(">barley");
    let limiter = dialing(&server.url().replace("//", "//limiter:sesame@"));
    until_the_error_is(&limiter, |error| error.kind() == ErrorKind::AuthenticationFailed).await;
    set_password(">sesame");
    assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));
}

/// Harms a server for one request. The limiter must come back with no more requests to prompt it.
async fn forgets_an_old_failure(harm: fn(&mut Server), mend: fn(&mut Server)) {
    let mut server = Server::start_with(&["--user", "limiter", "on", ">sesame", "+@all", "~*"]);
    let limiter = dialing(&server.url().replace("//", "//limiter:sesame@"));
    harm(&mut server);
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    mend(&mut server);
    let limiter = connected(limiter).await;
    assert_eq!(limiter.try_acquire("ada").await, Ok(()), "{:?}", limiter.last_error());
}

#[tokio::test]
async fn the_first_request_after_an_outage_reaches_the_server() {
    tokio::join!(
        forgets_an_old_failure(Server::kill, Server::restart),
        forgets_an_old_failure(|server| server.freeze(), |server| server.thaw()),
        forgets_an_old_failure(
            |server| server.query(cmd("ACL").arg(("SETUSER", "limiter", "off"))),
            |server| server.query(cmd("ACL").arg(("SETUSER", "limiter", "on"))),
        ),
    );
}

#[tokio::test]
async fn requests_wait_longer_for_a_connection_than_for_a_reply() {
    let server = Server::start();
    let relay = Relay::to(server.port());
    relay.set_time_to_connect(TIMEOUT * 3);
    let limiter = dialing(&relay.url());
    assert_eq!(limiter.try_acquire("ada").await, Ok(()), "{:?}", limiter.last_error());
}

#[tokio::test]
async fn it_gets_through_although_connecting_takes_longer_than_requests_wait() {
    let server = Server::start();
    let relay = Relay::to(server.port());
    relay.set_time_to_connect(SECOND * 3);
    let limiter = dialing(&relay.url()).with_timeout(TIMEOUT / 2);
    assert_eq!(limiter.try_acquire("ada").await, Err(Unavailable));
    assert!(limiter.last_error().unwrap().is_timeout());
    assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));
}

/// Harms a server, and moves its address to another. A symbolic link stands in for a DNS name.
async fn follows_the_address(harm: fn(&Server), is_cause: fn(&RedisError) -> bool) {
    let folder = TempDir::new().unwrap();
    let path = |name| folder.path().join(name).display().to_string();
    let [old, _new] = ["old", "new"].map(|it| Server::start_with(&["--unixsocket", &path(it)]));
    let url = format!("redis+unix://{}", path("address"));
    symlink(path("old"), path("address")).unwrap();

    let limiter = dialing(&url);
    assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));
    harm(&old);
    until_the_error_is(&limiter, is_cause).await;

    std::fs::remove_file(path("address")).unwrap();
    symlink(path("new"), path("address")).unwrap();
    assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));
}

#[tokio::test]
async fn it_leaves_a_server_that_has_gone_silent() {
    follows_the_address(Server::freeze, RedisError::is_timeout).await;
}

#[tokio::test]
async fn it_leaves_a_server_that_has_become_read_only() {
    let is_read_only =
        |error: &RedisError| error.kind() == ErrorKind::Server(ServerErrorKind::ReadOnly);
    follows_the_address(Server::make_read_only, is_read_only).await;
}

#[tokio::test]
async fn ready_gives_the_cause_until_the_server_can_decide() {
    let mut server = Server::start();
    server.kill();
    let limiter = dialing(&server.url());
    let start = Instant::now();
    assert!(limiter.ready().await.unwrap_err().is_connection_refusal());
    assert!(start.elapsed() >= TIMEOUT, "a loop around `ready` would spin");

    server.restart();
    let limiter = connected(limiter).await;
    assert_eq!(server.query::<u32>(&cmd("DBSIZE")), 0);
    server.make_read_only();
    assert_eq!(dialing(&server.url()).ready().await.unwrap_err().code(), Some("READONLY"));

    // No request is needed to find out that the server has gone.
    server.freeze();
    while limiter.ready().await.is_ok() {
        assert!(start.elapsed() < PATIENCE);
        tokio::time::sleep(TIMEOUT / 10).await;
    }
    assert_eq!(limiter.counts().calls, 0);
}

#[tokio::test]
async fn the_last_clone_to_be_dropped_closes_the_connection() {
    let server = Server::start();
    let connections =
        || server.query::<String>(cmd("CLIENT").arg("LIST")).matches("cmd=eval").count();
    let limiter = dialing(&server.url());
    assert_eq!(until_the_server_decides(&limiter.clone(), "ada").await, Ok(()));
    assert_eq!(connections(), 1);
    drop(limiter);
    wait_until("the connection is closed", || connections() == 0);
}

#[tokio::test]
async fn it_keeps_a_connection_that_works_even_if_one_key_does_not() {
    let server = Server::start();
    let limiter = dialing(&server.url()).with_timeout(PATIENCE);
    server.query::<()>(cmd("LPUSH").arg((stored("list"), 1)));
    assert_eq!(until_the_server_decides(&limiter, "ada").await, Ok(()));

    // Each query is a connection too, and the server numbers them in order.
    let next_id = || server.query::<u64>(cmd("CLIENT").arg("ID"));
    let before = next_id();
    for _ in 0..9 {
        assert_eq!(limiter.try_acquire("list").await, Err(Unavailable));
        assert_eq!(limiter.try_acquire("ada").await, Ok(()));
        tokio::time::sleep(SECOND / 4).await;
    }
    assert_eq!(next_id(), before + 1);
}

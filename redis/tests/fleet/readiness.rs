//! Servers that answer, but would serve no request.

use std::time::Instant;

use aqs_redis::RedisRateError::Unavailable;
use aqs_redis::{Outage, RedisRateLimiter};
use aqs_redis_testbed::{PATIENCE, Server, wait_until};
use futures::future::{join, join_all};
use redis::{Client, cmd};

use crate::{SECOND, connected, hourly, restrict, with_defaults};

type Harm = fn(&Server);

pub fn forbid(server: &Server, command: &str) {
    server.query(cmd("ACL").arg(("SETUSER", "limiter", format!("-{command}"))))
}

pub fn require_replicas(server: &Server, replicas: u32) {
    server.query(cmd("CONFIG").arg(("SET", "min-replicas-to-write", replicas)))
}

/// Makes a save fail, as on a full disk, by putting a folder where the file belongs.
fn fail_to_save(server: &Server) {
    let [_, folder]: [String; 2] = server.query(cmd("CONFIG").arg(("GET", "dir")));
    std::fs::create_dir(format!("{folder}/dump.rdb")).unwrap();
    server.query::<()>(cmd("CONFIG").arg(("SET", "save", "3600 1")));
    server.query::<()>(&cmd("BGSAVE"));
    wait_until("the save fails", || {
        server.query::<String>(cmd("INFO").arg("persistence")).contains("bgsave_status:err")
    });
}

fn restricted(server: &Server) -> RedisRateLimiter {
    let client = Client::open(restrict(server, "Any server")).unwrap();
    with_defaults(client, hourly(1000), Outage::Refuse)
}

/// On a loaded machine, a timeout may come before the cause.
pub async fn assert_never_ready(limiter: &RedisRateLimiter, cause: &str) {
    let start = Instant::now();
    loop {
        let error = limiter.ready().await.expect_err(cause);
        if format!("{:?} {error}", error.code()).contains(cause) {
            return;
        }
        assert!(start.elapsed() < PATIENCE, "{error} is not {cause}");
    }
}

#[tokio::test]
async fn ready_fails_whenever_every_request_would() {
    let cases: [(Harm, &str); 7] = [
        (|server| forbid(server, "evalsha"), "evalsha"),
        (|server| forbid(server, "get"), "'get'"),
        (|server| forbid(server, "set"), "script"),
        (|server| forbid(server, "time"), "script"),
        (|server| require_replicas(server, 1), "NOREPLICAS"),
        (fail_to_save, "MISCONF"),
        (Server::make_read_only, "READONLY"),
    ];
    let check = async |(harm, cause): (Harm, &str)| {
        let server = Server::start();
        let [early, late] = [(); 2].map(|()| restricted(&server));
        let early = connected(early).await;
        harm(&server);
        join(assert_never_ready(&early, cause), assert_never_ready(&late, cause)).await;
        assert_eq!(early.try_acquire("ada").await, Err(Unavailable), "{cause}");
    };
    join_all(cases.map(check)).await;
}

#[tokio::test]
async fn a_waiter_outlasts_a_server_that_cannot_take_writes() {
    let cases: [(Harm, Harm); 2] = [
        (|server| require_replicas(server, 1), |server| require_replicas(server, 0)),
        (fail_to_save, |server| server.query(cmd("CONFIG").arg(("SET", "save", "")))),
    ];
    let check = async |(harm, mend): (Harm, Harm)| {
        let server = Server::start();
        let limiter = connected(restricted(&server)).await;
        harm(&server);
        let mend_later = async {
            tokio::time::sleep(SECOND).await;
            mend(&server);
        };
        let (result, ()) = join(limiter.acquire_within("ada", 1, PATIENCE), mend_later).await;
        assert_eq!(result, Ok(()));
        assert!(limiter.counts().errors > 0);
    };
    join_all(cases.map(check)).await;
}

#[tokio::test]
async fn a_busy_limiter_finds_out_that_an_error_concerns_every_key() {
    let server = Server::start();
    let limiter = connected(restricted(&server)).await;
    forbid(&server, "set");
    let start = Instant::now();
    for key in (0_u32..).map(u32::to_le_bytes) {
        let calls = limiter.counts().calls;
        assert_eq!(limiter.try_acquire(key).await, Err(Unavailable));
        if limiter.counts().calls == calls {
            break;
        }
        assert!(start.elapsed() < PATIENCE, "each request still makes a call");
        tokio::time::sleep(SECOND / 20).await;
    }
}

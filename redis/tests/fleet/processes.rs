//! Tests that start copies of this program.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use aqs::Rate;
use aqs_redis_testbed::Server;
use futures::future::join_all;

use crate::{is_limited, patient};

const PROCESSES: u64 = 4;
/// The burst is small, so that the calls which it saves cannot hide wasted ones.
const RATE: Rate = Rate::per_second(100).with_burst(10);
const FLOOD: Duration = Duration::from_secs(2);

/// Set in the copies of this test that do the flooding.
const SERVER_URL: &str = "AQS_FLOODED_SERVER";

#[tokio::test]
async fn four_flooding_processes_keep_the_bound_with_one_call_for_each_token_and_process() {
    if let Ok(url) = std::env::var(SERVER_URL) {
        return flood(&url).await;
    }
    let (server, start) = (Server::start(), Instant::now());
    let children = [(); PROCESSES as usize].map(|()| {
        Command::new(std::env::current_exe().unwrap())
            .args(["processes::four_flooding_processes", "--nocapture"])
            .env(SERVER_URL, server.url())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    });
    let mut admitted = 0;
    for child in children {
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success());
        admitted +=
            String::from_utf8(output.stdout).unwrap().matches("admitted one").count() as u64;
    }

    let bound = u64::from(RATE.burst()) + start.elapsed().as_millis() as u64 / 10;
    assert!((bound / 8..=bound).contains(&admitted), "{admitted} of {bound}");
    let calls = server.script_calls();
    assert!(calls <= PROCESSES * admitted, "{calls} calls for {admitted} tokens");
}

async fn flood(url: &str) {
    let (limiter, start) = (patient(redis::Client::open(url).unwrap(), RATE), Instant::now());
    let callers = (0..16).map(async |_| {
        while start.elapsed() < FLOOD {
            match limiter.try_acquire("ada").await {
                Ok(()) => println!("admitted one"),
                refusal => assert!(is_limited(refusal)),
            }
            tokio::task::yield_now().await;
        }
    });
    join_all(callers).await;
}

#[test]
fn without_a_server_to_start_the_tests_fail_and_say_what_to_install() {
    let mut tests = Command::new(std::env::current_exe().unwrap());
    let output = tests.arg("it_speaks_resp3").env("PATH", "").output().unwrap();
    assert!(!output.status.success());
    let report = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(report.contains("apt-get install redis-server"), "{report}");
}

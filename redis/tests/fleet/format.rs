//! What is stored. Every later release must open these bytes, so never change them.

use std::time::Duration;

use aqs::Rate;
use aqs_redis::RedisRateError::Unavailable;
use aqs_redis_testbed::Server;
use futures::executor::block_on;
use redis::{RedisResult, cmd};

use crate::puppet::Puppet;
use crate::{HOUR, SECOND, hourly, is_limited, patient, stored};

const KEY: &str = "aqs:3:api:ada";

/// A bucket of three tokens a second, from which two were taken at `Puppet::START`.
const VERSION_1: &[u8; 36] = b"aqs\x01\
    \xa8\xb0\x8a\xa2\x5c\x94\x19\x43\
    \x00\x00\x00\x00\x00\x40\x9f\x40\
    \x00\x00\x00\x00\x00\x70\xa7\x40\
    \x00\x00\x00\x00\x65\xcd\xcd\x41";

const RATE: Rate = Rate::per_second(3);

/// Tries for `tokens` at `RATE` as a replica of the first release does, with that release's script.
/// Gives the debt that it found, in whole microseconds.
fn take_as_first_release(puppet: &Puppet, key: &str, tokens: u32) -> RedisResult<f64> {
    let cost = f64::from(tokens) * 1e9;
    let argument = [3000.0, 1e9, 1e6, 0.0, 1.0, (cost / 3000.0).floor(), cost % 3000.0, 0.0];
    let argument = argument.map(f64::to_le_bytes);
    let script = include_bytes!("version_1.lua");
    let reply = puppet.run(script, &[b"1", stored(key).as_bytes(), argument.as_flattened()])?;
    Ok(f64::from_le_bytes(reply[8..16].try_into().unwrap()))
}

#[test]
fn the_bytes_are_what_the_manual_describes() {
    let fields = [Puppet::START as f64 + 666_666.0, 2000.0, 3000.0, 1e9].map(f64::to_le_bytes);
    assert_eq!(VERSION_1[4..], *fields.as_flattened());
}

#[test]
fn it_writes_the_bytes_that_the_first_release_wrote() {
    let puppet = Puppet::start();
    take_as_first_release(&puppet, "grace", 2).unwrap();
    assert_eq!(puppet.value_of("grace"), VERSION_1);
    puppet.take(RATE, "ada", 2).unwrap();
    assert_eq!(puppet.value_of("ada"), VERSION_1);
    assert_eq!(puppet.ttl(), Duration::from_millis(667 + 2000 + 667));
}

#[test]
fn it_opens_a_bucket_of_the_first_release_whole_with_its_expiry_or_with_none() {
    let puppet = Puppet::start();
    take_as_first_release(&puppet, "grace", 2).unwrap();
    puppet.query::<()>(cmd("SET").arg(KEY).arg(VERSION_1));
    for key in ["grace", "ada"] {
        let retry_after = puppet.take(RATE, key, 2).unwrap_err().retry_after();
        assert_eq!(retry_after, Some(Duration::from_micros(333_334)));
        assert_eq!(puppet.take(RATE, key, 1), Ok(()));
        assert_eq!(puppet.take(RATE, key, 1).unwrap_err().retry_after(), retry_after);
    }
}

#[test]
fn it_opens_a_bucket_of_version_1_whose_times_are_not_round() {
    // Three tokens were taken at seven a minute.
    let value = b"aqs\x01\
        \xb4\x02\x8b\xa8\x5c\x94\x19\x43\
        \x00\x00\x00\x00\x00\x88\xb3\x40\
        \x00\x00\x00\x00\x00\x58\xbb\x40\
        \x00\x00\x00\xb0\x8e\xf0\x2b\x42";
    let puppet = Puppet::start();
    let rate = Rate::new(7, SECOND * 60);
    puppet.set_clock(Puppet::START + 123_456);
    puppet.query::<()>(cmd("SET").arg(KEY).arg(value));
    let retry_after = puppet.take(rate, "ada", 5).unwrap_err().retry_after();
    assert_eq!(retry_after, Some(Duration::from_micros(8_571_429)));
    assert_eq!(puppet.take(rate, "ada", 4), Ok(()));
    assert!(is_limited(puppet.take(rate, "ada", 1)));
}

#[tokio::test]
async fn old_and_new_replicas_share_one_limit_whichever_writes_a_key_first() {
    let server = Server::start();
    let new = patient(server.client(), hourly(6));
    let hour = HOUR.as_micros() as f64;
    let old_admits = |key: &str| {
        let argument = [1000.0, hour * 1000.0, hour * 6.0, 0.0, 1.0, hour, 0.0, 0.0];
        let argument = argument.map(f64::to_le_bytes);
        let mut call = cmd("EVAL");
        call.arg((include_str!("version_1.lua"), 1, stored(key))).arg(argument.as_flattened());
        let debt = f64::from_le_bytes(server.query::<Vec<u8>>(&call)[8..16].try_into().unwrap());
        debt <= hour * 5.0
    };
    for (key, old_turn) in [("old first", 0), ("new first", 1)] {
        for turn in 0..20 {
            let is_admitted = if turn % 2 == old_turn {
                old_admits(key)
            } else {
                new.try_acquire(key).await.is_ok()
            };
            assert_eq!(is_admitted, turn < 6, "{key}, {turn}");
        }
    }
    assert_eq!(new.counts().errors, 0);
}

#[test]
fn a_value_that_it_cannot_read_is_an_error_and_is_left_alone() {
    let mut cases = vec![
        ([b"aqs\x02", &VERSION_1[4..]].concat(), "format version 2"),
        (b"aqs\x00".to_vec(), "format version 0"),
        (b"".to_vec(), "not a bucket"),
        (b"aqs".to_vec(), "not a bucket"),
        (b"12345".to_vec(), "not a bucket"),
        (VERSION_1[..35].to_vec(), "damaged"),
        ([&VERSION_1[..], b"!"].concat(), "damaged"),
    ];
    let start = Puppet::START as f64;
    let mut bad_fields = vec![(0, start + 0.5), (1, 3000.0), (1, 0.5), (2, 3000.5), (3, 1e9 + 0.5)];
    for field in 0..4 {
        bad_fields.extend([f64::NAN, f64::INFINITY, -1.0].map(|value| (field, value)));
    }
    for (field, value) in bad_fields {
        let mut bytes = VERSION_1.to_vec();
        bytes[4 + 8 * field..][..8].copy_from_slice(&value.to_le_bytes());
        cases.push((bytes, "damaged"));
    }

    let puppet = Puppet::start();
    for (value, cause) in cases {
        puppet.query::<()>(cmd("SET").arg(KEY).arg(&value));
        let limiter = patient(puppet.client(), RATE);
        assert_eq!(block_on(limiter.try_acquire("ada")), Err(Unavailable), "{value:?}");
        let error = limiter.last_error().unwrap();
        assert_eq!(error.code(), Some("AQSFORMAT"));
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(puppet.value_of("ada"), value);
    }
}

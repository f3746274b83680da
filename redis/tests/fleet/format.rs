//! What is stored. Every later release must open these bytes, so never change them.

use std::time::Duration;

use aqs::Rate;
use aqs_redis::RedisRateError::Unavailable;
use futures::executor::block_on;
use redis::{RedisResult, cmd};

use crate::puppet::Puppet;
use crate::{SECOND, is_limited, patient, stored};

const KEY: &str = "aqs:3:api:ada";

/// A bucket of three tokens a second, from which two were taken at `Puppet::START`.
const VERSION_1: &[u8; 36] = b"aqs\x01\
    \xa8\xb0\x8a\xa2\x5c\x94\x19\x43\
    \x00\x00\x00\x00\x00\x40\x9f\x40\
    \x00\x00\x00\x00\x00\x70\xa7\x40\
    \x00\x00\x00\x00\x65\xcd\xcd\x41";

/// The same bucket.
const VERSION_2: &[u8; 44] = b"aqs\x02\
    \xa8\xb0\x8a\xa2\x5c\x94\x19\x43\
    \x00\x00\x00\x00\x00\x40\x9f\x40\
    \x00\x00\x00\x00\x00\x70\xa7\x40\
    \x00\x00\x00\x00\x65\xcd\xcd\x41\
    \x00\x00\x62\xa2\x5c\x94\x19\x43";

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
    let start = Puppet::START as f64;
    let fields = [start + 666_666.0, 2000.0, 3000.0, 1e9, start].map(f64::to_le_bytes);
    assert_eq!(VERSION_1[4..], *fields[..4].as_flattened());
    assert_eq!(VERSION_2[4..], *fields.as_flattened());
}

#[test]
fn the_first_release_wrote_version_1_and_this_one_writes_version_2() {
    let puppet = Puppet::start();
    take_as_first_release(&puppet, "grace", 2).unwrap();
    assert_eq!(puppet.value_of("grace"), VERSION_1);
    puppet.take(RATE, "ada", 2).unwrap();
    assert_eq!(puppet.value_of("ada"), VERSION_2);
}

#[test]
fn it_opens_both_versions_whole() {
    let puppet = Puppet::start();
    for value in [&VERSION_1[..], VERSION_2] {
        puppet.query::<()>(cmd("SET").arg(KEY).arg(value));
        let retry_after = puppet.take(RATE, "ada", 2).unwrap_err().retry_after();
        assert_eq!(retry_after, Some(Duration::from_micros(333_334)));
        assert_eq!(puppet.take(RATE, "ada", 1), Ok(()));
        assert_eq!(puppet.take(RATE, "ada", 1).unwrap_err().retry_after(), retry_after);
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

#[test]
fn during_a_deploy_old_and_new_replicas_share_their_buckets() {
    let puppet = Puppet::start();
    let new = patient(puppet.client(), RATE);
    let take = |key| block_on(new.try_acquire(key)).unwrap();

    // The new replica has seen no sign of an old one yet.
    take("early");
    let error = take_as_first_release(&puppet, "early", 1).unwrap_err();
    assert_eq!(error.code(), Some("AQSFORMAT"));

    take_as_first_release(&puppet, "ada", 1).unwrap();
    take("ada");
    assert_eq!(puppet.value_of("ada"), VERSION_1);
    assert_eq!(take_as_first_release(&puppet, "ada", 1).unwrap(), 666_666.0);
    assert!(is_limited(block_on(new.try_acquire("ada"))));

    for (key, debt) in [("new", 333_333.0), ("early", 666_666.0)] {
        take(key);
        assert_eq!(take_as_first_release(&puppet, key, 1).unwrap(), debt);
    }
}

#[test]
fn a_value_that_it_cannot_read_is_an_error_and_is_left_alone() {
    let mut cases = vec![
        ([b"aqs\x03", &VERSION_2[4..]].concat(), "format version 3"),
        (b"aqs\x00".to_vec(), "format version 0"),
        (b"".to_vec(), "not a bucket"),
        (b"aqs".to_vec(), "not a bucket"),
        (b"12345".to_vec(), "not a bucket"),
        ([b"aqs\x02", &VERSION_1[4..]].concat(), "damaged"),
        ([b"aqs\x01", &VERSION_2[4..]].concat(), "damaged"),
    ];
    let start = Puppet::START as f64;
    let mut bad_fields = vec![(0, start + 0.5), (1, 3000.0), (1, 0.5), (2, 3000.5), (3, 1e9 + 0.5)];
    bad_fields.extend([(4, start + 0.5), (4, start + 1e6)]);
    for field in 0..5 {
        bad_fields.extend([f64::NAN, f64::INFINITY, -1.0].map(|value| (field, value)));
    }
    for whole in [&VERSION_1[..], VERSION_2] {
        cases.push((whole[..whole.len() - 1].to_vec(), "damaged"));
        cases.push(([whole, b"!"].concat(), "damaged"));
        for &(field, value) in bad_fields.iter().filter(|(field, _)| *field < whole.len() / 8) {
            let mut bytes = whole.to_vec();
            bytes[4 + 8 * field..][..8].copy_from_slice(&value.to_le_bytes());
            cases.push((bytes, "damaged"));
        }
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

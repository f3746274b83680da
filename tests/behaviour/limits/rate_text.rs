//! Rates from settings.

use std::time::Duration;

use aqs::Rate;
use proptest::prelude::*;

use crate::common::{assert_panics, scaled};

fn every(tokens: u32, millis: u64) -> Rate {
    Rate::new(tokens, Duration::from_millis(millis))
}

#[test]
fn rates_are_read_as_people_type_them() {
    let cases: &[(Rate, &[&str])] = &[
        (every(100, 1000), &["100/s", "100 / second", " 100/1 SEC\n", "100r/s", "100.0/s"]),
        (every(100, 1000), &["100 requests per second", "100 req/s", "100\u{a0}/\u{a0}s"]),
        (every(5, 60_000), &["5/Min", "5/m", "5 PER minute", "5/60s", "005/minutes"]),
        (every(1000, 3_600_000), &["1000 per hour", "1_000/h", "1000/H", "1000.000/hr"]),
        (every(10, 300_000), &["10 per 5 minutes", "10/5min"]),
        (every(1, 250), &["1/250ms", "1 every 0.25 seconds", "1/250000µs", "1/0.250s"]),
        (every(1, 2000), &["0.5/s", ".5/s", "0.500/s", "0.50000000000000000000000000/s"]),
        (every(1, 8000), &["0.125/s"]),
        (every(5, 2000).with_burst(3), &["2.5/s"]),
        (every(3, 10_000).with_burst(1), &["0.3/s"]),
        (every(1, 2000).with_burst(9), &["0.5/s burst 9", "1/2s, burst=9", "1/2s BURST: 9"]),
        (every(7, 14 * 86_400_000), &["7/14d", "7 per 2 weeks"]),
        (
            Rate::new(u32::MAX, Duration::from_nanos(u64::MAX)),
            &["4294967295/18446744073709551615ns"],
        ),
    ];
    for (rate, texts) in cases {
        texts.iter().for_each(|text| assert_eq!(text.parse(), Ok(*rate), "{text}"));
    }
}

#[test]
fn a_period_may_be_a_duration_of_go() {
    let cases = [
        ("1m30s", Duration::from_secs(90)),
        ("1m0s", Duration::from_secs(60)),
        ("2h45m", Duration::from_secs(9900)),
        ("1.5h", Duration::from_secs(5400)),
        ("72h3m0.5s", Duration::from_millis(259_380_500)),
        ("1m30.125s", Duration::from_millis(90_125)),
        ("30s1m", Duration::from_secs(90)),
        ("1h2m3s4ms5us6ns", Duration::new(3723, 4_005_006)),
        ("1µs1μs", Duration::from_micros(2)),
        ("2562047h47m16.854775807s", Duration::from_nanos(i64::MAX as u64)),
        ("1 minute 30 seconds", Duration::from_secs(90)),
    ];
    for (text, period) in cases {
        let rate = Rate::new(10, period);
        assert_eq!(format!("10/{text}").parse(), Ok(rate), "{text}");
        assert_eq!(format!("10/{text}, burst 3").parse(), Ok(rate.with_burst(3)), "{text}");
    }
    assert_eq!("0.5/1m30s".parse(), Ok(every(1, 180_000)));
}

#[test]
fn a_text_that_is_no_rate_gets_an_error_that_names_the_cause() {
    let huge = "9".repeat(60);
    let cases: &[(&str, &[&str])] = &[
        ("a rate needs at least one token", &["0/s", "0.0/s", "0/s burst 5"]),
        ("longer than zero", &["1/0s", "1/0.0h"]),
        ("a burst needs at least one token", &["1/s burst 0"]),
        ("4294967295 tokens in its period", &["4294967296/s", &format!("{huge}/s")]),
        ("584 years", &["1/18446744073709551616ns", "0.000001/d", &format!("1/{huge}s")]),
        ("a burst is at most", &["1/s burst 4294967296", &format!("1/s burst {huge}")]),
        ("whole number", &["1/s burst 1.5"]),
        ("decimal places", &["0.33333333333/s", "1/0.5ns", &format!("0.{huge}/s")]),
        ("negative", &["-1/s", "1/-1s", "1/s burst -1"]),
        ("number in the rate is ambiguous", &["1,000/s", "1.000/s", "1,5/s", "1 000/s", "1'000/s"]),
        ("number in the rate is ambiguous", &["1.000.000/h", "1/1,500ms", "1/s burst 1,000"]),
        ("`M` is ambiguous", &["5/M"]),
        ("vary in length", &["5/month", "5 per Year"]),
        ("unit must be", &["5/", "5/10", "5/fortnight", "5//s"]),
        ("unit must be", &["1/1m30", "1/1m30x"]),
        ("longer than zero", &["1/0m0s"]),
        ("584 years", &["1/18446744073709551615ns1ns", &format!("1/1m{huge}s")]),
        ("584 years", &[&format!("1/{}", "18446744073709551615ns".repeat(20))]),
        ("negative", &["1/1m-30s"]),
        ("`M` is ambiguous", &["1/1h30M"]),
        ("decimal places", &["1/1s0.5ns"]),
        ("number in the rate is ambiguous", &["1/1.125s", "1/1m1,5s"]),
        ("a limit of its own", &["10/minute;100/hour", "1/s, 5/m", "1/s | 5/m | 9/h"]),
        ("a limit of its own", &["10 per 1m30s burst 5, 100 per hour", "1/s\n5/m"]),
        ("needs a period, as in", &["100", "100 requests"]),
        ("must look like", &["", "/s", "fast", "1k/s", "1e3/s", "NaN/s", "1./s", "./s", "1__0/s"]),
        ("must look like", &["1/s/s", "1/h30m", "1/s burst", "1/s burst 2 x", "1/s;", "٣/s"]),
    ];
    for (cause, texts) in cases {
        for text in *texts {
            let error = text.parse::<Rate>().expect_err(text).to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}

#[test]
fn a_rate_is_written_in_the_longest_unit_that_fits() {
    for text in ["100/s", "5/min", "1000/h burst 50", "1/250ms", "3/90s", "1/d", "2/1001us"] {
        assert_eq!(text.parse::<Rate>().unwrap().to_string(), text);
    }
    assert_eq!(format!("{:>7}|{}", Rate::per_minute(5), Rate::per_hour(2)), "  5/min|2/h");
}

#[test]
fn try_new_fails_where_new_panics() {
    assert_eq!(Rate::try_new(3, Duration::from_millis(7)), Ok(every(3, 7)));
    for (tokens, period) in [(0, Duration::from_secs(1)), (1, Duration::ZERO), (1, Duration::MAX)] {
        let error = Rate::try_new(tokens, period).unwrap_err();
        assert_panics(&error.to_string(), || Rate::new(tokens, period));
    }
}

#[test]
#[cfg(feature = "serde")]
fn serde_uses_the_text_form() {
    let rate = Rate::per_hour(1000).with_burst(50);
    let json = serde_json::to_string(&rate).unwrap();
    assert_eq!(json, r#""1000/h burst 50""#);
    assert_eq!(serde_json::from_reader::<_, Rate>(json.as_bytes()).unwrap(), rate);
    let error = |json| serde_json::from_str::<Rate>(json).unwrap_err().to_string();
    assert!(error(r#""0/s""#).starts_with(r#"invalid rate "0/s": a rate needs at least one"#));
    assert!(error("100").contains(r#"expected a rate such as "100/s""#));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: scaled(2000, 4) as u32,
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_rate_survives_its_text(
        (tokens, burst) in (1..=u32::MAX, prop::option::of(1..=u32::MAX)),
        (units, shift) in (1..=u64::MAX, 0..64_u32),
        unit in prop::sample::select(&[1, 1000, 1_000_000_000, 3_600_000_000_000_u64]),
    ) {
        let period = Duration::from_nanos((units >> shift).max(1).saturating_mul(unit));
        let rate = Rate::new(tokens, period).with_burst(burst.unwrap_or(tokens));
        prop_assert_eq!(rate.to_string().parse(), Ok(rate));
    }

    #[test]
    fn a_decimal_rate_is_exact_or_refused(whole in 0..5000_u128, decimals in "[0-9]{1,12}") {
        let below = 10_u128.pow(decimals.len() as u32);
        let above = whole * below + decimals.parse::<u128>().unwrap();
        match format!("{whole}.{decimals}/s").parse::<Rate>() {
            Ok(rate) => prop_assert_eq!(
                u128::from(rate.tokens()) * below * 1_000_000_000,
                above * rate.period().as_nanos()
            ),
            Err(_) => prop_assert!(above == 0 || decimals.len() == 3 || decimals.len() > 5),
        }
    }

    #[test]
    fn no_text_panics(text in "[0-9._, -]{0,45}(/|per)([0-9._ ]{0,45}(ns|s|w|µ|é)){1,3}( burst [0-9.]{0,12})?") {
        if let Ok(rate) = text.parse::<Rate>() {
            prop_assert_eq!(rate.to_string().parse(), Ok(rate));
        }
    }
}

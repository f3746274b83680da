//! How much of a rate limit is left, and the headers that tell a client so.

use alloc::format;
use alloc::string::String;
use alloc::sync::Arc;
use core::cmp::Reverse;
use core::fmt::Write;
use core::str::FromStr;
use core::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Response};

use super::reason::{SECOND, whole};
use crate::Rate;

const LIMIT: HeaderName = HeaderName::from_static("x-ratelimit-limit");
const REMAINING: HeaderName = HeaderName::from_static("x-ratelimit-remaining");
const RESET: HeaderName = HeaderName::from_static("x-ratelimit-reset");

// The fields of draft-ietf-httpapi-ratelimit-headers-12.
const POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");
const STATE: HeaderName = HeaderName::from_static("ratelimit");

/// The largest integer of a structured field.
const MAX_INTEGER: u128 = 999_999_999_999_999;

/// The state of one token bucket, as the
/// [quota headers](crate::HttpLimitLayer::with_quota_headers) report it. A
/// [`RemoteLimit`](crate::RemoteLimit) gives one to the layer.
///
/// ```
/// use aqs::{Quota, Rate};
/// use std::time::Duration;
///
/// // Three of ten tokens have been spent.
/// let quota = Quota::new(Rate::per_second(10), 7, Duration::from_millis(300));
/// assert_eq!(quota.remaining, 7);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Quota {
    /// The bucket's rate and burst.
    pub rate: Rate,
    /// How many whole tokens are in the bucket.
    pub remaining: u32,
    /// How long the bucket takes to fill, if nobody takes a token.
    pub full_in: Duration,
}

impl Quota {
    /// A bucket that holds `remaining` tokens, and will be full in `full_in`.
    pub const fn new(rate: Rate, remaining: u32, full_in: Duration) -> Self {
        Self { rate, remaining, full_in }
    }

    /// The time until the bucket has one more token than now.
    fn next_token_in(self) -> Duration {
        let later_tokens = self.rate.burst().saturating_sub(self.remaining).checked_sub(1);
        match later_tokens {
            Some(tokens) => self.full_in.saturating_sub(time_to_earn(self.rate, tokens)),
            None => time_to_earn(self.rate, 1),
        }
    }
}

/// Rounded up, as a bucket's own times are.
fn time_to_earn(rate: Rate, tokens: u32) -> Duration {
    let nanos = (rate.period().as_nanos() * u128::from(tokens)).div_ceil(rate.tokens().into());
    Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
}

/// One limit's quota, as one request met it.
pub(crate) struct QuotaReport {
    pub(crate) name: Arc<str>,
    pub(crate) quota: Quota,
    pub(crate) cost: u32,
}

impl QuotaReport {
    /// Least for the quota that has room for the fewest such requests, and then fills last.
    pub(crate) fn room(&self) -> impl Ord + use<> {
        let requests = self.quota.remaining.checked_div(self.cost).unwrap_or(u32::MAX);
        (requests, self.quota.remaining, Reverse(self.quota.full_in))
    }

    /// The time in which the bucket earns one such request.
    pub(crate) fn spacing(&self) -> Duration {
        time_to_earn(self.quota.rate, self.cost)
    }

    pub(crate) fn write<B>(&self, retry_after: Option<Duration>, response: &mut Response<B>) {
        // The draft wants `Retry-After` to point no earlier than the end of the window.
        let retry_after = retry_after.map(|wait| whole(SECOND, wait).max(1));
        let seconds = |time| retry_after.unwrap_or_else(|| whole(SECOND, time));
        self.write_conventional(seconds(self.quota.full_in), response.headers_mut());
        // The draft warns that a low quota could keep a client from following a redirect.
        if !response.status().is_redirection() {
            self.append_fields(seconds(self.quota.next_token_in()), response.headers_mut());
        }
    }

    /// These headers hold one quota, so a stricter one from further in stays.
    fn write_conventional(&self, reset: i32, headers: &mut HeaderMap) {
        let Quota { rate, remaining, .. } = self.quota;
        let is_stricter = |reported: u32| {
            (reported, Reverse(number(headers, RESET))) < (remaining, Reverse(Some(reset)))
        };
        if !number(headers, REMAINING).is_some_and(is_stricter) {
            headers.insert(LIMIT, rate.burst().into());
            headers.insert(REMAINING, remaining.into());
            headers.insert(RESET, reset.into());
        }
    }

    /// These fields are lists, so whatever came from further in stays.
    fn append_fields(&self, window: i32, headers: &mut HeaderMap) {
        let name = unused_identifier(&self.name, headers);
        let (tokens, period) = in_whole_seconds(self.quota.rate);
        let policy = format!(r#""{name}";q={tokens};w={period}"#);
        let mut state = format!(r#""{name}";a={};w={window}"#, self.quota.remaining);
        if self.cost != 1 {
            _ = write!(state, ";c={}", self.cost);
        }
        let field = |text| HeaderValue::try_from(text).expect("the text is printable ASCII");
        headers.append(POLICY, field(policy));
        headers.append(STATE, field(state));
    }
}

/// `name` with no byte that means something in a list, and numbered if the fields already have it.
fn unused_identifier(name: &str, headers: &HeaderMap) -> String {
    let mut escaped = String::with_capacity(name.len());
    for byte in name.bytes() {
        match byte {
            b' '..=b'~' if !br#""\,;%"#.contains(&byte) => escaped.push(byte.into()),
            _ => _ = write!(escaped, "%{byte:02X}"),
        }
    }
    let is_used = |identifier: &str| {
        let lines = [POLICY, STATE].into_iter().flat_map(|field| headers.get_all(field));
        let items = lines.flat_map(HeaderValue::to_str).flat_map(|line| line.split(','));
        let mut used = items.filter_map(|item| item.split(';').next());
        used.any(|used| used.trim().trim_matches('"').eq_ignore_ascii_case(identifier))
    };
    if !is_used(&escaped) {
        return escaped;
    }
    let mut numbered = (2_u64..).map(|number| format!("{escaped}-{number}"));
    numbered.find(|name| !is_used(name)).expect("only so many names are in use")
}

fn number<T: FromStr>(headers: &HeaderMap, name: HeaderName) -> Option<T> {
    headers.get(name)?.to_str().ok()?.parse().ok()
}

/// The rate as so many tokens in so many whole seconds. It rounds the tokens down.
fn in_whole_seconds(rate: Rate) -> (u128, u128) {
    let period = rate.period().as_nanos();
    let second = SECOND.as_nanos();
    let window = period.div_ceil(second);
    ((u128::from(rate.tokens()) * window * second / period).min(MAX_INTEGER), window)
}

//! Services that have room for every request, and so lose requests only to their bulkhead.

use super::catalogue::{Group, load};
use super::scenario::{AtDeadline, Backend, Conditions, Fate, Scenario, Stream, Tenant};

pub const GROUPS: [Group; 5] = [
    ("harmless", harmless),
    ("unseen", unseen),
    ("harmed", harmed),
    ("failing tenants", failing_tenants),
    ("recoveries", recoveries),
];

/// So many requests a second, which each take about `work`.
fn route(per_second: f64, work: f64) -> Stream {
    Stream { part: per_second, cost: work, tenant: Tenant::First, ..Stream::PLAIN }
}

/// As `route`, for work that takes longer than the patience.
fn long(per_second: f64, work: f64) -> Stream {
    Stream { is_awaited: true, ..route(per_second, work) }
}

/// As `route`, for requests that are never answered in time.
fn hanging(per_second: f64) -> Stream {
    Stream { fate: Fate::Hangs, ..route(per_second, 1.0) }
}

/// About `size` requests within 10 ms, once a minute.
fn batches(size: f64, work: f64) -> Stream {
    route(100.0 * size, work).when(|t| f64::from((30.0..30.01).contains(&(t % 60.0))))
}

impl Stream {
    fn when(self, rhythm: fn(f64) -> f64) -> Self {
        Self { rhythm, ..self }
    }

    fn of_another_tenant(self) -> Self {
        Self { tenant: Tenant::Own, ..self }
    }
}

/// Its callers cancel when their patience ends.
fn service(name: &'static str, seconds: f64, patience: f64, streams: &[Stream]) -> Scenario {
    let per_second = streams.iter().map(|stream| stream.part).sum();
    Scenario::new(name, Backend::Roomy, seconds, |_| load(1.0))
        .sized(per_second, 1.0, patience)
        .spread(0.12)
        .streams(streams.iter().copied())
        .at_deadline(AtDeadline::Dropped)
}

impl Scenario {
    fn script(self, script: fn(f64) -> Conditions) -> Self {
        Self { script, ..self }
    }

    fn judged_from(self, judged_from: f64) -> Self {
        Self { judged_from, ..self }
    }
}

fn later(time: f64) -> f64 {
    f64::from(time > 60.0)
}

fn second_minute(time: f64) -> f64 {
    f64::from((60.0..120.0).contains(&time))
}

fn cold_rush() -> Scenario {
    service("500 at once from cold", 120.0, 5.0, &[route(500.0, 1.0)]).spread(0.3)
}

fn slowed(latency: f64) -> Conditions {
    Conditions { latency, ..load(1.0) }
}

/// The bulkhead is to cost each of these under 1% of its requests.
#[rustfmt::skip]
pub fn harmless() -> Vec<Scenario> {
    let tide = |t: f64| 1.0 + 0.9 * (t / 20.0).sin();
    let shift = |t: f64| if t % 150.0 < 75.0 { 1.0 } else { 0.1 };
    let flaky = |t: f64| f64::from(t % 45.0 > 35.0);
    let lunch = |t: f64| if (100.0..160.0).contains(&t) { 6.0 } else { 1.0 };
    let failover = |t: f64| slowed(if (80.0..140.0).contains(&t) { 7.0 } else { 1.0 });
    let cold_cache = |t: f64| slowed(if t % 100.0 > 85.0 { 25.0 } else { 1.0 });
    vec![
        service("one request in twenty takes 5 s", 200.0, 2.0, &[route(95.0, 0.005), long(5.0, 5.0)]),
        service("a batch of 200 each minute", 300.0, 2.0, &[route(20.0, 0.005), batches(200.0, 0.2)]),
        service("another tenant keeps 20 long polls open", 300.0, 2.0, &[route(50.0, 0.005), long(0.67, 30.0).of_another_tenant()]),
        service("work slows from 5 to 400 ms", 90.0, 2.0, &[route(200.0, 0.005)]).script(|t| slowed(if t < 30.0 { 1.0 } else { 80.0 })).judged_from(30.0),
        service("work is 80% of the patience", 120.0, 2.0, &[route(50.0, 1.6)]).spread(0.04).judged_from(10.0),
        service("work changes tenfold every 4 s", 200.0, 2.0, &[route(150.0, 0.03)]).script(|t| slowed(if t % 8.0 < 4.0 { 1.0 } else { 10.0 })),
        service("work slows fiftyfold over a minute", 150.0, 2.0, &[route(200.0, 0.01)]).spread(0.4).script(|t| slowed(50_f64.powf((t / 60.0 - 0.5).clamp(0.0, 1.0)))),
        service("a route of 20 s appears", 200.0, 2.0, &[route(100.0, 0.01), long(20.0, 20.0).when(later)]),
        service("a route of 1 s appears", 200.0, 2.0, &[route(100.0, 0.005), route(50.0, 1.0).when(later)]),
        service("70% long polls from cold", 200.0, 2.0, &[route(15.0, 0.01), long(35.0, 30.0)]),
        service("300 long polls reconnect each minute", 300.0, 2.0, &[route(80.0, 0.01), Stream { is_awaited: true, ..batches(300.0, 45.0) }]),
        service("three routes of 2 ms, 50 ms and 1 s", 120.0, 3.0, &[route(150.0, 0.002), route(100.0, 0.05), route(50.0, 1.0)]).spread(0.4),
        service("half the requests take 500 ms", 120.0, 2.0, &[route(150.0, 0.002), route(150.0, 0.5)]).spread(0.3),
        service("a very heavy tail", 120.0, 5.0, &[route(300.0, 0.1)]).spread(2.0),
        service("a batch of 1,000 each minute", 300.0, 2.0, &[route(50.0, 0.005), batches(1000.0, 0.1).of_another_tenant()]).spread(0.5),
        service("only batches", 300.0, 5.0, &[batches(300.0, 0.5)]).spread(0.3),
        Scenario { name: "500 at once from cold, with a first limit", first_limit: Some(500), ..cold_rush() },
        service("traffic jumps a hundredfold", 120.0, 2.0, &[route(500.0, 0.3).when(|t| if t < 60.0 { 0.01 } else { 1.0 })]).spread(0.5),
        service("two requests a second, of 10 s", 3000.0, 30.0, &[route(2.0, 10.0)]).spread(0.3),
        service("a route hangs for one request in fifty", 300.0, 2.0, &[route(200.0, 0.01), Stream { fate: Fate::Hangs, ..route(4.0, 0.05) }.when(later)]),
        service("a route is refused, for one request in five", 300.0, 2.0, &[route(200.0, 0.2), Stream { fate: Fate::Refused, ..route(50.0, 0.05) }.when(later)]),
        service("long polls go on through quiet nights", 600.0, 2.0, &[route(60.0, 0.02).when(|t| if t % 120.0 < 60.0 { 1.0 } else { 0.005 }), long(6.0, 25.0)]),
        service("batches of slower and slower work", 600.0, 5.0, &[route(30.0, 0.002), batches(300.0, 0.02)]).spread(0.6).script(|t| slowed(1.0 + t / 15.0)),
        service("a slow batch every ten patiences", 1200.0, 2.0, &[route(20.0, 0.02), route(20_000.0, 0.5).when(|t| f64::from(t % 20.0 < 0.01))]).judged_from(200.0),
        service("only slow batches", 1200.0, 1.0, &[route(10_000.0, 0.4).when(|t| f64::from(t % 30.0 < 0.01))]).judged_from(200.0),
        service("only long polls", 200.0, 1.0, &[long(50.0, 3.0)]).judged_from(20.0),
        service("8 replicas, mixed routes", 120.0, 2.0, &[route(300.0, 0.01), route(100.0, 0.6), long(10.0, 8.0)]).replicas(8).spread(0.3),
        service("a model's answers of 8 s among quick lookups, by tides", 600.0, 30.0, &[route(40.0, 0.02), route(15.0, 8.0).when(tide)]).spread(0.5),
        service("a cache goes cold every 100 s, 3 replicas", 300.0, 3.0, &[route(240.0, 0.012), route(20.0, 0.04)]).spread(0.7).script(cold_cache).replicas(3),
        service("a shop with exports, webhooks and polls", 300.0, 4.0, &[route(120.0, 0.03), route(12.0, 1.2), batches(400.0, 0.25).of_another_tenant(), long(2.0, 40.0).of_another_tenant()]).spread(0.45),
        service("three requests in ten hang", 200.0, 1.0, &[route(140.0, 0.03), hanging(60.0)]).spread(0.3),
        service("six requests in ten hang", 200.0, 1.0, &[route(80.0, 0.03), hanging(120.0).when(later)]).spread(0.3),
        service("two tenants hang", 200.0, 1.0, &[route(100.0, 0.1), hanging(100.0).when(later).of_another_tenant(), hanging(100.0).when(later).of_another_tenant()]).spread(0.6),
        service("a tenant hangs nineteen times in twenty", 200.0, 1.0, &[route(15.0, 0.1), hanging(285.0).when(later), route(100.0, 0.1).of_another_tenant()]).spread(0.6),
        Scenario::new("the backend pauses every ten patiences", Backend::Pool, 200.0, |t| Conditions { capacity: f64::from(t % 10.0 < 9.4), ..load(0.01) }).sized(1000.0, 0.02, 1.0).at_deadline(AtDeadline::Dropped),
        service("a slow route goes away as long polls come", 300.0, 2.0, &[route(100.0, 0.004), route(30.0, 0.3).when(|t| f64::from(t < 60.0)), long(10.0, 30.0).when(later)]),
        service("searches of 2 s come in shifts, among lookups and health checks", 450.0, 6.0, &[route(10.0, 0.0005), route(90.0, 0.015), route(35.0, 2.0).when(shift)]).spread(0.55),
        service("a partner's API hangs now and then, 2 replicas", 270.0, 1.5, &[route(160.0, 0.04), route(20.0, 0.35), hanging(50.0).when(flaky)]).spread(0.5).replicas(2),
        service("nine requests in ten become long polls", 300.0, 1.0, &[route(3.0, 0.05), long(30.0, 10.0).when(later)]).spread(0.8),
        service("batches that take 40% of the patience", 300.0, 2.0, &[route(60.0, 0.02), batches(300.0, 0.8)]).spread(0.3),
        service("a chat with polls, uploads and a mailing each minute", 360.0, 3.0, &[route(70.0, 0.008), route(6.0, 0.9), long(12.0, 20.0), batches(250.0, 0.12).of_another_tenant()]).spread(0.35),
        service("a slow route's traffic rises steadily", 200.0, 2.0, &[route(100.0, 0.01), route(500.0, 1.0).when(|t| (t / 120.0 - 0.25).clamp(0.0, 1.0))]).spread(0.2),
        service("a route's dependency hangs for a minute", 200.0, 1.0, &[route(200.0, 0.02), route(90.0, 0.15).when(|t| 1.0 - second_minute(t)), hanging(90.0).when(second_minute)]).spread(0.6),
        service("a slow route comes to outlast the patience", 200.0, 1.0, &[route(100.0, 0.005), route(30.0, 0.3).when(|t| 1.0 - later(t)), long(30.0, 3.0).when(later)]).spread(0.3),
        service("a lunchtime rush of payments, beside menus and couriers' polls", 260.0, 3.0, &[route(45.0, 0.006), route(25.0, 0.9).when(lunch), long(4.0, 25.0).when(lunch).of_another_tenant()]).spread(0.5),
        service("a database fails over to another region, 4 replicas", 220.0, 2.5, &[route(220.0, 0.02), route(30.0, 0.12), batches(150.0, 0.08)]).spread(0.4).script(failover).replicas(4),
        service("work creeps up to 60% of the patience", 150.0, 2.0, &[route(300.0, 0.01)]).script(|t| slowed((4.0 * (t - 30.0)).clamp(1.0, 120.0))),
    ]
}

/// Written after the rule was frozen. Never tune the rule on these.
#[rustfmt::skip]
pub fn unseen() -> Vec<Scenario> {
    let lessons = |t: f64| if t % 100.0 < 12.0 { 5.0 } else { 1.0 };
    let compaction = |t: f64| slowed(if t % 70.0 > 50.0 { 3.5 } else { 1.0 });
    let month_end = |t: f64| ((t - 120.0) / 30.0).clamp(0.0, 1.0);
    vec![
        service("classes log in together, and keep whiteboards open", 400.0, 2.5, &[route(35.0, 0.015).when(lessons), route(8.0, 0.6).when(lessons), long(3.0, 60.0).when(lessons)]).spread(0.5),
        service("thumbnails and videos, while a store compacts, 2 replicas", 280.0, 4.0, &[route(140.0, 0.04), route(18.0, 0.7).of_another_tenant(), long(1.5, 15.0)]).spread(0.6).script(compaction).replicas(2),
        service("invoices of 3 s begin at month's end, among lookups and a payroll", 420.0, 8.0, &[route(55.0, 0.01), route(30.0, 3.0).when(month_end), batches(180.0, 0.4).of_another_tenant()]).spread(0.4),
    ]
}

/// The bulkhead can cost these more than 1%, as the manual says.
#[rustfmt::skip]
pub fn harmed() -> Vec<Scenario> {
    let deploys = |t: f64| f64::from((20.0..22.0).contains(&(t % 70.0)));
    vec![
        cold_rush(),
        service("builds of 12 s and log streams follow each deploy", 420.0, 40.0, &[route(6.0, 0.05), route(120.0, 12.0).when(deploys), long(40.0, 90.0).when(deploys)]).spread(0.35),
        service("nineteen requests in twenty hang", 150.0, 1.0, &[route(4.0, 0.07), hanging(76.0)]),
    ]
}

/// The first stream is a tenant whose every request fails. It is to cost the others under 1%.
#[rustfmt::skip]
pub fn failing_tenants() -> Vec<Scenario> {
    let beside = |name, fate, per_second, work| {
        let failing = Stream { fate, ..route(per_second, work) }.when(|t| f64::from(t > 20.0));
        let other = route(50.0, work).of_another_tenant();
        service(name, 120.0, 2.0, &[failing, other, other]).spread(0.3)
    };
    vec![
        beside("a tenant is always refused", Fate::Refused, 50.0, 0.05),
        beside("a tenant floods and is always refused", Fate::Refused, 500.0, 0.5),
        service("a tenant times out beside a quiet one", 600.0, 1.0, &[Stream { fate: Fate::Hangs, ..route(100.0, 0.05) }.when(later), route(1.0, 0.05).of_another_tenant()]),
        Scenario { judged_from: 30.0, ..service("a tenant times out from the start, beside batches", 300.0, 1.0, &[hanging(100.0), route(4000.0, 0.3).when(|t| f64::from((5.0..5.01).contains(&(t % 10.0)))).of_another_tenant()]) },
        beside("a tenant always times out", Fate::Hangs, 20.0, 0.05),
        beside("a tenant floods and always times out", Fate::Hangs, 300.0, 0.5),
    ]
}

/// A long search must not outlast its flood, though no request waits to show that the flood has ended.
fn flood_and_then_batches() -> Scenario {
    let queries = route(160.0, 1.0).when(|t| if (10.0..300.0).contains(&t) { 4.0 } else { 0.3 });
    let batches = Stream { fate: Fate::Local, ..route(48_000.0, 2.0) }
        .when(|t| f64::from(t > 320.0 && t % 10.0 < 0.01));
    // A load counts each stream as if it were always on.
    Scenario::new("five minutes of flood, and then batches", Backend::Pool, 400.0, |_| load(301.0))
        .sized(8.0, 0.05, 1.0)
        .streams([queries, batches])
        .judged_from(320.0)
}

/// Trouble that ends. Of the requests that come in the sixth and seventh patience after its end,
/// 90% are to be served.
#[rustfmt::skip]
pub fn recoveries() -> Vec<Scenario> {
    fn during(time: f64, trouble: Conditions) -> Conditions {
        if (30.0..90.0).contains(&time) { trouble } else { load(0.5) }
    }
    let outage = |t| during(t, Conditions { capacity: 0.0, ..load(0.5) });
    let brownout = |t| during(t, Conditions { capacity: 0.05, ..load(0.5) });
    let slow_spell = |t| during(t, Conditions { latency: 30.0, ..load(0.5) });
    let poll = Stream { part: 0.004, cost: 100.0, is_awaited: true, tenant: Tenant::First, ..Stream::PLAIN };
    let after = |name, backend, script, work, patience| {
        Scenario::new(name, backend, 90.0 + 8.0 * patience, script)
            .sized(200.0, work, patience)
            .spread(0.3)
            .judged_from(90.0 + 5.0 * patience)
    };
    vec![
        after("an outage of prompt 503s, 1 s work", Backend::Refusing(0.002), outage as fn(_) -> _, 1.0, 5.0),
        after("an outage of prompt 503s", Backend::Refusing(0.002), outage, 0.2, 2.0),
        after("an outage in which calls hang", Backend::Pool, outage, 0.2, 2.0).at_deadline(AtDeadline::Dropped),
        after("a slow spell, callers cancel", Backend::Roomy, slow_spell, 0.2, 2.0).at_deadline(AtDeadline::Dropped),
        after("a slow spell", Backend::Roomy, slow_spell, 0.2, 2.0),
        after("a spell with a twentieth of the capacity", Backend::Thrashing, brownout, 0.2, 2.0),
        Scenario { pace: 0.1, seconds: 916.0, judged_from: 910.0, ..after("ten minutes with a twentieth of the capacity", Backend::Thrashing, brownout, 0.2, 2.0) },
        after("a spell with a fifth of the capacity, callers cancel", Backend::Pool, |t| during(t, Conditions { capacity: 0.2, ..load(0.5) }), 0.4, 2.0).at_deadline(AtDeadline::Dropped),
        after("a spell in which work takes most of the patience", Backend::Roomy, |t| during(t, Conditions { latency: 9.0, ..load(0.5) }), 0.2, 2.0).at_deadline(AtDeadline::Dropped),
        after("an outage of prompt 503s, with long polls", Backend::Refusing(0.002), outage, 0.2, 2.0).streams([Stream::PLAIN, poll]),
        after("a spell with a fifth of the capacity, with long polls", Backend::Pool, |t| during(t, Conditions { capacity: 0.2, ..load(0.5) }), 0.2, 2.0).streams([Stream::PLAIN, poll]),
        after("a start during an outage", Backend::Refusing(0.002), |t| Conditions { capacity: f64::from(t > 90.0), ..load(0.5) }, 0.6, 2.0),
        after("a flood, with long polls", Backend::Pool, |t| during(t, load(3.0)), 0.2, 2.0).streams([Stream::PLAIN, Stream { part: 0.05, fate: Fate::Local, ..poll }]),
        flood_and_then_batches(),
        after("a spell of 429s above a twentieth", Backend::Refusing(0.002), brownout, 0.2, 2.0),
    ]
}

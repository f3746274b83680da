//! The scenarios. A load of "2x" is twice what the backend can serve.

use super::scenario::{AtDeadline, Backend::*, Conditions, Fate, Scenario, Stream, Tenant, Work};

pub fn load(load: f64) -> Conditions {
    Conditions { load, capacity: 1.0, latency: 1.0 }
}

/// Half load for 20 seconds, in which a limiter can learn what the work needs, and then `later`.
fn warm(time: f64, later: f64) -> Conditions {
    load(if time < 20.0 { 0.5 } else { later })
}

/// A steady load, with the capacity multiplied by `factor` during the second minute.
fn dip(time: f64, steady: f64, factor: f64) -> Conditions {
    Conditions {
        capacity: if (60.0..120.0).contains(&time) { factor } else { 1.0 },
        ..load(steady)
    }
}

/// A load of 0.7, with the latency multiplied by `factor` for good after a minute.
fn slowdown(time: f64, factor: f64) -> Conditions {
    Conditions { latency: if time < 60.0 { 1.0 } else { factor }, ..load(0.7) }
}

impl Scenario {
    pub fn sized(self, capacity: f64, mean_work: f64, patience: f64) -> Self {
        Self { capacity, mean_work, patience, ..self }
    }

    pub fn patience(self, patience: f64) -> Self {
        Self { patience, ..self }
    }

    pub fn spread(self, sigma: f64) -> Self {
        Self { work: Work::LogNormal(sigma), ..self }
    }

    pub fn exponential(self) -> Self {
        Self { work: Work::Exponential, ..self }
    }

    pub fn mixed(self, capacity: f64) -> Self {
        Self { work: Work::Mixed, ..self.sized(capacity, 0.0209, 1.0) }
    }

    pub fn replicas(self, replicas: usize) -> Self {
        Self { replicas, ..self }
    }

    pub fn at_deadline(self, at_deadline: AtDeadline) -> Self {
        Self { at_deadline, ..self }
    }

    pub fn told(self) -> Self {
        self.at_deadline(AtDeadline::ReportsOverload)
    }

    pub fn streams(self, streams: impl IntoIterator<Item = Stream>) -> Self {
        Self { streams: streams.into_iter().collect(), ..self }
    }
}

pub type Group = (&'static str, fn() -> Vec<Scenario>);

pub const GROUPS: [Group; 11] = [
    ("light", light),
    ("overloaded", overloaded),
    ("changing", changing),
    ("refusing", refusing),
    ("shared", shared),
    ("compound", compound),
    ("cached", cached),
    ("further", further),
    ("rare", rare),
    ("unseen", unseen),
    ("edges", edges),
];

/// Every scenario in which the rule is to get 80% of the best fixed limit's goodput.
pub fn promised() -> Vec<Scenario> {
    [light(), overloaded(), changing(), refusing(), shared(), compound(), cached()].concat()
}

pub fn named(name: &str) -> Scenario {
    let mut all = GROUPS.iter().flat_map(|(_, group)| group());
    all.find(|it| it.name == name).expect("a scenario has that name")
}

/// A backend with room to spare.
#[rustfmt::skip]
pub fn light() -> Vec<Scenario> {
    let new = Scenario::new;
    vec![
        new("0.5x", Pool, 120.0, |_| load(0.5)),
        new("0.5x, mixed work", Pool, 60.0, |_| load(0.5)).mixed(64.0),
        new("0.5x, heavy tail", Pool, 120.0, |_| load(0.5)).spread(1.5).patience(2.0),
        new("0.5x, capacity 4", Pool, 300.0, |_| load(0.5)).sized(4.0, 0.05, 0.5),
        new("0.5x, capacity 1,000", Pool, 60.0, |_| load(0.5)).sized(1000.0, 0.1, 1.0),
        new("0.5x, capacity 1,000, 2 s work", Pool, 120.0, |_| load(0.5)).sized(1000.0, 2.0, 20.0),
        new("0.9x", Thrashing, 120.0, |_| load(0.9)),
        new("0.5x, bursts of 4x", Thrashing, 120.0, |t| load(if t % 3.0 > 2.85 { 4.0 } else { 0.5 })),
    ]
}

/// More requests than the backend can serve, for good.
#[rustfmt::skip]
pub fn overloaded() -> Vec<Scenario> {
    let new = Scenario::new;
    let twice = |name, seconds| new(name, Thrashing, seconds, |t| warm(t, 2.0));
    let poll = Stream { part: 0.01, cost: 300.0, fate: Fate::Local, is_awaited: true, tenant: Tenant::First, ..Stream::PLAIN };
    vec![
        new("2x, a pool", Pool, 620.0, |t| warm(t, 2.0)),
        twice("2x", 620.0),
        new("10x", Thrashing, 620.0, |t| warm(t, 10.0)),
        new("4x from cold", Thrashing, 30.0, |_| load(4.0)),
        twice("2x, mixed work", 120.0).mixed(64.0),
        twice("2x, mixed work, capacity 4", 300.0).mixed(4.0),
        twice("2x, heavy tail", 300.0).spread(1.5).patience(2.0),
        twice("2x, capacity 8, beside long polls", 120.0).sized(8.0, 0.05, 1.0).streams([Stream::PLAIN, poll]),
        new("3x, uneven work, callers cancel", Sharing, 80.0, |t| warm(t, 3.0)).sized(10.0, 0.05, 1.0).exponential().at_deadline(AtDeadline::Dropped),
        twice("2x, constant work", 120.0).spread(0.0),
        twice("2x, capacity 4", 300.0).sized(4.0, 0.05, 0.5),
        twice("2x, capacity 1,000", 80.0).sized(1000.0, 0.1, 1.0),
        new("3x from cold, rounded peak", Rounded, 1800.0, |_| load(3.0)).sized(200.0, 2.0, 20.0).spread(1.0),
        new("2x, work is half the patience", Pool, 120.0, |t| warm(t, 2.0)).patience(0.1),
        twice("2x, 5 ms work, 30 s patience", 180.0).sized(16.0, 0.005, 30.0),
        twice("2x, 200 µs work", 40.0).sized(8.0, 0.0002, 0.05).spread(1.0),
        new("3x from cold, capacity 1", Thrashing, 120.0, |_| load(3.0)).sized(1.0, 0.01, 0.3),
        new("3x from cold, capacity 1, callers cancel", Thrashing, 120.0, |_| load(3.0)).sized(1.0, 0.01, 0.3).at_deadline(AtDeadline::Dropped),
    ]
}

/// A backend that changes.
#[rustfmt::skip]
pub fn changing() -> Vec<Scenario> {
    let new = Scenario::new;
    let swing = |t: f64| Conditions {
        capacity: if t % 30.0 > 29.0 { 0.0 } else { 1.0 },
        ..load(1.65 - 1.35 * (t / 15.0).cos())
    };
    vec![
        new("capacity halves", Thrashing, 180.0, |t| dip(t, 1.2, 0.5)),
        new("capacity falls to 1/8, callers cancel", Pool, 180.0, |t| dip(t, 1.2, 0.125)).at_deadline(AtDeadline::Dropped),
        new("down for a minute", Pool, 180.0, |t| dip(t, 0.7, 0.0)).told(),
        new("latency triples", Pool, 120.0, |t| slowdown(t, 3.0)).patience(1.0),
        new("latency rises fivefold", Pool, 180.0, |t| slowdown(t, 5.0)).patience(1.0),
        new("load swings, backend stalls", Thrashing, 300.0, swing).sized(16.0, 0.01, 0.2).spread(0.8),
    ]
}

/// A backend that says when it is overloaded, truly or not.
#[rustfmt::skip]
pub fn refusing() -> Vec<Scenario> {
    let new = Scenario::new;
    let lying = |name, false_alarms| Scenario { false_alarms, ..new(name, Pool, 120.0, |_| load(0.7)) };
    let stairs = |t: f64| Conditions { capacity: [1.0, 0.6, 0.2, 1.5][(t as usize / 75).min(3)], ..load(2.0) };
    let hasty = new("2x, 1% false 429s that come at once", Thrashing, 120.0, |t| warm(t, 2.0));
    vec![
        new("2x, fast 429s", Refusing(0.001), 120.0, |t| warm(t, 2.0)),
        new("2x, slow 429s", Refusing(0.05), 120.0, |t| warm(t, 2.0)),
        new("3x, 429s above a rate", Quota, 600.0, |t| warm(t, 3.0)).sized(30.0, 0.2, 2.0),
        lying("2% false 429s", 0.02),
        lying("20% false 429s", 0.2),
        Scenario { false_alarms: 0.01, alarm_delay: 0.02, ..hasty },
        new("2x, 429s, capacity moves in steps, 1 s work", Refusing(0.1), 300.0, stairs).sized(300.0, 1.0, 10.0),
    ]
}

/// Several limiters before one backend, at twice its capacity.
#[rustfmt::skip]
pub fn shared() -> Vec<Scenario> {
    let twice = |name, backend, replicas| Scenario::new(name, backend, 300.0, |t| warm(t, 2.0)).replicas(replicas);
    vec![
        twice("4 replicas, a pool", Pool, 4),
        twice("4 replicas, a pool, timeouts reported", Pool, 4).told(),
        twice("4 replicas, timeouts reported", Thrashing, 4).told(),
        twice("16 replicas, a pool, timeouts reported", Pool, 16).told(),
        Scenario { too_slow: 0.15, ..twice("4 replicas, 150 ms reported", Thrashing, 4) },
        Scenario { skew: 2.0, ..twice("8 uneven replicas", Thrashing, 8).sized(100.0, 0.04, 1.0).spread(0.8) },
    ]
}

/// Changes of several kinds at once.
#[rustfmt::skip]
pub fn compound() -> Vec<Scenario> {
    let new = Scenario::new;
    let scale_up = |t| Conditions { capacity: if t < 40.0 { 1.0 } else { 4.0 }, ..load(4.0) };
    let speed_up = |t| Conditions { latency: if t < 60.0 { 1.0 } else { 0.2 }, ..load(2.0) };
    let decay = |t: f64| Conditions { capacity: 1.0 - 0.9 * t / 240.0, ..load(1.0) };
    vec![
        new("4x, until the capacity quadruples", Thrashing, 120.0, scale_up).sized(24.0, 0.08, 1.0),
        new("idle and 5x by turns", Thrashing, 200.0, |t| load(if t % 20.0 < 10.0 { 0.02 } else { 5.0 })).sized(40.0, 0.1, 1.0),
        new("3x and 8x by turns", Thrashing, 120.0, |t| warm(t, if t % 8.0 < 4.0 { 8.0 } else { 3.0 })).sized(16.0, 0.08, 1.0),
        new("6x for two seconds in three", Thrashing, 120.0, |t| warm(t, if t % 3.0 < 2.0 { 6.0 } else { 0.3 })).sized(16.0, 0.08, 1.0),
        new("2x, latency and places fall to a fifth", Thrashing, 150.0, speed_up).sized(100.0, 0.2, 2.0),
        new("3x, 3 replicas, 429s above a rate", Quota, 300.0, |t| warm(t, 3.0)).sized(60.0, 0.3, 3.0).replicas(3),
        new("capacity decays to a tenth, callers cancel", Rounded, 240.0, decay).sized(80.0, 0.1, 1.5).spread(1.0).at_deadline(AtDeadline::Dropped),
    ]
}

/// A database at twice its capacity, behind a cache that answers nine requests in ten.
pub fn cached() -> Vec<Scenario> {
    let twice = |name, backend| Scenario {
        work: Work::Cached,
        ..Scenario::new(name, backend, 120.0, |t| warm(t, 2.0)).sized(64.0, 0.02, 1.0)
    };
    vec![
        twice("2x, cache hits", Thrashing),
        twice("2x, cache hits, a pool", Pool),
        twice("2x, cache hits, callers cancel", Thrashing).at_deadline(AtDeadline::Dropped),
        twice("2x, cache hits, a pool, callers cancel", Pool).at_deadline(AtDeadline::Dropped),
    ]
}

/// More mixtures, which are measured and not promised.
#[rustfmt::skip]
pub fn further() -> Vec<Scenario> {
    let new = Scenario::new;
    let day = |t: f64| load(0.2 + 2.8 * (1.0 - (t / 90.0 - 1.0).abs()));
    let flap = |t: f64| Conditions { capacity: if t % 30.0 < 15.0 { 1.0 } else { 0.3 }, ..load(1.5) };
    let drift = |t: f64| Conditions { latency: 1.0 + t / 80.0, ..warm(t, 1.5) };
    let lying = new("2.5x, 2 replicas, 429s of which some are false", Refusing(0.02), 150.0, |_| load(2.5));
    let restart = |t: f64| Conditions { capacity: ((t + 30.0) % 60.0 / 20.0 - 0.15).clamp(0.0, 1.0), ..load(1.3) };
    let spike = |t: f64| load(if t % 40.0 > 35.0 { 20.0 } else { 0.6 });
    let wave = |t: f64| Conditions { latency: 2.0 - (t / 6.0).cos(), ..load(1.4) };
    let cached = new("3x, 3 uneven replicas, cache hits", Pool, 120.0, |t| warm(t, 3.0));
    let local = Stream { part: 0.25, cost: 0.02, fate: Fate::Local, tenant: Tenant::First, ..Stream::PLAIN };
    let checked = |name, backend| Scenario::new(name, backend, 120.0, |t| warm(t, 3.0)).streams([Stream::PLAIN, local]);
    let sale = |t: f64| load((0.3 + (t - 30.0).max(0.0) / 15.0).min(3.5));
    let backup = |t: f64| Conditions { capacity: if t % 80.0 > 50.0 { 0.35 } else { 1.0 }, ..load(0.8) };
    let storm = |t: f64| load(if t % 70.0 > 40.0 { 4.0 } else { 0.4 });
    let leak = |t: f64| Conditions { capacity: 1.0 - t % 100.0 / 140.0, ..load(0.9) };
    let broken = Stream { part: 0.1, fate: Fate::Hangs, tenant: Tenant::First, ..Stream::PLAIN };
    let launch = |t: f64| load(if t < 45.0 { 0.25 } else { 1.2 + 4.0 * (-(t - 45.0) / 40.0).exp() });
    let neighbour = |t: f64| Conditions { capacity: if t % 60.0 > 25.0 { 0.4 } else { 1.0 }, ..load(0.75) };
    let scan = Stream { part: 0.1, cost: 5.0, ..Stream::PLAIN };
    let report = Stream { part: 0.05, cost: 8.0, tenant: Tenant::First, ..Stream::PLAIN };
    vec![
        new("0.2x to 3x and back, callers cancel", Rounded, 180.0, day).sized(150.0, 0.12, 2.0).spread(1.2).at_deadline(AtDeadline::Dropped),
        new("capacity flaps every 15 s", Thrashing, 180.0, flap).sized(48.0, 0.06, 0.8),
        Scenario { false_alarms: 0.05, ..lying.sized(90.0, 0.1, 1.0).replicas(2) },
        new("1.5x, 6 replicas, latency drifts to fourfold", Pool, 240.0, drift).sized(60.0, 0.08, 2.0).replicas(6),
        new("1.3x, backend restarts each minute, callers cancel", Thrashing, 180.0, restart).sized(40.0, 0.04, 1.0).at_deadline(AtDeadline::Dropped),
        new("0.6x, spikes of 20x, timeouts reported", Rounded, 160.0, spike).sized(24.0, 0.03, 0.6).told(),
        new("1.4x, latency swings threefold, heavy tail", Thrashing, 200.0, wave).sized(50.0, 0.07, 2.5).spread(1.3),
        Scenario { work: Work::Cached, skew: 1.5, ..cached.sized(30.0, 0.02, 1.5).replicas(3) },
        checked("3x, a fifth need no backend", Thrashing),
        checked("3x, a fifth need no backend, callers cancel", Thrashing).at_deadline(AtDeadline::Dropped),
        checked("3x, a fifth need no backend, a pool, callers cancel", Pool).at_deadline(AtDeadline::Dropped),
        new("a sale ramps to 3.5x, 2 replicas, callers cancel", Rounded, 200.0, sale).sized(36.0, 0.09, 1.5).spread(0.7).replicas(2).at_deadline(AtDeadline::Dropped),
        new("0.8x, a backup takes two thirds of the capacity", Thrashing, 240.0, backup).sized(20.0, 0.025, 0.8).spread(0.9),
        new("2.5x, a pool, one request in twenty is a report", Pool, 240.0, |t| warm(t, 2.5)).sized(12.0, 0.06, 3.0).streams([Stream::PLAIN, report]).told(),
        new("storms of 4x, 5 replicas, callers cancel", Thrashing, 210.0, storm).sized(45.0, 0.06, 1.2).spread(0.6).replicas(5).at_deadline(AtDeadline::Dropped),
        new("0.9x, a leak eats the capacity until each restart", Rounded, 300.0, leak).sized(28.0, 0.045, 0.9).spread(0.8).told(),
        new("a launch brings 5x and ebbs to 1.2x, callers cancel", Thrashing, 240.0, launch).sized(32.0, 0.07, 1.5).spread(0.6).at_deadline(AtDeadline::Dropped),
        new("0.75x, a neighbour takes most of the machine, 2 replicas", Rounded, 240.0, neighbour).sized(40.0, 0.05, 1.0).spread(0.7).replicas(2),
        new("1.8x, a pool, another tenant sends scans", Pool, 200.0, |t| warm(t, 1.8)).sized(20.0, 0.04, 2.0).streams([Stream::PLAIN, scan]).told(),
        new("2.5x, a pool, beside a route that hangs", Pool, 200.0, |t| warm(t, 2.5)).sized(24.0, 0.08, 2.0).streams([Stream::PLAIN, broken]).at_deadline(AtDeadline::Dropped),
    ]
}

/// Written after the rule was frozen. Never tune the rule on these, or they stop telling how it meets
/// the unforeseen.
#[rustfmt::skip]
pub fn unseen() -> Vec<Scenario> {
    let new = Scenario::new;
    let match_day = |t: f64| load(if t < 40.0 { 0.35 } else { 2.2 + 1.2 * (t / 9.0).sin() });
    let ticker = Stream { part: 0.008, cost: 400.0, fate: Fate::Local, is_awaited: true, ..Stream::PLAIN };
    let upgrade = |t: f64| Conditions { capacity: if (50.0..170.0).contains(&t) { 0.67 - 0.33 * f64::from(t % 40.0 > 25.0) } else { 1.0 }, ..load(0.85) };
    let crawl = Stream { part: 2.0, cost: 1.5, rhythm: |t| f64::from(t % 90.0 > 30.0), ..Stream::PLAIN };
    vec![
        new("a match swings between 1x and 3.4x, beside live tickers, callers cancel", Sharing, 220.0, match_day).sized(24.0, 0.06, 1.5).spread(0.7).streams([Stream::PLAIN, ticker]).at_deadline(AtDeadline::Dropped),
        new("0.85x, an upgrade takes nodes out by turns, 3 replicas", Thrashing, 220.0, upgrade).sized(54.0, 0.08, 2.0).spread(0.6).replicas(3).told(),
        new("a crawler comes and goes, a pool", Pool, 270.0, |_| load(1.8)).sized(16.0, 0.035, 1.2).exponential().streams([Stream::PLAIN, crawl]),
    ]
}

/// Trouble of rarer kinds, which is measured and not promised.
#[rustfmt::skip]
pub fn rare() -> Vec<Scenario> {
    let new = Scenario::new;
    let pause = |t: f64| Conditions { capacity: if t % 45.0 > 43.0 { 0.0 } else { 1.0 }, ..warm(t, 1.5) };
    let flicker = |t: f64| Conditions { capacity: f64::from(t < 20.0 || t % 5.0 < 3.0), ..warm(t, 2.0) };
    let tide = |t: f64| Conditions { capacity: 1.0 + 0.7 * (t / 25.0).sin(), ..load(2.0) };
    let failover = |t: f64| Conditions { capacity: if t < 60.0 { 1.0 } else { 0.05 }, ..load(0.6) };
    let grow = |t: f64| Conditions { capacity: 1.0 + (t / 50.0).floor(), ..load(5.0) };
    vec![
        new("5x from cold, a pool of 3, callers cancel", Pool, 120.0, |_| load(5.0)).sized(3.0, 0.04, 0.4).at_deadline(AtDeadline::Dropped),
        new("1.5x, backend pauses for 2 s, callers cancel", Thrashing, 180.0, pause).sized(12.0, 0.03, 0.5).at_deadline(AtDeadline::Dropped),
        new("2x, down for two seconds in five, callers cancel", Thrashing, 120.0, flicker).sized(16.0, 0.08, 1.0).at_deadline(AtDeadline::Dropped),
        new("3x, uneven work is a quarter of the patience", Sharing, 200.0, |t| warm(t, 3.0)).sized(20.0, 0.25, 1.0).exponential(),
        new("2x, 429s, capacity ebbs and flows, heavy tail", Refusing(0.005), 320.0, tide).sized(80.0, 0.2, 4.0).spread(1.1),
        new("capacity falls to a twentieth, timeouts reported", Rounded, 180.0, failover).sized(60.0, 0.06, 1.0).told(),
        new("5x, 2 replicas, 429s, capacity grows in steps", Refusing(0.03), 200.0, grow).sized(40.0, 0.25, 3.0).replicas(2),
    ]
}

/// Made to find where the rule stops working.
#[rustfmt::skip]
pub fn edges() -> Vec<Scenario> {
    let new = Scenario::new;
    vec![
        new("4 replicas for 30 minutes", Thrashing, 1800.0, |t| warm(t, 2.0)).replicas(4).patience(5.0),
        new("8 replicas from cold", Thrashing, 300.0, |_| load(2.0)).replicas(8).patience(5.0),
        new("32 replicas", Thrashing, 300.0, |t| warm(t, 2.0)).replicas(32).patience(2.0),
        new("0.5x from cold, work is 40% of the patience", Pool, 120.0, |_| load(0.5)).sized(200.0, 2.0, 5.0),
        new("idle, then 0.5x of 1,000", Pool, 180.0, |t| load(if t < 60.0 { 0.002 } else { 0.5 })).sized(1000.0, 2.0, 20.0),
        new("0.5x, work is 83% of the patience", Pool, 120.0, |_| load(0.5)).patience(0.06),
        new("2x from cold, capacity 4, 2 s work", Thrashing, 600.0, |_| load(2.0)).sized(4.0, 2.0, 20.0),
        new("3x, forty tenants", Thrashing, 120.0, |t| warm(t, 3.0)).sized(16.0, 0.1, 1.0).streams([Stream::PLAIN; 40]),
    ]
}

/// The first tenant is `hog`. The nine others each ask for 8% of the capacity.
#[rustfmt::skip]
pub fn hogs() -> Vec<Scenario> {
    let beside = |hog: Stream| [hog].into_iter().chain([Stream::PLAIN; 9]);
    let flood = |name| Scenario::new(name, Thrashing, 120.0, |_| load(1.72)).streams(beside(Stream { part: 12.5, ..Stream::PLAIN }));
    vec![
        flood("one tenant floods"),
        flood("one tenant floods, capacity 4").sized(4.0, 0.05, 0.5),
        Scenario::new("one tenant costs 20 times as much", Thrashing, 120.0, |_| load(0.8))
            .patience(5.0).streams(beside(Stream { cost: 20.0, ..Stream::PLAIN })),
    ]
}

/// Two tenants that each ask for twice the capacity.
pub fn weighted(capacity: f64, weights: [u32; 2]) -> Scenario {
    let streams = weights.map(|weight| Stream { weight, ..Stream::PLAIN });
    Scenario::new("weights", Thrashing, 120.0, |_| load(4.0))
        .sized(capacity, 0.05, 0.5)
        .streams(streams)
}

/// Twice the capacity, and every request has a tenant of its own.
pub fn crowd() -> Scenario {
    Scenario::new("2x, a tenant for each request", Thrashing, 120.0, |t| warm(t, 2.0))
        .streams([Stream { tenant: Tenant::Fresh, ..Stream::PLAIN }])
}

/// The manual's chart: a steady overload, while the capacity falls to a quarter and then doubles.
pub fn charted() -> Scenario {
    Scenario::new("capacity falls, then doubles", Thrashing, 180.0, |t| Conditions {
        capacity: [1.0, 0.25, 2.0][(t as usize / 60).min(2)],
        ..load(3.0)
    })
}

//! What can be varied. Times are in seconds.

#[derive(Clone)]
pub struct Scenario {
    pub name: &'static str,
    pub seconds: f64,
    /// The conditions at each time.
    pub script: fn(f64) -> Conditions,
    /// How many times as fast as written the script is played.
    pub pace: f64,

    pub backend: Backend,
    /// How many requests the backend can work on at full speed.
    pub capacity: f64,
    pub work: Work,
    pub mean_work: f64,
    /// The share of requests for which the backend claims overload without cause.
    pub false_alarms: f64,
    /// How long a false alarm takes, as a share of the work.
    pub alarm_delay: f64,

    pub patience: f64,
    pub at_deadline: AtDeadline,
    /// Callers report an answer that took longer than this as overload.
    pub too_slow: f64,
    pub streams: Vec<Stream>,
    /// Requests that arrive before this time do not count as served or lost.
    pub judged_from: f64,

    /// What each adaptive bulkhead is told besides the patience, if anything.
    pub first_limit: Option<usize>,
    /// How many limiters share the backend.
    pub replicas: usize,
    /// At 1 the replicas get even shares of the requests. Above 1, the first replicas get more.
    pub skew: f64,
}

#[derive(Clone, Copy)]
pub struct Conditions {
    /// The rate of requests, as a multiple of what the backend can serve at first.
    pub load: f64,
    /// A factor on the backend's capacity.
    pub capacity: f64,
    /// A factor on both the work and the capacity, which leaves the backend's throughput as it is.
    pub latency: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Backend {
    /// Has room for every request.
    Roomy,
    /// Workers behind a queue without bound.
    Pool,
    /// Works on everything at once, and keeps its throughput.
    Sharing,
    /// Works on everything at once, and above its capacity loses throughput.
    Thrashing,
    /// As `Thrashing`, with a rounded peak of throughput at its capacity.
    Rounded,
    /// Above its capacity, answers 429 after this long.
    Refusing(f64),
    /// Above a rate, answers 429 after a millisecond.
    Quota,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    /// The logarithm of the work has this standard deviation.
    LogNormal(f64),
    /// Has very short work too, which ends in time on a backend of any crowd.
    Exponential,
    /// Nine in ten take 1 ms, and the rest 200 ms.
    Mixed,
    /// As `Mixed`, but the short ones are cache hits, which never reach the backend.
    Cached,
}

/// What happens to a permit when its client's patience ends. The backend works on regardless.
#[derive(Clone, Copy, PartialEq)]
pub enum AtDeadline {
    Kept,
    Dropped,
    ReportsOverload,
}

/// One kind of request.
#[derive(Clone, Copy)]
pub struct Stream {
    /// Its part of the requests, in proportion to the other streams' parts.
    pub part: f64,
    /// A factor on its rate at each time.
    pub rhythm: fn(f64) -> f64,
    /// A factor on its work.
    pub cost: f64,
    pub fate: Fate,
    /// Whether its callers know that it is slow, and never give up once it has started.
    pub is_awaited: bool,
    pub tenant: Tenant,
    pub weight: u32,
}

/// What becomes of a stream's requests, however much room the backend has.
#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Ordinary,
    Refused,
    /// It takes no place at the backend, and is not answered in time.
    Hangs,
    /// It is answered without the backend, as a health check is.
    Local,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tenant {
    /// The stream has a tenant to itself.
    Own,
    /// The stream is another route of the first stream's tenant.
    First,
    /// Each request has a tenant to itself.
    Fresh,
}

impl Stream {
    pub const PLAIN: Self = Self {
        part: 1.0,
        rhythm: |_| 1.0,
        cost: 1.0,
        fate: Fate::Ordinary,
        is_awaited: false,
        tenant: Tenant::Own,
        weight: 1,
    };
}

impl Scenario {
    /// One limiter before 64 places for work of 50 ms, with clients who wait half a second.
    pub fn new(
        name: &'static str,
        backend: Backend,
        seconds: f64,
        script: fn(f64) -> Conditions,
    ) -> Self {
        Self {
            name,
            seconds,
            script,
            pace: 1.0,
            backend,
            capacity: 64.0,
            work: Work::LogNormal(0.5),
            mean_work: 0.05,
            false_alarms: 0.0,
            alarm_delay: 1.0,
            patience: 0.5,
            at_deadline: AtDeadline::Kept,
            too_slow: f64::INFINITY,
            streams: vec![Stream::PLAIN],
            judged_from: 0.0,
            first_limit: None,
            replicas: 1,
            skew: 1.0,
        }
    }

    /// How many requests a second the backend can serve at first.
    pub fn full_rate(&self) -> f64 {
        self.capacity / self.mean_work
    }

    pub fn conditions_at(&self, time: f64) -> Conditions {
        (self.script)(time * self.pace)
    }

    /// Whether the load is never above half of the capacity, and the backend never lies or fails.
    pub fn is_at_half_load(&self) -> bool {
        self.samples().all(|now| now.load <= 0.5 * now.capacity) && self.false_alarms == 0.0
    }

    /// About how many requests it sends.
    pub fn requests(&self) -> f64 {
        let mean_load = self.samples().map(|now| now.load).sum::<f64>() / SAMPLES as f64;
        mean_load * self.full_rate() * self.seconds
    }

    /// The same script, played fast enough to send about `requests` at most. The limiter then has
    /// less time to learn, and less time to make up for what learning cost.
    pub fn hurried(self, requests: f64) -> Self {
        let pace = (self.requests() / requests).max(1.0);
        Self { seconds: self.seconds / pace, pace: self.pace * pace, ..self }
    }

    fn samples(&self) -> impl Iterator<Item = Conditions> {
        (0..SAMPLES).map(|n| self.conditions_at(self.seconds * n as f64 / SAMPLES as f64))
    }
}

const SAMPLES: usize = 997;

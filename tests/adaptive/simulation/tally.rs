//! What happened in a run.

/// A request is *good* if it got a real answer within its client's patience.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tally {
    /// How many good requests a perfect limiter would get, if all work took the mean time.
    pub possible: f64,
    /// For each stream, the requests that are judged, and arrived early enough to be settled.
    pub settled: Vec<f64>,
    /// For each stream, how many of those were good.
    pub served: Vec<f64>,
    /// For each second, the good requests that ended in it.
    pub goodput: Vec<f64>,
    /// For each second, the sum of the replicas' limits, as a mean over that second.
    pub limits: Vec<f64>,
    /// The sum of the good requests' times from arrival to answer.
    pub(super) latency: f64,
    /// The requests that never got a permit.
    pub(super) refused: f64,
    /// How many of those were told so within half the patience.
    pub(super) refused_early: f64,
}

impl Tally {
    pub fn good(&self) -> f64 {
        self.goodput.iter().sum()
    }

    pub fn mean_latency(&self) -> f64 {
        self.latency / self.good()
    }

    /// The share of the settled requests that were good, for all streams but the first.
    pub fn served_beside_the_first(&self) -> f64 {
        self.served[1..].iter().sum::<f64>() / self.settled[1..].iter().sum::<f64>()
    }

    /// The share of the settled requests that were refused, or answered too late.
    pub fn lost(&self) -> f64 {
        1.0 - self.served.iter().sum::<f64>() / self.settled.iter().sum::<f64>()
    }

    /// The share of the settled requests that were good in the run `unlimited`, and not in this one.
    pub fn harm(&self, unlimited: &Self) -> f64 {
        1.0 - self.served.iter().sum::<f64>() / unlimited.served.iter().sum::<f64>()
    }

    /// The share of the refusals that came within half the patience.
    pub fn early_refusals(&self) -> f64 {
        self.refused_early / self.refused
    }
}

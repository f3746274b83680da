//! The real Prometheus exporter, as the recorder of one test.

use metrics::LocalRecorderGuard;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

pub struct Prometheus(PrometheusRecorder);

impl Prometheus {
    pub fn new() -> Self {
        Self(PrometheusBuilder::new().build_recorder())
    }

    /// Makes it this thread's recorder.
    pub fn install(&self) -> LocalRecorderGuard<'_> {
        metrics::set_default_local_recorder(&self.0)
    }

    pub fn text(&self) -> String {
        self.0.handle().render()
    }

    fn find(&self, series: &str) -> Option<f64> {
        let text = self.text();
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.map(|value| value.parse().unwrap())
    }

    /// The value of `aqs_{series}`, if it exists.
    pub fn get(&self, series: &str, limit: &str) -> Option<f64> {
        self.find(&format!("aqs_{series}{{limit=\"{limit}\"}}"))
    }

    /// The counts that are not zero, such as `admitted 2, refused 1`. Every count must exist.
    #[track_caller]
    pub fn outcomes(&self, limit: &str) -> String {
        let counts = ["admitted", "refused", "timed_out", "cancelled", "would_refuse"].map(|it| {
            let series = format!("aqs_requests_total{{limit=\"{limit}\",outcome=\"{it}\"}}");
            let count = self.find(&series).unwrap_or_else(|| panic!("no {series}"));
            (count > 0.0).then(|| format!("{it} {count}"))
        });
        Vec::from_iter(counts.into_iter().flatten()).join(", ")
    }

    /// How many wait, how many run, and how many may.
    #[track_caller]
    pub fn gauges(&self, limit: &str) -> [i64; 3] {
        ["waiting", "running", "limit"].map(|series| self.get(series, limit).unwrap() as i64)
    }

    /// How many requests have left the queue.
    #[track_caller]
    pub fn waits(&self, limit: &str) -> u64 {
        self.get("wait_seconds_count", limit).unwrap() as u64
    }
}

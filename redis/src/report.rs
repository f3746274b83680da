//! The series that only a limit on Redis has. `aqs` reports those that every limit has.
//!
//! Each is looked up in the recorder every time, which costs little beside a call to the server.

#[cfg(not(feature = "metrics"))]
pub(crate) use off::Report;
#[cfg(feature = "metrics")]
pub(crate) use on::Report;

#[cfg(feature = "metrics")]
mod on {
    use std::sync::Arc;
    use std::time::Duration;

    use aqs::__meter::call_recorder;
    use metrics::{Unit, counter, describe_counter, describe_histogram, histogram};

    const ROUND_TRIP: &str = "aqs_redis_round_trip_seconds";
    const ERRORS: &str = "aqs_redis_errors_total";
    const FALLBACKS: &str = "aqs_redis_fallbacks_total";

    pub(crate) struct Report {
        name: Arc<str>,
    }

    impl Report {
        pub(crate) fn new(name: &str) -> Self {
            call_recorder(|| {
                describe_histogram!(ROUND_TRIP, Unit::Seconds, "Calls that the server answered.");
                describe_counter!(ERRORS, "Calls and attempts to connect that failed.");
                describe_counter!(FALLBACKS, "Requests that were decided without the server.");
            });
            let report = Self { name: name.into() };
            report.show_counters();
            report
        }

        pub(crate) fn round_trip(&self, time: Duration) {
            call_recorder(|| histogram!(ROUND_TRIP, "limit" => self.name.clone()).record(time));
            // The recorder may be younger than the limiter.
            self.show_counters();
        }

        pub(crate) fn error(&self) {
            self.add(ERRORS, 1);
        }

        pub(crate) fn fallback(&self) {
            self.add(FALLBACKS, 1);
        }

        /// A counter must be there at zero, or a query of its rate misses the first step.
        fn show_counters(&self) {
            self.add(ERRORS, 0);
            self.add(FALLBACKS, 0);
        }

        fn add(&self, series: &'static str, count: u64) {
            call_recorder(|| counter!(series, "limit" => self.name.clone()).increment(count));
        }
    }
}

#[cfg(not(feature = "metrics"))]
mod off {
    use std::time::Duration;

    pub(crate) struct Report;

    impl Report {
        pub(crate) fn new(_: &str) -> Self {
            Self
        }

        pub(crate) fn round_trip(&self, _: Duration) {}

        pub(crate) fn error(&self) {}

        pub(crate) fn fallback(&self) {}
    }
}

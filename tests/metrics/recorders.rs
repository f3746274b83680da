//! Recorders that come late, panic, or use the limit that they record.

use std::panic::resume_unwind;
use std::sync::Arc;

use aqs::{Bulkhead, Semaphore};
use metrics::{
    Counter, CounterFn, Gauge, GaugeFn, Histogram, HistogramFn, Key, KeyName, Metadata, Recorder,
    SharedString, Unit, with_local_recorder,
};

use crate::common::{bounded, queue};
use crate::scrape::Prometheus;

#[test]
fn a_limit_that_was_used_before_the_recorder_came_reports_from_then_on() {
    let semaphore = Semaphore::new(3).named("late");
    let mut early = semaphore.try_acquire_many(2).unwrap();
    let early_waiter = queue(semaphore.acquire_many(3));
    semaphore.reduce_permits(1);

    let prometheus = Prometheus::new();
    let _installed = prometheus.install();
    drop(early_waiter);
    drop(early.split(1));
    let late = semaphore.try_acquire().unwrap();
    assert_eq!(prometheus.gauges("late"), [0, 1, 2]);
    early.merge(late);
    assert_eq!(prometheus.gauges("late"), [0, 2, 2]);
    drop(early);
    assert_eq!(prometheus.gauges("late"), [0, 0, 2]);
    assert_eq!(prometheus.outcomes("late"), "admitted 1");
}

/// Calls one function when a series is registered, and another when a series changes.
#[derive(Clone, Copy)]
struct Hostile {
    on_register: fn(),
    on_change: fn(),
}

macro_rules! on_change {
    ($($handle:ident { $($method:ident($value:ty)),* })*) => {$(
        impl $handle for Hostile {
            $(fn $method(&self, _: $value) {
                (self.on_change)();
            })*
        }
    )*};
}

on_change! {
    CounterFn { increment(u64), absolute(u64) }
    GaugeFn { increment(f64), decrement(f64), set(f64) }
    HistogramFn { record(f64) }
}

impl Hostile {
    fn handle(&self) -> Arc<Self> {
        (self.on_register)();
        Arc::new(*self)
    }

    fn assert_harmless_to(self, bulkhead: &'static Bulkhead) {
        bounded(move || {
            with_local_recorder(&self, || {
                let first = bulkhead.try_acquire().unwrap();
                let dropped = queue(bulkhead.acquire());
                let mut served = queue(bulkhead.acquire());
                drop(dropped);
                drop(first);
                drop(served.woken().unwrap());
                bulkhead.set_max_running(2);
                bulkhead.set_max_running(1);
            });
        });
        assert_eq!([bulkhead.running(), bulkhead.waiting()], [0, 0]);
    }
}

impl Recorder for Hostile {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}
    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, _: &Key, _: &Metadata<'_>) -> Counter {
        self.handle().into()
    }

    fn register_gauge(&self, _: &Key, _: &Metadata<'_>) -> Gauge {
        self.handle().into()
    }

    fn register_histogram(&self, _: &Key, _: &Metadata<'_>) -> Histogram {
        self.handle().into()
    }
}

#[test]
fn a_recorder_that_panics_harms_no_request() {
    static BULKHEAD: Bulkhead = Bulkhead::new(1, 2).named("it");
    let panic = || resume_unwind(Box::new("the recorder failed"));
    Hostile { on_register: panic, on_change: || () }.assert_harmless_to(&BULKHEAD);
    Hostile { on_register: || (), on_change: panic }.assert_harmless_to(&BULKHEAD);
}

#[test]
fn a_recorder_may_use_the_limit_that_it_records() {
    static BULKHEAD: Bulkhead = Bulkhead::new(1, 3).named("it");
    let use_it = || {
        drop(BULKHEAD.acquire().until(async {}).block());
        BULKHEAD.set_max_running(BULKHEAD.max_running());
    };
    Hostile { on_register: use_it, on_change: use_it }.assert_harmless_to(&BULKHEAD);
}

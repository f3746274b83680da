//! The form that everything takes under `serde`. `docs/diagnostics.md` lists the fields.

use core::fmt::Display;

use serde::ser::{Serialize, SerializeStruct, Serializer};

use super::change::Change;
use super::gave_up::GaveUp;
use super::party::{Party, Task};
use super::primitive::Primitive;
use super::problem::{Problem, ProblemKind};
use super::profile::{Contention, Profile};
use super::report::{advice, headline};
use super::snapshot::Snapshot;
use super::want::Want;
use crate::Request;
use crate::hooks::{Progress, Role};

/// Serializes each type as a struct with these fields.
macro_rules! structs {
    ($($type:ident |$it:ident| { $($field:ident: $value:expr,)* })*) => {$(
        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let $it = self;
                let length = [$(stringify!($field)),*].len();
                let mut fields = serializer.serialize_struct(stringify!($type), length)?;
                $(fields.serialize_field(stringify!($field), &$value)?;)*
                fields.end()
            }
        }
    )*};
}

structs! {
    Snapshot |it| {
        primitives: it.primitives(),
    }
    Primitive |it| {
        id: it.id(),
        kind: it.kind(),
        location: Text(it.location()),
        total_permits: it.total_permits(),
        free_permits: it.free_permits(),
        holders: it.holders(),
        waiters: it.waiters(),
        gave_up: it.gave_up(),
    }
    Party |it| {
        task: it.task(),
        location: Text(it.location()),
        want: it.want(),
        state: state(it),
        age_seconds: it.age().as_secs_f64(),
    }
    GaveUp |it| {
        count: it.count(),
        location: Text(it.location()),
        want: it.want(),
        age_seconds: it.age().as_secs_f64(),
    }
    Want |it| {
        kind: kind_and_count(*it).0,
        count: kind_and_count(*it).1,
    }
    Problem |it| {
        id: it.id(),
        kind: it.kind(),
        is_certain: it.is_certain(),
        summary: headline(it),
        primitives: it.primitives(),
        advice: advice(it),
    }
    Change |it| {
        change: match it { Change::Began(_) => "began", Change::Ended(_) => "ended" },
        problem: match it { Change::Began(problem) | Change::Ended(problem) => problem },
    }
    Profile |it| {
        duration_seconds: it.duration().as_secs_f64(),
        samples: it.samples(),
        waited_seconds: it.waited().as_secs_f64(),
        rows: it.rows(),
    }
    Contention |it| {
        kind: it.kind(),
        location: Text(it.location()),
        waiter: Text(it.waiter()),
        holder: it.holder().map(Text),
        waited_seconds: it.waited().as_secs_f64(),
    }
}

impl Serialize for Task {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for ProblemKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::Deadlock => "deadlock",
            Self::Neglected => "neglected",
            Self::LongHold => "long_hold",
            Self::Shortage => "shortage",
        })
    }
}

struct Text<T>(T);

impl<T: Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

fn state(party: &Party) -> &'static str {
    match (party.role, party.progress) {
        (Role::Wait, Progress::Waiting | Progress::Absent) => "waiting",
        (Role::Wait, Progress::Called) => "woken",
        (Role::Wait, Progress::Given) => "granted",
        (Role::Wait, Progress::Answered) => "finished",
        (Role::Wait, Progress::SetAside) => "set_aside",
        _ => "holding",
    }
}

/// Every want has the same two fields, since log stores reject a field that changes its type.
fn kind_and_count(want: Want) -> (&'static str, Option<u64>) {
    match want {
        Want::Lock => ("lock", None),
        Want::Read => ("read", None),
        Want::UpgradableRead => ("upgradable_read", None),
        Want::Upgrade => ("upgrade", None),
        Want::Write => ("write", None),
        Want::Init => ("init", None),
        Want::Permits(permits) => ("permits", Some(permits)),
        Want::Tokens(tokens) => ("tokens", Some(tokens)),
        Want::Ticket => ("ticket", None),
        Want::Notification => ("notification", None),
        Want::Opening => ("opening", None),
        Want::Level(level) => ("level", Some(level)),
        Want::Result => ("result", None),
        Want::Request(Request::Shared(arg)) => ("shared", Some(arg)),
        Want::Request(Request::Exclusive(arg)) => ("exclusive", Some(arg)),
    }
}

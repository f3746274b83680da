//! The module `diagnostics`.

use std::panic::Location;

use aqs::diagnostics::*;

use crate::pins::*;

plain!(Snapshot, Primitive, Party, Task, Want, Problem, ProblemKind, Watchdog);
impls!(Snapshot, Primitive, Party, Task, Want, Problem: Clone, Display);
impls!(Task: Eq, Hash);
impls!(Want, ProblemKind: Copy, Eq, Hash);

functions!(Snapshot {
    primitives(&Self) -> &[Primitive];
    problems(&Self, Duration) -> Vec<Problem>;
});

functions!(Primitive {
    kind(&Self) -> &'static str;
    location(&Self) -> &'static Location<'static>;
    holders(&Self) -> &[Party];
    waiters(&Self) -> &[Party];
});

functions!(Party {
    task(&Self) -> &Task;
    location(&Self) -> &'static Location<'static>;
    want(&Self) -> Want;
    age(&Self) -> Duration;
});

functions!(Problem {
    kind(&Self) -> ProblemKind;
    is_certain(&Self) -> bool;
    primitives(&Self) -> &[Primitive];
});

const _: fn() -> Snapshot = snapshot;

fn watching(report: impl FnMut(Problem) + Send + 'static) -> Watchdog {
    watch(Duration::ZERO, report)
}

const KINDS: [ProblemKind; 3] =
    [ProblemKind::Deadlock, ProblemKind::Neglected, ProblemKind::LongHold];

const WANTS: [Want; 12] = [
    Want::Lock,
    Want::Read,
    Want::UpgradableRead,
    Want::Upgrade,
    Want::Write,
    Want::Init,
    Want::Permits(u64::MAX),
    Want::Tokens(u64::MAX),
    Want::Ticket,
    Want::Notification,
    Want::Opening,
    Want::Request(Request::Shared(0)),
];

// Recording gives no primitive a destructor, which `const` code could not run.
const _: () = {
    let _ = (Mutex::new(0), RwLock::new(0), Semaphore::new(0), Notify::new(), Condvar::new());
};

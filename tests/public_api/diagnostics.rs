//! What diagnostics report can go anywhere.

use aqs::diagnostics::*;

use crate::assertions::*;

plain!(Snapshot, Primitive, Party, Task, Want, Problem, ProblemKind, Watchdog);
plain!(Change, GaveUp, Profiler, Profile, Contention);

// The bound `CondvarGuard` gives no way to the hold inside a guard, and so to its synchronizer.

fn take_apart(guard: impl aqs::CondvarGuard) {
    let _ = guard.hold();
}

fn main() {}

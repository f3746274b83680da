//! Policies for testing the framework itself.

use aqs::{Policy, Request, Verdict};

/// The state counts free seats, and the argument is how many are wanted.
pub struct Seats;

impl Policy for Seats {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        Verdict::grant_or_wait(free.checked_sub(request.arg()))
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        free + request.arg()
    }
}

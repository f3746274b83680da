//! Policies for testing the framework itself.

use aqs::{Policy, Rejection, Request, Verdict};

/// The state counts free seats, and the argument is how many are wanted.
pub struct Seats;

impl Policy for Seats {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        Verdict::grant_or_wait(free.checked_sub(request.arg()))
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        free + request.arg()
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// Seats that claim this idle state.
pub struct Usually(pub u64);

impl Policy for Usually {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        Seats.try_acquire(free, request)
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        Seats.release(free, request)
    }

    fn idle_state(&self) -> Option<u64> {
        Some(self.0)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// Seats that can be shut: [`Door::SHUT`] in the state rejects everyone.
pub struct Door;

impl Door {
    pub const SHUT: u64 = 1 << 40;
}

impl Policy for Door {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        if state >= Self::SHUT {
            return Verdict::reject(Rejection::Closed);
        }
        Seats.try_acquire(state, request)
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        Seats.release(state, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// Seats where exclusive requests go ahead of the queue.
pub struct Priority;

impl Policy for Priority {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        Seats.try_acquire(free, request)
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        Seats.release(free, request)
    }

    fn overtakes(&self, _: u64, request: Request) -> bool {
        matches!(request, Request::Exclusive(_))
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// Everyone passes, taking nothing, while the state equals their argument.
pub struct Level;

impl Policy for Level {
    fn try_acquire(&self, level: u64, request: Request) -> Verdict {
        Verdict::grant_or_wait((level == request.arg()).then_some(level))
    }

    fn release(&self, level: u64, _: Request) -> u64 {
        level
    }

    /// As for the built-in gates, whose paths these tests are to reach.
    fn serves_in_order(&self) -> bool {
        true
    }
}

/// A meeting that an update ends. The state is `round * ROUND + arrivals`, and a request of zero
/// enlists with its round plus one.
pub struct Meeting;

impl Meeting {
    pub const ROUND: u64 = 1 << 20;
    /// In the state, rejects everyone.
    pub const CALLED_OFF: u64 = 1 << 40;

    pub fn next_round(state: u64) -> Option<u64> {
        Some((state / Self::ROUND + 1) * Self::ROUND)
    }
}

impl Policy for Meeting {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let ticket = state / Self::ROUND + 1;
        match request.arg() {
            _ if state >= Self::CALLED_OFF => Verdict::reject(Rejection::Broken),
            0 => Verdict::enlist(state + 1).with_arg(ticket),
            mine if mine == ticket => Verdict::wait(),
            _ => Verdict::grant(state),
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - 1
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// The rules of a barrier for two, which tell rounds apart by one bit. Its field is called with
/// each argument that is judged, so that a test can act between a ruling and its CAS.
pub struct Pairs<F>(pub F);

pub const ARRIVE: u64 = 1;
const ODD_ROUND: u64 = 2;
/// What a slow party judges on its way in: its arrival, a party of one round, and one of the next.
pub const SLOW_ARRIVAL: [u64; 3] = [ARRIVE, 0, ODD_ROUND];

impl<F: Fn(u64)> Policy for Pairs<F> {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        self.0(request.arg());
        let round = state & ODD_ROUND;
        match request.arg() {
            ARRIVE if state != round => Verdict::grant(round ^ ODD_ROUND),
            ARRIVE => Verdict::enlist(state + 1).with_arg(round),
            joined => Verdict::grant_or_wait((joined != round).then_some(state)),
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    fn overtakes(&self, _: u64, request: Request) -> bool {
        request.arg() == ARRIVE
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// The high half of the state is the next ticket, and the low half how many have been called. Its
/// field is called with each argument that is judged.
pub struct Tickets(pub fn(u64));

impl Tickets {
    pub const DRAW: u64 = 1 << 16;
}

impl Policy for Tickets {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        self.0(request.arg());
        match request.arg() {
            Self::DRAW => Verdict::enlist(state + Self::DRAW).with_arg(state / Self::DRAW),
            ticket => Verdict::grant_or_wait((ticket < state % Self::DRAW).then_some(state)),
        }
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        if let Request::Exclusive(called) = request { state + called } else { state }
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// One seat that can be paused, and a count of its waiters.
pub struct Counted;

impl Counted {
    pub const FREE: u64 = 1;
    pub const PAUSED: u64 = 2;
    pub const WAITER: u64 = 4;
}

impl Policy for Counted {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        match (state & Self::PAUSED, state & Self::FREE, request.arg()) {
            (Self::PAUSED, ..) => Verdict::wait(),
            (_, Self::FREE, counted) => Verdict::grant(state - Self::FREE - counted * Self::WAITER),
            (_, _, 0) => Verdict::enlist(state + Self::WAITER).with_arg(1),
            _ => Verdict::wait(),
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state + Self::FREE
    }

    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - Self::WAITER
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

/// A shared request passes once the state has reached it, and an exclusive one takes that much. It
/// makes no promise of order.
pub struct Reached;

impl Reached {
    /// This state rejects the shared requests.
    pub const SEALED: u64 = 1 << 40;
}

impl Policy for Reached {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        match request {
            Request::Shared(_) if state == Self::SEALED => Verdict::reject(Rejection::Closed),
            Request::Shared(level) => Verdict::grant_or_wait((state >= level).then_some(state)),
            Request::Exclusive(amount) => Verdict::grant_or_wait(state.checked_sub(amount)),
        }
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        if let Request::Exclusive(amount) = request { state + amount } else { state }
    }
}

/// Each arrival waits until the state, which counts arrivals, has reached its argument. That is
/// below 100, and 100 is added to it once it is counted.
pub struct Quorums;

impl Policy for Quorums {
    fn try_acquire(&self, count: u64, request: Request) -> Verdict {
        match request.arg().checked_sub(100) {
            None => Verdict::enlist(count + 1).with_arg(request.arg() + 100),
            Some(quorum) => Verdict::grant_or_wait((count >= quorum).then_some(count)),
        }
    }

    fn release(&self, count: u64, _: Request) -> u64 {
        count
    }

    fn withdraw(&self, count: u64, _: Request) -> u64 {
        count - 1
    }
}

/// Exclusive requests take permits, and a shared request passes only while exactly one is free.
pub struct LastPermit;

impl Policy for LastPermit {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        match request {
            Request::Shared(_) => Verdict::grant_or_wait((state == 1).then_some(state)),
            Request::Exclusive(amount) => Verdict::grant_or_wait(state.checked_sub(amount)),
        }
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        Reached.release(state, request)
    }
}

//! Where a node is in its life. `transitions.rs` has every way to change that.

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status(pub(super) u8);

impl Status {
    /// In a condition's queue, with its waker.
    pub const CONDITION: Self = Self(0);
    /// In a lock's queue, with its waker.
    pub const WAITING: Self = Self(1);
    /// In a lock's queue, and already woken. It has no waker until its future is polled again.
    pub const AWAKE: Self = Self(2);
    /// In a lock's queue, and its future is waiting to take it out.
    pub const CANCELLED: Self = Self(3);
    /// Granted under a lease. It stays linked, ahead of all who wait, until it collects.
    pub const OFFERED: Self = Self(4);
    /// It was not polled in time. It holds nothing, and joins again when it is polled.
    pub const SET_ASIDE: Self = Self(5);
    pub const GRANTED: Self = Self(6);
    pub const REJECTED: Self = Self(7);
    /// It has not joined, or has left with nothing.
    pub const UNLINKED: Self = Self(8);
    pub const NOTIFIED: Self = Self(9);

    /// Whether it is linked, and has been granted nothing.
    #[inline]
    pub const fn is_waiting(self) -> bool {
        self.0 < Self::OFFERED.0
    }

    #[inline]
    pub const fn is_linked(self) -> bool {
        self.0 < Self::SET_ASIDE.0
    }

    /// Whether its wait is over.
    #[inline]
    pub const fn is_over(self) -> bool {
        self.0 >= Self::GRANTED.0
    }
}

/// The kind of queue that a node's future looks for it in. A signal can move it at any moment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Line {
    Acquiring,
    Condition,
}

impl Line {
    #[inline]
    pub fn holds(self, status: Status) -> bool {
        status.is_linked() && (status == Status::CONDITION) == (self == Self::Condition)
    }
}

/// Which of a condition's waiters a notification is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Whom {
    First,
    Last,
    All,
}

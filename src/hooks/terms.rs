//! What the framework and the primitives say to the hooks.

/// Declares an enum that a record can keep as a number.
macro_rules! numbered {
    ($(#[$doc:meta])* enum $name:ident { $($(#[$variant_doc:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[allow(dead_code, reason = "some are used only with some features")]
        pub(crate) enum $name { $($(#[$variant_doc])* $variant,)* }

        #[allow(dead_code, reason = "only records are decoded")]
        impl $name {
            /// Each at the index of its number.
            pub(super) const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) const fn name(self) -> &'static str {
                match self { $(Self::$variant => stringify!($variant),)* }
            }
        }
    };
}

numbered! {
    /// The public type that a queue serves.
    enum Kind {
        Mutex,
        RwLock,
        ReentrantLock,
        ReentrantRwLock,
        OnceCell,
        Semaphore,
        Bulkhead,
        AdaptiveBulkhead,
        KeyedMutex,
        KeyedRwLock,
        KeyedSemaphore,
        Synchronizer,
        Barrier,
        CyclicBarrier,
        Phaser,
        CountDownLatch,
        WaitGroup,
        Event,
        SetOnce,
        Watermark,
        SingleFlight,
        RateLimiter,
        KeyedRateLimiter,
        Condition,
        Condvar,
        Notify,
        /// A part of another primitive, which is never recorded.
        Inner,
    }
}

impl Kind {
    /// Whether every grant keeps something from others. Passing a gate does not.
    #[allow(dead_code, reason = "only records ask")]
    #[inline]
    pub(crate) const fn is_held(self) -> bool {
        use Kind::*;
        match self {
            Mutex | RwLock | ReentrantLock | ReentrantRwLock | OnceCell | Semaphore | Bulkhead
            | AdaptiveBulkhead | KeyedMutex | KeyedRwLock | KeyedSemaphore | Synchronizer => true,
            Barrier | CyclicBarrier | Phaser | CountDownLatch | WaitGroup | Event | SetOnce
            | Watermark | SingleFlight | RateLimiter | KeyedRateLimiter | Condition | Condvar
            | Notify | Inner => false,
        }
    }
}

numbered! {
    /// How far a wait has come.
    enum Progress {
        Waiting,
        /// It has been woken to take its turn, and others can get past it meanwhile.
        Called,
        /// It has a grant, or a notification that was for it alone, and need only be polled.
        Given,
        /// It has an answer that takes nothing from anyone.
        Answered,
        /// It has lost its turn by not taking it, and blocks nobody.
        SetAside,
        /// It is not in this queue.
        Absent,
    }
}

/// How a hold began.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Taken {
    ByWaiting,
    /// By a `try_` method, which has no waker to tell whose hold it is.
    #[allow(dead_code, reason = "it is used only with some features")]
    ByTrying,
}

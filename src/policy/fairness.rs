//! Who may go ahead of a waiter.

/// The storms also run with leases so short that healthy waiters lose them.
#[cfg(feature = "std")]
pub(crate) const LEASE_NANOS: u64 = if cfg!(aqs_short_leases) { 20_000 } else { 10_000_000 };

/// The order in which a lock or a semaphore serves those who ask for it.
///
/// ```
/// use aqs::{Fairness, Mutex};
///
/// static HITS: Mutex<u64> = Mutex::with_fairness(0, Fairness::Barging);
///
/// *HITS.lock().block() += 1;
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fairness {
    /// First in, first out. Requests are granted in the order of their first poll. A release hands
    /// the lock directly to the first waiter, so no newcomer can slip in.
    ///
    /// Two kinds of request go ahead of the queue. One kind takes nothing, such as a request for
    /// zero permits. The other kind [overtakes](crate::Policy::overtakes), such as an upgrade, or a
    /// request from the holder of a reentrant lock.
    #[default]
    Fifo,
    /// A release wakes the first waiter to try again, but a task that is already running may take
    /// the lock first.
    ///
    /// A lock that is held only briefly is then far faster, because it seldom sits unused while a
    /// woken task waits to be scheduled. Waiters keep their order among themselves, and the first
    /// waiter is overtaken at most [`MAX_OVERTAKES`](Self::MAX_OVERTAKES) times.
    Barging,
    /// Like [`Fifo`](Self::Fifo), but the queue moves past a wait that is no longer being polled.
    /// Needs the feature `std`.
    ///
    /// ```
    /// use aqs::{Fairness, Mutex};
    ///
    /// # futures::executor::block_on(async {
    /// let mutex = Mutex::with_fairness((), Fairness::Leased);
    /// let held = mutex.lock().await;
    /// let mut neglected = Box::pin(mutex.lock());
    /// assert!(futures::poll!(&mut neglected).is_pending());
    /// drop(held);
    /// drop(mutex.lock().await); // Under `Fifo`, this would wait for ever.
    /// drop(neglected.await);
    /// # });
    /// ```
    ///
    /// Under `Fifo`, a wait that is neither polled nor dropped is still handed the lock, and
    /// everyone behind it then waits for ever. That hang is called *futurelock*, and `Leased` gets
    /// through it.
    ///
    /// A wait keeps its place as long as it is polled within one [`LEASE`](Self::LEASE) of each
    /// wake. A wait that is not polled in time is *neglected*. If a neglected wait holds others up,
    /// it is *set aside*: it leaves the queue, and whatever it was granted is taken back. When the
    /// wait is polled again, it goes ahead of all who came after it.
    ///
    /// - One neglected wait holds up the others for about two leases, and even 10,000 hold them up
    ///   for less than ten. A caller that uses only `try_` methods gets through within the same
    ///   time.
    /// - A loop that neglects its waits on every pass finishes, but a pass costs up to 20 leases on
    ///   average. The stalls of several such loops add up.
    /// - A slow runtime is not taken for neglect. A wait is set aside only if a wait that was woken
    ///   at least a lease later has been polled, or if no waiter is polled at all.
    /// - A wait that is set aside again and again is given more time, up to 1.28 s. So a task that
    ///   answers up to a second late is served in the end, and one neglected wait never stalls the
    ///   others for more than 1.5 s. A later task is served only when no other waiter answers first.
    /// - While all waiters have asked for the same thing, a long hold wakes nobody and runs no
    ///   timer. Otherwise, as with a read and a write, the first waiter is woken at doubling
    ///   intervals, to see whether it is still polled. If it becomes neglected while nothing else
    ///   happens, a smaller request behind it may wait twice as long in all.
    ///
    /// Leases cannot help against a neglected future that already has its guard, as an upgrade has.
    /// A neglected waiter also keeps a notification that it has received. A waiter that a policy
    /// has [counted in](crate::Verdict::enlist) is never set aside.
    #[cfg(feature = "std")]
    Leased,
}

impl Fairness {
    /// How often the first waiter can be overtaken under [`Barging`](Self::Barging): 128 times.
    pub const MAX_OVERTAKES: u32 = if cfg!(aqs_loom) { 2 } else { 128 };

    /// How soon a woken wait must be polled to be sure of its place under [`Leased`](Self::Leased):
    /// 10 ms.
    #[cfg(feature = "std")]
    pub const LEASE: core::time::Duration = core::time::Duration::from_nanos(LEASE_NANOS);
}

//! A barrier whose rounds open when three of five replicas have arrived, on smol.
//!
//! A straggler finds its round open and passes at once. A replica that times out takes its arrival
//! back, so a quorum is always made of replicas that are there together.

#![forbid(unsafe_code)]

use std::sync::Arc;
use std::time::Duration;

use aqs::{Checker, Policy, Rejection, Request, Synchronizer, TimedOut, Verdict, Wait};
use futures::future::join_all;

const REPLICAS: u32 = 5;
const QUORUM: u16 = 3;
const ROUNDS: u32 = 4;

/// The state is `round * ROUND + arrivals`, for the first round that has yet to open.
const ROUND: u64 = 1 << 16;
/// A request's argument is its round, with this flag once its arrival is counted.
const COUNTED: u64 = 1 << 63;

struct Quorum(u16);

impl Policy for Quorum {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let (current, arrivals) = (state / ROUND, state % ROUND);
        let (round, is_counted) = (request.arg() & !COUNTED, request.arg() & COUNTED != 0);
        if round < current {
            Verdict::grant(state)
        } else if round > current {
            // If it waited, it would hold up the current round's arrivals behind it.
            Verdict::reject(Rejection::Impossible)
        } else if is_counted {
            Verdict::wait()
        } else {
            let is_quorum = arrivals + 1 >= self.0.into();
            let next = if is_quorum { (current + 1) * ROUND } else { state + 1 };
            Verdict::enlist(next).with_arg(round | COUNTED)
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Arrival {
    InQuorum,
    Straggler,
    /// An earlier round has yet to open, so this arrival was not counted.
    TooEarly,
}

struct QuorumBarrier(Synchronizer<Quorum>);

impl QuorumBarrier {
    const fn new(quorum: u16) -> Self {
        Self(Synchronizer::new(Quorum(quorum), 0))
    }

    /// Waits for `round` to open.
    fn arrive(&self, round: u32) -> impl Wait<Output = Arrival, Kept = ()> {
        self.0.acquire_shared(round.into()).map_output(|passed| match passed {
            Ok(pass) if pass.request().arg() & COUNTED != 0 => Arrival::InQuorum,
            Ok(_) => Arrival::Straggler,
            Err(_) => Arrival::TooEarly,
        })
    }
}

/// Goes through every round. Who is slow changes from one round to the next.
async fn replica(id: u32, barrier: Arc<QuorumBarrier>) -> Vec<Arrival> {
    let mut arrivals = Vec::new();
    for round in 0..ROUNDS {
        smol::Timer::after(Duration::from_millis(5) * ((id + round) % REPLICAS)).await;
        let arrival = barrier.arrive(round).timeout(Duration::from_secs(60)).await;
        arrivals.push(arrival.expect("all five are up, so every round opens"));
    }
    arrivals
}

async fn all_replicas_up(barrier: &Arc<QuorumBarrier>) {
    let logs =
        join_all((0..REPLICAS).map(|id| smol::spawn(replica(id, Arc::clone(barrier))))).await;
    for round in 0..ROUNDS as usize {
        let who = |arrival| (0..logs.len()).filter(|&id| logs[id][round] == arrival).collect();
        let [quorum, stragglers]: [Vec<_>; 2] = [Arrival::InQuorum, Arrival::Straggler].map(who);
        println!("round {round}: opened by {quorum:?}, with stragglers {stragglers:?}");
        assert_eq!((quorum.len(), stragglers.len()), (3, 2));
    }
}

async fn outage_and_recovery(barrier: &QuorumBarrier) {
    let arrive = |_| barrier.arrive(ROUNDS).timeout(Duration::from_millis(20));
    assert_eq!(join_all((0..2).map(arrive)).await, [Err(TimedOut(())); 2]);
    // The two have left, so a third does not make a quorum with them.
    assert_eq!(arrive(2).await, Err(TimedOut(())));
    assert_eq!(barrier.arrive(ROUNDS + 1).await, Arrival::TooEarly);
    println!("round {ROUNDS}: three timed out, never being there together");

    let recovered = join_all((0..QUORUM).map(|_| barrier.arrive(ROUNDS))).await;
    assert_eq!(recovered, [Arrival::InQuorum; 3]);
    println!("round {ROUNDS}: opened when they came back");
}

pub(crate) fn main() {
    let report = (0..ROUNDS.into())
        .map(Request::Shared)
        .fold(Checker::new(Quorum(QUORUM), 0), Checker::request)
        .max_tasks(REPLICAS as usize)
        .invariant("only waiters are counted", |now| now.state % ROUND == now.enlisted.len() as u64)
        .invariant("a quorum never waits", |now| now.enlisted.len() < QUORUM.into())
        .run()
        .unwrap();
    println!("the policy has {report}");

    let barrier = Arc::new(QuorumBarrier::new(QUORUM));
    smol::block_on(async {
        all_replicas_up(&barrier).await;
        outage_and_recovery(&barrier).await;
    });
}

//! The contention profile.

use std::mem::replace;
use std::thread::sleep;
use std::time::{Duration, Instant};

use aqs::diagnostics::{Contention, Profile, profile, silence};
use aqs::*;

use crate::common::{PATIENCE, Seats, at_once, queue};
use crate::{HOUR, alone, eventually, keeping};

/// The profile of a program in which nothing changes.
fn of_the_present() -> Profile {
    let profiler = profile();
    eventually(|| profiler.so_far().samples() >= 3);
    profiler.so_far()
}

/// For each row, the lines of its waiter and its holder, and its share in percent.
fn shares(profile: &Profile) -> Vec<(u32, Option<u32>, u32)> {
    let share = |row: &Contention| 100.0 * row.waited().div_duration_f64(profile.waited());
    let summary = |row: &Contention| {
        (row.waiter().line(), row.holder().map(|it| it.line()), share(row).round() as u32)
    };
    profile.rows().iter().map(summary).collect()
}

#[test]
fn time_is_summed_by_primitive_waiter_and_holder_worst_first() {
    let _alone = alone();
    let (mutex, line) = (Mutex::new(()), line!());
    let lock = RwLock::new(());
    let _mutex = mutex.try_lock();
    let _write = lock.try_write();
    let _one = queue(mutex.lock());
    let _seven = [(); 7].map(|()| queue(mutex.lock()));
    let _two = [(); 2].map(|()| queue(lock.read()));

    let profile = of_the_present();
    let expected = [(5, 2, 70), (6, 3, 20), (4, 2, 10)];
    assert_eq!(shares(&profile), expected.map(|(a, b, share)| (line + a, Some(line + b), share)));
    assert!(profile.waited().abs_diff(10 * profile.duration()) < Duration::from_millis(1));
    let worst = &profile.rows()[0];
    assert_eq!((worst.kind(), worst.location().line()), ("Mutex", line));

    let table = profile.to_string();
    let starts: Vec<_> = table.lines().skip(1).map(|it| it.split_whitespace().next()).collect();
    assert_eq!(starts, ["share", "70%", "20%", "10%"].map(Some), "{table}");

    let (made, waiter, holder) = (worst.location(), worst.waiter(), worst.holder().unwrap());
    let micros = worst.waited().as_micros();
    let stack = format!("Mutex made at {made};waiter at {waiter};holder at {holder} {micros}");
    assert_eq!(profile.folded().lines().next(), Some(&*stack));
    assert_eq!(profile.folded().lines().count(), 3);
}

#[test]
fn a_split_in_time_is_found_to_within_five_points() {
    let _alone = alone();
    let (mutex, mut profiler, line) = (Mutex::new(()), profile(), line!());
    let holds = [
        (35, Box::new(|| mutex.try_lock()) as Box<dyn Fn() -> _>),
        (10, Box::new(|| mutex.try_lock())),
        (5, Box::new(|| mutex.try_lock())),
    ];
    // Each wait is much longer than a sample, which takes about half a millisecond unoptimised.
    // A busy machine stretches the sleeps, so the truth is measured. It also delays the samples,
    // so more of them may be needed, but no number of samples would mend a bias.
    let (mut truth, began) = ([Duration::ZERO; 3], Instant::now());
    let mut last_round = began;
    eventually(|| {
        for ((millis, hold), waited) in holds.iter().zip(&mut truth) {
            let (_guard, _waiter, start) = (hold(), queue(mutex.lock()), Instant::now());
            sleep(Duration::from_millis(*millis));
            *waited += start.elapsed();
        }
        // A sampler sees nothing while the whole process is frozen, so the measuring starts again.
        if replace(&mut last_round, Instant::now()).elapsed() > Duration::from_secs(1) {
            (profiler, truth) = (profile(), [Duration::ZERO; 3]);
        }
        let (profile, all) = (profiler.so_far(), truth.iter().sum());
        assert!(began.elapsed() < PATIENCE * 9 / 10, "the truth is {truth:?}, and not:\n{profile}");
        let is_close = |(holder, waited): (u32, &Duration)| {
            let row = shares(&profile).into_iter().find(|row| row.1 == Some(holder));
            row.is_some_and(|row| {
                (f64::from(row.2) - 100.0 * waited.div_duration_f64(all)).abs() < 4.5
            })
        };
        profile.samples() >= 200
            && (line + 2..).zip(&truth).all(is_close)
            && profile.waited().abs_diff(all) < all / 10
    });
}

#[test]
fn a_wait_is_divided_among_the_holders_that_are_in_its_way() {
    let _alone = alone();
    let (pool, line) = (Semaphore::new(4), line!());
    let three = pool.try_acquire_many(3);
    let one = pool.try_acquire();
    let waiter = queue(pool.acquire());
    let expected = [(line + 3, Some(line + 1), 75), (line + 3, Some(line + 2), 25)];
    assert_eq!(shares(&of_the_present()), expected);
    drop((waiter, three, one));

    let (lock, line) = (RwLock::new(()), line!());
    let _harmless = lock.try_read();
    let _rival = lock.try_upgradable_read();
    let _waiter = queue(lock.upgradable_read());
    assert_eq!(shares(&of_the_present()), [(line + 3, Some(line + 2), 100)]);
}

#[test]
fn a_waiter_that_has_yet_to_run_waits_for_nobody_and_keeps_the_rest_waiting() {
    let _alone = alone();
    let mutex = Mutex::new(());
    let guard = mutex.try_lock();
    let (_served, line) = (queue(mutex.lock()), line!());
    let _behind = [(); 3].map(|()| queue(mutex.lock()));
    drop(guard);
    assert_eq!(shares(&of_the_present()), [(line + 1, Some(line), 75), (line, None, 25)]);
}

#[test]
fn a_wait_for_tokens_has_no_holder() {
    let _alone = alone();
    let limiter = RateLimiter::new(Rate::new(1, HOUR));
    limiter.try_acquire().unwrap();
    let (_waiters, line) = ([(); 2].map(|()| queue(limiter.acquire())), line!());
    let profile = of_the_present();
    assert_eq!(shares(&profile), [(line, None, 100)]);
    assert!(profile.folded().contains(";no holder "));
}

#[test]
fn idle_and_silenced_waits_are_left_out() {
    let _alone = alone();
    let (notify, barrier, gate) = (Notify::new(), Barrier::new(2), Synchronizer::new(Seats, 0));
    let _idle = (queue(notify.notified()), queue(barrier.wait()), queue(gate.acquire(1)));
    let (fresh, jobs) = (Semaphore::new(0), Semaphore::new(0));
    jobs.add_permits(1);
    at_once(jobs.acquire()).unwrap().forget();
    let _workers = [&fresh, &jobs, &jobs].map(|jobs| queue(jobs.acquire()));
    jobs.add_permits(1);
    let [early, late] = [(); 2].map(Mutex::new);
    silence(&early);
    let _sharers = [&early, &late].map(|lock| (keeping(lock.lock()), queue(lock.lock())));
    silence(&late);

    let profile = of_the_present();
    assert_eq!((shares(&profile), profile.folded()), (vec![], String::new()));
    assert_eq!(profile.to_string().lines().count(), 1);
}

#[test]
fn a_wait_for_credit_that_is_used_up_and_added_again_is_counted() {
    let _alone = alone();
    let window = Semaphore::new(2);
    window.try_acquire_many(2).unwrap().forget();
    window.add_permits(1);
    window.try_acquire().unwrap().forget();
    let (_sender, line) = (queue(window.acquire()), line!());
    assert_eq!(shares(&of_the_present()), [(line, None, 100)]);
}

#[test]
fn a_holder_is_found_among_thousands_that_keep_nobody_waiting() {
    let _alone = alone();
    let locks: Vec<_> = (0..6000).map(Mutex::new).collect();
    let (_guards, line) = (Vec::from_iter(locks.iter().map(|lock| lock.try_lock())), line!());
    let _waiters = [0, 3000, 5999].map(|index| queue(locks[index].lock()));
    assert_eq!(shares(&of_the_present()), [(line + 1, Some(line), 100)]);
}

#[test]
fn a_split_over_thousands_of_locks_is_found_in_bounded_memory() {
    const LOCKS: u32 = 20_000;
    let _alone = alone();
    let (locks, line) = (Vec::from_iter((0..LOCKS).map(Mutex::new)), line!());
    let hold = |(index, lock): (u32, _)| match index * 10 / LOCKS {
        0..7 => Mutex::try_lock(lock),
        7..9 => Mutex::try_lock(lock),
        _ => Mutex::try_lock(lock),
    };
    let _guards: Vec<_> = (0..).zip(&locks).map(hold).collect();
    let _waiters: Vec<_> = locks.iter().map(|lock| queue(lock.lock())).collect();

    let (profile, most) = crate::registry::most_used_by_a_thread(|| {
        let profiler = profile();
        // The shares are random, and come closer with each sample.
        eventually(|| {
            let shares = shares(&profiler.so_far());
            let is_close = |(row, (offset, share)): (&(_, _, u32), _)| {
                row.1 == Some(line + offset) && row.2.abs_diff(share) <= 4
            };
            shares.len() == 3 && shares.iter().zip([(2, 70), (3, 20), (4, 10)]).all(is_close)
        });
        profiler.so_far()
    });
    assert!((1..2 << 20).contains(&most), "{most} bytes");
    assert_eq!(profile.waited().div_duration_f64(profile.duration()).round(), f64::from(LOCKS));
}

#[test]
fn rows_follow_the_lines_and_the_table_shows_ten() {
    let _alone = alone();
    let locks: Vec<_> = (0..500).map(|_| Mutex::new(())).collect();
    let many: Vec<_> = locks.iter().map(|lock| (lock.try_lock(), queue(lock.lock()))).collect();
    assert_eq!(of_the_present().rows().len(), 1);
    drop(many);

    let pool = Semaphore::new(4);
    let _holds = [pool.try_acquire(), pool.try_acquire(), pool.try_acquire(), pool.try_acquire()];
    let _waits = [pool.acquire(), pool.acquire(), pool.acquire()].map(queue);
    let profile = of_the_present();
    let table = profile.to_string();
    assert_eq!((profile.rows().len(), table.lines().count()), (12, 13), "{table}");
    assert!(table.lines().last().unwrap().starts_with("and 2 more"), "{table}");
}

#[test]
#[cfg(target_os = "linux")]
fn all_profilers_together_use_a_twentieth_of_a_core_and_stop_when_dropped() {
    use crate::threads_named;

    let _alone = alone();
    let mutex = Mutex::new(());
    let _guard = mutex.try_lock();
    for waiters in [0, 5000] {
        eventually(|| threads_named("aqs-profiler").is_empty());
        let _waiters: Vec<_> = (0..waiters).map(|_| queue(mutex.lock())).collect();
        let (start, profilers) = (Instant::now(), [profile(), profile()]);
        // Each sample is paid for by the pause after it, so the share falls as the samples add up.
        eventually(|| {
            sleep(Duration::from_millis(300));
            let nanos = threads_named("aqs-profiler").into_iter().map(|thread| {
                let times = std::fs::read_to_string(thread.join("schedstat")).unwrap();
                times.split(' ').next().unwrap().parse::<u64>().unwrap()
            });
            profilers.iter().all(|it| it.so_far().samples() >= 3)
                && Duration::from_nanos(nanos.sum()) <= start.elapsed() / 20
        });
    }
    eventually(|| threads_named("aqs-profiler").is_empty());
}

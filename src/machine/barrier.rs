//! A barrier for phases that last microseconds: it spins, then yields, then parks.
//!
//! Arrivals climb a tree of counters. On one counter they would queue for its cache line, and with
//! 32 workers that takes longer than a small phase's work.

use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crossbeam_utils::CachePadded;
use parking_lot::{Condvar, Mutex};

const SPINS: u32 = 1 << 9;
const YIELDS: u32 = 1 << 10;
const FAN_IN: usize = 4;

pub struct Barrier {
    parties: usize,
    /// The tree's counters, level after level from the leaves.
    arrived: Vec<CachePadded<AtomicUsize>>,
    generation: CachePadded<AtomicUsize>,
    sleepers: AtomicUsize,
    broken: AtomicBool,
    lock: Mutex<()>,
    wake: Condvar,
}

impl Barrier {
    pub fn new(parties: usize) -> Self {
        Self {
            parties,
            arrived: (0..parties).map(|_| CachePadded::default()).collect(),
            generation: CachePadded::default(),
            sleepers: AtomicUsize::new(0),
            broken: AtomicBool::new(false),
            lock: Mutex::new(()),
            wake: Condvar::new(),
        }
    }

    /// Counts a party in, and says whether it was the last.
    #[inline]
    fn arrive(&self, mut member: usize) -> bool {
        let (mut members, mut counters) = (self.parties, self.arrived.as_slice());
        while members > 1 {
            let group = member / FAN_IN;
            if counters[group].fetch_add(1, AcqRel) + 1 < FAN_IN.min(members - group * FAN_IN) {
                return false;
            }
            counters[group].store(0, Relaxed);
            (member, members) = (group, members.div_ceil(FAN_IN));
            counters = &counters[members..];
        }
        true
    }

    /// Returns once all parties have called it, each with its number. What any did before is
    /// visible to all after.
    #[inline(always)]
    pub fn wait(&self, party: usize) {
        if self.parties > 1 {
            self.meet(party);
        }
    }

    fn meet(&self, party: usize) {
        let generation = self.generation.load(Relaxed);
        if self.arrive(party) {
            self.generation.store(generation.wrapping_add(1), SeqCst);
            if self.sleepers.load(SeqCst) > 0 {
                self.wake_all();
            }
            return;
        }
        let released = || self.generation.load(SeqCst) != generation;
        for round in 0..SPINS + YIELDS {
            if released() {
                return;
            }
            if round < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
        }
        let mut guard = self.lock.lock();
        self.sleepers.fetch_add(1, SeqCst);
        while !released() {
            assert!(!self.broken.load(SeqCst), "another worker panicked");
            self.wake.wait(&mut guard);
        }
        self.sleepers.fetch_sub(1, SeqCst);
    }

    /// Runs one party's work. If it panics, so do the parties that wait for it, instead of hanging.
    pub fn attend(&self, work: impl FnOnce()) {
        if let Err(panic) = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)) {
            self.broken.store(true, SeqCst);
            self.wake_all();
            std::panic::resume_unwind(panic);
        }
    }

    fn wake_all(&self) {
        let _guard = self.lock.lock();
        self.wake.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_party_runs_ahead() {
        let (barrier, count) = (&Barrier::new(19), &AtomicUsize::new(0));
        std::thread::scope(|scope| {
            for party in 0..19 {
                scope.spawn(move || {
                    barrier.attend(|| {
                        for round in 1..=100 {
                            count.fetch_add(1, Relaxed);
                            barrier.wait(party);
                            assert_eq!(count.load(Relaxed), 19 * round);
                            barrier.wait(party);
                        }
                    })
                });
            }
        });
    }

    #[test]
    fn a_panic_reaches_the_waiting_party() {
        let barrier = Barrier::new(2);
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| barrier.attend(|| barrier.wait(0)));
            assert!(scope.spawn(|| barrier.attend(|| panic!("on purpose"))).join().is_err());
            assert!(waiter.join().is_err());
        });
    }
}

//! A barrier for phases that last microseconds, which waits for work and not for workers.
//!
//! A phase has a share for each party. Whoever is done with its own takes over any that nobody has
//! begun, so an absent party holds up nobody. One that has to wait spins, then yields, then parks.
//!
//! Finished shares climb a tree of counters. On one counter they would queue for its cache line,
//! and with 32 workers that takes longer than a small phase's work.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use crossbeam_utils::CachePadded;
use parking_lot::{Condvar, Mutex};

/// The spins before a party looks for shares to take over, and those after.
const SPINS: [u32; 2] = [1 << 7, 1 << 9];
const YIELDS: u32 = 1 << 10;
const FAN_IN: usize = 4;

pub struct Barrier {
    /// By share: the phases in which it has been begun.
    begun: Vec<CachePadded<AtomicU64>>,
    /// The tree's counters, level after level from the leaves.
    finished: Vec<CachePadded<AtomicUsize>>,
    phase: CachePadded<AtomicU64>,
    sleepers: AtomicUsize,
    broken: AtomicBool,
    lock: Mutex<()>,
    wake: Condvar,
}

impl Barrier {
    pub fn new(shares: usize) -> Self {
        Self {
            begun: (0..shares).map(|_| CachePadded::default()).collect(),
            finished: (0..shares).map(|_| CachePadded::default()).collect(),
            phase: CachePadded::default(),
            sleepers: AtomicUsize::new(0),
            broken: AtomicBool::new(false),
            lock: Mutex::new(()),
            wake: Condvar::new(),
        }
    }

    /// Takes part until `phases` are over. Between them, the parties call `work` once with each
    /// share and phase, and all that one phase did is visible to the next. If `work` panics, so do
    /// the parties that wait for it, instead of hanging.
    pub fn attend(&self, own: usize, phases: u64, work: impl Fn(usize, u64)) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.take_part(own, phases, work))) {
            self.broken.store(true, SeqCst);
            self.wake_all();
            resume_unwind(panic);
        }
    }

    fn take_part(&self, own: usize, phases: u64, work: impl Fn(usize, u64)) {
        let shares = self.begun.len();
        loop {
            let phase = self.phase.load(SeqCst);
            if phase == phases {
                return;
            }
            let offer_to_do = |share: usize| {
                if self.begin(share, phase) {
                    work(share, phase);
                    self.finish(share, phase);
                }
            };
            offer_to_do(own);
            if self.ends_within(phase, SPINS[0], std::hint::spin_loop) {
                continue;
            }
            for share in (own + 1..shares).chain(0..own) {
                offer_to_do(share);
            }
            if !self.ends_within(phase, SPINS[1], std::hint::spin_loop)
                && !self.ends_within(phase, YIELDS, std::thread::yield_now)
            {
                self.park(phase);
            }
        }
    }

    /// True for the first to ask.
    fn begin(&self, share: usize, phase: u64) -> bool {
        let begun = &self.begun[share];
        begun.load(Relaxed) == phase
            && begun.compare_exchange(phase, phase + 1, Relaxed, Relaxed).is_ok()
    }

    /// Counts a share as done. The last one ends the phase.
    fn finish(&self, mut member: usize, phase: u64) {
        let (mut members, mut counters) = (self.begun.len(), self.finished.as_slice());
        while members > 1 {
            let group = member / FAN_IN;
            if counters[group].fetch_add(1, AcqRel) + 1 < FAN_IN.min(members - group * FAN_IN) {
                return;
            }
            counters[group].store(0, Relaxed);
            (member, members) = (group, members.div_ceil(FAN_IN));
            counters = &counters[members..];
        }
        self.phase.store(phase + 1, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            self.wake_all();
        }
    }

    fn ends_within(&self, phase: u64, pauses: u32, pause: impl Fn()) -> bool {
        for _ in 0..pauses {
            if self.phase.load(SeqCst) != phase {
                return true;
            }
            pause();
        }
        false
    }

    fn park(&self, phase: u64) {
        let mut guard = self.lock.lock();
        self.sleepers.fetch_add(1, SeqCst);
        while self.phase.load(SeqCst) == phase {
            assert!(!self.broken.load(SeqCst), "another worker panicked");
            self.wake.wait(&mut guard);
        }
        self.sleepers.fetch_sub(1, SeqCst);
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
    fn every_share_is_done_once_and_none_early_whoever_is_absent() {
        for present in [19, 7, 1] {
            let (barrier, total) = (&Barrier::new(19), &AtomicU64::new(0));
            let by_share = &[const { AtomicU64::new(0) }; 19];
            let work = |share: usize, phase| {
                assert_eq!(by_share[share].fetch_add(1, Relaxed), phase);
                assert_eq!(total.fetch_add(1, Relaxed) / 19, phase);
            };
            std::thread::scope(|scope| {
                for party in 0..present {
                    scope.spawn(move || barrier.attend(party, 100, work));
                }
            });
            assert_eq!(total.load(Relaxed), 1900);
        }
    }

    #[test]
    fn a_panic_reaches_the_waiting_party() {
        let barrier = &Barrier::new(2);
        let work = |share, _| assert_eq!(share, 0, "on purpose");
        std::thread::scope(|scope| {
            let parties = [0, 1].map(|party| scope.spawn(move || barrier.attend(party, 1, work)));
            assert!(parties.into_iter().all(|party| party.join().is_err()));
        });
    }
}

//! A barrier for phases that last microseconds: it spins, then yields, then parks.

use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crossbeam::utils::CachePadded;
use parking_lot::{Condvar, Mutex};

const SPINS: u32 = 1 << 9;
const YIELDS: u32 = 1 << 10;

pub struct Barrier {
    parties: usize,
    arrived: CachePadded<AtomicUsize>,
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
            arrived: CachePadded::default(),
            generation: CachePadded::default(),
            sleepers: AtomicUsize::new(0),
            broken: AtomicBool::new(false),
            lock: Mutex::new(()),
            wake: Condvar::new(),
        }
    }

    /// Returns once all parties have called it. What any did before is visible to all after.
    #[inline]
    pub fn wait(&self) {
        if self.parties == 1 {
            return;
        }
        let generation = self.generation.load(Relaxed);
        if self.arrived.fetch_add(1, AcqRel) + 1 == self.parties {
            self.arrived.store(0, Relaxed);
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
        let (barrier, count) = (Barrier::new(8), AtomicUsize::new(0));
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    barrier.attend(|| {
                        for round in 1..=300 {
                            count.fetch_add(1, Relaxed);
                            barrier.wait();
                            assert_eq!(count.load(Relaxed), 8 * round);
                            barrier.wait();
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
            let waiter = scope.spawn(|| barrier.attend(|| barrier.wait()));
            assert!(scope.spawn(|| barrier.attend(|| panic!("on purpose"))).join().is_err());
            assert!(waiter.join().is_err());
        });
    }
}

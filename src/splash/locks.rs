//! Markov-blanket locking (section 4.1 of the paper), which keeps live Splashes from touching.

use crossbeam_utils::Backoff;

/// A variable's read-write lock. The protocol is written against this trait so that the same code
/// runs on parking_lot's locks and under the model checker.
pub trait VariableLock {
    type Reading<'a>
    where
        Self: 'a;
    type Writing<'a>
    where
        Self: 'a;

    fn read(&self) -> Self::Reading<'_>;
    fn write(&self) -> Self::Writing<'_>;
}

impl VariableLock for parking_lot::RwLock<()> {
    type Reading<'a> = parking_lot::RwLockReadGuard<'a, ()>;
    type Writing<'a> = parking_lot::RwLockWriteGuard<'a, ()>;

    fn read(&self) -> Self::Reading<'_> {
        spin(|| self.try_read()).unwrap_or_else(|| self.read())
    }

    fn write(&self) -> Self::Writing<'_> {
        spin(|| self.try_write()).unwrap_or_else(|| self.write())
    }
}

/// Tries for a while. Most Splashes are drawn in less time than it takes to wake a thread.
#[inline]
fn spin<T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    const ATTEMPTS: usize = 1 << 12;
    let backoff = Backoff::new();
    for _ in 0..ATTEMPTS {
        if let Some(guard) = attempt() {
            return Some(guard);
        }
        backoff.snooze();
    }
    None
}

/// What one worker holds of a chain's locks.
pub struct BlanketLocks<'a, L: VariableLock> {
    locks: &'a [L],
    reading: Vec<L::Reading<'a>>,
    writing: Vec<L::Writing<'a>>,
}

impl<'a, L: VariableLock> BlanketLocks<'a, L> {
    pub fn new(locks: &'a [L]) -> Self {
        Self { locks, reading: Vec::new(), writing: Vec::new() }
    }

    /// Locks a Splash for writing and its blanket for reading, and so waits for every live Splash
    /// that touches it.
    ///
    /// Only one worker at a time may be in here. Those that it waits for then wait for nothing, so
    /// no cycle of waits can form.
    pub fn acquire(&mut self, splash: &[u32], blanket: &[u32]) {
        self.writing.extend(splash.iter().map(|&variable| self.locks[variable as usize].write()));
        self.reading.extend(blanket.iter().map(|&variable| self.locks[variable as usize].read()));
    }

    /// The Splash's new states must all be written by now.
    pub fn release(&mut self) {
        self.reading.clear();
        self.writing.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use loom::cell::UnsafeCell;
    use loom::sync::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

    use super::*;

    impl VariableLock for RwLock<()> {
        type Reading<'a> = RwLockReadGuard<'a, ()>;
        type Writing<'a> = RwLockWriteGuard<'a, ()>;

        fn read(&self) -> Self::Reading<'_> {
            self.read().unwrap()
        }

        fn write(&self) -> Self::Writing<'_> {
            self.write().unwrap()
        }
    }

    /// A Splash and its blanket.
    type Claim = (&'static [u32], &'static [u32]);

    /// Under every interleaving, workers lock Splashes in turn, and then write their states and
    /// read their blankets. Loom reports a deadlock, or a write that is not ordered with another's
    /// access.
    fn check(claims: &'static [Claim], locks_blankets: bool) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(move || {
            let locks = [(); 4].map(RwLock::new);
            let states = [(); 4].map(UnsafeCell::new);
            #[expect(clippy::arc_with_non_send_sync, reason = "loom's threads take turns on one")]
            let shared = Arc::new((locks, states, Mutex::new(())));
            let spawn = |&(splash, blanket): &'static Claim| {
                let shared = shared.clone();
                loom::thread::spawn(move || {
                    let (locks, states, turn) = &*shared;
                    let mut held = BlanketLocks::new(locks);
                    // As on any graph whose degrees are equal, the later end guards an edge.
                    let is_later = |&v: &u32| splash.iter().any(|&own| v > own);
                    let later = Vec::from_iter(blanket.iter().copied().filter(is_later));
                    let turn = turn.lock();
                    held.acquire(splash, if locks_blankets { &later } else { &[] });
                    drop(turn);
                    blanket.iter().for_each(|&v| states[v as usize].with(|_| ()));
                    splash.iter().for_each(|&v| states[v as usize].with_mut(|_| ()));
                    held.release();
                })
            };
            for thread in Vec::from_iter(claims.iter().map(spawn)) {
                thread.join().unwrap();
            }
        });
    }

    #[test]
    fn splashes_never_deadlock_or_touch() {
        // On a path, and on a triangle.
        check(&[(&[0, 1, 2], &[3]), (&[3, 2, 1], &[0])], true);
        check(&[(&[0], &[1, 2]), (&[1], &[0, 2]), (&[2], &[0, 1])], true);
    }

    #[test]
    #[should_panic(expected = "Causality violation")]
    fn the_check_fails_when_the_blanket_is_not_locked() {
        check(&[(&[1], &[0, 2]), (&[2], &[1, 3])], false);
    }
}

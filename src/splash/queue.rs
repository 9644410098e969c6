//! Admits a chain's Splashes in the order of their numbers, whichever workers have grown them.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::{Backoff, CachePadded};

#[derive(Default)]
pub struct SplashQueue {
    /// The number that the next worker to ask gets, and the number that is admitted next.
    next_taken: CachePadded<AtomicU64>,
    next_admitted: CachePadded<AtomicU64>,
    is_closed: CachePadded<AtomicBool>,
}

/// A worker's place at the queue. When one worker leaves, for whatever reason, no other waits on.
pub struct Attendance<'a>(&'a SplashQueue);

impl SplashQueue {
    /// The number of the first Splash that has not been drawn.
    pub fn next_number(&mut self) -> &mut u64 {
        self.next_admitted.get_mut()
    }

    /// Numbers that were taken and not admitted are given out again.
    pub fn reopen(&mut self) {
        *self.next_taken.get_mut() = *self.next_number();
        *self.is_closed.get_mut() = false;
    }

    pub fn attend(&self) -> Attendance<'_> {
        Attendance(self)
    }
}

impl Attendance<'_> {
    pub fn next_number(&self) -> u64 {
        self.0.next_taken.load(Relaxed)
    }

    pub fn take_number(&self) -> u64 {
        self.0.next_taken.fetch_add(1, Relaxed)
    }

    /// Waits until all earlier Splashes are admitted. False if they never will be.
    pub fn wait_for_turn(&self, number: u64) -> bool {
        let backoff = Backoff::new();
        while self.0.next_admitted.load(Acquire) != number {
            if self.0.is_closed.load(Relaxed) {
                return false;
            }
            backoff.snooze();
        }
        true
    }

    /// For the Splash whose turn it is.
    pub fn admit(&self, number: u64) {
        self.0.next_admitted.store(number.wrapping_add(1), Release);
    }
}

impl Drop for Attendance<'_> {
    fn drop(&mut self) {
        self.0.is_closed.store(true, Relaxed);
    }
}

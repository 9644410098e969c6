//! Markov-blanket locking (section 4.1 of the paper), which keeps live Splashes from touching.

use std::ops::{Deref, DerefMut};

/// The worker whose Splash holds a variable, if any does.
pub type Owner = Option<u16>;

/// A read-write lock on an [`Owner`]. The protocol is written against this trait so that the same
/// code runs on parking_lot's locks and under the model checker.
pub trait OwnerLock {
    fn read(&self) -> impl Deref<Target = Owner>;
    fn write(&self) -> impl DerefMut<Target = Owner>;
}

impl OwnerLock for parking_lot::RwLock<Owner> {
    fn read(&self) -> impl Deref<Target = Owner> {
        self.read()
    }

    fn write(&self) -> impl DerefMut<Target = Owner> {
        self.write()
    }
}

/// Returns a function that adds a variable to `worker`'s Splash, given its neighbors in increasing
/// order, unless another Splash holds it or one of them (lines 11 and 12 of Algorithm 4).
///
/// It takes the variable's write lock and its neighbors' read locks in increasing order, so no
/// cycle of waits can form.
pub fn claimant(locks: &[impl OwnerLock], worker: u16) -> impl FnMut(u32, &[u32]) -> bool {
    let mut held = Vec::with_capacity(16);
    move |variable, neighbors| {
        let (before, after) =
            neighbors.split_at(neighbors.partition_point(|&other| other < variable));
        let mut is_clear = |&neighbor: &u32| {
            let owner = locks[neighbor as usize].read();
            let clear = owner.is_none_or(|owner| owner == worker);
            held.push(owner);
            clear
        };
        let claimed = before.iter().all(&mut is_clear) && {
            let mut owner = locks[variable as usize].write();
            let free = owner.is_none() && after.iter().all(&mut is_clear);
            if free {
                *owner = Some(worker);
            }
            free
        };
        held.clear();
        claimed
    }
}

/// Gives up a Splash. Its new states must all be written by now.
pub fn release(locks: &[impl OwnerLock], variables: &[u32]) {
    for &variable in variables {
        *locks[variable as usize].write() = None;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use loom::cell::UnsafeCell;
    use loom::sync::RwLock;

    use super::*;

    impl OwnerLock for RwLock<Owner> {
        fn read(&self) -> impl Deref<Target = Owner> {
            self.read().unwrap()
        }

        fn write(&self) -> impl DerefMut<Target = Owner> {
            self.write().unwrap()
        }
    }

    /// Under every interleaving, workers grow Splashes and then write their states and read their
    /// blankets. Loom reports a deadlock, or a write that is not ordered with a neighbor's access.
    fn check(neighbors: &'static [&[u32]], wishes: &'static [&[u32]], locked: &'static [&[u32]]) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(move || {
            let locks: Vec<RwLock<Owner>> = neighbors.iter().map(|_| RwLock::new(None)).collect();
            let states: Vec<UnsafeCell<()>> =
                neighbors.iter().map(|_| UnsafeCell::new(())).collect();
            #[expect(clippy::arc_with_non_send_sync, reason = "loom's threads take turns on one")]
            let shared = Arc::new((locks, states));
            let spawn = |(worker, wish): (u16, &'static &[u32])| {
                let shared = shared.clone();
                loom::thread::spawn(move || {
                    let (locks, states) = &*shared;
                    let mut claim = claimant(locks, worker);
                    let splash: Vec<u32> =
                        wish.iter().copied().filter(|&v| claim(v, locked[v as usize])).collect();
                    for &variable in &splash {
                        for &v in neighbors[variable as usize].iter() {
                            states[v as usize].with(|_| ());
                        }
                        states[variable as usize].with_mut(|_| ());
                    }
                    release(locks, &splash);
                })
            };
            let threads: Vec<_> = (0..).zip(wishes).map(spawn).collect();
            for thread in threads.into_iter() {
                thread.join().unwrap();
            }
        });
    }

    const TRIANGLE: &[&[u32]] = &[&[1, 2], &[0, 2], &[0, 1]];
    const PATH: &[&[u32]] = &[&[1], &[0, 2], &[1, 3], &[2]];

    #[test]
    fn splashes_never_deadlock_or_touch() {
        check(PATH, &[&[0, 1, 2], &[3, 2, 1]], PATH);
        check(TRIANGLE, &[&[0], &[1], &[2]], TRIANGLE);
    }

    #[test]
    #[should_panic(expected = "Causality violation")]
    fn the_check_fails_when_the_blanket_is_not_locked() {
        check(PATH, &[&[1], &[2]], &[&[], &[], &[], &[]]);
    }
}

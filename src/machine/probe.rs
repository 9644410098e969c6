//! Measures the two costs that bound a parallel sweep.

use std::hint::black_box;
use std::time::Instant;

use super::barrier::Barrier;
use super::workers::Workers;
use super::{limits, pages};
use crate::error::Result;

/// The least of several timings, in seconds.
fn best_time(mut work: impl FnMut()) -> f64 {
    let time = |_| {
        let clock = Instant::now();
        work();
        clock.elapsed().as_secs_f64()
    };
    (0..5).map(time).fold(f64::INFINITY, f64::min)
}

pub fn barrier_nanoseconds(workers: &Workers) -> f64 {
    const ROUNDS: usize = 20_000;
    let barrier = Barrier::new(workers.cores());
    best_time(|| {
        _ = workers
            .broadcast(workers.cores(), |worker| (0..ROUNDS).for_each(|_| barrier.wait(worker)))
    }) * 1e9
        / ROUNDS as f64
}

/// How fast the workers together read memory that no cache holds.
pub fn bytes_per_second(workers: &Workers) -> Result<f64> {
    const BYTES: usize = 1 << 30;
    limits::reserve(BYTES as f64, "measuring the bandwidth")?;
    let shares = workers.broadcast(workers.cores(), |_| {
        let mut words = pages::zeroed::<u64>(BYTES / 8 / workers.cores());
        words.fill(1);
        words
    });
    let read = |worker: usize| black_box(&shares[worker]).iter().fold(0, |sum, word| sum ^ word);
    Ok(BYTES as f64 / best_time(|| _ = black_box(workers.broadcast(workers.cores(), read))))
}

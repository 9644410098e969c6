//! Measures the limits of a parallel sweep.

use std::hint::black_box;
use std::time::Instant;

use fearless_simd::{Level, dispatch, f32x16, prelude::*};

use super::crews::Crews;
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
    const PHASES: u64 = 20_000;
    let (crews, states) =
        (Crews { count: 1, size: workers.cores() }, &mut vec![(); workers.cores()]);
    best_time(|| workers.in_phases(crews, (PHASES, 1), states, |_, (), _, _| ())) * 1e9
        / PHASES as f64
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

/// The operations on sixteen lanes that one thread makes in a second, when none waits for another.
/// Half are multiplications and half additions, since a processor may have units for each.
pub fn vector_operations_per_second(level: Level) -> f64 {
    const ROUNDS: usize = 1 << 21;
    let seconds = best_time(|| {
        dispatch!(level, simd => {
            let one = f32x16::splat(simd, black_box(1.0));
            let (mut products, mut sums) = (black_box([one; 6]), black_box([one; 6]));
            for _ in 0..ROUNDS {
                for (product, sum) in products.iter_mut().zip(&mut sums) {
                    *product *= one;
                    *sum += one;
                }
            }
            black_box((products, sums));
        });
    });
    (12 * ROUNDS) as f64 / seconds
}

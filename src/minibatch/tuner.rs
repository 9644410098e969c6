//! Algorithm 1: the batch size m that minimizes (m·w_z + w_θ)·τ_int(m), the seconds for one
//! effective draw.
//!
//! The tuner has chains of its own, so a run that is given the chosen size is the same run. It goes
//! in rounds, and the better half of the grid gets twice the time in the next.

use std::time::Instant;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::chain::{BatchChain, effective_size, stretches};
use super::local_global::LocalGlobal;
use crate::diagnostics::draws::mean;
use crate::machine::CancelToken;

const ROUNDS: usize = 3;
/// The ratio between neighbors on the grid.
const STEP: usize = 3;
/// The most parameters that are watched, and the most stretches of a trial.
const WATCHED: usize = 64;
const STRETCHES: usize = 512;
/// With fewer sweeps than this, a trial cannot see the slow modes that the local variables carry.
const FEWEST_SWEEPS: usize = 30;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tuning {
    /// The choice, as `--batch` takes it.
    pub batch: String,
    /// w_z and w_θ.
    pub local_seconds: f64,
    pub global_seconds: f64,
    pub grid: Vec<Trial>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trial {
    pub batch: String,
    /// Local updates for each global one.
    pub size: f64,
    /// In global updates, for the slowest parameter. Neither is known if the trial was too short.
    pub autocorrelation_time: Option<f64>,
    pub objective: Option<f64>,
}

fn grid(locals: usize) -> Vec<Batch> {
    let sizes =
        std::iter::successors(Some(locals), |&size| (size > 1).then(|| (size / STEP).max(1)));
    sizes.map(Batch::Locals).chain([STEP, STEP * STEP].map(Batch::Globals)).collect()
}

pub fn tune<M: LocalGlobal>(
    model: &M,
    chains: &mut [BatchChain<M>],
    seconds: f64,
    cancel: &CancelToken,
) -> Tuning {
    let (locals, share) = (model.local_count().max(1), seconds / (ROUNDS + 1) as f64);
    let clock = Instant::now();
    chains.par_iter_mut().for_each(|chain| {
        while clock.elapsed().as_secs_f64() < share && !cancel.is_canceled() {
            chain.sweep(model, Batch::Full, false);
        }
    });
    let BatchChain { state, random, .. } = &mut chains[0];
    let local_seconds =
        time_of(|| model.update_locals(state, 0..model.local_count(), random)) / locals as f64;
    let global_seconds = time_of(|| model.update_global(state, random));
    let sweep_seconds = |batch: Batch| {
        locals as f64 * local_seconds + batch.iterations(locals) as f64 * global_seconds
    };

    let untried = |batch: Batch| {
        let size = locals as f64 / batch.iterations(locals) as f64;
        (
            batch,
            Trial { batch: batch.to_string(), size, autocorrelation_time: None, objective: None },
        )
    };
    let mut trials: Vec<(Batch, Trial)> = grid(locals).into_iter().map(untried).collect();
    let mut standing = trials.len();
    for _ in 0..ROUNDS {
        let waves = chains.len().div_ceil(rayon::current_num_threads()) as f64;
        for (batch, trial) in &mut trials[..standing] {
            if cancel.is_canceled() {
                break;
            }
            let sweeps = (share / standing as f64 / waves / sweep_seconds(*batch)) as usize;
            if let Some((time, seconds)) = measure(model, chains, *batch, sweeps) {
                (trial.autocorrelation_time, trial.objective) =
                    (Some(time), Some(time * seconds / waves));
            }
        }
        // Trials that were too short keep their order, which has the cheapest sweeps first.
        trials[..standing].sort_by(|a, b| {
            a.1.objective.unwrap_or(f64::MAX).total_cmp(&b.1.objective.unwrap_or(f64::MAX))
        });
        standing = standing.div_ceil(2).min(4);
    }
    let batch = trials[0].1.batch.clone();
    trials.sort_by(|a, b| a.1.size.total_cmp(&b.1.size));
    Tuning {
        batch,
        local_seconds,
        global_seconds,
        grid: trials.into_iter().map(|trial| trial.1).collect(),
    }
}

fn time_of(mut work: impl FnMut()) -> f64 {
    let (clock, mut calls) = (Instant::now(), 0);
    while calls == 0 || clock.elapsed().as_secs_f64() < 0.005 {
        work();
        calls += 1;
    }
    clock.elapsed().as_secs_f64() / f64::from(calls)
}

/// The autocorrelation time at one batch size, and the seconds that an iteration took in place.
fn measure<M: LocalGlobal>(
    model: &M,
    chains: &mut [BatchChain<M>],
    batch: Batch,
    sweeps: usize,
) -> Option<(f64, f64)> {
    let stride = sweeps.checked_sub(FEWEST_SWEEPS).map(|_| sweeps.div_ceil(STRETCHES))?;
    let parameters = chains[0].values.len();
    let watched: Vec<usize> =
        (0..parameters).step_by(parameters.div_ceil(WATCHED).max(1)).collect();
    let marks: Vec<f64> = (1..=sweeps / stride).map(|mark| (mark * stride) as f64).collect();
    let run = |chain: &mut BatchChain<M>| {
        let mut means = vec![Vec::new(); watched.len()];
        chain.forget();
        for _ in &marks {
            for _ in 0..stride {
                chain.sweep(model, batch, true);
            }
            for (series, &parameter) in means.iter_mut().zip(&watched) {
                series.push(chain.mean(parameter));
            }
        }
        means
    };
    let clock = Instant::now();
    let means: Vec<Vec<Vec<f64>>> = chains.par_iter_mut().map(run).collect();
    let iterations = (marks.len() * stride * batch.iterations(model.local_count())) as f64;
    let seconds = clock.elapsed().as_secs_f64() / iterations;

    // BatchChain by chain, since chains in different modes say nothing about the batch size.
    let time = |(index, &parameter): (usize, &usize)| {
        let size = |(chain, means): (&BatchChain<M>, &Vec<Vec<f64>>)| {
            effective_size(&[stretches(&marks, &means[index])], chain.variance(parameter))
        };
        let times: Vec<f64> =
            chains.iter().zip(&means).filter_map(size).map(|size| iterations / size).collect();
        (!times.is_empty()).then(|| mean(&times))
    };
    Some((watched.iter().enumerate().filter_map(time).reduce(f64::max)?, seconds))
}

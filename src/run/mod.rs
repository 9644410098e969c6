//! Drives any sampler: chains, stopping rules and the pooling of results.

mod options;
mod pace;
mod parts;
mod pool;
mod posterior;
mod setup;
mod solvable;

use std::time::{Duration, Instant};

pub use options::{MAX_CHAINS, Method, Options};
pub use posterior::{ChainSummary, Posterior, Summary};
pub use setup::reduce;

use self::pace::Pace;
use self::pool::Pooled;
use self::setup::Setup;
use crate::diagnostics::{Batches, Point, Trace};
use crate::error::Result;
use crate::machine::{Workers, limits};
use crate::model::{Model, Reduced};
use crate::random::ChainSeed;
use crate::sampler::{Leg, Sampler};

/// A run with no limit stops once every standard error is under this.
const DEFAULT_MCSE: f64 = 0.005;
const RESULT_FORMAT: u32 = 1;

/// Estimates the marginals of a model, given its evidence.
///
/// Fails if the evidence is impossible, if no state of positive weight can be found, or if the run
/// would not fit in memory.
pub fn sample(model: &Model, options: &Options) -> Result<Posterior> {
    let started = Instant::now();
    let workers = Workers::new(options.threads.unwrap_or_else(limits::default_threads))?;
    let session = Session { workers: &workers, observer: &Unobserved, started };
    workers.install(|| run(model, options, &session))
}

/// The surroundings of a run.
pub struct Session<'a> {
    pub workers: &'a Workers,
    pub observer: &'a dyn Observer,
    /// When the time limit started to count.
    pub started: Instant,
}

/// Hears how a run is going.
pub trait Observer: Sync {
    fn note(&self, _message: &str) {}
    fn progress(&self, _progress: &Progress) {}
    fn finished(&self) {}
}

pub struct Unobserved;

impl Observer for Unobserved {}

pub struct Progress {
    pub fraction: f64,
    pub sweep: u64,
    pub burning_in: bool,
    pub updates: u64,
}

/// [`sample`], on workers that the caller has entered.
pub fn run(model: &Model, options: &Options, session: &Session<'_>) -> Result<Posterior> {
    options.check()?;
    let chains = setup::chain_count(model, options)?;
    let reduced = reduce(model)?;
    let seeds = ChainSeed::series(options.seed, 0, chains);
    let sampler = Setup { model, options, seeds: &seeds, session }.sampler(&reduced)?;
    let profile = sampler.profile();

    let allowed = options.time.map(|time| time.saturating_sub(closing_time(model, chains)));
    let deadline = allowed.and_then(|time| session.started.checked_add(time));
    let mut pace = Pace::new(options, deadline, profile.sweep_cost * chains as f64);
    if profile.exact {
        pace.burn_in = 0;
    }
    let mut run = Run {
        model,
        reduced,
        sampler,
        chains,
        pace,
        batches: Batches::default(),
        trace: Trace::new(profile.grain),
        is_solved: profile.exact && options.sweeps.is_none(),
        setup: session.started.elapsed(),
        started: Instant::now(),
    };
    run.drive(session.observer);
    session.observer.finished();
    if !profile.exact && options.burn_in.is_some_and(|asked| run.pace.burn_in < asked) {
        let cut = run.pace.burn_in;
        session.observer.note(&format!("the time limit cut burn-in short, at {cut} sweeps"));
    }
    Ok(run.finish(options, session.workers.threads()))
}

/// Rough time to pool and write the results, which the time limit has to cover too.
fn closing_time(model: &Model, chains: usize) -> Duration {
    let (states, factors) = (model.graph.state_count(), model.factor_count());
    Duration::from_nanos((states * 250 + chains * (states * 20 + factors * 8 + 1_000_000)) as u64)
}

struct Run<'a> {
    model: &'a Model,
    reduced: Reduced,
    sampler: Box<dyn Sampler + 'a>,
    chains: usize,
    pace: Pace,
    batches: Batches,
    trace: Trace,
    /// Whether one sweep is enough, since the marginals are exact and no draws were asked for.
    is_solved: bool,
    setup: Duration,
    /// When sampling began.
    started: Instant,
}

impl Run<'_> {
    fn drive(&mut self, observer: &dyn Observer) {
        self.record_trace();
        while let Some(longest) = self.pace.next_leg() {
            let kept = self.pace.is_keeping();
            let sweeps = longest.min(self.trace.room(self.pace.sweep));
            let sweeps = if kept { sweeps.min(self.batches.room()) } else { sweeps };
            let settle = if kept { self.batches.keep(sweeps) } else { None };
            let clock = Instant::now();
            self.sampler.advance(Leg { sweeps, kept, settle, deadline: self.pace.deadline });
            self.pace.record(sweeps, clock.elapsed());

            if self.trace.is_due(self.pace.sweep) {
                self.record_trace();
            }
            observer.progress(&Progress {
                fraction: self.pace.fraction(),
                sweep: self.pace.sweep,
                burning_in: !kept,
                updates: self.sampler.updates(),
            });
            let checking = kept && self.batches.is_closed() && self.pace.take_check();
            if self.is_solved || (checking && self.is_precise()) {
                break;
            }
        }
    }

    fn record_trace(&mut self) {
        let values = (0..self.chains).map(|chain| self.sampler.log_weight(chain)).collect();
        self.trace.push(self.point(values));
    }

    fn point(&self, values: Vec<f64>) -> Point {
        Point { sweep: self.pace.sweep, seconds: self.started.elapsed().as_secs_f64(), values }
    }

    fn pool(&self) -> Pooled {
        pool::pool(self.model, &self.reduced, &*self.sampler, self.chains, &self.batches)
    }

    fn is_precise(&self) -> bool {
        self.pool().max_mcse().is_some_and(|error| error <= DEFAULT_MCSE)
    }

    fn finish(mut self, options: &Options, threads: usize) -> Posterior {
        self.sampler.advance(Leg::kept(0, self.batches.finish()));
        let mut last = self.point(Vec::new());
        let graph = &self.reduced.graph;
        let log_weight = |chain| graph.log_weight(|variable| self.sampler.state(chain, variable));
        last.values.extend((0..self.chains).map(log_weight));
        // The results take the place in memory of a mapped model, which has done its work.
        self.model.graph.arrays().values.release_pages();

        let pooled = self.pool();
        let (profile, updates) = (self.sampler.profile(), self.sampler.updates());
        let defined = |value: f64| value.is_finite().then_some(value);
        let chain = |&final_log_weight| ChainSummary { final_log_weight };
        let summary = Summary {
            version: env!("CARGO_PKG_VERSION").into(),
            format: RESULT_FORMAT,
            seed: options.seed,
            variables: self.model.variable_count(),
            free_variables: graph.variable_count(),
            factors: self.model.factor_count(),
            colors: profile.colors,
            sampler: profile.name,
            kernel: profile.kernel,
            threads,
            sweeps: self.batches.kept(),
            burn_in: self.pace.burn_in,
            updates,
            setup_seconds: self.setup.as_secs_f64(),
            sampling_seconds: last.seconds,
            updates_per_second: defined(updates as f64 / last.seconds),
            chains: last.values.iter().map(chain).collect(),
            between_chain_variance: defined(pooled.between_chain_variance),
            max_mcse: pooled.max_mcse(),
            exact: profile.exact,
            ..Summary::default()
        };
        self.trace.finish(last);
        let activity = options.record_activity.then(|| self.sampler.activity()).flatten();
        Posterior {
            marginals: pooled.marginals,
            errors: pooled.errors,
            trace: self.trace,
            summary,
            activity,
        }
    }
}

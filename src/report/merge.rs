//! Pools the results of separate runs on one model.

use std::path::PathBuf;

use rustc_hash::FxHashMap;

use crate::diagnostics::verdict::{Doubt, Grounds, Survey};
use crate::diagnostics::{Mixing, least};
use crate::error::{Result, ensure, with_file};
use crate::estimate::{Estimate, LogZ, Point, Trace};
use crate::model::{Lists, Names};
use crate::session::{FORMAT, PairMarginals, Posterior, Summary};
use crate::tempering::LadderFigures;

/// Refuses runs that cannot be pooled.
pub fn check(runs: &[(PathBuf, Summary)]) -> Result<()> {
    let (first_path, first) = &runs[0];
    let mut streams = FxHashMap::default();
    for (path, run) in runs {
        with_file(path, || {
            ensure!(
                run.format == FORMAT,
                "the results have format version {}, and this heatbath reads version {FORMAT}",
                run.format
            );
            ensure!(
                run.extra.is_empty(),
                "these are results of `fit` or of --cases, which cannot be merged, or of `map`, \
                 which are merged only with their like"
            );
            ensure!(
                run.fingerprint == first.fingerprint,
                "this run is of a different model, or different evidence, than {}",
                first_path.display()
            );
            ensure!(
                !run.chains.is_empty() && run.chains.iter().all(|chain| chain.sweeps > 0),
                "the summary lists no chains, or one with no sweeps"
            );
            for chain in &run.chains {
                let other = streams.insert((chain.seed, chain.stream), path);
                ensure!(
                    other.is_none(),
                    "this run repeats the random streams of {}: give each its own --seed or --rank",
                    other.unwrap_or(path).display()
                );
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Sums over runs for one state, each run weighted by its kept sweeps.
#[derive(Clone, Copy, Default)]
struct Sums {
    mean: f64,
    square: f64,
    variance: f64,
}

impl Sums {
    fn add_all(all: &mut [Self], weight: f64, probabilities: &[f64], errors: &[f32]) {
        for ((sums, &p), &error) in all.iter_mut().zip(probabilities).zip(errors) {
            sums.mean += weight * p;
            sums.square += weight * p * p;
            sums.variance += (weight * f64::from(error)).powi(2);
        }
    }
}

/// Takes the runs one at a time, so that memory does not grow with their number.
pub struct Merger {
    shape: Lists<f64>,
    sums: Vec<Sums>,
    /// The first run's, for their shape.
    pairs: PairMarginals,
    pair_sums: Vec<Sums>,
    /// By variable: the weighted sum of the square of each run's expected state.
    expected_squares: Vec<f64>,
    runs: Vec<(Summary, Trace)>,
}

fn weight(summary: &Summary) -> f64 {
    summary.chains.iter().map(|chain| chain.sweeps as f64).sum()
}

fn expectation(marginal: impl Iterator<Item = f64>) -> f64 {
    (0..).zip(marginal).map(|(state, p)| f64::from(state) * p).sum()
}

impl Merger {
    pub fn new(first: &Posterior) -> Self {
        let (shape, states) = (first.marginals.clone(), first.errors.len());
        Self {
            sums: vec![Sums::default(); states],
            pairs: first.pairs.clone(),
            pair_sums: vec![Sums::default(); first.pairs.errors.len()],
            expected_squares: vec![0.0; shape.len()],
            shape,
            runs: Vec::new(),
        }
    }

    pub fn add(&mut self, run: Posterior) -> Result<()> {
        let is_alike = |(a, b): (&[f64], &[f64])| {
            a.len() == b.len() && a.first().map(|p| p.is_nan()) == b.first().map(|p| p.is_nan())
        };
        ensure!(
            run.marginals.len() == self.shape.len()
                && run.marginals.iter().zip(self.shape.iter()).all(is_alike),
            "this run estimates other variables than the first"
        );
        ensure!(run.pairs.pairs == self.pairs.pairs, "this run has other --pairs than the first");
        let weight = weight(&run.summary);
        Sums::add_all(&mut self.sums, weight, run.marginals.items(), &run.errors);
        Sums::add_all(
            &mut self.pair_sums,
            weight,
            run.pairs.probabilities.items(),
            &run.pairs.errors,
        );
        for (sum, marginal) in self.expected_squares.iter_mut().zip(run.marginals.iter()) {
            *sum += weight * expectation(marginal.iter().copied()).powi(2);
        }
        self.runs.push((run.summary, run.trace));
        Ok(())
    }

    pub fn finish(self, names: &Names) -> Posterior {
        let summaries = || self.runs.iter().map(|run| &run.0);
        let total: f64 = summaries().map(weight).sum();
        // The sum of the squared shares, which is 1/n for n equal runs.
        let crowding: f64 = summaries().map(|run| (weight(run) / total).powi(2)).sum();
        let estimate = |sums: &Sums| {
            let mean = sums.mean / total;
            let spread = if crowding < 1.0 {
                (sums.square / total - mean * mean).max(0.0) / (1.0 - crowding)
            } else {
                f64::NAN
            };
            Estimate::pooled(mean, sums.variance / (total * total), spread, 1.0 / crowding)
        };
        let (mut marginals, mut errors, mut survey, mut across) =
            (Lists::default(), Vec::new(), Survey::default(), 0.0);
        for variable in 0..self.shape.len() {
            let estimates: Vec<Estimate> =
                self.sums[self.shape.range(variable)].iter().map(estimate).collect();
            marginals.push(estimates.iter().map(|estimate| estimate.mean));
            errors.extend(estimates.iter().map(|estimate| estimate.mcse as f32));
            if estimates.iter().any(|estimate| {
                estimate.mean.is_finite() && (estimate.mcse != 0.0 || estimate.spread > 1e-12)
            }) {
                survey.add(variable, &estimates);
                across += (self.expected_squares[variable] / total
                    - expectation(marginals[variable].iter().copied()).powi(2))
                .max(0.0);
            }
        }

        let mut pairs = PairMarginals { pairs: self.pairs.pairs.clone(), ..Default::default() };
        for pair in 0..pairs.pairs.len() {
            let cells: Vec<Estimate> =
                self.pair_sums[self.pairs.probabilities.range(pair)].iter().map(estimate).collect();
            pairs.probabilities.push(cells.iter().map(|cell| cell.mean));
            pairs.errors.extend(cells.iter().map(|cell| cell.mcse as f32));
            survey.add_pair(&cells, true);
        }
        let ladders = || summaries().flat_map(|run| &run.ladders);
        survey.round_trips = ladders().map(LadderFigures::fewest_round_trips).min();

        let (first, trace) = (&self.runs[0].0, self.joint_trace());
        let chains: Vec<_> = summaries().flat_map(|run| run.chains.iter().cloned()).collect();
        let within: f64 = summaries()
            .map(|run| run.between_chain_variance.unwrap_or(0.0) * (run.chains.len() - 1) as f64)
            .sum();
        let count = chains.len() as f64;
        let longest = |seconds: fn(&Summary) -> f64| summaries().map(seconds).fold(0.0, f64::max);
        let burn_in = summaries().map(|run| run.burn_in).max().unwrap_or(0);
        let mut summary = Summary {
            version: env!("CARGO_PKG_VERSION").into(),
            threads: summaries().map(|run| run.threads).fold(0, usize::saturating_add),
            sweeps: summaries().map(|run| run.sweeps).min().unwrap_or(0),
            burn_in,
            updates: summaries().map(|run| run.updates).fold(0, u64::saturating_add),
            setup_seconds: longest(|run| run.setup_seconds),
            sampling_seconds: longest(|run| run.sampling_seconds),
            updates_per_second: summaries().map(|run| run.updates_per_second).sum(),
            between_chain_variance: Some(
                (within + count * across / first.free_variables as f64) / (count - 1.0),
            )
            .filter(|variance| variance.is_finite()),
            bias_bound: summaries().filter_map(|run| run.bias_bound).reduce(f64::max),
            exact: summaries().all(|run| run.exact),
            log_weight: first.log_weight.map(|_| self.mixing(&trace, burn_in)),
            chains,
            ..first.clone()
        };
        summary.set_ladders(ladders().cloned().collect());
        let mut grounds = Grounds::default();
        for run in summaries() {
            grounds.add_run(run.grounds, run.doubt, run.chains.len());
        }
        // The folders do not say which variables are connected, so each run's worst component
        // counts.
        let share = |run: &Summary| run.hellinger_error.unwrap_or(0.0) * weight(run) / total;
        survey.component_hellinger = summaries().map(share).fold(0.0, f64::hypot);
        // Runs that were not asked for log Z have neither it nor a doubt about it.
        let log_z = LogZ::pool(&Vec::from_iter(summaries().filter_map(Summary::log_z)));
        if log_z.is_some() || summaries().any(|run| run.doubt == Some(Doubt::NoLogZ)) {
            survey.add_log_z(log_z.map(|log_z| log_z.error()), first.free_variables);
        }
        summary.set_log_z(log_z);
        summary.judge(survey, grounds, names);
        summary.max_rhat = summaries()
            .filter_map(|run| run.worst_variables.first()?.rhat)
            .chain(summary.max_rhat)
            .reduce(f64::max);
        Posterior { marginals, errors, pairs, trace, summary }
    }

    /// A trace has only the whole log-weight, but each run knew the effective draws of its slowest
    /// strand.
    fn mixing(&self, trace: &Trace, burn_in: u64) -> Mixing {
        let mut mixing = Mixing::of(&trace.columns(0..trace.width(), burn_in), trace.stride);
        let of_runs: Option<f64> = self.runs.iter().map(|run| run.0.log_weight?.ess_bulk).sum();
        mixing.ess_bulk = mixing.ess_bulk.and(least(mixing.ess_bulk, of_runs));
        mixing
    }

    /// Every chain, at the sweeps that all the runs traced.
    fn joint_trace(&self) -> Trace {
        let traces = || self.runs.iter().map(|run| &run.1);
        let mut joint =
            Trace::new(traces().map(|trace| trace.stride).max().unwrap_or(1), usize::MAX);
        for &Point { sweep, seconds, .. } in &self.runs[0].1.points {
            let at = |trace: &Trace| {
                trace
                    .points
                    .binary_search_by_key(&sweep, |point| point.sweep)
                    .ok()
                    .map(|index| trace.points[index].values.clone())
            };
            if let Some(values) = traces().map(at).collect::<Option<Vec<_>>>() {
                joint.push(Point { sweep, seconds, values: values.concat() });
            }
        }
        joint
    }
}

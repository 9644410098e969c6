//! A run for a factor graph's marginals, from its model to its posterior.

use std::cell::LazyCell;
use std::time::Duration;

use serde_json::json;

use super::driver::{Chains, Driver, History, Precision};
use super::options::{Method, Options};
use super::pace::Needs;
use super::pool::{self, Pooled};
use super::posterior::Posterior;
use super::setup::{self, Choice, Setup, reduce};
use super::store::{Identity, Store};
use super::summary::Summary;
use super::{Session, auto};
use crate::diagnostics::verdict::{Doubt, Mixing, doubt};
use crate::error::{Error, Result};
use crate::estimate::Trace;
use crate::format::hbg::fingerprint;
use crate::io::archive::Archive;
use crate::io::npy::DrawShape;
use crate::model::{Model, Reduced};
use crate::sampler::{Leg, Sampler};

/// A run with no limit stops once every standard error is under this.
const DEFAULT_MCSE: f64 = 0.005;
const TRACE_POINTS: usize = 2048;
/// The independent draws of a solved model that are saved, unless sweeps are asked for.
const EXACT_DRAWS: u64 = 1000;

/// [`super::sample`], on workers that the caller has entered.
pub fn run(model: &Model, options: &Options, session: &Session<'_>) -> Result<Posterior> {
    options.check()?;
    let chains = setup::chain_count(model, options)?;
    let reduced = reduce(model)?;
    // Found when it is first needed, which in a fresh run is after sampling.
    let print = LazyCell::new(|| fingerprint(model));
    let identity = |store: &Store| Identity::new(identify(&print, options), options, chains, store);
    let bytes = session.store.map(Store::read).transpose()?.flatten();
    let (mut resumed, mut choice) = (None, None::<Choice>);
    if let (Some(store), Some(bytes)) = (session.store, &bytes) {
        resumed = Some(store.open(bytes, &identity(store), &mut choice)?);
        choice
            .iter()
            .try_for_each(|choice| choice.check(&reduced.graph))
            .map_err(|error| store.refusal(error))?;
    }

    let seeds = options.seeds(chains);
    let (sampler, choice) =
        Setup { model, reduced: &reduced, options, seeds: &seeds, session }.sampler(choice)?;
    let (profile, mut limits) = (sampler.profile(), options.clone());
    if profile.exact {
        let draws = session
            .store
            .and_then(|store| store.draws.as_ref())
            .map(|(_, thin)| thin.saturating_mul(EXACT_DRAWS));
        (limits.sweeps, limits.burn_in) = (options.sweeps.or(draws).or(Some(1)), Some(0));
    }
    let setup_seconds = session.started.elapsed().as_secs_f64();
    let mut marginals = Marginals { model, reduced: &reduced, options, sampler, chains };
    let driver = Driver {
        chains: &mut marginals,
        options: &limits,
        session,
        identity: &identity,
        preamble: serde_json::to_value(&choice).map_err(Error::new)?,
        closing: closing_time(model, chains),
    };
    let history = driver.drive(Trace::new(profile.grain, TRACE_POINTS), resumed)?;
    drop(bytes);
    let summary = Summary {
        fingerprint: session.store.map(|_| print.clone()),
        choice: choice.reason,
        setup_seconds,
        ..Summary::new(options, &seeds, session)
    };
    Ok(marginals.finish(history, summary))
}

fn identify(fingerprint: &str, options: &Options) -> serde_json::Value {
    let targets: Vec<[u64; 2]> = options
        .targets
        .iter()
        .map(|&(variable, weight)| [variable as u64, weight.to_bits()])
        .collect();
    let checksum = (!targets.is_empty()).then(|| crc32fast::hash(bytemuck::cast_slice(&targets)));
    json!({
        "model": fingerprint,
        "--sampler": format!("{:?}", options.method).to_lowercase(),
        "--treewidth": options.treewidth,
        "--splash-size": options.splash_size,
        "--growth": options.growth.map(|growth| format!("{growth:?}")),
        "--adapt": options.adapt,
        "--targets of checksum": checksum,
        "--epsilon": options.epsilon,
    })
}

/// Rough time to pool and write the results and the checkpoint, which a time limit must cover too.
fn closing_time(model: &Model, chains: usize) -> Duration {
    let (states, factors) = (model.graph.state_count(), model.factor_count());
    Duration::from_nanos(
        (10_000_000
            + states * 250
            + chains * (states * 60 + factors * 8 + 3_000_000)
            + factors * 10) as u64,
    )
}

struct Marginals<'a> {
    model: &'a Model,
    reduced: &'a Reduced,
    options: &'a Options,
    sampler: Box<dyn Sampler + 'a>,
    chains: usize,
}

impl Chains for Marginals<'_> {
    fn needs(&self) -> Needs {
        let profile = self.sampler.profile();
        let is_adaptive =
            !profile.exact && matches!(self.options.method, Method::Splash | Method::Auto);
        let least_burn_in = if is_adaptive { self.options.splash().adaptive_sweeps() } else { 0 };
        Needs {
            sweep_cost: profile.sweep_cost * self.chains as f64,
            least_burn_in,
            most_burn_in: profile.longest_burn_in,
        }
    }

    fn advance(&mut self, leg: Leg) {
        self.sampler.advance(leg);
    }

    fn end_burn_in(&mut self) -> Option<String> {
        self.sampler.end_burn_in()
    }

    fn traced(&mut self) -> Vec<f64> {
        (0..self.chains).map(|chain| self.sampler.log_weight(chain)).collect()
    }

    fn updates(&self) -> u64 {
        self.sampler.updates()
    }

    fn precision(&self, history: &History) -> Precision {
        let survey = self.pool(history).survey;
        match doubt(&survey, self.mixing(history).as_ref()) {
            Some(Doubt::Disagreement(_) | Doubt::Drift(_)) => Precision::Stuck,
            Some(Doubt::TooShort) => Precision::Lacking,
            Some(_) if self.options.mcse.is_none() => Precision::Lacking,
            _ if survey.max_mcse <= self.options.mcse.unwrap_or(DEFAULT_MCSE) => Precision::Enough,
            _ => Precision::Lacking,
        }
    }

    fn draw_shape(&self) -> DrawShape {
        let highest = self.model.graph.cardinalities().iter().max().map_or(0, |states| states - 1);
        let bytes = if highest < 1 << 8 {
            1
        } else if highest < 1 << 16 {
            2
        } else {
            4
        };
        DrawShape { chains: self.chains, width: self.drawn().count(), kind: 'u', bytes }
    }

    fn draw(&self, bytes: &mut Vec<u8>) {
        let width = self.draw_shape().bytes;
        for (chain, variable) in
            (0..self.chains).flat_map(|chain| self.drawn().map(move |variable| (chain, variable)))
        {
            let state =
                self.reduced.place(variable).map_or(0, |place| self.sampler.state(chain, place));
            bytes.extend(&self.reduced.model_state(variable, state).to_le_bytes()[..width]);
        }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.sampler.persist(archive)
    }
}

impl Marginals<'_> {
    /// The variables in a saved draw: the targets, in the order given, or else all.
    fn drawn(&self) -> impl Iterator<Item = usize> {
        let targets = &self.options.targets;
        let all = if targets.is_empty() { self.model.variable_count() } else { 0 };
        targets.iter().filter(|target| target.1 > 0.0).map(|target| target.0).chain(0..all)
    }

    fn pool(&self, history: &History) -> Pooled {
        pool::pool(self.model, self.reduced, &*self.sampler, self.chains, &history.batches)
    }

    /// `None` under a DoGS schedule, which leaves most of the log-weight frozen.
    fn mixing(&self, history: &History) -> Option<Mixing> {
        let series = history.trace.columns(0..self.chains, history.pace.burn_in);
        self.sampler
            .profile()
            .bias_bound
            .is_none()
            .then(|| Mixing::of(&series, history.trace.stride))
    }

    fn finish(self, mut history: History, mut summary: Summary) -> Posterior {
        let (graph, profile) = (&self.reduced.graph, self.sampler.profile());
        summary.record(&history, self.sampler.updates());
        let mut last = history.point(Vec::new());
        last.values.extend(
            (0..self.chains)
                .map(|chain| graph.log_weight(|variable| self.sampler.state(chain, variable))),
        );
        summary
            .chains
            .iter_mut()
            .zip(&last.values)
            .for_each(|(chain, &value)| chain.final_log_weight = Some(value));
        history.trace.finish(last);
        let blind_spot = match self.chains {
            _ if profile.biased => Some(Doubt::Biased),
            _ if profile.exact || profile.bias_bound.is_some() || auto::is_weak(graph) => None,
            1 => Some(Doubt::Alone),
            _ => auto::has_walls(graph).then_some(Doubt::Walled),
        };
        // The results take the place in memory of a mapped model, which has done its work.
        self.model.graph.arrays().values.release_pages();

        let Pooled { marginals, errors, between_chain_variance, survey } = self.pool(&history);
        let mut summary = Summary {
            variables: self.model.variable_count(),
            free_variables: graph.variable_count(),
            factors: self.model.factor_count(),
            colors: profile.colors,
            sampler: profile.name,
            kernel: profile.kernel,
            between_chain_variance: Some(between_chain_variance)
                .filter(|variance| variance.is_finite()),
            exact: profile.exact,
            bias_bound: profile.bias_bound,
            updates_per_draw: profile.updates_per_draw,
            log_weight: self.mixing(&history),
            ..summary
        };
        summary.judge(survey, blind_spot, &self.model.names);
        let activity = self.options.record_activity.then(|| self.sampler.activity()).flatten();
        Posterior { marginals, errors, trace: history.trace, summary, activity }
    }
}

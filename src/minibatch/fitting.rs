//! A run of mini-batch chains, from tuning to the summaries of the parameters.

use std::time::Duration;

use rayon::prelude::*;
use serde_json::json;

use super::batch::Batch;
use super::chain::{BatchChain, effective_size, moments, stretches};
use super::local_global::LocalGlobal;
use super::tuner::{Tuning, tune};
use super::variates::Random;
use crate::diagnostics::verdict::{Doubt, LEAST_ESS, Mixing, RHAT_LIMIT, Suspect, greatest, least};
use crate::diagnostics::{draws, rhat};
use crate::error::{Error, Result};
use crate::estimate::Trace;
use crate::io::archive::Archive;
use crate::io::npy::DrawShape;
use crate::lanes::random::Purpose;
use crate::machine::limits;
use crate::sampler::Leg;
use crate::session::driver::{Chains, Driver, History, Precision};
use crate::session::pace::Needs;
use crate::session::{Identity, Options, Session, Store, Summary};

const CHAINS: usize = 4;
/// The most parameters that are traced, and the bounds on the trace's points and numbers.
const TRACED: usize = 1000;
const POINTS: [usize; 2] = [256, 1 << 14];
const TRACE_NUMBERS: usize = 1 << 21;
/// A run with no limit stops at this many effective draws of every parameter.
const ENOUGH_ESS: f64 = 1000.0;
/// The tuner's time: a share of the time limit, or of the work that the sweeps come to, within
/// bounds.
const TUNING_SHARE: f64 = 0.2;
const TUNING_SWEEPS: f64 = 2000.0;
const TUNING_SECONDS: [f64; 2] = [2.0, 60.0];

/// The posterior of one parameter.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Parameter {
    /// As the model gave it.
    pub name: String,
    /// The mean over every kept iteration.
    pub mean: f64,
    /// The standard deviation.
    pub sd: f64,
    /// The 2.5%, 50% and 97.5% quantiles.
    pub quantiles: [f64; 3],
    /// Rank-normalized split R-hat.
    pub rhat: Option<f64>,
    /// The effective number of draws for the mean.
    pub ess: Option<f64>,
}

/// What [`fit`] returns.
pub struct Fit<State> {
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) states: Vec<State>,
    pub(crate) batch: Batch,
    pub(crate) tuning: Option<Tuning>,
    pub(crate) trace: Trace,
    pub(crate) summary: Summary,
}

impl<State> Fit<State> {
    /// In the order of the model's names. Past 1,000 parameters, only an evenly spaced 1,000 have
    /// diagnostics, and the others' quantiles are those of a normal distribution.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// Each chain's last state.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// The batch size that was used. Giving it again repeats the run.
    pub fn batch(&self) -> Batch {
        self.batch
    }

    /// Whether the diagnostics found the run converged. `None` if they cannot tell.
    pub fn converged(&self) -> Option<bool> {
        self.summary.converged
    }
}

/// Samples a model with local and global variables. A sweep updates each local variable once. Of
/// the options, the limits, `chains`, `threads` and `seed` apply.
pub fn fit<M: LocalGlobal>(model: &M, batch: Batch, options: &Options) -> Result<Fit<M::State>> {
    let request = FitRequest {
        batch,
        options,
        fingerprint: String::new(),
        updates_per_sweep: model.local_count(),
        grain: 1,
    };
    Session::quiet(options, |session| run(model, &request, session))
}

pub struct FitRequest<'a> {
    pub batch: Batch,
    pub options: &'a Options,
    /// Identifies the model and its data to a checkpoint.
    pub fingerprint: String,
    pub updates_per_sweep: usize,
    /// The fewest sweeps between points of the trace.
    pub grain: u64,
}

/// [`fit`], on workers that the caller has entered.
pub fn run<M: LocalGlobal>(
    model: &M,
    request: &FitRequest<'_>,
    session: &Session<'_>,
) -> Result<Fit<M::State>> {
    let (options, names) = (request.options, model.parameter_names());
    options.check()?;
    let seeds = options.seeds(options.chains.unwrap_or(CHAINS));
    let traced: Vec<usize> =
        (0..names.len()).step_by(names.len().div_ceil(TRACED).max(1)).collect();
    let width = seeds.len() * (1 + 2 * traced.len());
    limits::reserve(
        (seeds.len() * names.len() * 48 + width * POINTS[0] * 24) as f64,
        "this many chains",
    )?;
    let count = names.len();
    let start = |purpose| {
        seeds
            .par_iter()
            .map(move |seed| BatchChain::new(model, count, Random(seed.stream(purpose))))
    };

    let own = json!({ "model": request.fingerprint, "--batch": request.batch.to_string() });
    let identity = |store: &Store| Identity::new(own.clone(), options, seeds.len(), store);
    let bytes = session.store.map(Store::read).transpose()?.flatten();
    let (mut resumed, mut tuning) = (None, None::<Tuning>);
    if let (Some(store), Some(bytes)) = (session.store, &bytes) {
        resumed = Some(store.open(bytes, &identity(store), &mut tuning)?);
    } else if request.batch == Batch::Auto {
        let mut chains: Vec<BatchChain<M>> =
            start(Purpose::Tuning).take(session.workers.cores()).collect();
        let found = tuning.insert(tune(model, &mut chains, tuning_seconds(model, options)));
        let is_measured = found.grid.iter().any(|trial| trial.objective.is_some());
        let how = if is_measured { "by measurement" } else { "since there was no time to measure" };
        session
            .observer
            .note(&format!("batch    {0}, {how}; --batch {0} repeats this run", found.batch));
    }
    let batch = tuning.as_ref().map_or(Ok(request.batch), |tuning| tuning.batch.parse())?;

    let chains = start(Purpose::Fit).collect();
    let setup_seconds = session.started.elapsed().as_secs_f64();
    let mut fitting = Fitting { model, request, batch, chains, names: &names, traced, sweeps: 0 };
    let points = (TRACE_NUMBERS / width).clamp(POINTS[0], POINTS[1]);
    let closing = Duration::from_nanos(
        (points * width * 250 + names.len() * 1000) as u64 + (30.0 * model.costs()[1]) as u64,
    )
    .min(options.time.unwrap_or(Duration::MAX) / 4);
    let preamble = serde_json::to_value(&tuning).map_err(Error::new)?;
    let history =
        Driver { chains: &mut fitting, options, session, identity: &identity, preamble, closing }
            .drive(Trace::new(request.grain, points), resumed)?;
    Ok(fitting.finish(
        history,
        tuning,
        Summary { setup_seconds, ..Summary::new(options, &seeds, session) },
    ))
}

fn tuning_seconds(model: &impl LocalGlobal, options: &Options) -> f64 {
    let [local, global] = model.costs();
    let sweeps = (TUNING_SHARE * options.sweeps.unwrap_or(0) as f64).max(TUNING_SWEEPS);
    let unhurried = (sweeps * (model.local_count() as f64 * local + global) / 1e9)
        .clamp(TUNING_SECONDS[0], TUNING_SECONDS[1]);
    options
        .time
        .map_or(unhurried, |time| (TUNING_SHARE * time.as_secs_f64()).min(TUNING_SECONDS[1]))
}

/// A point of the trace has each chain's log-weight, and then for each traced parameter each
/// chain's value and each chain's running mean.
struct Fitting<'a, M: LocalGlobal> {
    model: &'a M,
    request: &'a FitRequest<'a>,
    batch: Batch,
    chains: Vec<BatchChain<M>>,
    names: &'a [String],
    traced: Vec<usize>,
    sweeps: u64,
}

impl<M: LocalGlobal> Chains for Fitting<'_, M> {
    fn needs(&self) -> Needs {
        let ([local, global], locals) = (self.model.costs(), self.model.local_count());
        let sweep_cost = (locals as f64 * local + self.batch.iterations(locals) as f64 * global)
            * self.chains.len() as f64;
        Needs { sweep_cost, least_burn_in: 0, most_burn_in: u64::MAX }
    }

    fn advance(&mut self, leg: Leg) {
        self.chains.par_iter_mut().for_each(|chain| {
            for _ in 0..leg.sweeps {
                chain.sweep(self.model, self.batch, leg.kept);
                if leg.kept {
                    self.model.observe(&mut chain.state);
                }
            }
        });
        self.sweeps += leg.sweeps;
    }

    fn traced(&mut self) -> Vec<f64> {
        let mut values: Vec<f64> =
            self.chains.iter().map(|chain| self.model.log_weight(&chain.state)).collect();
        for &parameter in &self.traced {
            values.extend(self.chains.iter().map(|chain| chain.values[parameter]));
            values.extend(self.chains.iter().map(|chain| chain.mean(parameter)));
        }
        values
    }

    fn updates(&self) -> u64 {
        self.sweeps * (self.chains.len() * self.request.updates_per_sweep) as u64
    }

    fn precision(&self, history: &History) -> Precision {
        let parameters: Vec<Parameter> =
            self.traced.par_iter().map(|&parameter| self.summarize(parameter, history)).collect();
        let is_precise = |p: &Parameter| {
            p.ess.is_none_or(|ess| {
                self.request
                    .options
                    .mcse
                    .map_or(ess >= ENOUGH_ESS, |mcse| p.sd / ess.sqrt() <= mcse)
            })
        };
        match doubt(&parameters, &self.mixing(history)) {
            None if parameters.iter().all(is_precise) => Precision::Enough,
            None | Some(Doubt::TooShort) => Precision::Lacking,
            Some(_) => Precision::Stuck,
        }
    }

    fn draw_shape(&self) -> DrawShape {
        DrawShape { chains: self.chains.len(), width: self.names.len(), kind: 'f', bytes: 8 }
    }

    fn draw(&self, bytes: &mut Vec<u8>) {
        bytes.extend(
            self.chains
                .iter()
                .flat_map(|chain| &chain.values)
                .flat_map(|value| value.to_le_bytes()),
        );
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        self.chains.iter_mut().try_for_each(|chain| chain.persist(archive))
    }
}

impl<M: LocalGlobal> Fitting<'_, M> {
    fn mixing(&self, History { trace, pace, .. }: &History) -> Mixing {
        Mixing::of(&trace.columns(0..self.chains.len(), pace.burn_in), trace.stride)
    }

    fn summarize(&self, parameter: usize, History { trace, pace, .. }: &History) -> Parameter {
        let ((mean, variance), count) = (moments(&self.chains, parameter), self.chains.len());
        let quantiles = [-1.959_964, 0.0, 1.959_964].map(|score| mean + score * variance.sqrt());
        let plain = Parameter {
            name: self.names[parameter].clone(),
            mean,
            sd: variance.sqrt(),
            quantiles,
            rhat: None,
            ess: None,
        };
        let Ok(index) = self.traced.binary_search(&parameter) else { return plain };
        let [values, means] = [1, 2].map(|part| {
            trace.columns((2 * index + part) * count..(2 * index + part + 1) * count, pace.burn_in)
        });
        let sweeps: Vec<f64> = trace
            .points
            .iter()
            .filter_map(|point| point.sweep.checked_sub(pace.burn_in + 1))
            .map(|kept| kept as f64 + 1.0)
            .collect();
        let sorted = draws::sorted(&values);
        Parameter {
            quantiles: if sorted.is_empty() {
                quantiles
            } else {
                [0.025, 0.5, 0.975].map(|level| draws::quantile(&sorted, level))
            },
            rhat: rhat(&values),
            ess: effective_size(
                &Vec::from_iter(means.iter().map(|means| stretches(&sweeps, means))),
                variance,
            ),
            ..plain
        }
    }

    fn finish(
        mut self,
        mut history: History,
        tuning: Option<Tuning>,
        mut summary: Summary,
    ) -> Fit<M::State> {
        summary.record(&history, self.updates());
        let parameters: Vec<Parameter> = (0..self.names.len())
            .into_par_iter()
            .map(|parameter| self.summarize(parameter, &history))
            .collect();
        let mixing = self.mixing(&history);
        let last = history.point(self.traced());
        summary
            .chains
            .iter_mut()
            .zip(&last.values)
            .for_each(|(chain, &value)| chain.final_log_weight = Some(value));
        history.trace.finish(last);

        let suspect = |(variable, p): (usize, &Parameter)| Suspect {
            variable,
            name: p.name.clone(),
            rhat: p.rhat,
            mcse: p.ess.map(|ess| p.sd / ess.sqrt()),
        };
        let mut suspects: Vec<Suspect> =
            parameters.iter().enumerate().filter(|(_, p)| p.rhat.is_some()).map(suspect).collect();
        suspects.sort_by(|a, b| b.rhat.partial_cmp(&a.rhat).unwrap_or(std::cmp::Ordering::Equal));
        summary.max_mcse = suspects.iter().map(|suspect| suspect.mcse).fold(None, greatest);
        summary.max_rhat = parameters.iter().map(|p| p.rhat).fold(mixing.rhat, greatest);
        summary.min_ess = parameters.iter().map(|p| p.ess).fold(None, least);
        suspects.truncate(10);
        (summary.worst_variables, summary.log_weight) = (suspects, Some(mixing));
        (summary.variables, summary.free_variables) = (self.names.len(), self.names.len());
        (summary.sampler, summary.kernel) = ("mini-batch".into(), format!("batch {}", self.batch));
        summary.set_verdict(
            doubt(&parameters, &mixing).or((self.chains.len() == 1).then_some(Doubt::Alone)),
            "parameters",
        );
        summary.extra.insert("batch".into(), self.batch.to_string().into());
        summary.extra.insert("tuning".into(), json!(tuning));
        let states = self.chains.into_iter().map(|chain| chain.state).collect();
        Fit { parameters, states, batch: self.batch, tuning, trace: history.trace, summary }
    }
}

fn doubt(parameters: &[Parameter], log_weight: &Mixing) -> Option<Doubt> {
    let unsettled = parameters.iter().filter(|parameter| parameter.rhat > Some(RHAT_LIMIT)).count();
    let ess = log_weight
        .ess_bulk
        .and(parameters.iter().map(|parameter| parameter.ess).fold(log_weight.ess_bulk, least));
    match log_weight.rhat {
        _ if unsettled > 0 => Some(Doubt::Disagreement(unsettled)),
        Some(rhat) if rhat > RHAT_LIMIT => Some(Doubt::Drift(rhat)),
        _ => (ess < Some(LEAST_ESS)).then_some(Doubt::TooShort),
    }
}

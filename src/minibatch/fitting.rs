//! A run of mini-batch chains, from tuning to the summaries of the parameters.

use std::time::Duration;

use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;

use super::batch::Batch;
use super::chain::{BatchChain, effective_size, moments, stretches};
use super::local_global::LocalGlobal;
use super::posterior::{Fit, Parameter};
use super::tuner::{Tuning, tune};
use super::variates::Random;
use crate::diagnostics::draws::{quantile, sorted};
use crate::diagnostics::verdict::{ParameterFigures, Precision, Suspect, WORST, doubt_parameters};
use crate::diagnostics::{Verdict, greatest, least, rhat};
use crate::error::Result;
use crate::estimate::Trace;
use crate::io::archive::Archive;
use crate::io::npy::DrawShape;
use crate::lanes::random::Purpose;
use crate::machine::limits;
use crate::session::{
    Context, Driver, History, Identity, Leg, Needs, Options, Simulation, Summary,
};

const CHAINS: usize = 4;
/// The most parameters that are traced, and the bounds on the trace's points and numbers.
const TRACED: usize = 1000;
const POINTS: [usize; 2] = [256, 1 << 14];
const TRACE_NUMBERS: usize = 1 << 21;
/// The tuner's time: a share of the time limit, or of the work that the sweeps come to, within
/// bounds.
const TUNING_SHARE: f64 = 0.2;
const TUNING_SWEEPS: f64 = 2000.0;
const TUNING_SECONDS: [f64; 2] = [2.0, 60.0];

/// Samples a model with local and global variables. A sweep updates each local variable once. Of
/// the options, the limits, `chains`, `threads`, `placement` and `seed` apply.
pub fn fit<M: LocalGlobal>(model: &M, batch: Batch, options: &Options) -> Result<Fit<M::State>> {
    let request = FitRequest {
        batch,
        options,
        fingerprint: String::new(),
        updates_per_sweep: model.local_count(),
        grain: 1,
    };
    let context = Context::new(options)?;
    let workers = context.workers.clone();
    workers.install(|| run(model, &request, context))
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
    mut context: Context<'_>,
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
    let identity = Identity::new(own, options, seeds.len());
    let mut resumed = None;
    if let Some(store) = &context.store {
        resumed = store.open::<Option<Tuning>>(|_| identity.clone())?;
    }
    let (tuning, saved) = match resumed {
        Some((tuning, saved)) => (tuning, Some(saved)),
        None if request.batch == Batch::Auto => {
            let mut chains: Vec<BatchChain<M>> =
                start(Purpose::Tuning).take(context.workers.cores()).collect();
            let tuning = tune(model, &mut chains, tuning_seconds(model, options), &context.cancel);
            let is_measured = tuning.grid.iter().any(|trial| trial.objective.is_some());
            let how =
                if is_measured { "by measurement" } else { "since there was no time to measure" };
            context
                .note(&format!("batch    {0}, {how}; --batch {0} repeats this run", tuning.batch));
            (Some(tuning), None)
        }
        None => (None, None),
    };
    let batch = tuning.as_ref().map_or(Ok(request.batch), |tuning| tuning.batch.parse())?;

    let chains = start(Purpose::Fit).collect();
    let summary = Summary::new(options, &seeds, &context);
    let points = (TRACE_NUMBERS / width).clamp(POINTS[0], POINTS[1]);
    let closing = (points * width * 250 + count * 1000) as u64 + (30.0 * model.costs()[1]) as u64;
    let closing = Duration::from_nanos(closing).min(options.time.unwrap_or(Duration::MAX) / 4);
    let fitting =
        Fitting { model, request, identity, tuning, batch, chains, names, traced, sweeps: 0 };
    let trace = Trace::new(request.grain, points);
    let mut driver = Driver::new(fitting, options, closing, trace, saved, context)?;
    driver.drive(None)?;
    Ok(driver.simulation.finish(driver.history, summary))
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

/// [`Fit::trace`] describes a point of its trace.
struct Fitting<'a, M: LocalGlobal> {
    model: &'a M,
    request: &'a FitRequest<'a>,
    identity: Identity,
    tuning: Option<Tuning>,
    batch: Batch,
    chains: Vec<BatchChain<M>>,
    names: Vec<String>,
    traced: Vec<usize>,
    sweeps: u64,
}

impl<M: LocalGlobal> Simulation for Fitting<'_, M> {
    type Value = f64;

    fn needs(&self) -> Needs {
        let ([local, global], locals) = (self.model.costs(), self.model.local_count());
        let sweep_cost = (locals as f64 * local + self.batch.iterations(locals) as f64 * global)
            * self.chains.len() as f64;
        Needs { sweep_cost, least_burn_in: 0, most_burn_in: u64::MAX }
    }

    fn advance(&mut self, leg: Leg<'_>) {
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

    fn traced(&mut self, _: u64) -> Vec<f64> {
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
        let figures = |&parameter: &usize| self.summarize(parameter, history).figures();
        let parameters: Vec<ParameterFigures> = self.traced.par_iter().map(figures).collect();
        let chains = self.chains.len();
        Precision::of_parameters(
            &parameters,
            &history.mixing(chains),
            chains,
            self.request.options.mcse,
        )
    }

    fn draw_shape(&self) -> DrawShape {
        DrawShape { chains: self.chains.len(), width: self.names.len(), kind: 'f', bytes: 8 }
    }

    fn draw(&self, chain: usize, values: &mut Vec<f64>) {
        values.extend(&self.chains[chain].values);
    }

    fn identity(&self) -> Identity {
        self.identity.clone()
    }

    fn decisions(&self) -> &impl Serialize {
        &self.tuning
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        self.chains.iter_mut().try_for_each(|chain| chain.persist(archive))
    }
}

impl<M: LocalGlobal> Fitting<'_, M> {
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
        let sorted = sorted(&values);
        Parameter {
            quantiles: if sorted.is_empty() {
                quantiles
            } else {
                [0.025, 0.5, 0.975].map(|level| quantile(&sorted, level))
            },
            rhat: rhat(&values),
            ess: effective_size(
                &Vec::from_iter(means.iter().map(|means| stretches(&sweeps, means))),
                variance,
            ),
            ..plain
        }
    }

    fn finish(mut self, mut history: History, mut summary: Summary) -> Fit<M::State> {
        let summarize = |parameter: usize| self.summarize(parameter, &history);
        let parameters: Vec<Parameter> =
            (0..self.names.len()).into_par_iter().map(summarize).collect();
        let figures: Vec<ParameterFigures> = parameters.iter().map(Parameter::figures).collect();
        let mixing = history.mixing(self.chains.len());
        let last = self.traced(history.pace.sweep);
        summary.record(&mut history, self.updates(), last);

        let mut suspects = Vec::new();
        for (variable, &ParameterFigures { rhat, mcse, .. }) in figures.iter().enumerate() {
            if rhat.is_some() {
                suspects.push(Suspect { variable, name: self.names[variable].clone(), rhat, mcse });
            }
        }
        suspects.sort_by(|a, b| b.rhat.partial_cmp(&a.rhat).unwrap_or(std::cmp::Ordering::Equal));
        summary.max_mcse = suspects.iter().map(|suspect| suspect.mcse).fold(None, greatest);
        summary.max_rhat = figures.iter().map(|figures| figures.rhat).fold(mixing.rhat, greatest);
        summary.min_ess = figures.iter().map(|figures| figures.ess).fold(None, least);
        suspects.truncate(WORST);
        (summary.worst_variables, summary.log_weight) = (suspects, Some(mixing));
        (summary.variables, summary.free_variables) = (self.names.len(), self.names.len());
        (summary.sampler, summary.kernel) = ("mini-batch".into(), format!("batch {}", self.batch));
        let doubt = doubt_parameters(&figures, &mixing, self.chains.len());
        summary.set_verdict(Verdict::new(doubt, &summary.sampler, "parameters"));
        summary.extra.insert("batch".into(), self.batch.to_string().into());
        summary.extra.insert("tuning".into(), json!(self.tuning));

        let Self { chains, batch, tuning, traced, .. } = self;
        let states = chains.into_iter().map(|chain| chain.state).collect();
        Fit { parameters, states, batch, tuning, trace: history.trace, traced, summary }
    }
}

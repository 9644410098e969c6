//! The public [`Session`], and [`sample`], which runs one to its end.

use std::fmt;

use rand::Rng;
use rayon::prelude::*;

use super::context::{Callback, Context, Progress};
use super::draws::Thinned;
use super::driver::{Driver, Simulation};
use super::inference::Inference;
use super::options::Options;
use super::posterior::Posterior;
use super::preparation::{prepare, prepare_like};
use super::store::Saved;
use super::summary::Summary;
use crate::error::{ErrorKind, Result, ensure};
use crate::estimate::Trace;
use crate::lanes::random::Purpose;
use crate::machine::CancelToken;
use crate::model::Model;
use crate::splash::{Activity, Splash};

const TRACE_POINTS: usize = 2048;
/// The independent draws of a solved model that are made, unless sweeps are asked for.
const EXACT_DRAWS: u64 = 1000;

/// Estimates the marginals of a model, given its evidence.
///
/// Fails if the evidence is impossible, if no state of positive weight can be found, or if the run
/// would not fit in memory.
pub fn sample(model: &Model, options: &Options) -> Result<Posterior> {
    let mut session = Session::new(model, options)?;
    session.run()?;
    Ok(session.finish())
}

/// A run that is set up once, and then advanced and looked at as often as you like.
///
/// A session has its own worker threads and shares nothing with any other. It keeps no borrow of
/// the model or the options: the lifetime is that of its callbacks.
///
/// ```
/// use heatbath::{Method, Model, Options, Session};
///
/// let model = Model::read("datasets/sprinkler.uai")?;
/// let mut options = Options::default();
/// options.method = Method::Chromatic;
/// let mut session = Session::new(&model, &options)?;
/// while session.posterior().converged() != Some(true) {
///     session.advance(500)?;
/// }
/// let exact = heatbath::sample(&model, &Options::default())?;
/// assert!((session.posterior().marginal(0)[1] - exact.marginal(0)[1]).abs() < 0.02);
/// # Ok::<(), heatbath::Error>(())
/// ```
pub struct Session<'a> {
    driver: Driver<'a, Inference>,
    /// What was known at the end of set-up.
    summary: Summary,
}

/// The settings of a [`Session`] that tie it to your program. From [`Session::builder`].
///
/// Callbacks run on one of the session's workers, while the chains stand still.
#[must_use]
pub struct SessionBuilder<'a> {
    model: Model,
    options: Options,
    cancel: CancelToken,
    on_progress: Callback<'a, Progress>,
    draws: Option<Thinned<'a, u32>>,
}

impl<'a> SessionBuilder<'a> {
    /// Lets this token stop the session, in its set-up or later.
    pub fn cancel_token(mut self, token: &CancelToken) -> Self {
        self.cancel = token.clone();
        self
    }

    /// Reports progress after every stretch of sweeps. A stretch takes at most about 25 ms, or one
    /// sweep if that is longer.
    pub fn on_progress(mut self, callback: impl FnMut(&Progress) + Send + 'a) -> Self {
        self.on_progress = Box::new(callback);
        self
    }

    /// After every `thin` kept sweeps, gives `sink` the number and the draw of each chain in turn.
    /// A draw has the state of every variable, or those of the DoGS targets in the order given.
    ///
    /// An error from the sink ends the call that is advancing the session, which returns it.
    pub fn on_draw(
        mut self,
        thin: u64,
        sink: impl FnMut(usize, &[u32]) -> Result<()> + Send + 'a,
    ) -> Self {
        self.draws = Some(Thinned { sink: Box::new(sink), thin });
        self
    }

    /// Sets the session up. It fails as [`sample`] does, or if it is canceled.
    pub fn start(self) -> Result<Session<'a>> {
        let Self { model, options, cancel, on_progress, draws } = self;
        ensure!(draws.as_ref().is_none_or(|draws| draws.thin > 0), "thin must be at least 1");
        let context = Context { cancel, on_progress, ..Context::new(&options)? };
        let workers = context.workers.clone();
        workers.install(|| Session::in_context(&model, &options, context, draws))
    }
}

impl<'a> Session<'a> {
    /// Sets up a session with no token and no callbacks: folds in the evidence, chooses the method,
    /// solves what can be solved, and starts the chains. It fails as [`sample`] does.
    pub fn new(model: &Model, options: &Options) -> Result<Self> {
        Self::builder(model, options).start()
    }

    /// For a session with a cancel token, a progress callback or a sink for draws.
    pub fn builder(model: &Model, options: &Options) -> SessionBuilder<'a> {
        SessionBuilder {
            model: model.clone(),
            options: options.clone(),
            cancel: CancelToken::new(),
            on_progress: Box::new(|_| ()),
            draws: None,
        }
    }

    /// Sets up on the context's workers, which the caller has entered.
    pub(crate) fn in_context(
        model: &Model,
        options: &Options,
        mut context: Context<'a>,
        draws: Option<Thinned<'a, u32>>,
    ) -> Result<Self> {
        let (inference, saved) = prepare(model, options, &mut context)?;
        Self::driving(inference, saved, context, draws)
    }

    fn driving(
        inference: Inference,
        saved: Option<Saved>,
        context: Context<'a>,
        draws: Option<Thinned<'a, u32>>,
    ) -> Result<Self> {
        let Inference { problem, partition, .. } = &inference;
        let options = &problem.options;
        let mut limits = options.clone();
        if partition.is_exact() {
            let stored = context.store.as_ref().and_then(|store| store.draws.as_ref());
            let thin = draws.as_ref().map(|draws| draws.thin).or(stored.map(|draws| draws.1));
            let usual = thin.map_or(1, |thin| thin.saturating_mul(EXACT_DRAWS));
            (limits.sweeps, limits.burn_in) = (Some(options.sweeps.unwrap_or(usual)), Some(0));
        }
        let profile = partition.profile();
        let trace = Trace::new(profile.grain, TRACE_POINTS).hurrying_to(profile.fused_sweeps);
        let summary = Summary::new(options, &problem.seeds, &context);
        let closing = inference.closing_time();
        let mut driver = Driver::new(inference, &limits, closing, trace, saved, context)?;
        if draws.is_some() {
            driver.draws = draws;
        }
        Ok(Self { driver, summary })
    }

    /// Goes on with another model on the same variables, from the chains' present states. The
    /// estimates and the limits begin again, after `burn_in` sweeps. On an error nothing changes.
    ///
    /// Returns whether the plan was kept. It is if that is wanted, and the model differs in nothing
    /// but weights that are not zero.
    pub(crate) fn reweigh(
        &mut self,
        model: &Model,
        burn_in: u64,
        may_keep_plan: bool,
        draws: Option<Thinned<'a, u32>>,
    ) -> Result<bool> {
        let starts = self.states().into();
        let Driver { simulation: earlier, context: own, .. } = &mut self.driver;
        let problem = &earlier.problem;
        ensure!(
            model.graph.cardinalities() == problem.model.graph.cardinalities(),
            "the new model must have the variables and states of the session's"
        );
        let mut options = Options {
            starts,
            burn_in: Some(burn_in),
            chains: Some(problem.seeds.len()),
            seed: problem.seeds[0].keyed(Purpose::Reweighing, 0).next_u64(),
            ..problem.options.clone()
        };
        let mut context =
            Context { cancel: own.cancel.clone(), ..Context::on(own.workers.clone()) };
        let kept = if may_keep_plan {
            prepare_like(earlier, model, &options, &mut context)?
        } else {
            None
        };
        let is_kept = kept.is_some();
        let inference = match kept {
            Some(inference) => inference,
            None => match prepare(model, &options, &mut context) {
                // New zeros may have ruled out the states that the chains are at.
                Err(error) if error.kind() == ErrorKind::ImpossibleEvidence => {
                    options.starts = Default::default();
                    prepare(model, &options, &mut context)?.0
                }
                prepared => prepared?.0,
            },
        };
        let mut next = Self::driving(inference, None, context, draws)?;
        std::mem::swap(&mut next.driver.context, own);
        *self = next;
        Ok(is_kept)
    }

    /// By chain: the state of every variable.
    pub(crate) fn states(&self) -> Vec<Vec<u32>> {
        let inference = &self.driver.simulation;
        let variables = 0..inference.problem.model.variable_count();
        let state =
            |chain| variables.clone().map(|variable| inference.state(chain, variable)).collect();
        (0..inference.problem.seeds.len()).into_par_iter().map(state).collect()
    }

    /// The chains, and the variables in a draw.
    pub(crate) fn draw_shape(&self) -> [usize; 2] {
        let shape = self.driver.simulation.draw_shape();
        [shape.chains, shape.width]
    }

    pub(crate) fn is_exact(&self) -> bool {
        self.driver.simulation.partition.is_exact()
    }

    /// For a session that has kept no sweep yet.
    pub(crate) fn set_draws(&mut self, draws: Thinned<'a, u32>) {
        self.driver.draws = Some(draws);
    }

    /// Keeps this many more sweeps of each chain, after any burn-in that is still due. The limits
    /// in the options set the burn-in, and do not bound this.
    ///
    /// If the token is canceled, this fails with [`ErrorKind::Canceled`](crate::ErrorKind). The
    /// session then has its posterior so far, and can go on once the token is reset.
    pub fn advance(&mut self, sweeps: u64) -> Result<()> {
        self.drive(Some(self.driver.history.pace.kept().saturating_add(sweeps)))
    }

    /// Advances until a limit in the options is reached, or without one until the estimates are
    /// precise. Only the time inside this session's calls counts. It can be canceled as
    /// [`advance`](Session::advance) can.
    pub fn run(&mut self) -> Result<()> {
        self.drive(None)
    }

    fn drive(&mut self, goal: Option<u64>) -> Result<()> {
        let workers = self.driver.context.workers.clone();
        workers.install(|| self.driver.drive(goal))
    }

    /// The posterior from the sweeps kept so far. Looking changes nothing that follows.
    pub fn posterior(&self) -> Posterior {
        let Driver { simulation, history, context, .. } = &self.driver;
        let (is_stored, mut summary) = (context.store.is_some(), self.summary.clone());
        context.workers.install(|| {
            if is_stored {
                summary.fingerprint = Some(simulation.problem.fingerprint().into());
            }
            simulation.posterior(history.clone(), summary)
        })
    }

    /// The same at the end of a run. What only sampling needed makes room for it first.
    pub(crate) fn finish(mut self) -> Posterior {
        for sampler in &mut self.driver.simulation.partition.samplers {
            sampler.retire();
        }
        self.posterior()
    }

    /// Where the Splashes go, if they cover the whole graph.
    pub(crate) fn splash_activity(&self) -> Option<Activity> {
        let [sampler] = &self.driver.simulation.partition.samplers[..] else { return None };
        Some(sampler.first_move::<Splash>()?.activity(&sampler.chains[0]))
    }
}

impl fmt::Debug for Session<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("model", &self.driver.simulation.problem.model)
            .field("sweep", &self.driver.history.pace.sweep)
            .finish_non_exhaustive()
    }
}

//! The public [`Session`], and [`sample`], which runs one to its end.

use std::fmt;
use std::sync::atomic::AtomicUsize;

use super::assembly::assemble;
use super::choice::{Choice, pairs_of_packs};
use super::context::{Callback, Context, Progress};
use super::draws::Thinned;
use super::driver::Driver;
use super::inference::Inference;
use super::log_z::Annealers;
use super::options::{Method, Options};
use super::pace::work_seconds;
use super::pairs::watch_pairs;
use super::posterior::Posterior;
use super::problem::{Problem, probe};
use super::setup::Setup;
use super::strands::Strands;
use super::summary::Summary;
use crate::error::{Result, ensure};
use crate::estimate::Trace;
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
        let mut problem = Problem::new(model, options)?;
        let (mut earlier, mut saved, mut cancel) = (None, None, context.cancel.clone());
        if let Some(store) = &context.store {
            // A run that stores its work finishes its set-up, so that it has a checkpoint to leave.
            cancel = CancelToken::new();
            let identity = |choice: Option<&Choice>| {
                problem.identity(problem.chains_under(choice.and_then(|choice| choice.chains)))
            };
            if let Some((choice, rest)) = store.open(identity)? {
                let checked = problem.rule_out(&choice.ruled_out);
                let checked = checked.and_then(|()| choice.check(&problem.reduced.graph));
                checked.map_err(|error| store.refusal(error))?;
                (earlier, saved) = (Some(choice), Some(rest));
            }
        }
        let mut ruled_out = Vec::new();
        if earlier.is_none() && options.method == Method::Auto {
            let seconds = work_seconds(options, context.started, context.workers.cores());
            ruled_out = probe(&problem.reduced.graph, seconds);
            problem.rule_out(&ruled_out)?;
        }
        let Context { workers, started, on_note, .. } = &mut context;
        let (cancel, started) = (&cancel, *started);
        let distinct_starts = AtomicUsize::new(usize::MAX);
        let (mut choice, handover) = match earlier {
            Some(choice) => (choice, None),
            None => Choice::new(&Setup {
                problem: &problem,
                workers,
                cancel,
                started,
                note: on_note,
                distinct_starts: &distinct_starts,
            })?,
        };
        problem.seeds = options.seeds(problem.chains_under(choice.chains));
        let mut setup = Setup {
            problem: &problem,
            workers,
            cancel,
            started,
            note: on_note,
            distinct_starts: &distinct_starts,
        };
        let mut partition = assemble(&mut setup, &mut choice, handover)?;
        if saved.is_none() {
            choice.ruled_out = ruled_out;
            choice.pairs_of_packs = pairs_of_packs(&problem, context.workers.cores());
            choice.distinct_starts =
                Some(distinct_starts.into_inner()).filter(|&count| count < usize::MAX);
        }
        let pairs = watch_pairs(&problem, &mut partition, &choice.solved, cancel)?;

        let mut limits = options.clone();
        if partition.is_exact() {
            let stored = context.store.as_ref().and_then(|store| store.draws.as_ref());
            let thin = draws.as_ref().map(|draws| draws.thin).or(stored.map(|draws| draws.1));
            let usual = thin.map_or(1, |thin| thin.saturating_mul(EXACT_DRAWS));
            (limits.sweeps, limits.burn_in) = (Some(options.sweeps.unwrap_or(usual)), Some(0));
        }
        let profile = partition.profile();
        let trace = Trace::new(profile.grain, TRACE_POINTS).hurrying_to(profile.fused_sweeps);
        let strands = Strands::new(&problem, &partition);
        let summary = Summary::new(options, &problem.seeds, &context);
        let annealers = Annealers::new(&problem, &partition, &choice, context.workers.cores())?;
        let inference = Inference { problem, partition, choice, strands, pairs, annealers };
        model.graph.arrays().release_pages();
        let closing = inference.closing_time();
        let mut driver = Driver::new(inference, &limits, closing, trace, saved, context)?;
        if draws.is_some() {
            driver.draws = draws;
        }
        Ok(Self { driver, summary })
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

//! One run of `map`: cheap trees first, a short search, costly trees, and the rest of the search.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::incumbent::Incumbent;
use super::result::{BestState, Improvement, MapSummary};
use crate::error::{Result, ensure};
use crate::format::hbg::fingerprint;
use crate::io::archive::Archive;
use crate::junction::{EliminationPlan, Halt, most_probable_state};
use crate::lanes::random::Purpose;
use crate::machine::limits;
use crate::model::start::{self, NoStart};
use crate::model::{Model, Reduced, impossible};
use crate::replica::Interactions;
use crate::search::{Search, SearchLeg, SearchTerms};
use crate::session::context::{Context, Progress};
use crate::session::options::Options;
use crate::session::pace::{OPEN_SECONDS, interrupter, work_seconds};
use crate::session::problem::{probe, reduce_within_memory};
use crate::session::solvable::{Allowance, Solvable};
use crate::session::starts::given_starts;
use crate::session::store::Identity;
use crate::session::summary::FORMAT;

/// Trees that take up to this many seconds of work come before any search. The others come once
/// the search has had the second, or this share of the run.
const CHEAP_SECONDS: f64 = 0.05;
const HEAD_START: [f64; 2] = [1.0, 0.03];
/// With no limit, a search does at least this many seconds of work, and this many times the work
/// that found its best state.
const PATIENCE: [f64; 2] = [2.0, 10.0];
/// The packs of a search that has no time limit, and the most of any.
const USUAL_PACKS: usize = 4;
const MOST_PACKS: usize = 256;
/// More packs than one are run only up to this many variables in all of them.
const PACKED_VARIABLES: usize = 1 << 20;
/// Rough bytes for each state of a variable, each member of a factor and each entry of a table.
const BYTES: [f64; 3] = [100.0, 30.0, 40.0];
/// The table entries that backtracking visits in each second of a run.
const BACKTRACKING: f64 = 3e6;

/// What a resumed run keeps.
#[derive(Serialize, Deserialize)]
struct MapDecisions {
    ruled_out: Vec<[u32; 2]>,
    packs: usize,
}

pub struct MapRun<'a> {
    model: Model,
    options: Options,
    context: Context<'a>,
    decisions: MapDecisions,
    reduced: Reduced,
    incumbent: Incumbent,
    search: Option<Search>,
    /// When the search must end, so that the results are written in time.
    deadline: Option<Instant>,
    earlier_seconds: f64,
    /// The sweeps of the legs that had nothing else, and their seconds.
    timed: [f64; 2],
    fingerprint: Option<String>,
}

impl<'a> MapRun<'a> {
    /// Sets up on the context's workers, which the caller has entered.
    pub fn new(model: &Model, options: &Options, context: Context<'a>) -> Result<Self> {
        options.check()?;
        let mut reduced = reduce_within_memory(model)?;
        let fingerprint = context.store.as_ref().map(|_| fingerprint(model));
        let (cores, mut saved) = (context.workers.cores(), None);
        if let Some(store) = &context.store {
            saved = store.open::<MapDecisions>(|_| identity(&fingerprint, options))?;
        }
        let (decisions, saved) = saved.unzip();
        let decisions = decisions.unwrap_or_else(|| {
            let wanted = if options.time.is_some() { cores } else { USUAL_PACKS };
            let room = PACKED_VARIABLES / reduced.graph.variable_count().max(1);
            let ruled_out = probe(&reduced.graph, work_seconds(options, context.started, cores));
            MapDecisions { ruled_out, packs: wanted.min(room).clamp(1, MOST_PACKS) }
        });
        ensure!(
            (1..=MOST_PACKS).contains(&decisions.packs),
            "the checkpoint's packs are out of range"
        );
        if !decisions.ruled_out.is_empty() {
            reduced = reduced.without(model, &decisions.ruled_out)?;
        }

        let size = (model.variable_count() * decisions.packs + model.factor_count()) as u64;
        let closing = Duration::from_nanos(30_000_000 + 150 * size);
        let allowed = options.time.map(|time| time.saturating_sub(closing.min(time / 2)));
        let seconds = context.started.elapsed().as_secs_f64();
        let mut run = Self {
            incumbent: Incumbent::new(
                &reduced.graph,
                Improvement { sweep: 0, seconds, log_weight: 0.0 },
            ),
            model: model.clone(),
            options: options.clone(),
            deadline: allowed.and_then(|time| context.started.checked_add(time)),
            context,
            decisions,
            reduced,
            search: None,
            earlier_seconds: 0.0,
            timed: [0.0; 2],
            fingerprint,
        };
        for start in given_starts(&run.reduced, &options.starts)? {
            run.incumbent.offer(start, run.now());
        }
        if let Some(saved) = saved {
            let mut archive = Archive::Reading(saved.bytes());
            let restored = run.persist(&mut archive).and_then(|()| archive.finish());
            let store = run.context.store.as_ref().expect("the checkpoint came from it");
            restored.map_err(|error| store.refusal(error))?;
            run.context.note(&format!("resuming at sweep {}", run.sweeps()));
        }
        Ok(run)
    }

    /// Runs until a limit, a proof or the token says to stop. `on_checkpoint` gets the best state
    /// with each checkpoint but the last.
    pub fn run(
        mut self,
        on_checkpoint: &mut dyn FnMut(&BestState) -> Result<()>,
    ) -> Result<BestState> {
        let (work, mut last_saved) = (self.work_seconds(), Instant::now());
        let can_search = Interactions::can_hold(&self.reduced.graph);
        self.solve(if can_search { work.min(CHEAP_SECONDS) } else { work })?;
        let (head_start, mut has_tried_trees) =
            (HEAD_START[0].min(HEAD_START[1] * work), !can_search);
        while !self.incumbent.is_optimal() && !self.is_interrupted() {
            let is_over = self.sweeps_left() == 0;
            if !has_tried_trees && (is_over || self.work_of(self.sweeps()) > head_start) {
                has_tried_trees = true;
                self.backtrack()?;
                self.solve(self.work_seconds())?;
            } else if is_over {
                break;
            } else {
                self.run_leg()?;
            }
            if self
                .context
                .store
                .as_ref()
                .is_some_and(|store| last_saved.elapsed() >= store.interval)
            {
                on_checkpoint(&self.best_state())?;
                self.save()?;
                last_saved = Instant::now();
            }
        }
        self.save()?;
        Ok(self.best_state())
    }

    fn work_seconds(&self) -> f64 {
        work_seconds(&self.options, self.context.started, self.context.workers.cores())
    }

    fn sweeps(&self) -> u64 {
        self.search.as_ref().map_or(0, Search::sweeps)
    }

    /// The rough seconds of work in this many sweeps of every pack.
    fn work_of(&self, sweeps: u64) -> f64 {
        let cost = self.search.as_ref().map_or(0.0, Search::sweep_cost);
        1e-9 * cost * self.decisions.packs as f64 * sweeps as f64
    }

    fn sweeps_left(&self) -> u64 {
        if self.options.sweeps.is_some() || self.options.time.is_some() || self.search.is_none() {
            return self.options.sweeps.unwrap_or(u64::MAX).saturating_sub(self.sweeps());
        }
        let found_at = self.work_of(self.incumbent.last().sweep);
        let work = (PATIENCE[1] * found_at).clamp(PATIENCE[0], OPEN_SECONDS[1]);
        ((work / self.work_of(1)) as u64).saturating_sub(self.sweeps())
    }

    fn is_interrupted(&self) -> bool {
        interrupter(&self.context.cancel, self.deadline)()
    }

    fn now(&self) -> Improvement {
        let seconds = self.earlier_seconds + self.context.started.elapsed().as_secs_f64();
        Improvement { sweep: self.sweeps(), seconds, log_weight: 0.0 }
    }

    /// Max-product on the components whose trees fit a share of this many seconds of work.
    fn solve(&mut self, seconds: f64) -> Result<()> {
        if self.incumbent.is_optimal() {
            return Ok(());
        }
        let (graph, allowance) = (&self.reduced.graph, Allowance::new(&self.options, seconds));
        let solvable = Solvable::find(graph, allowance, &self.context.cancel);
        if solvable.order.len() <= self.incumbent.proved_count() {
            return Ok(());
        }
        let mut parts = vec![0; graph.variable_count()];
        for &variable in &solvable.order {
            parts[variable as usize] = 1;
        }
        let (graphs, places) = graph.split(&parts, 2);
        let order: Vec<u32> = solvable.order.iter().map(|&own| places[own as usize]).collect();
        let plan = EliminationPlan { order: &order, cutset: solvable.cutset };
        match most_probable_state(&graphs[1], plan, || self.is_interrupted()) {
            Ok(states) => {
                let solved = graph.variables().filter(|&own| parts[own as usize] == 1).collect();
                self.incumbent.prove(solved, &states, self.now());
                Ok(())
            }
            Err(Halt::Interrupted) => Ok(()),
            Err(Halt::Infeasible) => Err(impossible(&self.model, "exact elimination found none")),
        }
    }

    /// Where annealing has met no state of positive weight, backtracking may find one, or prove
    /// that there is none.
    fn backtrack(&mut self) -> Result<()> {
        if self.incumbent.last().log_weight > f64::NEG_INFINITY {
            return Ok(());
        }
        let seconds = self.options.time.map_or(OPEN_SECONDS[1], |time| time.as_secs_f64());
        let effort = start::EFFORT.min((BACKTRACKING * seconds) as u64);
        let mut rng = self.options.seeds(1)[0].keyed(Purpose::Start, 0);
        match start::search(&self.reduced.graph, effort, &self.context.cancel, &mut rng) {
            Ok(state) => self.incumbent.offer(state, self.now()),
            Err(NoStart::NotFound) => {}
            Err(NoStart::Impossible) => {
                return Err(impossible(&self.model, "an exhaustive search found none"));
            }
        }
        Ok(())
    }

    fn start_search(&self) -> Result<Search> {
        let (graph, seed) = (&self.reduced.graph, self.options.seeds(1)[0]);
        let sizes = [graph.state_count(), graph.arrays().scopes.len(), graph.arrays().values.len()];
        let bytes = sizes.iter().zip(BYTES).map(|(&size, each)| size as f64 * each).sum();
        limits::reserve(bytes, "searching this model")?;
        let streams = (0..self.decisions.packs).map(|pack| seed.keyed(Purpose::Search, pack));
        let (cores, work) = (self.context.workers.cores(), 1e9 * self.work_seconds());
        Search::new(graph, &self.incumbent.objective, streams.collect(), cores, work)
    }

    fn run_leg(&mut self) -> Result<()> {
        let (sweeps_left, clock) = (self.sweeps_left(), Instant::now());
        let Some(search) = &mut self.search else {
            self.search = Some(self.start_search()?);
            return Ok(());
        };
        let seconds_per_sweep = match self.timed {
            [0.0, _] => 1e-9 * search.sweep_cost(),
            [sweeps, seconds] => seconds / sweeps,
        };
        let seconds_left = self.deadline.map(|end| end.duration_since(clock).as_secs_f64());
        let before = search.sweeps();
        let SearchLeg { states, is_plain } = search.advance(&SearchTerms {
            incumbent: &self.incumbent.best.state,
            sweeps_left,
            time_left: seconds_left.map_or(f64::INFINITY, |left| left / seconds_per_sweep),
            interrupt: &interrupter(&self.context.cancel, self.deadline),
        });
        if is_plain {
            // Recent legs count most, since a cold sweep need not cost what a hot one does.
            let leg = [(search.sweeps() - before) as f64, clock.elapsed().as_secs_f64()];
            self.timed = [0, 1].map(|figure| 0.98 * self.timed[figure] + leg[figure]);
        }
        let updates = (search.replicas() * self.reduced.graph.variable_count()) as u64;
        for state in states {
            self.incumbent.offer(state, self.now());
        }

        let sweep = self.sweeps();
        let by_sweeps = sweep as f64 / (sweep as f64 + self.sweeps_left() as f64);
        let by_time =
            self.options.time.map(|time| self.context.started.elapsed().div_duration_f64(time));
        (self.context.on_progress)(&Progress {
            fraction: by_sweeps.max(by_time.unwrap_or(0.0)).min(1.0),
            sweep,
            burning_in: false,
            updates: sweep.saturating_mul(updates),
        });
        Ok(())
    }

    fn best_state(&self) -> BestState {
        let Self { model, reduced, incumbent, .. } = self;
        let state_of = |variable: usize| {
            let own =
                reduced.place(variable).map_or(0, |place| incumbent.best.state[place as usize]);
            reduced.model_state(variable, own) as usize
        };
        let state: Vec<usize> = (0..model.variable_count()).map(state_of).collect();
        let at = |variable: u32| state[variable as usize] as u32;
        let is_solved = incumbent.proved_count() == reduced.graph.variable_count();
        let method = match &self.search {
            Some(search) if !is_solved => search.describe(),
            _ => "max-product on junction trees",
        };
        let mut summary = MapSummary {
            version: env!("CARGO_PKG_VERSION").into(),
            format: FORMAT,
            fingerprint: self.fingerprint.clone(),
            seed: self.options.seed,
            variables: model.variable_count(),
            free_variables: reduced.graph.variable_count(),
            factors: model.factor_count(),
            method: method.into(),
            threads: self.context.workers.cores(),
            sweeps: self.sweeps(),
            seconds: self.now().seconds,
            best_log_weight: Some(model.graph.log_weight(at)).filter(|own| own.is_finite()),
            violated_factors: model
                .graph
                .factors()
                .filter(|own| own.log_value(at).is_infinite())
                .count(),
            optimal: incumbent.is_optimal(),
            seconds_to_best: incumbent.last().seconds,
            interrupted: self.context.cancel.is_canceled() && !incumbent.is_optimal(),
            verdict: String::new(),
        };
        summary.judge();
        let mut improvements = incumbent.improvements.clone();
        improvements.retain(|improvement| improvement.log_weight.is_finite());
        BestState { state, improvements, summary }
    }

    fn save(&mut self) -> Result<()> {
        let Some(store) = self.context.store.take() else { return Ok(()) };
        let saved = store.save(identity(&self.fingerprint, &self.options), |archive| {
            archive.write_json(&self.decisions)?;
            self.persist(archive)
        });
        self.context.store = Some(store);
        saved
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        let (mut seconds, mut has_search) = (self.now().seconds, u8::from(self.search.is_some()));
        archive.value(&mut seconds)?;
        archive.value(&mut has_search)?;
        self.incumbent.persist(archive)?;
        if archive.is_reading() {
            self.earlier_seconds = seconds;
            self.search = if has_search > 0 { Some(self.start_search()?) } else { None };
        }
        self.search.as_mut().map_or(Ok(()), |search| search.persist(archive))
    }
}

fn identity(fingerprint: &Option<String>, options: &Options) -> Identity {
    let own = json!({ "model": fingerprint, "`heatbath map`": true });
    Identity::new(own, &Options { seed: options.seed, rank: options.rank, ..Options::default() }, 0)
}

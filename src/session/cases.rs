//! Answers many cases of evidence on one model: all from one junction tree if that is cheap, and
//! otherwise each by a run of its own. The workers take a case each.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::context::Context;
use super::interface::Session;
use super::options::{Method, Options};
use super::solvable::{Allowance, ENTRIES_PER_SECOND, Solvable};
use crate::error::{ErrorKind, Result};
use crate::format::evid::Observation;
use crate::junction::{Budget, FindingsTree};
use crate::machine::{CancelToken, Placement, Workers};
use crate::model::{Graph, Lists, Model, Reduced};

/// A tree with no more entries than this costs a case about as much as setting up a run would.
const CHEAP_TREE: f64 = 1e6;
/// A larger one is shared unless it has this many times the entries of the first case's own tree,
/// which its evidence thins out.
const LARGEST_RATIO: f64 = 4.0;
/// The seconds of work that a case may take in a shared tree, if no time is set.
const TREE_SECONDS: f64 = 10.0;
/// With more states than this, a run keeps all the workers busy, and one at a time fits in memory.
const LARGE: usize = 200_000;
/// A batch of answers holds about this many probabilities.
const BATCH_STATES: usize = 1 << 18;

/// The probabilities are of every state of every variable. A case has its log Z, with the
/// standard error of that, only if it had a run of its own.
pub enum Answer {
    Exact {
        probabilities: Vec<f64>,
        log_z: Option<f64>,
    },
    Estimated {
        probabilities: Vec<f64>,
        errors: Vec<f32>,
        converged: Option<bool>,
        log_z: Option<(f64, f64)>,
    },
    Impossible,
    /// With the reason.
    Unanswered(String),
}

pub struct CaseSolver<'a> {
    /// Its evidence holds in every case.
    model: &'a Model,
    cases: &'a Lists<Observation>,
    options: &'a Options,
    workers: Arc<Workers>,
    cancel: CancelToken,
    deadline: Option<Instant>,
    /// The cases that are in hand at once.
    at_once: usize,
    /// One for each of those, if the cases share a tree.
    trees: Vec<Mutex<FindingsTree>>,
    /// Or else the workers for each.
    pools: Vec<Arc<Workers>>,
}

impl<'a> CaseSolver<'a> {
    pub fn new(
        model: &'a Model,
        cases: &'a Lists<Observation>,
        options: &'a Options,
        context: &Context<'_>,
    ) -> Result<Self> {
        options.check()?;
        let cores = context.workers.cores();
        let is_one_each = cases.len() >= cores && model.graph.state_count() <= LARGE;
        let mut solver = Self {
            model,
            cases,
            options,
            workers: context.workers.clone(),
            cancel: context.cancel.clone(),
            deadline: options.time.and_then(|time| context.started.checked_add(time)),
            at_once: if is_one_each { cores } else { 1 },
            trees: Vec::new(),
            pools: vec![context.workers.clone()],
        };
        if options.method == Method::Auto && !options.splash().is_given() && !options.log_z {
            solver.share_tree()?;
        }
        if !solver.shares_a_tree() && solver.at_once > 1 {
            // Each new thread stays on the CPU of the worker that starts it.
            let start = |_| Workers::placed(1, Placement::None).map(Arc::new);
            solver.pools =
                context.workers.broadcast(cores, start).into_iter().collect::<Result<_>>()?;
        }
        Ok(solver)
    }

    pub fn shares_a_tree(&self) -> bool {
        !self.trees.is_empty()
    }

    fn share_tree(&mut self) -> Result<()> {
        let graph = &self.model.graph;
        let mut is_observed = vec![false; graph.variable_count()];
        let observed = self.cases.items().iter().map(|observation| &observation[0]);
        for &variable in observed.chain(self.model.evidence.keys()) {
            is_observed[variable as usize] = true;
        }
        let switched = graph.variables().filter(|&variable| is_observed[variable as usize]);
        let entries: f64 =
            switched.map(|v| FindingsTree::switch_entries(graph.cardinality(v))).sum();
        if entries > CHEAP_TREE {
            return Ok(());
        }
        let Some(whole) = self.order(graph) else { return Ok(()) };
        if whole.work > CHEAP_TREE {
            let first = self.with_case(0).and_then(|model| Reduced::new(&model)).ok();
            let own = first.and_then(|reduced| self.order(&reduced.graph));
            if own.is_some_and(|own| whole.work > CHEAP_TREE + LARGEST_RATIO * own.work) {
                return Ok(());
            }
        }
        let build = |_| FindingsTree::new(graph, &whole.order, &is_observed).map(Mutex::new);
        self.trees =
            self.workers.broadcast(self.at_once, build).into_iter().collect::<Result<_>>()?;
        Ok(())
    }

    /// An order of all the variables, if they can be solved in a case's share of the time.
    fn order(&self, graph: &Graph) -> Option<Solvable> {
        let seconds = self.time_for(0).map_or(TREE_SECONDS, |time| time.as_secs_f64() / 2.0);
        let budget = Budget {
            width: usize::MAX,
            work: (seconds * ENTRIES_PER_SECOND).max(CHEAP_TREE),
            memory: self.options.memory() / (3 * self.at_once * size_of::<f64>()) as f64,
        };
        let allowance =
            Allowance { budget, most_variables: usize::MAX, may_condition: false, seconds };
        Some(Solvable::find(graph, allowance, &self.cancel)).filter(|found| found.is_whole(graph))
    }

    /// An even share of the time that is left, with a little kept for writing.
    fn time_for(&self, case: usize) -> Option<Duration> {
        let left = self.deadline?.saturating_duration_since(Instant::now());
        let rounds = (self.cases.len() - case).div_ceil(self.at_once);
        Some(left.div_f64(rounds as f64 + 0.1))
    }

    fn with_case(&self, case: usize) -> Result<Model> {
        let mut model = self.model.clone();
        for &[variable, state] in &self.cases[case] {
            model.observe(variable as usize, state as usize)?;
        }
        Ok(model)
    }

    /// The cases that are best answered together, from this one on.
    pub fn batch(&self, first: usize) -> Range<usize> {
        let mut rounds = BATCH_STATES / (self.at_once * self.model.graph.state_count().max(1));
        if !self.shares_a_tree() {
            rounds = rounds.min(16);
        }
        first..self.cases.len().min(first + rounds.max(1) * self.at_once)
    }

    /// The answers in order. They stop short if the run is canceled.
    pub fn answer(&self, batch: Range<usize>) -> Result<Vec<Answer>> {
        let next = AtomicUsize::new(batch.start);
        let by_worker = self.workers.broadcast(self.at_once, |worker| -> Result<_> {
            let mut answers = Vec::new();
            loop {
                let case = next.fetch_add(1, Relaxed);
                if case >= batch.end || self.cancel.is_canceled() {
                    return Ok(answers);
                }
                let answer = match self.answer_one(case, worker) {
                    Ok(answer) => answer,
                    Err(error) => match error.kind() {
                        ErrorKind::Canceled => return Ok(answers),
                        ErrorKind::ImpossibleEvidence => Answer::Impossible,
                        ErrorKind::Limit => Answer::Unanswered(error.to_string()),
                        _ => return Err(error.about(format_args!("case {case}"))),
                    },
                };
                answers.push((case, answer));
            }
        });
        let mut answers = Vec::new();
        for own in by_worker {
            answers.extend(own?);
        }
        answers.sort_unstable_by_key(|(case, _)| *case);
        let unbroken = answers.into_iter().zip(batch).take_while(|((case, _), due)| case == due);
        Ok(unbroken.map(|((_, answer), _)| answer).collect())
    }

    fn answer_one(&self, case: usize, worker: usize) -> Result<Answer> {
        let time = self.time_for(case);
        if time.is_some_and(|time| time.is_zero()) {
            return Ok(Answer::Unanswered("the time ran out".into()));
        }
        if let Some(tree) = self.trees.get(worker) {
            let shared = self.model.evidence.iter().map(|(&variable, &state)| [variable, state]);
            let marginals = tree.lock().marginals(shared.chain(self.cases[case].iter().copied()));
            let exact = |probabilities| Answer::Exact { probabilities, log_z: None };
            return Ok(marginals.map_or(Answer::Impossible, exact));
        }

        let options = Options { time, companions: self.at_once - 1, ..self.options.clone() };
        let workers = &self.pools[worker];
        let context = Context { cancel: self.cancel.clone(), ..Context::on(workers.clone()) };
        let model = self.with_case(case)?;
        let posterior = workers.install(|| -> Result<_> {
            let mut session = Session::in_context(&model, &options, context, None)?;
            session.run()?;
            Ok(session.posterior())
        })?;
        let (probabilities, converged) =
            (posterior.marginals.items().to_vec(), posterior.converged());
        if posterior.is_exact() {
            return Ok(Answer::Exact { probabilities, log_z: posterior.log_z() });
        }
        let log_z = posterior.log_z().zip(posterior.log_z_error());
        Ok(Answer::Estimated { probabilities, errors: posterior.errors, converged, log_z })
    }
}

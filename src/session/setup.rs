//! Builds each kind of sampler: its move, its chains at their starts, and its estimator.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::options::Method;
use super::pace::work_seconds;
use super::problem::{Problem, TALLY_BYTES};
use super::sampler::{Marginals, Sampler};
use super::starts::find_starts;
use super::sweep_kind::SweepKind;
use crate::baseline::{Baseline, ScanOrder};
use crate::chain::{Chain, Conditionals, Move, Positions, Tempered, Turn};
use crate::chromatic::{BitSweep, Chromatic};
use crate::dense::DenseSweep;
use crate::dogs::{Dogs, EPSILON};
use crate::error::{Result, bail};
use crate::estimate::RaoBlackwell;
use crate::junction::{Conditioned, EliminationPlan, Exact, Halt};
use crate::lanes::LANES;
use crate::lanes::random::{ChainSeed, Purpose};
use crate::machine::{CancelToken, Workers, canceled, limits};
use crate::model::{Graph, Pairwise, impossible};
use crate::replica::{Interactions, PackSweep};
use crate::splash::{Blocks, Splash, SplashSettings};
use crate::tempering::{Ensemble, Mix};

/// The fewest cutset blocks that are of use and the most, and the edges that one thread orders for
/// them in each second of a run.
const BLOCKS: [usize; 2] = [16, 256];
const BLOCK_EDGES: f64 = 40_000.0;
/// The entries of a block's largest table. Larger ones mix no better for their time.
const BLOCK_TABLE: f64 = 4096.0;
/// The neighbors that are watched where a symmetry could hide disagreement.
const WITNESSES: usize = 1024;

/// Each `graph` here is the problem's reduced graph, or some of its components.
pub struct Setup<'a> {
    pub problem: &'a Problem,
    pub workers: &'a Arc<Workers>,
    pub cancel: &'a CancelToken,
    /// When the time limit started to count.
    pub started: Instant,
    pub note: &'a mut dyn FnMut(&str),
    /// Is lowered to the number of different starts, wherever some chains have the same.
    pub distinct_starts: &'a AtomicUsize,
}

/// What the sampler of one part goes on from.
#[derive(Default)]
pub struct PartOrigin<'a> {
    /// Those of its first chains. The others start at random.
    pub starts: Vec<Vec<u32>>,
    /// The part's sampler under other weights, whose plan serves again.
    pub earlier: Option<&'a mut Sampler>,
}

impl PartOrigin<'_> {
    fn earlier_move<M: Move>(&self) -> Option<&M> {
        self.earlier.as_ref()?.first_move()
    }
}

impl Setup<'_> {
    pub fn work_seconds(&self) -> f64 {
        work_seconds(&self.problem.options, self.started, self.workers.cores())
    }

    pub fn exact(&self, graph: &Graph, plan: EliminationPlan<'_>) -> Result<Sampler> {
        let (target, seeds) = (Tempered::new(graph, 1.0), &self.problem.seeds);
        let explain = |halt: Halt| match halt {
            Halt::Interrupted => canceled(),
            Halt::Infeasible => impossible(&self.problem.model, "exact elimination found none"),
        };
        let (mut draws, solution): (Box<dyn Move>, _) = if plan.cutset == 0 {
            let (draws, solution) =
                Exact::solve(&target, plan.order, seeds, self.cancel).map_err(explain)?;
            (Box::new(draws), solution)
        } else {
            let (draws, solution) =
                Conditioned::solve(graph, plan, seeds, self.cancel).map_err(explain)?;
            (Box::new(draws), solution)
        };
        // Any state will do until the first draw.
        let (positions, zeros) = (Positions::in_order(graph), vec![0; graph.variable_count()]);
        let mut chains: Vec<Chain> =
            seeds.iter().map(|_| Chain::new(&target, &positions, &zeros)).collect();
        draws.apply(&mut chains, Turn::of(1));
        Ok(Sampler::new(chains, vec![draws], Marginals::Exact(solution)))
    }

    /// Chooses the `kind` of sweep, unless an earlier run has.
    pub fn chromatic(
        &self,
        graph: &Graph,
        kind: &mut Option<SweepKind>,
        origin: PartOrigin<'_>,
    ) -> Result<Sampler> {
        let (target, seeds) = (Tempered::new(graph, 1.0), &self.problem.seeds);
        match kind.get_or_insert_with(|| SweepKind::fastest(graph, seeds.len())) {
            SweepKind::Lanes => {
                let sweep = match origin.earlier_move::<Chromatic>() {
                    Some(earlier) => earlier.reweighed(&target, seeds)?,
                    None => self.chromatic_sweep(&target)?,
                };
                let chains = self.chains(&target, sweep.positions(), origin.starts)?;
                Ok(self.sampler(graph, chains, sweep.conditionals(), sweep))
            }
            SweepKind::Bits => {
                let lanes = seeds.len().next_multiple_of(LANES);
                let tallies = TALLY_BYTES * (lanes * graph.variable_count()) as f64;
                limits::reserve(tallies, &format!("sampling this model in {lanes} lanes"))?;
                let sweep = match origin.earlier_move::<BitSweep>() {
                    Some(earlier) => earlier.reweighed(graph, seeds)?,
                    None => BitSweep::new(graph, seeds, self.workers)?,
                };
                let starts = self.starts_after(graph, origin.starts)?;
                let chains = Chain::in_bits(&target, sweep.positions(), &starts);
                Ok(self.sampler(graph, chains, sweep.conditionals(graph), sweep))
            }
            SweepKind::Fields => {
                let Some(model) = Pairwise::new(graph) else { bail!("the model is not pairwise") };
                let sweep = DenseSweep::new(&model, seeds, self.workers)?;
                let chains = self.chains(&target, &Positions::in_order(graph), origin.starts)?;
                Ok(self.sampler(graph, chains, sweep.conditionals(), sweep))
            }
        }
    }

    /// For the part of this number. `sweep` is the graph's, if a pilot has compiled it.
    pub fn ensemble(
        &self,
        graph: &Graph,
        sweep: Option<&Arc<PackSweep>>,
        mix: &Mix,
        part: usize,
        origin: PartOrigin<'_>,
    ) -> Result<Sampler> {
        let earlier = origin.earlier.and_then(Sampler::first_move_mut::<Ensemble>);
        let sweep = match (sweep, &earlier) {
            (Some(sweep), _) => sweep.clone(),
            (None, Some(earlier)) => earlier.sweep().reweighed(Interactions::new(graph)?).into(),
            (None, None) => PackSweep::new(Interactions::new(graph)?).into(),
        };
        let chains =
            self.chains(&Tempered::new(graph, 1.0), &Positions::in_order(graph), origin.starts)?;
        let seeds = &self.problem.seeds;
        let stream = |chain: usize| seeds[chain].keyed(Purpose::Replicas, part);
        let start = |chain: usize, variable: u32| chains[chain].state(variable);
        let mut ensemble =
            Ensemble::new(&sweep, mix, seeds.len(), stream, start, self.workers.cores())?;
        if let Some(earlier) = earlier {
            ensemble.go_on_from(earlier)?;
        }
        let mut sampler = self.sampler(graph, chains, ensemble.conditionals(), ensemble);
        if mix.hides_disagreement() {
            sampler.witnesses = graph.some_edges(WITNESSES);
        }
        Ok(sampler)
    }

    pub fn dogs(
        &self,
        graph: &Graph,
        targets: Vec<(u32, f64)>,
        origin: PartOrigin<'_>,
    ) -> Result<Sampler> {
        let target = Tempered::new(graph, 1.0);
        let sweep = self.chromatic_sweep(&target)?;
        let (chains, conditionals) =
            (self.chains(&target, sweep.positions(), origin.starts)?, sweep.conditionals());
        let epsilon = self.problem.options.epsilon.unwrap_or(EPSILON);
        let dogs = Dogs::new(sweep, graph, targets, epsilon, self.workers);
        Ok(self.sampler(graph, chains, conditionals, dogs))
    }

    pub fn baseline(
        &mut self,
        graph: &Graph,
        order: ScanOrder,
        origin: PartOrigin<'_>,
    ) -> Result<Sampler> {
        let (target, seeds) = (Tempered::new(graph, 1.0), &self.problem.seeds);
        let chains = self.chains(&target, &Positions::in_order(graph), origin.starts)?;
        let scan = Baseline::new(graph, order, seeds);
        if scan.profile().is_biased {
            (self.note)(
                "warning: the graph has no two-coloring, so the \
                 synchronous sampler's result is biased",
            );
        }
        Ok(self.sampler(graph, chains, scan.conditionals(self.workers.cores()), scan))
    }

    pub fn splash(&mut self, graph: &Graph, origin: PartOrigin<'_>) -> Result<Sampler> {
        let (target, seeds) = (Tempered::new(graph, 1.0), &self.problem.seeds);
        let settings = self.splash_settings(graph);
        if settings.capped {
            (self.note)(&format!(
                "warning: tables of that treewidth could be too large for \
                 memory and time, so each is capped at {:.0} entries",
                settings.bounds.table
            ));
        }
        let blocks = match origin.earlier_move::<Splash>() {
            Some(earlier) => earlier.blocks.clone(),
            None => self.blocks(graph)?,
        };
        let splash = Splash::new(&target, settings, blocks, seeds, self.workers)?;
        let chains = self.chains(&target, &Positions::in_order(graph), origin.starts)?;
        Ok(self.sampler(graph, chains, splash.conditionals(), splash))
    }

    fn splash_settings(&self, graph: &Graph) -> SplashSettings {
        let options = &self.problem.options;
        let memory = options.memory() / 2.0;
        let seconds = options.time.map_or(f64::INFINITY, |time| time.as_secs_f64() / 20.0);
        options.splash().resolve(graph, memory, seconds)
    }

    /// `auto` adds cutset blocks to the Splashes, unless it was told their size.
    fn blocks(&self, graph: &Graph) -> Result<Blocks> {
        let options = &self.problem.options;
        let is_free = options.method == Method::Auto
            && options.treewidth.is_none()
            && options.splash_size.is_none();
        let affordable =
            (BLOCK_EDGES * self.work_seconds().min(600.0) / graph.scope_pairs()) as usize;
        if !is_free || affordable < BLOCKS[0] {
            return Ok(Blocks::default());
        }
        Blocks::new(graph, affordable.min(BLOCKS[1]), BLOCK_TABLE, self.cancel)
    }

    fn chromatic_sweep(&self, target: &Tempered) -> Result<Chromatic> {
        let Problem { model, reduced, seeds, .. } = self.problem;
        let is_whole =
            reduced.is_whole() && target.graph.variable_count() == model.variable_count();
        let colors = if is_whole { model.colors.as_deref() } else { None };
        Chromatic::new(target, colors, seeds, self.workers)
    }

    /// A random state of positive weight for each seed.
    pub fn starts(&self, graph: &Graph, seeds: &[ChainSeed]) -> Result<Vec<Vec<u32>>> {
        let starts = find_starts(&self.problem.model, graph, seeds, self.workers, self.cancel)?;
        // Without zeros, starts are equal only by fair chance.
        if graph.has_zeros() {
            let distinct = FxHashSet::from_iter(&starts).len();
            if distinct < starts.len() {
                self.distinct_starts.fetch_min(distinct, Relaxed);
            }
        }
        Ok(starts)
    }

    /// Adds a random start for each chain that has none yet.
    fn starts_after(&self, graph: &Graph, mut starts: Vec<Vec<u32>>) -> Result<Vec<Vec<u32>>> {
        let unstarted = &self.problem.seeds[starts.len()..];
        if !unstarted.is_empty() {
            starts.extend(self.starts(graph, unstarted)?);
        }
        Ok(starts)
    }

    fn chains(
        &self,
        target: &Tempered,
        positions: &Positions,
        starts: Vec<Vec<u32>>,
    ) -> Result<Vec<Chain>> {
        let starts = self.starts_after(&target.graph, starts)?;
        Ok(starts.into_par_iter().map(|start| Chain::new(target, positions, &start)).collect())
    }

    /// A sampler of one move, which asked for these conditionals.
    fn sampler(
        &self,
        graph: &Graph,
        chains: Vec<Chain>,
        conditionals: Conditionals,
        only: impl Move,
    ) -> Sampler {
        let estimator = RaoBlackwell::new(graph, conditionals, self.workers);
        Sampler::new(chains, vec![Box::new(only)], Marginals::Estimated(estimator.into()))
    }
}

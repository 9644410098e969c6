//! From a model and options to a sampler with its chains at their starts.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::options::{Method, Options};
use super::pace::OPEN_SECONDS;
use super::parts::Parts;
use super::solvable::solvable;
use super::{Session, auto};
use crate::baseline::{Baseline, ScanOrder};
use crate::chromatic::Chromatic;
use crate::dogs::{self, Dogs};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::junction::Exact;
use crate::junction::ordering::Budget;
use crate::lanes::random::{ChainSeed, Purpose};
use crate::machine::limits;
use crate::model::start::{self, NoStart};
use crate::model::{Graph, Model, Reduced, impossible};
use crate::sampler::Sampler;
use crate::splash::{Splash, SplashSettings, repair};

/// Rough bytes for each state of each variable: in every chain's tallies, and once in the results.
const TALLY_BYTES: f64 = 24.0;
const RESULT_BYTES: f64 = 20.0;

/// The share of a run's time that exact inference may take, and one thread's rough speed at it.
const EXACT_SHARE: f64 = 0.5;
const ENTRIES_PER_SECOND: f64 = 8e7;
/// A weakly coupled graph with more variables than this is not searched for solvable components.
const LARGE: usize = 20_000;
/// The share of a run's time that a pilot may take, and its chains and sweeps.
const PILOT_SHARE: f64 = 0.02;
const PILOT_CHAINS: usize = 8;
const PILOT_SWEEPS: [f64; 2] = [100.0, 5000.0];
/// Splash is of no use with fewer sweeps than this.
const SPLASH_SWEEPS: f64 = 50.0;
/// The most cutset blocks, and the edges that one thread orders for them in each second of a run.
const BLOCKS: usize = 256;
const BLOCK_EDGES: f64 = 40_000.0;
/// The entries of a block's largest table. Larger ones mix no better for their time.
const BLOCK_TABLE: f64 = 4096.0;

/// The chains to run. Refuses a run that cannot fit in memory.
pub fn chain_count(model: &Model, options: &Options) -> Result<usize> {
    let states = model.graph.state_count() as f64;
    let chains = options.chains.unwrap_or(match states {
        // Single sites can miss a mode, and each further start is a chance to find it.
        ..=5e3 if options.method == Method::Chromatic => 16,
        ..=5e4 => 8,
        ..=4e6 => 4,
        ..=1e7 => 2,
        _ => 1,
    });
    let binary = model.graph.cardinalities().iter().filter(|&&states| states == 2).count() as f64;
    let bytes = states * RESULT_BYTES + (states - binary) * TALLY_BYTES * chains as f64;
    limits::reserve(bytes, &format!("sampling this model with {chains} chains"))?;
    Ok(chains)
}

/// What is left of a model to sample, if there is the memory to work that out.
pub fn reduce(model: &Model) -> Result<Reduced> {
    limits::reserve(model.graph.state_count() as f64 * RESULT_BYTES, "this model")?;
    Reduced::new(model)
}

/// What was decided from the time, the memory and the pilot. A resumed run keeps it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Choice {
    /// The variables that are solved exactly, with the first eliminated last.
    solved: Vec<u32>,
    /// For `auto`: whether the rest goes to Splash, and why.
    splash: bool,
    pub reason: Option<String>,
}

impl Choice {
    /// For a choice that was read from a file.
    pub fn check(&self, graph: &Graph) -> Result<()> {
        let mut is_solved = vec![false; graph.variable_count()];
        let mut mark = |&variable: &u32| {
            is_solved.get_mut(variable as usize).is_some_and(|seen| !std::mem::replace(seen, true))
        };
        ensure!(
            self.solved.iter().all(&mut mark)
                && self
                    .solved
                    .iter()
                    .flat_map(|&v| graph.neighbors(v))
                    .all(|v| is_solved[v as usize]),
            "its solved variables are no components"
        );
        Ok(())
    }
}

type AnySampler<'a> = Box<dyn Sampler + 'a>;

pub struct Setup<'s, 'a> {
    pub model: &'s Model,
    pub reduced: &'s Reduced,
    pub options: &'s Options,
    pub seeds: &'s [ChainSeed],
    pub session: &'s Session<'a>,
}

impl<'a> Setup<'_, 'a> {
    pub fn sampler(&self, earlier: Option<Choice>) -> Result<(AnySampler<'a>, Choice)> {
        let graph = &self.reduced.graph;
        let baseline = |scan: ScanOrder| -> Result<AnySampler<'a>> {
            Ok(Box::new(Baseline::new(graph, scan, self.starts(graph, self.seeds)?)))
        };
        let targets = (self.options.method == Method::Dogs)
            .then(|| dogs::resolve_targets(self.model, self.reduced, &self.options.targets))
            .transpose()?;
        let sampler = match self.options.method {
            _ if graph.variable_count() == 0 => self.exact(graph, &[])?,
            Method::Auto | Method::Splash => return self.solve_and_sample(earlier),
            Method::Chromatic => Box::new(self.chromatic(graph, self.seeds)?),
            Method::Dogs => {
                let (chromatic, epsilon) = (
                    self.chromatic(graph, self.seeds)?,
                    self.options.epsilon.unwrap_or(dogs::EPSILON),
                );
                Box::new(Dogs::new(
                    chromatic,
                    graph,
                    targets.unwrap_or_default(),
                    epsilon,
                    self.seeds.len(),
                    self.session.workers,
                ))
            }
            Method::Sequential => baseline(ScanOrder::Sequential)?,
            Method::Random => baseline(ScanOrder::Random)?,
            Method::Synchronous => baseline(ScanOrder::synchronous(graph))?,
        };
        if sampler.profile().biased {
            self.session.observer.note(
                "warning: the graph has no two-coloring, so the \
                 synchronous sampler's result is biased",
            );
        }
        Ok((sampler, Choice::default()))
    }

    /// The seconds of one thread's work that the run has. Without a time limit, this does not
    /// depend on the threads, and so neither does any choice.
    fn work_seconds(&self) -> f64 {
        let left = |time: std::time::Duration| {
            time.saturating_sub(self.session.started.elapsed()).as_secs_f64()
        };
        self.options.time.map_or(OPEN_SECONDS[1], |time| {
            left(time) * (self.session.workers.cores() as f64).min(8.0).powf(0.9)
        })
    }

    /// Solves the components that fit in a junction tree, and samples the rest.
    fn solve_and_sample(&self, earlier: Option<Choice>) -> Result<(AnySampler<'a>, Choice)> {
        let (graph, is_auto) = (&self.reduced.graph, self.options.method == Method::Auto);
        let (is_new, mut choice) = (earlier.is_none(), earlier.unwrap_or_default());
        if is_new && !(is_auto && graph.variable_count() > LARGE && auto::is_weak(graph)) {
            choice.solved = self.solvable(graph);
        }
        let (solved, count) = (choice.solved.len(), graph.variable_count());
        let mut sample = |rest: &Graph| -> Result<AnySampler<'a>> {
            if is_auto && is_new {
                let (splash, why) = self.choose(rest)?;
                let exact = if solved > 0 {
                    format!("; {solved} variables in smaller components are solved exactly")
                } else {
                    String::new()
                };
                (choice.splash, choice.reason) = (splash, Some(format!("{why}{exact}")));
            }
            if choice.splash || !is_auto {
                self.splash(rest)
            } else {
                Ok(Box::new(self.chromatic(rest, self.seeds)?))
            }
        };
        let sampler = if solved == count {
            choice.reason = is_auto
                .then(|| "exact inference, because junction trees fit the time and memory".into());
            self.exact(graph, &choice.solved)?
        } else if solved == 0 {
            sample(graph)?
        } else {
            let mut parts = vec![0; count];
            choice.solved.iter().for_each(|&variable| parts[variable as usize] = 1);
            let (graphs, places) = graph.split(&parts, 2);
            let order: Vec<u32> =
                choice.solved.iter().map(|&variable| places[variable as usize]).collect();
            let exact = self.exact(&graphs[1], &order)?;
            Box::new(Parts { samplers: vec![sample(&graphs[0])?, exact], parts, places })
        };
        choice
            .reason
            .as_ref()
            .inspect(|reason| self.session.observer.note(&format!("auto     {reason}")));
        Ok((sampler, choice))
    }

    fn solvable(&self, graph: &Graph) -> Vec<u32> {
        let seconds = self.work_seconds();
        let budget = Budget {
            width: self.options.treewidth.unwrap_or(usize::MAX),
            work: EXACT_SHARE * seconds * ENTRIES_PER_SECOND,
            memory: limits::memory() as f64 / 3.0 / size_of::<f64>() as f64,
        };
        let orderings = solvable(
            graph,
            &graph.components(),
            budget,
            self.options.splash_size.unwrap_or(usize::MAX),
            seconds,
        );
        orderings.into_iter().flatten().flat_map(|ordering| ordering.order).collect()
    }

    /// Whether Splash should sample a graph that cannot be solved, and the reason.
    fn choose(&self, graph: &Graph) -> Result<(bool, &'static str)> {
        if auto::is_weak(graph) {
            return Ok((false, "Chromatic, because the coupling is weak"));
        }
        let (work, chains) = (self.work_seconds() * 1e9, self.seeds.len() as f64);
        let edges: f64 = graph.factors().map(|factor| (factor.scope.len() as f64).powi(2)).sum();
        let sweep_cost =
            self.splash_settings(graph).sweep_cost(graph.variable_count()) + 20.0 * edges;
        let sweeps = self
            .options
            .sweeps
            .filter(|_| self.options.time.is_none())
            .map_or(SPLASH_SWEEPS, |sweeps| sweeps as f64 / 10.0);
        let is_walled = auto::has_walls(graph);
        if is_walled && edges < 1e9 {
            return Ok((true, "Splash, because zeros can freeze single-site moves"));
        } else if sweeps * sweep_cost * chains > work {
            return Ok((
                false,
                "Chromatic, because Splash would be too slow, though the coupling is strong",
            ));
        } else if graph.has_zeros() {
            return Ok((true, "Splash, because the model has zeros"));
        }
        let mut pilot =
            self.chromatic(graph, &ChainSeed::series(!self.options.seed, 0, PILOT_CHAINS))?;
        let sweeps = PILOT_SHARE * work / (pilot.profile().sweep_cost * PILOT_CHAINS as f64);
        Ok(
            match auto::mixes(
                graph,
                &mut pilot,
                PILOT_CHAINS,
                sweeps.clamp(PILOT_SWEEPS[0], PILOT_SWEEPS[1]) as u64,
            ) {
                true => (false, "Chromatic, because single-site chains agreed in a pilot run"),
                false => (true, "Splash, because single-site chains disagreed in a pilot run"),
            },
        )
    }

    fn exact(&self, graph: &Graph, order: &[u32]) -> Result<AnySampler<'a>> {
        match Exact::new(graph, order, self.seeds) {
            Ok(exact) => Ok(Box::new(exact)),
            Err(_) => Err(impossible(self.model, "exact elimination found none")),
        }
    }

    fn chromatic(&self, graph: &Graph, seeds: &[ChainSeed]) -> Result<Chromatic<'a>> {
        let is_whole =
            self.reduced.is_whole() && graph.variable_count() == self.model.variable_count();
        let colors = self.model.colors.as_deref().filter(|_| is_whole);
        let mut sampler = Chromatic::new(graph, colors, seeds.len(), self.session.workers)?;
        self.starts(graph, seeds)?.for_each(|(seed, start)| sampler.add_chain(seed, &start));
        Ok(sampler)
    }

    fn splash_settings(&self, graph: &Graph) -> SplashSettings {
        let memory = limits::memory() as f64 / 2.0 / self.session.workers.cores() as f64;
        let seconds = self.options.time.map_or(f64::INFINITY, |time| time.as_secs_f64() / 20.0);
        self.options.splash().resolve(graph, memory, seconds)
    }

    fn splash(&self, graph: &Graph) -> Result<AnySampler<'a>> {
        let mut settings = self.splash_settings(graph);
        if settings.capped {
            self.session.observer.note(&format!(
                "warning: tables of that treewidth could be too large for \
                 memory and time, so each is capped at {:.0} entries",
                settings.bounds.table
            ));
        }
        if self.options.method == Method::Auto
            && self.options.treewidth.or(self.options.splash_size).is_none()
        {
            let (seconds, edges) = (
                self.work_seconds(),
                graph.factors().map(|factor| factor.scope.len().pow(2)).sum::<usize>(),
            );
            settings.blocks =
                Some(BLOCKS.min((BLOCK_EDGES * seconds.min(600.0) / edges as f64) as usize))
                    .filter(|&blocks| blocks >= 16)
                    .unwrap_or(0);
            settings.block_table = BLOCK_TABLE;
        }
        let mut sampler = Splash::new(graph, settings, self.seeds.len(), self.session.workers)?;
        self.starts(graph, self.seeds)?.for_each(|(seed, start)| sampler.add_chain(seed, &start));
        Ok(Box::new(sampler))
    }

    /// A different random state of positive weight for each chain. One that finds none borrows
    /// another's.
    fn starts<'b>(
        &self,
        graph: &Graph,
        seeds: &'b [ChainSeed],
    ) -> Result<impl Iterator<Item = (ChainSeed, Vec<u32>)> + use<'b>> {
        let find = |&seed: &ChainSeed| match start::search(
            graph,
            start::EFFORT,
            &mut seed.stream(Purpose::Start),
        ) {
            Ok(start) => Ok(Some(start)),
            Err(NoStart::Impossible) => {
                Err(impossible(self.model, "an exhaustive search found none"))
            }
            Err(NoStart::NotFound) => Ok(repair(graph, seed, self.session.workers)),
        };
        // If the first two searches fail, the rest are not worth their time.
        let (first, rest) = seeds.split_at(seeds.len().min(2));
        let mut starts: Vec<Option<Vec<u32>>> =
            first.par_iter().map(find).collect::<Result<_>>()?;
        let found = starts.iter().position(Option::is_some).ok_or_else(|| {
            Error::of_kind(
                ErrorKind::Limit,
                "no start of positive weight was found within the search's effort, though \
                 one may exist: try another seed, or observe some variables",
            )
        })?;
        starts.extend(rest.par_iter().map(find).collect::<Result<Vec<_>>>()?);
        for index in 0..starts.len() {
            if starts[index].is_none() {
                starts[index] = starts[found].clone();
            }
        }
        Ok(seeds.iter().copied().zip(starts.into_iter().flatten()))
    }
}

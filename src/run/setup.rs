//! From a model and options to a sampler with its chains at their starts.

use rayon::prelude::*;

use super::parts::Parts;
use super::solvable::solvable;
use super::{Method, Options, Session};
use crate::chromatic::Chromatic;
use crate::error::{Error, Result};
use crate::junction::Exact;
use crate::junction::ordering::Budget;
use crate::machine::limits;
use crate::model::start::{self, NoStart};
use crate::model::{Graph, Model, Reduced, impossible};
use crate::random::{ChainSeed, Purpose};
use crate::sampler::Sampler;
use crate::splash::{Splash, repair};

/// Rough bytes for each state of each variable: in every chain's tallies, and once in the results.
const TALLY_BYTES: f64 = 24.0;
const RESULT_BYTES: f64 = 20.0;

/// The time for exact inference in a run with no time limit, and its rough speed.
const EXACT_SECONDS: f64 = 30.0;
const ENTRIES_PER_SECOND: f64 = 1.5e8;

/// The chains to run. Refuses a run that cannot fit in memory.
pub fn chain_count(model: &Model, options: &Options) -> Result<usize> {
    let chains = options.chains.unwrap_or(1);
    let states = model.graph.state_count() as f64;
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

type AnySampler<'a> = Box<dyn Sampler + 'a>;

pub struct Setup<'s, 'a> {
    pub model: &'s Model,
    pub options: &'s Options,
    pub seeds: &'s [ChainSeed],
    pub session: &'s Session<'a>,
}

impl<'a> Setup<'_, 'a> {
    pub fn sampler(&self, reduced: &Reduced) -> Result<AnySampler<'a>> {
        let graph = &reduced.graph;
        match self.options.method {
            _ if graph.variable_count() == 0 => self.exact(graph, &[]),
            Method::Auto | Method::Chromatic => {
                self.chromatic(graph, self.model.colors.as_deref().filter(|_| reduced.is_whole()))
            }
            Method::Splash => self.solve_or(graph, |rest| self.splash(rest)),
        }
    }

    /// Solves the components that fit in a junction tree, and leaves the rest to `sample`.
    fn solve_or(
        &self,
        graph: &Graph,
        sample: impl FnOnce(&Graph) -> Result<AnySampler<'a>>,
    ) -> Result<AnySampler<'a>> {
        let seconds = self.options.time.map_or(EXACT_SECONDS, |time| time.as_secs_f64() / 2.0);
        let budget = Budget {
            width: self.options.treewidth.unwrap_or(usize::MAX),
            work: seconds * ENTRIES_PER_SECOND,
            memory: limits::memory() as f64 / 3.0 / size_of::<f64>() as f64,
        };
        let most_variables = self.options.splash_size.unwrap_or(usize::MAX);
        let orderings = solvable(graph, &graph.components(), budget, most_variables);
        let order: Vec<u32> =
            orderings.into_iter().flatten().flat_map(|ordering| ordering.order).collect();
        if order.is_empty() {
            return sample(graph);
        } else if order.len() == graph.variable_count() {
            return self.exact(graph, &order);
        }
        let mut parts = vec![0; graph.variable_count()];
        order.iter().for_each(|&variable| parts[variable as usize] = 1);
        let (graphs, places) = graph.split(&parts, 2);
        let order: Vec<u32> = order.iter().map(|&variable| places[variable as usize]).collect();
        let samplers = vec![sample(&graphs[0])?, self.exact(&graphs[1], &order)?];
        Ok(Box::new(Parts { samplers, parts, places }))
    }

    fn exact(&self, graph: &Graph, order: &[u32]) -> Result<AnySampler<'a>> {
        match Exact::new(graph, order, self.seeds) {
            Ok(exact) => Ok(Box::new(exact)),
            Err(_) => Err(impossible(self.model, "exact elimination found none")),
        }
    }

    fn chromatic(&self, graph: &Graph, colors: Option<&[u32]>) -> Result<AnySampler<'a>> {
        let mut sampler = Chromatic::new(graph, colors, self.seeds.len(), self.session.workers)?;
        self.starts(graph)?.for_each(|(seed, start)| sampler.add_chain(seed, &start));
        Ok(Box::new(sampler))
    }

    fn splash(&self, graph: &Graph) -> Result<AnySampler<'a>> {
        let workers = self.session.workers;
        let settings = self
            .options
            .splash()
            .resolve(graph, limits::memory() as f64 / 2.0 / workers.cores() as f64);
        if settings.capped {
            self.session.observer.note(&format!(
                "warning: tables of that treewidth could be too large for memory and time, so each is capped at {:.0} entries",
                settings.bounds.table
            ));
        }
        let mut sampler = Splash::new(graph, settings, self.seeds.len(), workers)?;
        self.starts(graph)?.for_each(|(seed, start)| sampler.add_chain(seed, &start));
        Ok(Box::new(sampler))
    }

    /// A different random state of positive weight for each chain.
    fn starts(&self, graph: &Graph) -> Result<impl Iterator<Item = (ChainSeed, Vec<u32>)>> {
        let find =
            |&seed: &ChainSeed| {
                match start::search(
            graph,
            start::EFFORT,
            &mut seed.stream(Purpose::Start),
        ) {
            Ok(start) => Ok(start),
            Err(NoStart::Impossible) => {
                Err(impossible(self.model, "an exhaustive search found none"))
            }
            Err(NoStart::NotFound) => repair(graph, seed, self.session.workers).ok_or_else(|| {
                Error::new(
                    "no start of positive weight was found within the search's effort, though one \
                     may exist: try another seed, or observe some variables",
                )
            }),
        }
            };
        let starts: Vec<Vec<u32>> = self.seeds.par_iter().map(find).collect::<Result<_>>()?;
        Ok(self.seeds.iter().copied().zip(starts))
    }
}

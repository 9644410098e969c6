//! A run's log Z: exact for a solved part, and by cycles of annealing for each sampled one.

use super::choice::Choice;
use super::pace::Leg;
use super::partition::Partition;
use super::problem::Problem;
use super::sampler::Marginals;
use crate::annealing::{CycleTerms, Cycles};
use crate::error::Result;
use crate::estimate::LogZ;
use crate::io::archive::Archive;
use crate::lanes::random::Purpose;
use crate::machine::limits;
use crate::replica::{Interactions, PackSweep};
use crate::tempering::{Ensemble, Mix};

/// The share of a run after its burn-in that the cycles get. The marginals need far fewer draws.
const SHARE: f64 = 0.8;
/// The cycles get at least this many nanoseconds for each sweep, as a pack costs them at least the
/// second for each variable.
const LEAST_WORK: [f64; 2] = [1000.0, 10.0];
/// Rough bytes for each state of a variable, and for each member of a factor.
const BYTES: [f64; 2] = [90.0, 20.0];

/// Empty unless log Z was asked for.
#[derive(Default)]
pub struct Annealers {
    /// Each sampled part, by its number.
    parts: Vec<(usize, Cycles)>,
    /// Rough nanoseconds for all of them, in a sweep of the chains.
    pub sweep_cost: f64,
}

impl Annealers {
    pub fn new(
        problem: &Problem,
        partition: &Partition,
        choice: &Choice,
        cores: usize,
    ) -> Result<Self> {
        let mut annealers = Self::default();
        if !problem.options.log_z || partition.is_exact() {
            return Ok(annealers);
        }
        let (graph, plain) = (&problem.reduced.graph, Mix::default());
        let sizes = [graph.state_count(), graph.arrays().scopes.len()].map(|size| size as f64);
        limits::reserve(BYTES[0] * sizes[0] + BYTES[1] * sizes[1], "estimating log Z")?;
        for (part, sampler) in partition.samplers.iter().enumerate() {
            if sampler.is_exact() {
                continue;
            }
            let sweep = match sampler.first_move::<Ensemble>() {
                Some(ensemble) => ensemble.sweep().clone(),
                None => {
                    PackSweep::new(Interactions::new(&sampler.chains[0].target().graph)?).into()
                }
            };
            let mix = choice.hard.get(part).map_or(&plain, |hard| &hard.mix);
            let packs = 2 * choice.pairs_of_packs.max(1);
            let stream = |pack| problem.seeds[0].keyed(Purpose::Annealing, part * packs + pack);
            let streams = (0..packs).map(stream).collect();
            annealers.parts.push((part, Cycles::new(&sweep, mix, streams, cores)?));
        }
        let chains = partition.profile().sweep_cost * problem.seeds.len() as f64;
        let least = LEAST_WORK[0].max(LEAST_WORK[1] * graph.variable_count() as f64);
        annealers.sweep_cost = least.max(chains * SHARE / (1.0 - SHARE));
        Ok(annealers)
    }

    /// The states to be heated come from the chains, once those are burned in. They may have found
    /// a mode that cooling misses.
    pub fn start(&mut self, partition: &Partition) {
        for (part, cycles) in &mut self.parts {
            let chains = &partition.samplers[*part].chains;
            cycles.start(|lane, variable| chains[lane % chains.len()].state(variable));
        }
    }

    /// The error of the sum is least if the parts share the work by the roots of their sizes.
    pub fn advance(&mut self, leg: Leg<'_>) {
        let claim = |cycles: &Cycles| (cycles.variable_count() as f64).sqrt();
        let total: f64 = self.parts.iter().map(|(_, cycles)| claim(cycles)).sum();
        for (_, cycles) in &mut self.parts {
            let share = claim(cycles) / total;
            cycles.advance(CycleTerms {
                work: share * self.sweep_cost * leg.sweeps as f64,
                time: leg.seconds_left.map(|left| (share * left, SHARE)),
                interrupt: leg.interrupt,
            });
        }
    }

    /// `None` if some part has neither a solution nor an estimate.
    pub fn log_z(&self, partition: &Partition) -> Option<LogZ> {
        let mut total = LogZ::exact(0.0);
        for (part, sampler) in partition.samplers.iter().enumerate() {
            total = total.join(match &sampler.marginals {
                Marginals::Exact(solution) => LogZ::exact(solution.log_z),
                Marginals::Estimated(_) => {
                    LogZ::of_cycles(&self.parts.iter().find(|own| own.0 == part)?.1)?
                }
            });
        }
        Some(total)
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.parts.iter_mut().try_for_each(|(_, cycles)| cycles.persist(archive))
    }
}

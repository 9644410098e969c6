//! The parts of the log-weight that are traced and judged apart, so that no other drowns them out.
//!
//! A point of the trace has each chain's whole log-weight, and then each chain's part in one strand
//! after another. A solved part is in no strand.

use rayon::prelude::*;

use super::facts::WEAK;
use super::history::History;
use super::partition::Partition;
use super::problem::Problem;
use crate::diagnostics::Mixing;

/// A component with fewer variables has no slow drift that its marginals would not show.
const FEWEST_VARIABLES: usize = 17;
/// The most components that are traced, and their most columns.
const MOST_COMPONENTS: usize = 16;
const MOST_COLUMNS: usize = 256;
/// Rough nanoseconds to read a factor. Reading may take the second, and this share of the sweeps'
/// work.
const FACTOR_COST: f64 = 12.0;
const FREE_WORK: f64 = 500.0;
const SHARE: f64 = 0.005;
/// A strand with gaps is judged only once it has this many values, and the second in each chain.
const FEWEST_VALUES: [usize; 2] = [400, 16];

pub struct Strands {
    /// The samplers that are not exact, unless there is only one sampler.
    samplers: Vec<usize>,
    /// The factors of some strongly coupled components that share their sampler with much else.
    components: Vec<Vec<u32>>,
    /// Those are read only at the multiples of this many sweeps, and are NaN elsewhere.
    gap: u64,
}

impl Strands {
    pub fn new(problem: &Problem, partition: &Partition) -> Self {
        let (all, facts) = (&partition.samplers, &problem.facts);
        let mut strands = Self { samplers: Vec::new(), components: Vec::new(), gap: 1 };
        if partition.is_exact() {
            return strands;
        } else if all.len() > 1 {
            strands.samplers = (0..all.len()).filter(|&part| !all[part].is_exact()).collect();
        }

        strands.gap = partition.profile().grain;
        if facts.is_known_to_be_weak() {
            return strands;
        }
        let mut candidates: Vec<(f64, &[u32])> = Vec::new();
        for component in facts.components().iter().filter(|own| own.len() >= FEWEST_VARIABLES) {
            let (sampler, _) = partition.home(component[0]);
            if sampler.is_exact()
                || 2 * component.len() > sampler.chains[0].target().graph.variable_count()
            {
                continue;
            }
            let influences = component.iter().map(|&variable| facts.influence().at_most(variable));
            candidates.push((influences.fold(0.0, f64::max), component));
        }
        candidates.retain(|&(influence, _)| influence > WEAK);
        candidates.sort_by(|a, b| b.0.total_cmp(&a.0));
        candidates.truncate(MOST_COMPONENTS.min(MOST_COLUMNS / problem.seeds.len()));
        strands.components =
            candidates.iter().map(|(_, own)| facts.graph.factors_around(own)).collect();

        let profile = partition.profile();
        let cost = FACTOR_COST * strands.components.iter().map(Vec::len).sum::<usize>() as f64;
        let points = cost / (FREE_WORK + SHARE * profile.sweep_cost * profile.grain as f64);
        strands.gap = profile.grain * (points.ceil() as u64).next_power_of_two();
        strands
    }

    /// How many series the diagnostics go through.
    pub fn judged(&self) -> usize {
        self.samplers.len().max(1) + self.components.len()
    }

    pub fn point(&self, problem: &Problem, partition: &mut Partition, sweep: u64) -> Vec<f64> {
        let (graph, chains) = (&problem.reduced.graph, problem.seeds.len());
        let mut values = vec![0.0; chains];
        for (part, sampler) in partition.samplers.iter_mut().enumerate() {
            for (number, chain) in sampler.chains.iter_mut().enumerate() {
                let log_weight = chain.log_weight();
                values[number] += log_weight;
                if self.samplers.contains(&part) {
                    values.push(log_weight);
                }
            }
        }
        for factors in &self.components {
            let log_weight = |chain: usize| -> f64 {
                let state = |variable: u32| partition.state(chain, variable);
                factors.iter().map(|&index| graph.factor(index).log_value(state)).sum()
            };
            let is_due = sweep.is_multiple_of(self.gap);
            values
                .extend((0..chains).map(|chain| if is_due { log_weight(chain) } else { f64::NAN }));
        }
        values
    }

    /// The worst diagnostics of any strand after burn-in.
    pub fn mixing(&self, history: &History, chains: usize) -> Mixing {
        let History { trace, pace, .. } = history;
        let of_strand = |strand: usize| {
            let mut series = trace.columns(strand * chains..(strand + 1) * chains, pace.burn_in);
            let points = series[0].len();
            for chain in &mut series {
                chain.retain(|value| !value.is_nan());
            }
            let read = series[0].len();
            if read < points && (read * chains < FEWEST_VALUES[0] || read < FEWEST_VALUES[1]) {
                return None;
            }
            let gap = if strand > self.samplers.len() { self.gap } else { 1 };
            Some(Mixing::of(&series, trace.stride.max(gap)))
        };
        // The whole is a strand too, if one sampler has it.
        let first = usize::from(!self.samplers.is_empty());
        let found = (first..first + self.judged()).into_par_iter().filter_map(of_strand);
        found.reduce_with(Mixing::worst).unwrap_or_else(|| history.mixing(chains))
    }
}

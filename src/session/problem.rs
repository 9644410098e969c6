//! What a session is asked.

use std::sync::OnceLock;

use serde_json::json;

use super::facts::GraphFacts;
use super::options::{Method, Options};
use super::store::Identity;
use crate::error::Result;
use crate::format::hbg::fingerprint;
use crate::lanes::random::ChainSeed;
use crate::machine::limits;
use crate::model::{Graph, Model, Reduced};

/// Rough bytes for each state of each variable: in every chain's tallies, and once in the results.
pub const TALLY_BYTES: f64 = 24.0;
const RESULT_BYTES: f64 = 20.0;
/// The table entries that probing may visit, for each second of work that a run has.
const PROBES_PER_SECOND: f64 = 1e6;

pub struct Problem {
    pub model: Model,
    pub reduced: Reduced,
    pub options: Options,
    /// One for each chain.
    pub seeds: Vec<ChainSeed>,
    /// Of the reduced graph.
    pub facts: GraphFacts,
    fingerprint: OnceLock<String>,
}

impl Problem {
    pub fn new(model: &Model, options: &Options) -> Result<Self> {
        options.check()?;
        let seeds = options.seeds(chain_count(model, options)?);
        Ok(Self::of_reduced(model, reduce_within_memory(model)?, options, seeds))
    }

    pub fn of_reduced(
        model: &Model,
        reduced: Reduced,
        options: &Options,
        seeds: Vec<ChainSeed>,
    ) -> Self {
        Self {
            model: model.clone(),
            facts: GraphFacts::new(&reduced.graph),
            reduced,
            options: options.clone(),
            seeds,
            fingerprint: OnceLock::new(),
        }
    }

    pub fn rule_out(&mut self, states: &[[u32; 2]]) -> Result<()> {
        if !states.is_empty() {
            self.reduced = self.reduced.without(&self.model, states)?;
            self.facts = GraphFacts::new(&self.reduced.graph);
        }
        Ok(())
    }

    /// The chains that a choice calls for, unless the caller asked for some.
    pub fn chains_under(&self, chosen: Option<usize>) -> usize {
        self.options.chains.or(chosen).unwrap_or(self.seeds.len())
    }

    /// Found when it is first needed, which in a fresh run is after sampling.
    pub fn fingerprint(&self) -> &str {
        self.fingerprint.get_or_init(|| fingerprint(&self.model))
    }

    pub fn identity(&self, chains: usize) -> Identity {
        let options = &self.options;
        let bits = |&(variable, weight): &(usize, f64)| [variable as u64, weight.to_bits()];
        let targets: Vec<[u64; 2]> = options.targets.iter().map(bits).collect();
        let checksum = |words: &[u64]| {
            (!words.is_empty()).then(|| crc32fast::hash(bytemuck::cast_slice(words)))
        };
        let pairs: Vec<u64> =
            options.pairs.iter().flatten().map(|&variable| variable as u64).collect();
        let own = json!({
            "model": self.fingerprint(),
            "`heatbath map`": null,
            "--cases of checksum": null,
            "--sampler": format!("{:?}", options.method).to_lowercase(),
            "--treewidth": options.treewidth,
            "--splash-size": options.splash_size,
            "--growth": options.growth.map(|growth| format!("{growth:?}")),
            "--adapt": options.adapt,
            "--targets of checksum": checksum(targets.as_flattened()),
            "--epsilon": options.epsilon,
            "--rungs": options.rungs,
            "--log-z": options.log_z.then_some(true),
            "--pairs of checksum": checksum(&pairs),
        });
        Identity::new(own, options, chains)
    }
}

/// The chains to run. Refuses a run that cannot fit in memory.
fn chain_count(model: &Model, options: &Options) -> Result<usize> {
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
pub fn reduce_within_memory(model: &Model) -> Result<Reduced> {
    limits::reserve(model.graph.state_count() as f64 * RESULT_BYTES, "this model")?;
    Reduced::new(model)
}

/// The states that probing rules out, in a small share of this many seconds of work.
pub fn probe(graph: &Graph, seconds: f64) -> Vec<[u32; 2]> {
    graph.refuted_states((PROBES_PER_SECOND * seconds) as u64)
}

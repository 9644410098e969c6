//! Rewrites the samplers of a version 1 checkpoint as version 2 holds them.
//!
//! Version 2 has the same sections for every sampler: its updates, its chains, its estimator and
//! its moves. In version 1 each kind of sampler mixed these in an order of its own, which the
//! functions here spell out. All that comes before the samplers is the same in both, and so is all
//! of `fit`.

use super::options::Method;
use super::sampler::Sampler;
use crate::chain::summed_states;
use crate::error::{Result, ensure};
use crate::io::archive::truncated;
use crate::model::Graph;

/// A chain's anchor, the sweeps since and its change, such that its log-weight is computed afresh.
const UNKNOWN_LOG_WEIGHT: [f64; 3] = [0.0, f64::INFINITY, 0.0];
/// The bytes of one block's random streams in the Chromatic sampler.
const BLOCK_STREAMS: usize = 256;

pub fn from_version_1(old: &[u8], samplers: &[Sampler], method: Method) -> Result<Vec<u8>> {
    let (mut old, mut new) = (Unread(old), Vec::with_capacity(old.len()));
    for sampler in samplers {
        let (graph, chains) = (&sampler.chains[0].target().graph, sampler.chains.len());
        let sweep = (chains * graph.variable_count()) as u64;
        let mut sections = Sections::default();
        let name = sampler.profile().name;
        if name == "chromatic" && method == Method::Dogs {
            sections.updates = old.count()?;
        }
        let sweeps = old.count()?;
        if name == "splash" {
            // The kept sweeps that were not yet settled, which the batches know too.
            old.count()?;
            sections.moves.extend(sweeps.to_ne_bytes());
        } else {
            sections.updates = sections.updates.saturating_add(sweeps.saturating_mul(sweep));
        }
        for _ in 0..chains {
            match name.as_str() {
                "exact" => sections.moves.extend(old.list(1)?),
                "chromatic" => sections.add_chromatic_chain(&mut old, graph)?,
                "splash" => sections.add_splash_chain(&mut old, graph)?,
                _ => sections.add_baseline_chain(&mut old, graph)?,
            }
        }
        new.extend(sections.updates.to_ne_bytes());
        for section in [sections.chains, sections.estimator, sections.moves] {
            new.extend(section);
        }
    }
    ensure!(old.0.is_empty(), "it holds more than this run needs");
    Ok(new)
}

#[derive(Default)]
struct Sections {
    updates: u64,
    chains: Vec<u8>,
    estimator: Vec<u8>,
    moves: Vec<u8>,
}

impl Sections {
    /// The running log-weight; each variable's state and tallies; the streams.
    fn add_chromatic_chain(&mut self, old: &mut Unread<'_>, graph: &Graph) -> Result<()> {
        self.chains.extend(old.take(24)?);
        for variable in graph.variables() {
            self.chains.extend(old.take(4)?);
            for _ in summed_states(graph.cardinality(variable)) {
                let (lasting, pending) = old.tally()?;
                self.estimator.extend(lasting.into_iter().flatten().chain(pending));
            }
        }
        self.moves.extend(old.list(BLOCK_STREAMS)?);
        Ok(())
    }

    /// The states; the stream, as JSON; a tally for every state.
    fn add_baseline_chain(&mut self, old: &mut Unread<'_>, graph: &Graph) -> Result<()> {
        self.add_states(old, graph)?;
        self.moves.extend(old.list(1)?);
        for variable in graph.variables() {
            let cardinality = graph.cardinality(variable);
            for state in 0..cardinality as u32 {
                let (lasting, pending) = old.tally()?;
                if summed_states(cardinality).contains(&state) {
                    self.estimator.extend(lasting.into_iter().flatten().chain(pending));
                }
            }
        }
        Ok(())
    }

    /// The states; the sums of marginals; for each variable, its terms in those and all its
    /// updates; a tally for every state; the chain's updates; the seed of its streams.
    fn add_splash_chain(&mut self, old: &mut Unread<'_>, graph: &Graph) -> Result<()> {
        self.add_states(old, graph)?;
        self.estimator.extend(old.take(8 * graph.state_count())?);
        for _ in graph.variables() {
            self.estimator.extend(old.take(4)?);
            self.moves.extend(old.take(4)?);
        }
        for _ in 0..graph.state_count() {
            let (lasting, _) = old.tally()?;
            self.estimator.extend(lasting.into_iter().flatten());
        }
        let updates = old.count()?;
        self.updates = self.updates.saturating_add(updates);
        self.moves.extend(updates.to_ne_bytes());
        self.moves.extend(old.take(8)?);
        Ok(())
    }

    fn add_states(&mut self, old: &mut Unread<'_>, graph: &Graph) -> Result<()> {
        self.chains.extend(bytemuck::bytes_of(&UNKNOWN_LOG_WEIGHT));
        self.chains.extend(old.take(4 * graph.variable_count())?);
        Ok(())
    }
}

struct Unread<'a>(&'a [u8]);

impl<'a> Unread<'a> {
    fn take(&mut self, bytes: usize) -> Result<&'a [u8]> {
        self.0.split_off(..bytes).ok_or_else(truncated)
    }

    fn count(&mut self) -> Result<u64> {
        Ok(bytemuck::pod_read_unaligned(self.take(8)?))
    }

    /// A count and that many items of `item_bytes`, all as they are.
    fn list(&mut self, item_bytes: usize) -> Result<&'a [u8]> {
        let count = usize::try_from(Self(self.0).count()?).unwrap_or(usize::MAX);
        self.take(count.saturating_mul(item_bytes).saturating_add(8))
    }

    /// The lasting sums of a tally, in two pieces, and the pending sum that lay between them.
    fn tally(&mut self) -> Result<([&'a [u8]; 2], &'a [u8])> {
        let (total, pending, moments) = (self.take(8)?, self.take(4)?, self.take(12)?);
        Ok(([total, moments], pending))
    }
}

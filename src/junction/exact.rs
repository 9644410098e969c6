//! A graph that fits in one junction tree: its solution, and a move that draws it whole.

use rayon::prelude::*;

use super::bucket::Semiring;
use super::calibrate::Halt;
use super::cutset::EliminationPlan;
use super::whole::{Solution, WholeTree};
use crate::chain::{ByTemperature, Chain, Move, Profile, Tempered, Turn};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::machine::CancelToken;

/// With fewer variables than this, one worker draws for all the chains.
const FEWEST_IN_PARALLEL: usize = 256;

pub struct Exact {
    order: Vec<u32>,
    width: usize,
    trees: ByTemperature<WholeTree>,
    /// By chain.
    streams: Vec<Stream>,
}

impl Exact {
    /// Eliminates in reverse of `order`, which lists every variable.
    pub fn solve(
        target: &Tempered,
        order: &[u32],
        seeds: &[ChainSeed],
        cancel: &CancelToken,
    ) -> Result<(Self, Solution), Halt> {
        let mut tree = tree_of(target, order);
        let log_z = tree.collect(&[], || cancel.is_canceled())?;
        let marginals = tree.marginals(|| cancel.is_canceled())?;
        tree.shrink();
        let exact = Self {
            order: order.to_vec(),
            width: tree.schedule.width(),
            trees: ByTemperature::new(target.beta, tree),
            streams: seeds.iter().map(|seed| seed.stream(Purpose::Exact)).collect(),
        };
        Ok((exact, Solution { marginals, log_z }))
    }
}

fn tree_of(target: &Tempered, order: &[u32]) -> WholeTree {
    WholeTree::new(&target.graph, EliminationPlan { order, cutset: 0 }, Semiring::SumProduct)
}

impl Move for Exact {
    /// Draws are independent, so a turn of any length makes only the one that can be seen.
    fn apply(&mut self, chains: &mut [Chain], _: Turn<'_>) -> u64 {
        let Self { order, trees, streams, .. } = self;
        trees.prepare(chains.iter().map(Chain::target), |target| {
            let mut tree = tree_of(target, order);
            tree.collect(&[], || false).expect("no temperature changes the zeros");
            tree
        });
        let grain = if order.len() < FEWEST_IN_PARALLEL { usize::MAX } else { 1 };
        chains.par_iter_mut().zip(streams).with_min_len(grain).for_each(|(chain, rng)| {
            let tree = trees.at(chain.target().beta);
            tree.draw(rng, |variable, state| chain.set_state(variable, state));
            chain.forget_log_weight();
        });
        (chains.len() * order.len()) as u64
    }

    fn profile(&self) -> Profile {
        Profile::new("exact", format!("junction tree of width {}", self.width), 0.0)
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for rng in &mut self.streams {
            archive.json(rng)?;
        }
        Ok(())
    }
}

//! A graph that fits in one junction tree: its exact marginals, and a move that draws it whole.

use rayon::prelude::*;

use super::bucket::Semiring;
use super::calibrate::{Calibration, CliqueTable, Halt};
use super::cliques::Cliques;
use super::schedule::Schedule;
use super::weights::Weights;
use crate::chain::{ByTemperature, Chain, Move, Profile, Tempered, Turn};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::machine::CancelToken;
use crate::model::Lists;

/// With fewer variables than this, one worker draws for all the chains.
const FEWEST_IN_PARALLEL: usize = 256;

pub struct Exact {
    schedule: Schedule,
    collected: ByTemperature<(Weights, Calibration)>,
    /// By chain.
    draws: Vec<JointDraw>,
}

struct JointDraw {
    rng: Stream,
    /// By clique.
    states: Vec<u32>,
    conditional: Vec<f64>,
}

impl Exact {
    /// Eliminates in reverse of `order`, which lists every variable. Also returns each variable's
    /// marginal.
    pub fn solve(
        target: &Tempered,
        order: &[u32],
        seeds: &[ChainSeed],
        cancel: &CancelToken,
    ) -> Result<(Self, Lists<f64>), Halt> {
        let cliques = Cliques::eliminate(&target.graph, order);
        let schedule = Schedule::new(&target.graph, &cliques);
        let (weights, mut calibration) = collect(&schedule, target, cancel)?;
        let mut by_clique = Lists::default();
        let normalize = |_, marginal: &[f64], _: CliqueTable<'_>| {
            let total: f64 = marginal.iter().sum();
            by_clique.push(marginal.iter().map(|probability| probability / total));
        };
        calibration.distribute(&schedule, &weights, normalize, || cancel.is_canceled())?;
        calibration.shrink();
        let marginal = |variable: u32| {
            let clique = cliques.place(variable).expect("every variable is in the tree");
            by_clique[clique as usize].iter().copied()
        };
        let marginals = target.graph.variables().map(marginal).collect();

        let draw = |seed: &ChainSeed| JointDraw {
            rng: seed.stream(Purpose::Exact),
            states: Vec::new(),
            conditional: Vec::new(),
        };
        let collected = ByTemperature::new(target.beta, (weights, calibration));
        Ok((Self { schedule, collected, draws: seeds.iter().map(draw).collect() }, marginals))
    }
}

fn collect(
    schedule: &Schedule,
    target: &Tempered,
    cancel: &CancelToken,
) -> Result<(Weights, Calibration), Halt> {
    let (weights, mut calibration) =
        (Weights::new(&target.graph), Calibration::new(Semiring::SumProduct));
    let outside = |_| unreachable!("every variable is in the tree");
    calibration.collect(schedule, &weights, outside, || cancel.is_canceled())?;
    Ok((weights, calibration))
}

impl Move for Exact {
    /// Draws are independent, so a turn of any length makes only the one that can be seen.
    fn apply(&mut self, chains: &mut [Chain], _: Turn<'_>) -> u64 {
        let Self { schedule, collected, draws } = self;
        collected.prepare(chains.iter().map(Chain::target), |target| {
            collect(schedule, target, &CancelToken::new())
                .expect("no temperature changes the zeros")
        });
        let variables = schedule.variables().len();
        let grain = if variables < FEWEST_IN_PARALLEL { usize::MAX } else { 1 };
        chains.par_iter_mut().zip(draws).with_min_len(grain).for_each(|(chain, draw)| {
            let JointDraw { rng, states, conditional } = draw;
            let (weights, calibration) = collected.at(chain.target().beta);
            calibration.sample(schedule, weights, states, conditional, rng);
            for (variable, &state) in schedule.variables().zip(&*states) {
                chain.set_state(variable, state);
            }
            chain.forget_log_weight();
        });
        (chains.len() * variables) as u64
    }

    fn profile(&self) -> Profile {
        let kernel = format!("junction tree of width {}", self.schedule.width());
        Profile::new("exact", kernel, 0.0)
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for draw in &mut self.draws {
            archive.json(&mut draw.rng)?;
        }
        Ok(())
    }
}

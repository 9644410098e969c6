//! A graph that is solved case by case of a cutset: its solution, and a move that draws it whole.
//!
//! Memory holds the messages of one case at a time. So draws are made ahead, many in one pass over
//! the cases: each case replaces each draw with a chance of its share of Z so far.

use rand::RngExt;
use rayon::prelude::*;

use super::bucket::Semiring;
use super::calibrate::Halt;
use super::cutset::EliminationPlan;
use super::whole::{Solution, WholeTree};
use crate::chain::{Chain, Move, Profile, Turn};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::machine::CancelToken;
use crate::model::{Graph, Lists};

/// The draws of each chain that come with the solution: those of a run that asks for none.
const FIRST_DRAWS: usize = 4;
/// A later pass makes this many, or as many as hold the second in states over all the chains.
const LATER_DRAWS: usize = 1024;
const MOST_STATES: usize = 1 << 24;

/// It serves chains at β = 1 only.
pub struct Conditioned {
    tree: WholeTree,
    cases: Vec<Vec<u32>>,
    variables: usize,
    /// By chain.
    stocks: Vec<DrawStock>,
}

struct DrawStock {
    rng: Stream,
    draws: Vec<Vec<u32>>,
}

impl Conditioned {
    pub fn solve(
        graph: &Graph,
        plan: EliminationPlan<'_>,
        seeds: &[ChainSeed],
        cancel: &CancelToken,
    ) -> Result<(Self, Solution), Halt> {
        let stock =
            |seed: &ChainSeed| DrawStock { rng: seed.stream(Purpose::Exact), draws: Vec::new() };
        let mut solved = Self {
            tree: WholeTree::new(graph, plan, Semiring::SumProduct),
            cases: plan.cases(graph),
            variables: graph.variable_count(),
            stocks: seeds.iter().map(stock).collect(),
        };
        let mut mixture: Option<Lists<f64>> = None;
        let log_z = solved.pass(FIRST_DRAWS, cancel, |tree, share| {
            let own = tree.marginals(|| cancel.is_canceled())?;
            let mixed = mixture.get_or_insert_with(|| own.clone());
            for (mixed, own) in mixed.items_mut().iter_mut().zip(own.items()) {
                *mixed = (1.0 - share) * *mixed + share * own;
            }
            Ok(())
        })?;
        solved.tree.shrink();
        Ok((solved, Solution { marginals: mixture.ok_or(Halt::Infeasible)?, log_z }))
    }

    /// Makes `draws` draws for each chain, and returns log Z. `visit` gets the tree of each case
    /// that has weight, with its share of Z so far.
    fn pass(
        &mut self,
        draws: usize,
        cancel: &CancelToken,
        mut visit: impl FnMut(&mut WholeTree, f64) -> Result<(), Halt>,
    ) -> Result<f64, Halt> {
        let Self { tree, cases, variables, stocks } = self;
        let mut log_z = f64::NEG_INFINITY;
        for case in &*cases {
            let own = match tree.collect(case, || cancel.is_canceled()) {
                Err(Halt::Infeasible) => continue,
                outcome => outcome?,
            };
            log_z = log_z.max(own) + (-(log_z - own).abs()).exp().ln_1p();
            let share = (own - log_z).exp();
            stocks.par_iter_mut().for_each(|stock| {
                stock.draws.resize(draws, vec![0; *variables]);
                for draw in &mut stock.draws {
                    if stock.rng.random_bool(share) {
                        tree.draw(&mut stock.rng, |variable, state| {
                            draw[variable as usize] = state
                        });
                    }
                }
            });
            visit(tree, share)?;
        }
        Ok(log_z)
    }
}

impl Move for Conditioned {
    fn apply(&mut self, chains: &mut [Chain], _: Turn<'_>) -> u64 {
        if self.stocks[0].draws.is_empty() {
            let draws = (MOST_STATES / (chains.len() * self.variables)).clamp(1, LATER_DRAWS);
            self.pass(draws, &CancelToken::new(), |_, _| Ok(())).expect("nothing interrupts it");
        }
        for (chain, stock) in chains.iter_mut().zip(&mut self.stocks) {
            assert_eq!(chain.target().beta, 1.0);
            for (variable, state) in (0..).zip(stock.draws.pop().expect("stocks go down together"))
            {
                chain.set_state(variable, state);
            }
            chain.forget_log_weight();
        }
        (chains.len() * self.variables) as u64
    }

    fn profile(&self) -> Profile {
        let (width, cases) = (self.tree.schedule.width(), self.cases.len());
        let kernel = format!("junction tree of width {width}, in {cases} cases of a cutset");
        Profile::new("exact", kernel, 0.0)
    }

    /// A resumed run has made its first draws again, and must not repeat them.
    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for stock in &mut self.stocks {
            archive.json(&mut stock.rng)?;
            if archive.is_reading() {
                stock.draws.clear();
            }
        }
        Ok(())
    }
}

//! What a caller can ask of a run.

use std::sync::Arc;
use std::time::Duration;

use crate::error::{Result, ensure};
use crate::lanes::LANES;
use crate::lanes::random::ChainSeed;
use crate::machine::{Placement, limits};
use crate::splash::{Growth, SplashRequest};
use crate::tempering::MAX_RUNGS;

pub const MAX_CHAINS: usize = 4096;

/// A sampling method.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Chosen from the model.
    #[default]
    Auto,
    /// Single-site Gibbs, one color of the graph at a time.
    Chromatic,
    /// Blocks of bounded treewidth, each drawn jointly. Components that fit in one junction tree
    /// are solved exactly.
    Splash,
    /// Color phases cut down to what some targets need, with a certified bound on their bias.
    Dogs,
    /// Single-site Gibbs in the order of the variables, on one thread for each chain.
    Sequential,
    /// Single-site Gibbs at uniformly random variables, on one thread for each chain.
    Random,
    /// Every variable at once. Biased, unless the graph has two colors.
    Synchronous,
    /// Non-reversible parallel tempering. Each chain is the cold end of a ladder of its own.
    Tempering,
}

/// The settings of a run. Start from [`Options::default`], and set the fields that matter to you.
///
/// With neither `sweeps` nor `time`, the run stops by itself. With both, it stops at the first.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The sampling method.
    pub method: Method,
    /// Sweeps kept in each chain. A sweep is as many updates as there are free variables.
    pub sweeps: Option<u64>,
    /// Sweeps discarded at the start of each chain.
    pub burn_in: Option<u64>,
    /// A bound on the whole run.
    pub time: Option<Duration>,
    /// Stops the run once no standard error is over this.
    pub mcse: Option<f64>,
    /// Independent chains, from different random starts.
    pub chains: Option<usize>,
    /// Worker threads. By default, as many as this process may run at once.
    pub threads: Option<usize>,
    /// How the worker threads are pinned to CPUs. By default they are not.
    pub placement: Placement,
    /// The source of every random number.
    pub seed: u64,
    /// For Splash: the most variables in a clique, less one.
    pub treewidth: Option<usize>,
    /// For Splash: the most variables in a block.
    pub splash_size: Option<usize>,
    /// For Splash: the order in which a block grows.
    pub growth: Option<Growth>,
    /// For Splash: the sweeps, all of them burn-in, in which blocks grow by the adaptive score.
    pub adapt: Option<u64>,
    /// For DoGS: the variables to estimate, each with its weight in the bound. By default, all.
    pub targets: Vec<(usize, f64)>,
    /// For DoGS: the bound to certify on the targets' weighted total variation.
    pub epsilon: Option<f64>,
    /// For tempering: the temperatures in each ladder, from 2 to 1,024. By default, burn-in finds
    /// how many the model needs.
    pub rungs: Option<usize>,
    /// Also estimates log Z, with most of the work. A model that is solved exactly has it anyway.
    pub log_z: bool,
    /// The variables whose joint marginals are wanted.
    pub(crate) pairs: Vec<[usize; 2]>,
    /// Joint states of the model, which the chains take in turn in place of random ones.
    pub(crate) starts: Arc<[Vec<u32>]>,
    /// The burn-in that a model needs, where the caller sets none.
    pub(crate) usual_burn_in: Option<u64>,
    /// The standard error at which a run with no limit stops, in place of the usual one.
    pub(crate) usual_mcse: Option<f64>,
    /// Which task of a job this is. Each has random streams of its own.
    pub(crate) rank: u64,
    /// The other runs that share the job's memory with this one.
    pub(crate) companions: usize,
}

impl Options {
    pub(crate) fn seeds(&self, chains: usize) -> Vec<ChainSeed> {
        ChainSeed::series(self.seed, self.rank * MAX_CHAINS as u64, chains)
    }

    /// For a chain in each lane, with random numbers that the run's own chains do not use.
    pub(crate) fn pilot_seeds(&self) -> Vec<ChainSeed> {
        ChainSeed::series(!self.seed, self.rank * MAX_CHAINS as u64, LANES)
    }

    /// The bytes that this run may plan for.
    pub(crate) fn memory(&self) -> f64 {
        limits::memory() as f64 / (1 + self.companions) as f64
    }

    pub(crate) fn splash(&self) -> SplashRequest {
        let &Self { treewidth, splash_size: size, growth, adapt, .. } = self;
        SplashRequest { treewidth, size, growth, adapt }
    }

    /// Where no method is named, takes the one that the other settings are for.
    pub(crate) fn imply_method(&mut self) {
        if self.method != Method::Auto {
            return;
        }
        if self.rungs.is_some() {
            self.method = Method::Tempering;
        } else if !self.targets.is_empty() || self.epsilon.is_some() {
            self.method = Method::Dogs;
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        ensure!(self.sweeps != Some(0), "at least 1 sweep must be kept");
        ensure!(self.splash_size != Some(0), "a Splash needs at least 1 variable");
        ensure!(
            self.chains.is_none_or(|chains| (1..=MAX_CHAINS).contains(&chains)),
            "chains must be from 1 to {MAX_CHAINS}"
        );
        ensure!(
            [self.mcse, self.epsilon].iter().flatten().all(|&bound| bound > 0.0),
            "mcse and epsilon must be positive"
        );
        ensure!(
            self.method == Method::Dogs || (self.targets.is_empty() && self.epsilon.is_none()),
            "targets and epsilon are for the DoGS sampler"
        );
        ensure!(
            self.rungs.is_none_or(|rungs| (2..=MAX_RUNGS).contains(&rungs)),
            "rungs must be from 2 to {MAX_RUNGS}"
        );
        ensure!(
            self.method == Method::Tempering || self.rungs.is_none(),
            "rungs are for the tempering sampler"
        );
        Ok(())
    }
}

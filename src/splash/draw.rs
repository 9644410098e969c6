//! Algorithm 3 as a move: Splash after Splash, until a chain has had its updates.
//!
//! In the paper, a Splash takes what other workers have left free, so timing shapes it. The time of
//! a draw can depend on the state, and a block that is chosen by the state biases the chain. Here
//! Splash number t grows from the model and from t alone. Workers grow Splashes ahead, and lock
//! them in order. Two that touch are thus drawn in order, and two that do not commute. So the chain
//! is the one that a single worker would make, bit for bit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::CachePadded;
use parking_lot::RwLock;
use rand::RngExt;

use super::blocks::Blocks;
use super::growth::{Grower, Growth, GrowthRequest};
use super::locks::BlanketLocks;
use super::neighborhoods::Neighborhoods;
use super::queue::SplashQueue;
use super::roots::Roots;
use super::settings::SplashSettings;
use crate::chain::{BlockSums, ByTemperature, Chain, Conditionals, Move, Profile, Tempered, Turn};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::junction::{Calibration, Cliques, Schedule, Semiring, Weights};
use crate::lanes::random::{ChainSeed, Stream};
use crate::machine::{CancelToken, Crews, Workers, pages};

/// With tables this large, a chain's workers share one tree instead of each growing its own.
const SHARED_TABLE: f64 = (1 << 18) as f64;

pub struct Splash {
    pub(super) neighborhoods: Neighborhoods,
    pub(super) settings: SplashSettings,
    blocks: Blocks,
    weights: ByTemperature<Weights>,
    /// By chain.
    pub(super) crew_states: Vec<CrewState>,
    /// By worker.
    workspaces: Vec<CachePadded<Workspace>>,
    crews: Crews,
    workers: Arc<Workers>,
    /// The sweeps that have been asked for.
    sweeps: u64,
    is_adapting: bool,
}

/// What the workers on one chain share.
pub struct CrewState {
    pub roots: Roots,
    queue: SplashQueue,
    /// Empty when one worker has the chain to itself.
    locks: Vec<RwLock<()>>,
    /// By variable. Only the worker that holds a variable writes its count.
    pub update_counts: Vec<AtomicU32>,
    /// Of the Splashes that have been admitted.
    updates: CachePadded<AtomicU64>,
}

/// The ways in which a Splash is made.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SplashKind {
    Grown(Growth),
    /// Where there are hubs, grown Splashes all run into the same few, and hold only part of each.
    Stars,
    Block,
}

/// A worker's buffers, reused from Splash to Splash.
struct Workspace {
    grower: Grower,
    /// Of the Splash in hand. The blanket is listed only if there are locks.
    schedule: Schedule,
    variables: Vec<u32>,
    blanket: Vec<u32>,
    calibration: Calibration,
    /// By clique.
    states: Vec<u32>,
    conditional: Vec<f64>,
}

/// One chain's turn, as each member of its crew has it.
#[derive(Clone, Copy)]
struct CrewTurn<'a> {
    chain: &'a Chain,
    weights: &'a Weights,
    crew: &'a CrewState,
    sums: Option<&'a BlockSums>,
}

/// What is the same for every worker in a turn.
struct SplashLoop<'a> {
    neighborhoods: &'a Neighborhoods,
    settings: &'a SplashSettings,
    blocks: &'a [Cliques],
    /// The chain's updates at which adaptive growth ends, and at which the turn does.
    adapt_until: u64,
    until: u64,
    interrupt: &'a (dyn Fn() -> bool + Sync),
}

impl Splash {
    /// Prepares for a chain with each seed.
    pub fn new(
        target: &Tempered,
        settings: SplashSettings,
        blocks: Blocks,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
    ) -> Result<Self> {
        // Whole chains side by side need no locks, and never wait.
        let cores = settings.most_live.clamp(1, workers.cores());
        let mut crews = Crews::of_one(seeds.len(), cores);
        if settings.largest_table < SHARED_TABLE && blocks.trees.is_empty() {
            let room = target.graph.variable_count() / settings.size.saturating_mul(2);
            crews.size = room.clamp(1, cores / crews.count);
        }
        Self::with_crews(target, settings, blocks, seeds, workers, crews)
    }

    pub(super) fn with_crews(
        target: &Tempered,
        settings: SplashSettings,
        blocks: Blocks,
        seeds: &[ChainSeed],
        workers: &Arc<Workers>,
        crews: Crews,
    ) -> Result<Self> {
        let neighborhoods = Neighborhoods::new(&target.graph, settings.growth == Growth::Coupling)?;
        let variables = target.graph.variable_count();
        let locked = if crews.size > 1 { variables } else { 0 };
        let crew_state = |&seed: &ChainSeed| CrewState {
            roots: Roots::new(seed, variables),
            queue: SplashQueue::default(),
            locks: (0..locked).map(|_| RwLock::new(())).collect(),
            update_counts: pages::zeroed(variables),
            updates: CachePadded::default(),
        };
        let workspace = |_| Workspace {
            grower: Grower::new(&neighborhoods, settings.bounds),
            schedule: Schedule::default(),
            variables: Vec::new(),
            blanket: Vec::new(),
            calibration: Calibration::new(Semiring::SumProduct),
            states: Vec::new(),
            conditional: Vec::new(),
        };
        Ok(Self {
            workspaces: (0..crews.workers()).map(workspace).map(CachePadded::new).collect(),
            neighborhoods,
            settings,
            blocks,
            weights: ByTemperature::new(target.beta, Weights::new(&target.graph)),
            crew_states: seeds.iter().map(crew_state).collect(),
            crews,
            workers: workers.clone(),
            sweeps: 0,
            is_adapting: true,
        })
    }

    /// Empty sums, for each variable's marginals within the Splashes that hold it.
    pub fn conditionals(&self) -> Conditionals {
        Conditionals::Blocks(BlockSums::of_chains(
            &self.neighborhoods.graph,
            self.crew_states.len(),
        ))
    }
}

impl SplashLoop<'_> {
    /// Algorithm 3, for one worker.
    fn run(&self, turn: CrewTurn<'_>, workspace: &mut Workspace) {
        let crew = turn.crew;
        let (queue, mut locks) = (crew.queue.attend(), BlanketLocks::new(&crew.locks));
        while let Some(expected) = self.next_kind(crew)
            && !(self.interrupt)()
        {
            let number = queue.take_number();
            let mut rng = self.prepare(expected, number, turn, workspace);
            if !queue.wait_for_turn(number) {
                return;
            }
            // The Splashes that were admitted meanwhile may have ended the kind, or the turn.
            let Some(kind) = self.next_kind(crew) else { return };
            if kind != expected {
                rng = self.prepare(kind, number, turn, workspace);
            }
            if !crew.locks.is_empty() {
                locks.acquire(&workspace.variables, &workspace.blanket);
            }
            crew.updates.fetch_add(workspace.variables.len() as u64, Relaxed);
            queue.admit(number);

            workspace.draw(turn, &mut rng);
            locks.release();
        }
    }

    /// The kinds in use take a sweep each in turn. `None` once the chain has had its updates.
    fn next_kind(&self, crew: &CrewState) -> Option<SplashKind> {
        let updates = crew.updates.load(Relaxed);
        if updates >= self.until {
            return None;
        }
        let has_blocks = u64::from(!self.blocks.is_empty());
        let kinds = has_blocks + 1 + u64::from(self.neighborhoods.has_hubs);
        let stint = updates / self.neighborhoods.graph.variable_count() as u64 % kinds;
        Some(match stint.checked_sub(has_blocks) {
            None => SplashKind::Block,
            Some(0) if updates < self.adapt_until => SplashKind::Grown(Growth::Adaptive),
            Some(0) => SplashKind::Grown(self.settings.growth),
            Some(_) => SplashKind::Stars,
        })
    }

    /// Does all for a Splash that needs no lock. Returns the rest of its random stream.
    fn prepare(
        &self,
        kind: SplashKind,
        number: u64,
        CrewTurn { chain, crew, .. }: CrewTurn<'_>,
        Workspace { grower, schedule, variables, blanket, .. }: &mut Workspace,
    ) -> Stream {
        let Self { neighborhoods, settings, blocks, .. } = *self;
        let (root, mut rng) = (crew.roots.root(number), crew.roots.stream(number));
        let cliques = match kind {
            SplashKind::Grown(growth) => {
                let request = GrowthRequest { root, size: settings.size, growth };
                grower.grow(neighborhoods, request, &mut rng, |variable| chain.state(variable));
                &grower.tree.cliques
            }
            SplashKind::Stars => {
                grower.grow_stars(neighborhoods, root, settings.stars, &mut rng);
                &grower.tree.cliques
            }
            SplashKind::Block => &blocks[rng.random_range(0..blocks.len())],
        };
        schedule.rebuild(&neighborhoods.graph, cliques);
        cliques.variables().clone_into(variables);
        if !crew.locks.is_empty() {
            neighborhoods.locked_blanket(cliques, blanket);
        }
        rng
    }
}

impl Workspace {
    /// Calibrates the Splash given the states around it, and draws it jointly (section 4.2).
    fn draw(&mut self, CrewTurn { chain, weights, crew, sums }: CrewTurn<'_>, rng: &mut Stream) {
        let Self { schedule, variables, calibration, states, conditional, .. } = self;
        calibration
            .collect(schedule, weights, |variable| chain.state(variable), || false)
            .expect("the current state has positive weight");
        calibration.sample(schedule, weights, states, conditional, rng);
        if let Some(sums) = sums {
            calibration
                .distribute(
                    schedule,
                    weights,
                    |variable, marginal, _| sums.add(variable, marginal),
                    || false,
                )
                .expect("nothing interrupts a Splash");
        }
        for (&variable, &state) in variables.iter().zip(&*states) {
            chain.set_state(variable, state);
            let count = &crew.update_counts[variable as usize];
            count.store(count.load(Relaxed).saturating_add(1), Relaxed);
        }
    }
}

impl Move for Splash {
    fn apply(&mut self, chains: &mut [Chain], turn: Turn<'_>) -> u64 {
        self.weights
            .prepare(chains.iter().map(Chain::target), |target| Weights::new(&target.graph));
        self.sweeps += turn.sweeps;
        for crew in &mut self.crew_states {
            crew.queue.reopen();
        }
        let variables = self.neighborhoods.graph.variable_count() as u64;
        let adaptive_sweeps = if self.is_adapting { self.settings.adapt } else { 0 };
        let splashes = SplashLoop {
            neighborhoods: &self.neighborhoods,
            settings: &self.settings,
            blocks: &self.blocks.trees,
            adapt_until: adaptive_sweeps.saturating_mul(variables),
            until: self.sweeps * variables,
            interrupt: turn.interrupt,
        };
        let updates =
            || self.crew_states.iter().map(|crew| crew.updates.load(Relaxed)).sum::<u64>();
        let before = updates();

        let sums = turn.conditionals.map(|all| all.by_block());
        let mut turns = Vec::with_capacity(chains.len() * self.crews.size);
        for (number, (chain, crew)) in chains.iter().zip(&self.crew_states).enumerate() {
            let weights = self.weights.at(chain.target().beta);
            let turn = CrewTurn { chain, weights, crew, sums: sums.map(|sums| &sums[number]) };
            // Adaptive growth reads the states, so it cannot be done ahead.
            let is_shared = crew.updates.load(Relaxed) >= splashes.adapt_until;
            turns.extend(
                (0..self.crews.size).map(|member| (member == 0 || is_shared).then_some(turn)),
            );
        }
        let jobs = self.crews.divide(turns).into_iter().zip(&mut self.workspaces).collect();
        self.workers.assign(jobs, |_, (turns, workspace)| {
            for turn in turns.into_iter().flatten() {
                splashes.run(turn, workspace);
            }
        });
        for chain in chains {
            chain.forget_log_weight();
        }
        updates() - before
    }

    /// A choice of block that depends on the state biases the chain.
    fn end_adaptation(&mut self, _: &CancelToken) -> Result<Option<String>> {
        self.is_adapting = false;
        Ok(None)
    }

    fn profile(&self) -> Profile {
        let SplashSettings { bounds, stars, .. } = self.settings;
        let variables = self.neighborhoods.graph.variable_count();
        let width = if self.neighborhoods.has_hubs { stars.treewidth } else { bounds.treewidth };
        let kernel = format!("junction trees of width up to {}", width.max(self.blocks.width));
        let sweep_cost = self.settings.sweep_cost(variables) + 2.0 * self.blocks.work;
        Profile::new("splash", kernel, sweep_cost)
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        for crew in &mut self.crew_states {
            for count in &mut crew.update_counts {
                archive.value(count.get_mut())?;
            }
            archive.value(crew.updates.get_mut())?;
            // Versions 1 and 2 have a random seed here, which is as good a number to go on from.
            archive.value(crew.queue.next_number())?;
        }
        Ok(())
    }
}

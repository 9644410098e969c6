//! Algorithm 3 as a move: Splash after Splash, until a chain has had its updates.
//!
//! In the paper, a Splash takes what other workers have left free, so timing shapes it. The time of
//! a draw can depend on the state, and a block that is chosen by the state biases the chain. Here
//! Splash number t grows from the model and from t alone. Workers grow Splashes ahead, and lock
//! them in order. Two that touch are thus drawn in order, and two that do not commute. So the chain
//! is the one that a single worker would make, bit for bit.
//!
//! A run's chains take the same Splashes, each with random numbers of its own. So a worker that has
//! several grows each tree once.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::CachePadded;
use parking_lot::RwLock;
use rand::{Rng, RngExt, SeedableRng};

use super::blocks::Blocks;
use super::growth::{Grower, Growth, GrowthRequest};
use super::locks::BlanketLocks;
use super::neighborhoods::Neighborhoods;
use super::queue::{Attendance, SplashQueue};
use super::roots::Roots;
use super::settings::SplashSettings;
use super::workspace::{SplashWeights, Workspace};
use crate::chain::{BlockSums, ByTemperature, Chain, Conditionals, Move, Profile, Tempered, Turn};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::junction::Cliques;
use crate::lanes::random::{ChainSeed, Purpose, Stream};
use crate::machine::{CancelToken, Crews, Workers, pages};

/// With tables this large, a chain's workers share one tree instead of each growing its own.
const SHARED_TABLE: f64 = (1 << 18) as f64;

pub struct Splash {
    pub(super) neighborhoods: Neighborhoods,
    pub(super) settings: SplashSettings,
    pub blocks: Blocks,
    pub(super) roots: Roots,
    weights: ByTemperature<SplashWeights>,
    /// By chain.
    pub(super) crew_states: Vec<CrewState>,
    /// By worker.
    splashers: Vec<CachePadded<Splasher>>,
    crews: Crews,
    workers: Arc<Workers>,
    /// Rough nanoseconds for one chain.
    sweep_cost: f64,
    /// The sweeps that have been asked for.
    sweeps: u64,
    is_adapting: bool,
}

/// What the workers on one chain share.
pub struct CrewState {
    /// With the number of a Splash, it seeds the draw.
    key: u64,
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

/// What a worker keeps from Splash to Splash.
struct Splasher {
    grower: Grower,
    workspace: Workspace,
    /// Of the Splash in hand, and only if there are locks.
    blanket: Vec<u32>,
    /// The kind, number and β of that Splash, if another chain could take it as it is.
    in_hand: Option<(SplashKind, u64, f64)>,
}

/// One chain's turn, as each member of its crew has it.
#[derive(Clone, Copy)]
struct CrewTurn<'a> {
    chain: &'a Chain,
    weights: &'a SplashWeights,
    crew: &'a CrewState,
    sums: Option<&'a BlockSums>,
}

/// A worker's part in a chain's turn.
struct Seat<'a> {
    turn: CrewTurn<'a>,
    queue: Attendance<'a>,
    locks: BlanketLocks<'a, RwLock<()>>,
}

/// What is the same for every worker in a turn.
struct SplashLoop<'a> {
    neighborhoods: &'a Neighborhoods,
    settings: &'a SplashSettings,
    roots: &'a Roots,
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
            key: seed.keyed(Purpose::Splash, 1).next_u64(),
            queue: SplashQueue::default(),
            locks: (0..locked).map(|_| RwLock::new(())).collect(),
            update_counts: pages::zeroed(variables),
            updates: CachePadded::default(),
        };
        let splasher = |_| Splasher {
            grower: Grower::new(&neighborhoods, settings.bounds),
            workspace: Workspace::new(),
            blanket: Vec::new(),
            in_hand: None,
        };
        let weights = SplashWeights::new(&target.graph, settings.bounds.treewidth);
        let update_cost = weights.thin_cost().unwrap_or(settings.update_cost());
        Ok(Self {
            sweep_cost: update_cost * variables as f64 + 2.0 * blocks.work,
            splashers: (0..crews.workers()).map(splasher).map(CachePadded::new).collect(),
            roots: Roots::new(seeds[0], variables),
            neighborhoods,
            settings,
            blocks,
            weights: ByTemperature::new(target.beta, weights),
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
    /// Algorithm 3, for one worker. The chain that is furthest behind always goes next.
    fn run<'t>(&self, turns: impl Iterator<Item = CrewTurn<'t>>, splasher: &mut Splasher) {
        let mut seats: Vec<Seat<'_>> = turns.map(Seat::new).collect();
        while let Some(next) = (0..seats.len()).min_by_key(|&seat| seats[seat].queue.next_number())
            && !(self.interrupt)()
        {
            if !self.splash(&mut seats[next], splasher) {
                seats.swap_remove(next);
            }
        }
    }

    /// Makes one Splash. False if the chain's turn is over instead.
    fn splash(&self, Seat { turn, queue, locks }: &mut Seat<'_>, splasher: &mut Splasher) -> bool {
        let CrewTurn { chain, weights, crew, sums } = *turn;
        let Some(expected) = self.next_kind(crew) else { return false };
        let number = queue.take_number();
        self.prepare(expected, number, *turn, splasher);
        if !queue.wait_for_turn(number) {
            return false;
        }
        // The Splashes that were admitted meanwhile may have ended the kind, or the turn.
        let Some(kind) = self.next_kind(crew) else { return false };
        if kind != expected {
            self.prepare(kind, number, *turn, splasher);
        }
        let Splasher { workspace, blanket, .. } = splasher;
        if !crew.locks.is_empty() {
            locks.acquire(&workspace.variables, blanket);
        }
        crew.updates.fetch_add(workspace.variables.len() as u64, Relaxed);
        queue.admit(number);

        let mut rng = Stream::seed_from_u64(crew.key.wrapping_add(number));
        workspace.draw(weights, chain, sums, &mut rng);
        for &variable in &workspace.variables {
            let count = &crew.update_counts[variable as usize];
            count.store(count.load(Relaxed).saturating_add(1), Relaxed);
        }
        locks.release();
        true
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

    /// Does all for a Splash that needs no lock.
    fn prepare(
        &self,
        kind: SplashKind,
        number: u64,
        CrewTurn { chain, weights, crew, .. }: CrewTurn<'_>,
        Splasher { grower, workspace, blanket, in_hand }: &mut Splasher,
    ) {
        let wanted = Some((kind, number, chain.target().beta));
        if *in_hand == wanted {
            return;
        }
        *in_hand = if kind == SplashKind::Grown(Growth::Adaptive) { None } else { wanted };

        let Self { neighborhoods, settings, roots, blocks, .. } = *self;
        let (root, mut rng) = (roots.root(number), roots.stream(number));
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
        workspace.compile(weights, cliques);
        if !crew.locks.is_empty() {
            neighborhoods.locked_blanket(cliques, blanket);
        }
    }
}

impl<'a> Seat<'a> {
    fn new(turn: CrewTurn<'a>) -> Self {
        Self { turn, queue: turn.crew.queue.attend(), locks: BlanketLocks::new(&turn.crew.locks) }
    }
}

impl Move for Splash {
    fn apply(&mut self, chains: &mut [Chain], turn: Turn<'_>) -> u64 {
        self.weights.prepare(chains.iter().map(Chain::target), |target| {
            SplashWeights::new(&target.graph, self.settings.bounds.treewidth)
        });
        self.sweeps += turn.sweeps;
        for crew in &mut self.crew_states {
            crew.queue.reopen();
        }
        let variables = self.neighborhoods.graph.variable_count() as u64;
        let adaptive_sweeps = if self.is_adapting { self.settings.adapt } else { 0 };
        let splashes = SplashLoop {
            neighborhoods: &self.neighborhoods,
            settings: &self.settings,
            roots: &self.roots,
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
        let jobs = self.crews.divide(turns).into_iter().zip(&mut self.splashers).collect();
        self.workers.assign(jobs, |_, (turns, splasher)| {
            splashes.run(turns.into_iter().flatten(), splasher);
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
        let width = if self.neighborhoods.has_hubs { stars.treewidth } else { bounds.treewidth };
        let kernel = format!("junction trees of width up to {}", width.max(self.blocks.width));
        Profile::new("splash", kernel, self.sweep_cost)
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

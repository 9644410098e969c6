//! Algorithm 3 as a move: Splash after Splash, until a chain has had its updates.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crossbeam_utils::{Backoff, CachePadded};
use parking_lot::RwLock;
use rand::{Rng, SeedableRng};

use super::blocks::Blocks;
use super::growth::{Grower, Growth, GrowthRequest};
use super::locks::{self, Owner};
use super::neighborhoods::Neighborhoods;
use super::roots::{Roots, SplashKind};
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
    /// Chain after chain, one for each member of its crew.
    pub(super) roots: Vec<CachePadded<Roots>>,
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
    /// Empty when one worker has the chain to itself.
    pub locks: Vec<RwLock<Owner>>,
    /// By variable. Only the worker that holds a variable writes its count.
    pub update_counts: Vec<AtomicU32>,
    updates: CachePadded<AtomicU64>,
}

/// A worker's buffers, reused from Splash to Splash.
struct Workspace {
    grower: Grower,
    block: BlockDraw,
}

struct BlockDraw {
    schedule: Schedule,
    calibration: Calibration,
    /// By clique.
    states: Vec<u32>,
    conditional: Vec<f64>,
}

/// One worker's part in one chain's turn.
struct MemberTurn<'a> {
    member: usize,
    chain: &'a Chain,
    weights: &'a Weights,
    crew: &'a CrewState,
    roots: &'a mut Roots,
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
        // Whole chains side by side need no locks, and crowd no Splash.
        let mut crews = Crews::of_one(seeds.len(), workers.cores());
        if settings.largest_table < SHARED_TABLE && blocks.trees.is_empty() {
            let room = target.graph.variable_count() / settings.size.saturating_mul(2);
            crews.size = room.clamp(1, workers.cores() / crews.count);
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
        assert!(crews.size == 1 || blocks.trees.is_empty(), "blocks take no locks");
        let neighborhoods = Neighborhoods::new(&target.graph, settings.growth == Growth::Coupling)?;
        let variables = target.graph.variable_count();
        let (mut crew_states, mut roots) = (Vec::new(), Vec::new());
        for &seed in seeds {
            let locked = if crews.size > 1 { variables } else { 0 };
            crew_states.push(CrewState {
                locks: (0..locked).map(|_| RwLock::new(None)).collect(),
                update_counts: pages::zeroed(variables),
                updates: CachePadded::default(),
            });
            let of_crew = Roots::of_crew(seed, variables, blocks.trees.len(), crews.size);
            roots.extend(of_crew.into_iter().map(CachePadded::new));
        }
        let workspace = |_| Workspace {
            grower: Grower::new(&neighborhoods, settings.bounds),
            block: BlockDraw {
                schedule: Schedule::default(),
                calibration: Calibration::new(Semiring::SumProduct),
                states: Vec::new(),
                conditional: Vec::new(),
            },
        };
        Ok(Self {
            workspaces: (0..crews.workers()).map(workspace).map(CachePadded::new).collect(),
            neighborhoods,
            settings,
            blocks,
            weights: ByTemperature::new(target.beta, Weights::new(&target.graph)),
            crew_states,
            roots,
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
    fn run(&self, mut turn: MemberTurn<'_>, Workspace { grower, block }: &mut Workspace) {
        let Self { neighborhoods, settings, blocks, .. } = *self;
        let (chain, crew) = (turn.chain, turn.crew);
        let mut lock_blanket = locks::claimant(&crew.locks, turn.member as u16);
        let backoff = Backoff::new();
        loop {
            let updates = crew.updates.load(Relaxed);
            if updates >= self.until || (self.interrupt)() {
                return;
            }
            let kind = turn.roots.next_kind(neighborhoods.has_hubs, !blocks.is_empty());
            let root = turn.roots.next_root(kind);
            let claim = |variable, neighbors: &[u32]| {
                crew.locks.is_empty() || lock_blanket(variable, neighbors)
            };
            let cliques = match kind {
                SplashKind::Grown => {
                    let is_adaptive = updates < self.adapt_until;
                    let growth = if is_adaptive { Growth::Adaptive } else { settings.growth };
                    let request = GrowthRequest { root, size: settings.size, growth };
                    // The score reads states that it has not locked, and one of several bytes may
                    // be half written.
                    let glimpse = |variable| {
                        chain
                            .state(variable)
                            .min(neighborhoods.graph.cardinality(variable) as u32 - 1)
                    };
                    grower.grow(neighborhoods, request, &mut turn.roots.rng, claim, glimpse);
                    &grower.tree.cliques
                }
                SplashKind::Stars => {
                    grower.grow_stars(
                        neighborhoods,
                        root,
                        settings.stars,
                        &mut turn.roots.rng,
                        claim,
                    );
                    &grower.tree.cliques
                }
                SplashKind::Block => &blocks[root as usize],
            };
            if cliques.len() == 0 {
                backoff.snooze();
                continue;
            }
            backoff.reset();
            crew.updates.fetch_add(cliques.len() as u64, Relaxed);
            turn.roots.count(kind, cliques.len());

            block.draw(cliques, &mut turn);
            if !crew.locks.is_empty() {
                locks::release(&crew.locks, cliques.variables());
            }
        }
    }
}

impl BlockDraw {
    /// Calibrates a Splash given the states around it, and draws it jointly (section 4.2).
    fn draw(&mut self, cliques: &Cliques, turn: &mut MemberTurn<'_>) {
        let Self { schedule, calibration, states, conditional } = self;
        let MemberTurn { chain, weights, crew, sums, .. } = *turn;
        schedule.rebuild(&weights.graph, cliques);
        calibration
            .collect(schedule, weights, |variable| chain.state(variable), || false)
            .expect("the current state has positive weight");
        calibration.sample(schedule, weights, states, conditional, &mut turn.roots.rng);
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
        for (&variable, &state) in cliques.variables().iter().zip(&*states) {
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
        let turns = self.roots.iter_mut().enumerate().map(|(index, roots)| {
            let (number, member) = (index / self.crews.size, index % self.crews.size);
            let (chain, crew) = (&chains[number], &self.crew_states[number]);
            let weights = self.weights.at(chain.target().beta);
            MemberTurn { member, chain, weights, crew, roots, sums: sums.map(|sums| &sums[number]) }
        });
        let jobs = self.crews.divide(turns).into_iter().zip(&mut self.workspaces).collect();
        self.workers.assign(jobs, |_, (turns, workspace)| {
            for turn in turns {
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
        let SplashSettings { bounds, stars, size, .. } = self.settings;
        let variables = self.neighborhoods.graph.variable_count();
        let width = if self.neighborhoods.has_hubs { stars.treewidth } else { bounds.treewidth };
        let kernel = format!("junction trees of width up to {}", width.max(self.blocks.width));
        // Workers meet at the end of a turn, so each should have many Splashes in it.
        let grain = (16 * (self.crews.size - 1)).saturating_mul(size).div_ceil(variables).max(1);
        let sweep_cost = self.settings.sweep_cost(variables) + 2.0 * self.blocks.work;
        Profile { grain: grain as u64, ..Profile::new("splash", kernel, sweep_cost) }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.sweeps)?;
        for (crew, roots) in self.crew_states.iter_mut().zip(self.roots.chunks_mut(self.crews.size))
        {
            for count in &mut crew.update_counts {
                archive.value(count.get_mut())?;
            }
            archive.value(crew.updates.get_mut())?;
            // The crew may differ when the chain resumes, so its streams come anew from one number.
            let mut seed = roots[0].rng.clone().next_u64();
            archive.value(&mut seed)?;
            if archive.is_reading() {
                for (member, roots) in (0..).zip(roots) {
                    roots.rng = Stream::seed_from_u64(seed);
                    roots.rng.jump_ce(member, 128);
                }
            }
        }
        Ok(())
    }
}

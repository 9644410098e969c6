//! Phases that update only some groups of a color, on the same plan and kernels as full sweeps.

use fearless_simd::{Level, dispatch};

use super::compile::code::Class;
use super::compile::layout::Layout;
use super::compile::plan::{Run, Shard};
use super::kernel::Kernel;
use super::shard::ShardTurn;
use super::sweep::{Chromatic, in_crews};
use crate::chain::{ByTemperature, Chain, Turn};
use crate::machine::Crews;

/// Rough nanoseconds of work in a phase, under which one worker is faster than a crew.
const LIGHT_PHASE: f64 = 20_000.0;

pub struct PartialSweep {
    /// Each is a list of groups of one color in increasing order, with whether the conditionals of
    /// each are summed there.
    phases: Vec<Vec<(usize, bool)>>,
    /// By phase.
    compiled: ByTemperature<Vec<Phase>>,
    pub updates: u64,
    pub cost: f64,
}

/// By shard.
type Phase = Vec<Vec<Piece>>;

/// Part of one of a shard's runs.
struct Piece {
    task: usize,
    run: Run,
    is_summed: bool,
}

impl PartialSweep {
    pub fn new(layout: &Layout, mut phases: Vec<Vec<(usize, bool)>>) -> Self {
        phases.retain(|phase| !phase.is_empty());
        let groups = || phases.iter().flatten().map(|&(group, _)| &layout.groups[group]);
        let updates = groups().map(|group| group.variables().len() as u64).sum();
        let cost = groups().map(|group| f64::from(group.cost)).sum();
        Self { phases, compiled: ByTemperature::default(), updates, cost }
    }

    /// Runs the phases once for each sweep of the turn, with the streams of `full`, which is the
    /// move whose layout this was made on. Returns the updates made.
    pub fn apply(&mut self, full: &mut Chromatic, chains: &mut [Chain], turn: Turn<'_>) -> u64 {
        full.prepare(chains);
        self.compiled.prepare(chains.iter().map(Chain::target), |target| {
            let shards = &full.plans.at(target.beta).shards;
            let compile = |wanted: &Vec<(usize, bool)>| -> Phase {
                shards.iter().map(|shard| pieces(shard, &full.layout, wanted)).collect()
            };
            self.phases.iter().map(compile).collect()
        });

        let Turn { sweeps, conditionals, .. } = turn;
        let (crews, level, chain_count) = (full.crews, full.level, chains.len());
        let variables = chains[0].target().graph.variable_count();
        let full_sweeps = sweeps as f64 * self.updates as f64 / variables as f64;
        full.with_shards(chains, conditionals, full_sweeps, |workers, mut turns| {
            if self.cost < LIGHT_PHASE * self.phases.len() as f64 {
                let jobs = Crews::of_one(chain_count, workers.cores())
                    .divide(turns.chunks_mut(crews.size));
                workers.assign(jobs, |_, chains| {
                    for shards in chains {
                        for phase in self.phases_of(shards[0].beta, sweeps) {
                            for (turn, pieces) in shards.iter_mut().zip(phase) {
                                // SAFETY: this worker has all the chain's shards.
                                unsafe { update(level, turn, pieces) };
                            }
                        }
                    }
                });
            } else {
                in_crews(workers, crews, turns, |mut turn, member, barrier| {
                    for phase in self.phases_of(turn.beta, sweeps) {
                        // SAFETY: the barrier keeps the crew on one phase.
                        unsafe { update(level, &mut turn, &phase[member]) };
                        barrier.wait(member);
                    }
                });
            }
        });
        sweeps * self.updates * chain_count as u64
    }

    fn phases_of(&self, beta: f64, sweeps: u64) -> impl Iterator<Item = &Phase> {
        let phases = self.compiled.at(beta);
        (0..sweeps).flat_map(move |_| phases)
    }
}

/// # Safety
/// The pieces are the shard's own in one phase. Meanwhile other threads touch the chain only by
/// updating their pieces of that phase.
unsafe fn update(level: Level, turn: &mut ShardTurn<'_>, pieces: &[Piece]) {
    dispatch!(level, simd => {
        // SAFETY: the caller's promise, and a phase is of one color.
        let kernel = unsafe { Kernel::new(simd, turn.plan, turn.shard, turn.states) };
        for piece in pieces {
            turn.update_run(kernel, piece.task, &piece.run, piece.is_summed);
        }
    });
}

/// Cuts a shard's runs down to the wanted groups.
fn pieces(shard: &Shard, layout: &Layout, wanted: &[(usize, bool)]) -> Vec<Piece> {
    let mut pieces = Vec::new();
    let tasks = shard.tasks.iter().enumerate();
    for (task, run) in tasks
        .flat_map(|(index, task)| shard.runs[task.runs.clone()].iter().map(move |run| (index, run)))
    {
        let [start, end] = [run.groups.start, run.groups.end]
            .map(|edge| wanted.partition_point(|&(group, _)| group < edge));
        let mut rest = run.clone();
        for stretch in wanted[start..end].chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1) {
            let (first, is_summed) = stretch[0];
            skip_to(&mut rest, first, shard, layout);
            let mut run = rest.clone();
            skip_to(&mut rest, first + stretch.len(), shard, layout);
            // What follows in the plan is not what runs next, so there is nothing to prefetch.
            (run.groups.end, run.entries.end, run.vectors) =
                (rest.groups.start, rest.entries.start, 0..0);
            pieces.push(Piece { task, run, is_summed });
        }
    }
    pieces
}

/// Drops a run's groups before `first`.
fn skip_to(run: &mut Run, first: usize, shard: &Shard, layout: &Layout) {
    for group in &layout.groups[run.groups.start..first] {
        run.entries.start += group.entries();
        if run.class == Class::Precise {
            run.first += group.variables().len();
            continue;
        }
        let shape = shard.code.shapes[run.first];
        run.first += 1;
        run.first_slot += group.entries() / group.width() + shape.pairs as usize;
        for _ in 0..shape.tables {
            run.first_slot += 1 + shard.code.slots[run.first_slot].source as usize;
        }
    }
    run.groups.start = first;
}

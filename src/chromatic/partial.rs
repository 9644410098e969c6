//! Phases that update only some groups of a color, on the same plan and kernels as full sweeps.

use std::ops::Range;

use fearless_simd::dispatch;

use super::Chromatic;
use super::chain::{Chain, Part};
use super::compile::code::Class;
use super::compile::layout::Layout;
use super::compile::plan::{Run, Shard};
use super::kernel::Kernel;
use crate::machine::Crews;
use crate::sampler::Leg;

/// Rough nanoseconds of work in a phase, under which one worker is faster than a crew.
const LIGHT_PHASE: f64 = 20_000.0;

pub struct Partial {
    /// By phase and shard.
    phases: Vec<Vec<Vec<Piece>>>,
    pub updates: u64,
    pub cost: f64,
}

/// Part of one of a shard's runs.
struct Piece {
    task: usize,
    run: Run,
    tallied: bool,
}

impl Chromatic<'_> {
    /// Compiles phases, each a list of groups of one color in increasing order, with whether
    /// each is tallied there.
    pub fn partial(&self, phases: &[Vec<(usize, bool)>]) -> Partial {
        let groups = || phases.iter().flatten().map(|&(group, _)| &self.plan.layout.groups[group]);
        let shards = |wanted: &Vec<(usize, bool)>| {
            self.plan.shards.iter().map(|shard| pieces(shard, &self.plan.layout, wanted)).collect()
        };
        Partial {
            phases: phases.iter().filter(|phase| !phase.is_empty()).map(shards).collect(),
            updates: groups().map(|group| group.variables().len() as u64).sum(),
            cost: groups().map(|group| f64::from(group.cost)).sum(),
        }
    }

    /// Runs the phases once for each sweep of the leg.
    pub fn advance_partial(&mut self, partial: &Partial, leg: Leg) {
        let size = self.crews.size;
        if partial.cost < LIGHT_PHASE * partial.phases.len() as f64 {
            let crews = Crews { count: self.workers.cores().min(self.chains.len()), size: 1 };
            self.workers.broadcast(crews.count, |worker| {
                crews
                    .duties(worker, &self.chains)
                    .1
                    .for_each(|chain| self.run_partial(partial, chain, 0..size, leg, || ()));
            });
        } else {
            self.each_part(|chain, shard, barrier| {
                self.run_partial(partial, chain, shard..shard + 1, leg, || barrier.wait(shard))
            });
        }
        let sweeps =
            leg.sweeps as f64 * partial.updates as f64 / self.plan.graph.variable_count() as f64;
        self.chains.iter_mut().for_each(|chain| chain.sweeps_adrift += sweeps);
    }

    fn run_partial(
        &self,
        partial: &Partial,
        chain: &Chain,
        shards: Range<usize>,
        leg: Leg,
        end_phase: impl Fn(),
    ) {
        let mut parts: Vec<_> = shards.map(|index| (index, chain.parts[index].lock())).collect();
        for phase in (0..leg.sweeps).flat_map(|_| &partial.phases) {
            for (index, part) in &mut parts {
                let shard = &self.plan.shards[*index];
                dispatch!(self.level, simd => {
                    // SAFETY: the caller's `&mut self` keeps everyone but this crew from the chain.
                    // A phase's pieces are of one color, and `end_phase` keeps the crew on it.
                    let kernel = unsafe { Kernel::new(simd, &self.plan, shard, &chain.states) };
                    for piece in &phase[*index] {
                        part.update_run(kernel, piece.task, &piece.run, leg.kept && piece.tallied);
                    }
                });
            }
            end_phase();
        }
        for (settle, (index, part)) in leg.settle.iter().cycle().zip(&mut parts) {
            let Part { tallies, .. } = &mut **part;
            let tallied = partial
                .phases
                .iter()
                .flat_map(|phase| &phase[*index])
                .filter(|piece| piece.tallied);
            tallied.for_each(|piece| tallies.settle_range(piece.run.entries.clone(), settle));
        }
    }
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
            let (first, tallied) = stretch[0];
            skip_to(&mut rest, first, shard, layout);
            let mut run = rest.clone();
            skip_to(&mut rest, first + stretch.len(), shard, layout);
            // What follows in the plan is not what runs next, so there is nothing to prefetch.
            (run.groups.end, run.entries.end, run.vectors) =
                (rest.groups.start, rest.entries.start, 0..0);
            pieces.push(Piece { task, run, tallied });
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
        (0..shape.tables)
            .for_each(|_| run.first_slot += 1 + shard.code.slots[run.first_slot].source as usize);
    }
    run.groups.start = first;
}

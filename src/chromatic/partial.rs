//! Phases that update only some groups of a color, on the same plan and kernels as full sweeps.

use super::compile::code::Class;
use super::compile::layout::Layout;
use super::compile::plan::Plan;
use super::compile::shard::{Run, Shard};
use super::sweep::Chromatic;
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
    block: usize,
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
            let plan = full.plans.at(target.beta);
            self.phases.iter().map(|wanted| pieces(plan, wanted)).collect()
        });

        let Turn { sweeps, conditionals, .. } = turn;
        let (chain_count, phases) = (chains.len(), self.phases.len());
        let variables = chains[0].target().graph.variable_count();
        let full_sweeps = sweeps as f64 * self.updates as f64 / variables as f64;
        full.with_chains(chains, conditionals, full_sweeps, |workers, deal, turns, desks| {
            let mut crews = deal.usual;
            if self.cost < LIGHT_PHASE * phases as f64 || workers.present() < workers.cores() {
                crews = Crews::of_one(chain_count, workers.present());
            }
            workers.in_phases(crews, (sweeps, phases), desks, |share, desk, _, phase| {
                let (crew, member) = crews.place_of(share);
                for chain in (crew..chain_count).step_by(crews.count) {
                    let turn = &turns[chain];
                    let shards = &self.compiled.at(turn.beta)[phase];
                    let own = shards.iter().skip(member).step_by(crews.size);
                    let own = own.flatten().map(|piece| (piece.block, &piece.run, piece.is_summed));
                    // SAFETY: a phase is of one color, and a shard is in one share.
                    let change = unsafe { turn.update_runs(own, &mut desk.scratch) };
                    *desk.changes[chain] += change;
                }
            });
        });
        sweeps * self.updates * chain_count as u64
    }
}

/// Cuts each shard's runs down to the wanted groups.
fn pieces(plan: &Plan, wanted: &[(usize, bool)]) -> Phase {
    let mut phase: Phase = plan.shards.iter().map(|_| Vec::new()).collect();
    for (block, task) in plan.tasks.iter().enumerate() {
        let shard = &plan.shards[task.shard];
        for run in &shard.runs[task.runs.clone()] {
            let [start, end] = [run.groups.start, run.groups.end]
                .map(|edge| wanted.partition_point(|&(group, _)| group < edge));
            let mut rest = run.clone();
            for stretch in wanted[start..end].chunk_by(|a, b| a.0 + 1 == b.0 && a.1 == b.1) {
                let (first, is_summed) = stretch[0];
                skip_to(&mut rest, first, shard, &plan.layout);
                let mut run = rest.clone();
                skip_to(&mut rest, first + stretch.len(), shard, &plan.layout);
                // What follows in the plan is not what runs next, so there is nothing to prefetch.
                (run.groups.end, run.entries.end, run.vectors) =
                    (rest.groups.start, rest.entries.start, 0..0);
                phase[task.shard].push(Piece { block, run, is_summed });
            }
        }
    }
    phase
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
        run.first_slot += group.rows() + shape.pairs as usize;
        for _ in 0..shape.tables {
            run.first_slot += 1 + shard.code.slots[run.first_slot].source as usize;
        }
    }
    run.groups.start = first;
}

//! The Chromatic sweep, a variable at a time in sixteen replicas: its plan, and who does what.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::dispatch;
use rayon::prelude::*;

use super::interactions::Interactions;
use super::kernel::{ColdSums, MOST_IN_BATCH, SweepBatch, update, update_panels};
use super::pack::{Pack, PackStep, with_scratch};
use super::panels::{BondPanels, ENTRY_COST, PANEL};
use crate::chain::summed_states;
use crate::chromatic::{Order, coloring};
use crate::lanes::Streams;

/// The nanoseconds of work that are worth handing to another thread.
const TASK_COST: f64 = 15_000.0;
/// The states of a batch's variables, which is as many vectors as stay in the nearest cache.
const BATCH_STATES: usize = 160;

pub struct PackSweep {
    pub model: Arc<Interactions>,
    /// Color after color, and by cardinality within a color. A dense model has no batches or
    /// phases, and is swept in the order of its variables.
    order: Vec<u32>,
    batches: Vec<SweepBatch>,
    /// The tasks of a phase have one color, unless the phase has one task.
    phases: Vec<Vec<SweepTask>>,
    /// By variable: where its [`summed_states`] start among those of all, in the sweep's order.
    pub sum_starts: Arc<[u32]>,
    summed_states: usize,
    is_reversed: bool,
    pub colors: usize,
    /// Rough nanoseconds.
    pub cost: f64,
}

/// Consecutive batches, with a random stream of their own.
#[derive(Clone)]
struct SweepTask {
    batches: Range<usize>,
    summed_states: usize,
}

impl PackSweep {
    pub fn new(model: Interactions) -> Self {
        let graph = model.graph.clone();
        let colors = match model.panels {
            Some(_) => graph.variables().collect(),
            None => coloring::color(&graph, &Order::new(&graph)),
        };
        let color = |variable: u32| colors[variable as usize];
        let mut order: Vec<u32> = graph.variables().collect();
        order.sort_by_key(|&variable| (color(variable), graph.cardinality(variable)));
        let (mut sum_starts, mut next) = (vec![0; order.len()], 0);
        for &variable in &order {
            sum_starts[variable as usize] = next;
            next += summed_states(graph.cardinality(variable)).len() as u32;
        }

        let mut sweep = Self {
            model: model.into(),
            order: Vec::new(),
            batches: Vec::new(),
            phases: Vec::new(),
            sum_starts: sum_starts.into(),
            summed_states: next as usize,
            is_reversed: false,
            colors: coloring::count(&colors),
            cost: 0.0,
        };
        if let Some(panels) = &sweep.model.panels {
            sweep.cost = order.iter().map(|&own| panel_cost(&sweep.model, panels, own)).sum();
            return sweep;
        }
        for class in order.chunk_by(|&a, &b| color(a) == color(b)) {
            sweep.add_color(class);
        }
        sweep
    }

    /// The sweep of a model that differs only in its weights, with the same colors and tasks.
    pub fn reweighed(&self, model: Interactions) -> Self {
        if self.model.panels.is_some() || model.panels.is_some() {
            return Self::new(model);
        }
        Self {
            model: model.into(),
            order: self.order.clone(),
            batches: self.batches.clone(),
            phases: self.phases.clone(),
            sum_starts: self.sum_starts.clone(),
            ..*self
        }
    }

    /// Cuts a color into tasks. A small color goes on the end of the small one before it.
    fn add_color(&mut self, variables: &[u32]) {
        let model = self.model.clone();
        let cost = |variables: &[u32]| -> f64 {
            variables.iter().map(|&variable| update_cost(&model, variable)).sum()
        };
        let total = cost(variables);
        let share = total / (total / TASK_COST).floor().max(1.0);
        let (mut tasks, mut spent) = (Vec::<SweepTask>::new(), 0.0);
        let states_of = |variable: u32| model.graph.cardinality(variable);
        for alike in variables.chunk_by(|&a, &b| states_of(a) == states_of(b)) {
            let states = states_of(alike[0]);
            for batch in alike.chunks((BATCH_STATES / states).clamp(1, MOST_IN_BATCH)) {
                if spent >= share * tasks.len() as f64 {
                    let first = self.batches.len();
                    tasks.push(SweepTask { batches: first..first, summed_states: 0 });
                }
                let task = tasks.last_mut().expect("the first batch opens a task");
                task.batches.end += 1;
                task.summed_states += batch.len() * summed_states(states).len();
                spent += cost(batch);
                self.batches.push(SweepBatch { len: batch.len(), first: self.order.len(), states });
                self.order.extend(batch);
            }
        }
        self.cost += total;
        if let (Some([earlier]), [only]) = (self.phases.last_mut().map(Vec::as_mut_slice), &*tasks)
        {
            earlier.batches.end = only.batches.end;
            earlier.summed_states += only.summed_states;
        } else {
            self.phases.push(tasks);
        }
    }

    /// The same updates in the opposite order, for a chain that runs backward in time. It adds to
    /// no sums.
    pub fn reversed(&self) -> Self {
        let count = self.batches.len();
        let mirrored = |task: &SweepTask| SweepTask {
            batches: count - task.batches.end..count - task.batches.start,
            summed_states: 0,
        };
        Self {
            model: self.model.clone(),
            order: self.order.clone(),
            batches: self.batches.iter().rev().copied().collect(),
            phases: self
                .phases
                .iter()
                .rev()
                .map(|own| own.iter().map(mirrored).collect())
                .collect(),
            sum_starts: self.sum_starts.clone(),
            is_reversed: !self.is_reversed,
            ..*self
        }
    }

    /// The rows of a [`ColdSums`].
    pub fn summed_states(&self) -> usize {
        self.summed_states
    }

    pub fn apply(&self, pack: &mut Pack, step: PackStep, mut cold: Option<ColdSums<'_>>) {
        if let Some(panels) = &self.model.panels {
            let streams = Streams::seeded(&mut step.stream(0));
            return with_scratch(|scratch| {
                dispatch!(self.model.level, simd => {
                    let view = pack.view(simd, &self.model);
                    update_panels(view, panels, self.is_reversed, streams, cold, scratch);
                });
            });
        }
        let pack = &*pack;
        let run = |(task, cold): (&SweepTask, Option<ColdSums<'_>>)| {
            let streams = Streams::seeded(&mut step.stream(task.batches.start));
            let batches = &self.batches[task.batches.clone()];
            with_scratch(|scratch| {
                dispatch!(self.model.level, simd => {
                    // SAFETY: the pack is borrowed exclusively, and the tasks that run at once have
                    // different variables of one color.
                    let view = unsafe { pack.shared_view(simd, &self.model) };
                    update(view, &self.order, batches, streams, cold, scratch);
                });
            });
        };
        for phase in &self.phases {
            let jobs = phase
                .iter()
                .map(|task| (task, cold.as_mut().map(|cold| cold.split_off(task.summed_states))));
            if step.is_shared && phase.len() > 1 {
                Vec::from_iter(jobs).into_par_iter().for_each(run);
            } else {
                jobs.for_each(run);
            }
        }
    }
}

/// Rough nanoseconds.
fn update_cost(model: &Interactions, variable: u32) -> f64 {
    let index = variable as usize;
    let (states, bonds) = (model.biases[index].len(), model.bonds[index].len() as f64);
    let cost = match states {
        2 => 6.0 + 0.6 * bonds,
        _ => 10.0 + 6.0 * states as f64 + 1.5 * states.div_ceil(4) as f64 * bonds,
    };
    cost + tables_cost(model, variable)
}

/// The same in a dense model, where each draw waits for the last.
fn panel_cost(model: &Interactions, panels: &BondPanels, variable: u32) -> f64 {
    let columns = panels.columns[variable as usize / PANEL].len() as f64;
    let summed = summed_states(panels.states).len() as f64;
    15.0 + summed * (10.0 + ENTRY_COST * columns) + tables_cost(model, variable)
}

fn tables_cost(model: &Interactions, variable: u32) -> f64 {
    let states = model.biases[variable as usize].len() as f64;
    let tables = model.tables_of[variable as usize].iter().map(|membership| &membership.table);
    tables
        .map(|table| 2.0 + model.members_of(table).len() as f64 + states * table.lookup_cost())
        .sum()
}

//! The move: each step draws some regions that do not touch each other, and the steps go round.

use std::sync::Arc;

use fearless_simd::dispatch;
use rayon::prelude::*;

use super::kernel::draw_region;
use super::region::Region;
use super::tree::{IndexLists, RegionTree};
use crate::error::Result;
use crate::lanes::Streams;
use crate::replica::{Interactions, Pack, PackMove, PackStep, with_scratch};

/// The nanoseconds of work that are worth sharing between threads.
const SHARED_COST: f64 = 20_000.0;

pub struct FocusedSplashes {
    model: Arc<Interactions>,
    /// No tree of a step has a variable in another's Markov blanket.
    steps: Vec<Vec<RegionTree>>,
    lists: IndexLists,
}

impl FocusedSplashes {
    /// Leaves out any region whose tables would be too large. `None` if no other is left.
    pub fn new(model: &Arc<Interactions>, regions: &[Region]) -> Result<Option<Self>> {
        let (graph, mut lists) = (&model.graph, IndexLists::default());
        let mut waiting = Vec::new();
        for region in regions {
            region.check(graph)?;
            waiting.extend(RegionTree::new(model, region, &mut lists));
        }
        // By variable: the last step, from 1, that has it in a tree or in a tree's blanket.
        let mut taken_by = vec![0; graph.variable_count()];
        let mut steps: Vec<Vec<RegionTree>> = Vec::new();
        while !waiting.is_empty() {
            let (number, mut step) = (steps.len() + 1, Vec::new());
            for tree in std::mem::take(&mut waiting) {
                let variables = tree.stages.iter().map(|stage| stage.variable);
                if variables.clone().any(|variable| taken_by[variable as usize] == number) {
                    waiting.push(tree);
                    continue;
                }
                for variable in variables.flat_map(|own| graph.neighbors(own).chain([own])) {
                    taken_by[variable as usize] = number;
                }
                step.push(tree);
            }
            steps.push(step);
        }
        Ok(if steps.is_empty() { None } else { Some(Self { model: model.clone(), steps, lists }) })
    }
}

impl PackMove for FocusedSplashes {
    fn name(&self) -> &'static str {
        "splash"
    }

    fn steps(&self) -> (usize, f64) {
        let cost: f64 = self.steps.iter().flatten().map(|tree| tree.cost).sum();
        (self.steps.len(), cost / self.steps.len() as f64)
    }

    fn whole_blocks(&self) -> Vec<Vec<u32>> {
        let block = |tree: &RegionTree| {
            let whole = tree.stages.iter().filter(|stage| stage.has_all_labels);
            whole.map(|stage| stage.variable).collect()
        };
        self.steps.iter().flatten().map(block).collect()
    }

    fn apply(&self, pack: &mut Pack, step: PackStep) -> u64 {
        let (pack, trees) = (&*pack, &self.steps[(step.number % self.steps.len() as u64) as usize]);
        let run = |(index, tree): (usize, &RegionTree)| {
            let streams = Streams::seeded(&mut step.stream(index));
            with_scratch(|arena| {
                dispatch!(self.model.level, simd => {
                    // SAFETY: the pack is borrowed exclusively. A tree writes its own variables and
                    // reads their blanket, where no other tree of the step has any.
                    let view = unsafe { pack.shared_view(simd, &self.model) };
                    draw_region(view, tree, &self.lists, streams, arena);
                });
            });
        };
        if step.is_shared && trees.iter().map(|tree| tree.cost).sum::<f64>() > SHARED_COST {
            trees.par_iter().enumerate().with_max_len(1).for_each(run);
        } else {
            trees.iter().enumerate().for_each(run);
        }
        trees.iter().map(|tree| (pack.used * tree.stages.len()) as u64).sum()
    }
}

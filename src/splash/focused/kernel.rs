//! Calibration and backward sampling (section 4.2 of the Splash paper), in sixteen replicas at
//! once.
//!
//! It works in logs, so that no temperature, hub or zero can make a product underflow.

use fearless_simd::{i32x16, prelude::*};

use super::tree::{Addition, IndexLists, RegionFactor, RegionTree, Stage};
use crate::lanes::draw::draw_lanes;
use crate::lanes::math::{Floats, exp2, log2_1p};
use crate::lanes::{LANES, Streams, Vector};
use crate::machine::pages;
use crate::replica::PackView;

type Integers = [i32; LANES];

/// The entries of a message that are worked on in one go.
const CHUNK: usize = 32;

struct RegionDraw<'a, S: Simd> {
    view: PackView<'a, S>,
    tree: &'a RegionTree,
    indices: &'a [u16],
    tables: &'a mut [Floats],
    /// By stage and option: the state that it stands for. A lane that is at none of a stage's
    /// labels has its present state for all.
    options: &'a mut [Integers],
    /// By stage: the option that was drawn.
    drawn: &'a mut [Integers],
    /// Room for a chunk of a message.
    ratios: &'a mut [Floats],
}

#[inline(always)]
pub fn draw_region<S: Simd>(
    view: PackView<'_, S>,
    tree: &RegionTree,
    lists: &IndexLists,
    mut streams: Streams,
    arena: &mut Vec<Vector>,
) {
    let (stages, options) = (&tree.stages[..], tree.biases.items().len());
    let len = tree.entries + options + CHUNK + 2 * stages.len();
    if arena.len() < len {
        *arena = pages::zeroed(len + len / 4);
    }
    let (tables, rest) = arena[..len].split_at_mut(tree.entries);
    let (options, rest) = rest.split_at_mut(options);
    let (ratios, rest) = rest.split_at_mut(CHUNK);
    let (drawn, random) = rest.split_at_mut(stages.len());
    tables[0] = Vector::ZERO;
    streams.fill(view.simd, random);
    let mut region = RegionDraw {
        view,
        tree,
        indices: &lists.indices,
        tables: bytemuck::cast_slice_mut(tables),
        options: bytemuck::cast_slice_mut(options),
        drawn: bytemuck::cast_slice_mut(drawn),
        ratios: bytemuck::cast_slice_mut(ratios),
    };

    for (index, stage) in stages.iter().enumerate() {
        region.list_options(index, stage);
    }
    for (index, stage) in stages.iter().enumerate() {
        region.fill_bonds(index);
        for factor in &tree.factors[index] {
            region.fill_factor(factor);
        }
        for addition in &tree.additions[index] {
            region.add(addition);
        }
        region.send_message(stage);
    }
    for (index, random) in random.iter().enumerate().rev() {
        region.draw_stage(index, random);
    }
}

impl<S: Simd> RegionDraw<'_, S> {
    #[inline(always)]
    fn option(&self, option: usize) -> i32x16<S> {
        self.options[option].simd_into(self.view.simd)
    }

    /// Also fills the stage's table of biases.
    #[inline(always)]
    fn list_options(&mut self, index: usize, stage: &Stage) {
        let (view, tree) = (self.view, self.tree);
        let (biases, outside) = (&tree.biases[index], &tree.outside[index]);
        let options = &mut self.options[tree.biases.range(index)];
        let scores = &mut self.tables[stage.bias as usize..][..options.len()];
        if stage.has_all_labels && options.len() > 2 {
            view.score_all(biases, outside, scores);
            for (state, option) in options.iter_mut().enumerate() {
                *option = view.everywhere(state).into();
            }
            return;
        }
        let (labels, present) = (&tree.labels[index], view.get(stage.variable));
        let mut is_free = present.simd_eq(i32::from(labels[0]));
        for &label in &labels[1..] {
            is_free |= present.simd_eq(i32::from(label));
        }
        for (option, &label) in labels.iter().enumerate() {
            let score = view.tempered(biases[option], view.agreeing(outside, label.into()));
            options[option] = is_free.select(view.everywhere(label.into()), present).into();
            scores[option] = is_free.select(score, view.splat(0.0)).into();
        }
    }

    #[inline(always)]
    fn fill_bonds(&mut self, index: usize) {
        let (view, tree) = (self.view, self.tree);
        for bond in &tree.inside[index] {
            let (weight, mut entry) = (view.beta * bond.weight, bond.first as usize);
            for row in tree.biases.range(index) {
                for column in tree.biases.range(bond.stage as usize) {
                    let agree = self.option(row).simd_eq(self.option(column));
                    self.tables[entry] = agree.select(weight, view.splat(0.0)).into();
                    entry += 1;
                }
            }
        }
    }

    /// Writes each entry's index in the model's table, and then replaces it by that entry.
    #[inline(always)]
    fn fill_factor(&mut self, factor: &RegionFactor) {
        let (view, tree, table) = (self.view, self.tree, &factor.table);
        let mut base = view.everywhere(0);
        for &member in &tree.outer_members[factor.number as usize] {
            base += view.offset(table, member, view.get(member.variable));
        }
        let indices: &mut [Integers] =
            bytemuck::cast_slice_mut(&mut self.tables[factor.first as usize..]);
        indices[0] = base.into();
        let mut len = 1;
        for &(stage, member) in tree.inner_members[factor.number as usize].iter().rev() {
            let options = &self.options[tree.biases.range(stage as usize)];
            for (option, &states) in options.iter().enumerate().rev() {
                let offset = view.offset(table, member, states.simd_into(view.simd));
                for entry in 0..len {
                    let index = offset + i32x16::simd_from(view.simd, indices[entry]);
                    indices[option * len + entry] = index.into();
                }
            }
            len *= options.len();
        }
        for index in &mut indices[..len] {
            let entry = view.tempered_entry(table, (*index).simd_into(view.simd));
            *index = entry.bitcast::<i32x16<S>>().into();
        }
    }

    #[inline(always)]
    fn add(&mut self, addition: &Addition) {
        let (view, (sums, [left, right])) = (self.view, addition.tables(self.tables));
        let [of_left, of_right] = addition.indices(self.indices);
        for ((sum, &i), &j) in sums.iter_mut().zip(of_left).zip(of_right) {
            *sum = (view.load(left[usize::from(i)]) + view.load(right[usize::from(j)])).into();
        }
    }

    /// Sums the stage's variable out of its clique, an option at a time.
    ///
    /// log₂(2^a + 2^b) is a long chain of steps. Made in two passes, far more of them overlap.
    #[inline(always)]
    fn send_message(&mut self, stage: &Stage) {
        let (view, (message, [left, right])) = (self.view, stage.message.tables(self.tables));
        let [of_left, of_right] = stage.message.indices(self.indices).map(|all| all.chunks(CHUNK));
        let [left_step, right_step] = stage.own_strides.map(usize::from);
        for ((sums, of_left), of_right) in message.chunks_mut(CHUNK).zip(of_left).zip(of_right) {
            for option in 1..stage.options as usize {
                let (next_left, next_right) =
                    (&left[option * left_step..], &right[option * right_step..]);
                let entries = of_left.iter().zip(of_right);
                for ((sum, ratio), (&i, &j)) in sums.iter_mut().zip(&mut *self.ratios).zip(entries)
                {
                    let (i, j) = (usize::from(i), usize::from(j));
                    let earlier = match option {
                        1 => view.load(left[i]) + view.load(right[j]),
                        _ => view.load(*sum),
                    };
                    let next = view.load(next_left[i]) + view.load(next_right[j]);
                    *sum = earlier.max(next).into();
                    *ratio = exp2(-(earlier - next).abs()).into();
                }
                for (sum, &ratio) in sums.iter_mut().zip(&*self.ratios) {
                    *sum = (view.load(*sum) + log2_1p(view.load(ratio))).into();
                }
            }
        }

        if stage.is_rescaled {
            let mut peak = view.splat(f32::MIN);
            for &entry in &*message {
                peak = peak.max(view.load(entry));
            }
            for entry in message {
                *entry = (view.load(*entry) - peak).into();
            }
        }
    }

    /// Draws a stage's variable, given those of its separator.
    #[inline(always)]
    fn draw_stage(&mut self, index: usize, random: &Vector) {
        let (view, stage) = (self.view, &self.tree.stages[index]);
        let mut left = view.everywhere(stage.message.inputs[0] as usize);
        let mut right = view.everywhere(stage.message.inputs[1] as usize);
        for &(other, [left_stride, right_stride]) in &self.tree.separators[index] {
            let drawn = i32x16::simd_from(view.simd, self.drawn[other as usize]);
            left += drawn * i32::from(left_stride);
            right += drawn * i32::from(right_stride);
        }
        // Nothing reads the stage's biases after this, so the scores can take their place.
        let (left, right): (Integers, Integers) = (left.into(), right.into());
        let scores = stage.bias as usize..(stage.bias + stage.options) as usize;
        for (option, entry) in scores.clone().enumerate() {
            let [left_step, right_step] = stage.own_strides.map(|step| option * usize::from(step));
            let mut score = [0.0; LANES];
            for (lane, score) in score.iter_mut().enumerate() {
                *score = self.tables[left[lane] as usize + left_step][lane]
                    + self.tables[right[lane] as usize + right_step][lane];
            }
            self.tables[entry] = score;
        }
        let (drawn, _) = draw_lanes(view.simd, &mut self.tables[scores], random);
        self.drawn[index] = drawn.into();
        let mut states = drawn;
        if !stage.has_all_labels {
            for (option, entry) in (0..).zip(self.tree.labels.range(index)) {
                states = drawn.simd_eq(option).select(self.option(entry), states);
            }
        }
        view.set(stage.variable, states);
    }
}

impl Addition {
    /// The table to make, and the two to make it from.
    #[inline(always)]
    fn tables<'a>(&self, arena: &'a mut [Floats]) -> (&'a mut [Floats], [&'a [Floats]; 2]) {
        let (earlier, later) = arena.split_at_mut(self.first as usize);
        let [left, right] = self.inputs;
        (&mut later[..self.len as usize], [&earlier[left as usize..], &earlier[right as usize..]])
    }

    /// For each of the two, the entry that goes into each of the new table's.
    #[inline(always)]
    fn indices<'a>(&self, lists: &'a [u16]) -> [&'a [u16]; 2] {
        let ([left, right], len) = (self.indices, self.len as usize);
        [&lists[left as usize..][..len], &lists[right as usize..][..len]]
    }
}

//! The Gibbs update of a batch of variables in sixteen replicas.
//!
//! A batch has one color and one cardinality. One pass scores it and others draw it, since short
//! dependency chains overlap from variable to variable far better than one long one. In a dense
//! model a batch is a panel instead, whose variables are drawn one after another.

use fearless_simd::{f32x16, prelude::*};

use super::panels::{BondPanels, PANEL};
use super::view::PackView;
use crate::chain::{add_binary, add_binary_lanes, summed_states};
use crate::lanes::draw::{draw_lanes, fine_uniform};
use crate::lanes::math::{Floats, exp2};
use crate::lanes::{LANES, Streams, Vector};

pub const MOST_IN_BATCH: usize = 32;

/// Consecutive variables of the sweep's order.
#[derive(Clone, Copy)]
pub struct SweepBatch {
    pub first: usize,
    pub len: usize,
    pub states: usize,
}

/// Where the conditionals of a pack's cold lanes go.
pub struct ColdSums<'a> {
    /// A row for each summed state, and in it a column for each of `lanes`.
    pub sums: &'a mut [f32],
    pub lanes: &'a [usize],
}

impl ColdSums<'_> {
    pub(super) fn split_off(&mut self, rows: usize) -> Self {
        let sums = self.sums.split_off_mut(..rows * self.lanes.len());
        Self { sums: sums.expect("every summed state has a row"), lanes: self.lanes }
    }

    /// Adds to the first rows, and goes on to those after them.
    #[inline(always)]
    fn add<S: Simd>(&mut self, view: PackView<'_, S>, probabilities: &[Floats]) {
        let sums = self.split_off(probabilities.len()).sums;
        match *self.lanes {
            [lane] => {
                for (sum, probabilities) in sums.iter_mut().zip(probabilities) {
                    *sum += probabilities[lane % LANES];
                }
            }
            // With sixteen cold lanes no lane ever swaps, so they are in order.
            _ if self.lanes.len() == LANES => {
                for (row, &probabilities) in sums.as_chunks_mut().0.iter_mut().zip(probabilities) {
                    *row = (view.load(*row) + view.load(probabilities)).into();
                }
            }
            _ => {
                for (row, probabilities) in sums.chunks_mut(self.lanes.len()).zip(probabilities) {
                    for (sum, &lane) in row.iter_mut().zip(self.lanes) {
                        *sum += probabilities[lane % LANES];
                    }
                }
            }
        }
    }

    /// The same for binary variables, from their log-odds and the odds of their rarer states.
    #[inline(always)]
    fn add_binary<S: Simd>(&mut self, view: PackView<'_, S>, odds: &[Floats], ratios: &[Floats]) {
        let rows = self.split_off(odds.len()).sums.chunks_exact_mut(self.lanes.len());
        for (row, (odds, ratio)) in rows.zip(odds.iter().zip(ratios)) {
            if let Ok(row) = row.try_into() {
                let ratio = view.load(*ratio);
                add_binary_lanes(row, view.load(*odds), ratio / (ratio + 1.0));
                continue;
            }
            for (sum, &lane) in row.iter_mut().zip(self.lanes) {
                let common = 1.0 / (1.0 + ratio[lane % LANES]);
                let rare = common * ratio[lane % LANES];
                add_binary(
                    sum,
                    if odds[lane % LANES] > 0.0 { [rare, common] } else { [common, rare] },
                );
            }
        }
    }
}

#[inline(always)]
pub fn update<S: Simd>(
    view: PackView<'_, S>,
    order: &[u32],
    batches: &[SweepBatch],
    mut streams: Streams,
    mut cold: Option<ColdSums<'_>>,
    scratch: &mut Vec<Vector>,
) {
    for batch in batches {
        let (variables, len) = (&order[batch.first..][..batch.len], batch.len * (batch.states + 1));
        if scratch.len() < len {
            scratch.resize(len, Vector::ZERO);
        }
        let (random, scores) = scratch[..len].split_at_mut(batch.len);
        let scores: &mut [Floats] = bytemuck::cast_slice_mut(scores);
        streams.fill(view.simd, random);
        if batch.states == 2 {
            let (odds, ratios) = scores.split_at_mut(batch.len);
            for (&variable, odds) in variables.iter().zip(&mut *odds) {
                let toward_one = view.agreeing(&view.model.bonds[variable as usize], 1);
                *odds = log_odds(view, variable, toward_one).into();
            }
            draw_binary(view, variables, random, odds, ratios);
            if let Some(cold) = &mut cold {
                cold.add_binary(view, odds, ratios);
            }
        } else {
            for (&variable, scores) in variables.iter().zip(scores.chunks_exact_mut(batch.states)) {
                let index = variable as usize;
                view.score_all(&view.model.biases[index], &view.model.bonds[index], scores);
                add_tables(view, variable, scores);
            }
            draw_categorical(view, variables, random, scores, cold.is_some());
            if let Some(cold) = &mut cold {
                cold.add(view, scores);
            }
        }
    }
}

/// The sweep of a dense model, forward or backward in time.
#[inline(always)]
pub fn update_panels<S: Simd>(
    view: PackView<'_, S>,
    panels: &BondPanels,
    is_reversed: bool,
    mut streams: Streams,
    mut cold: Option<ColdSums<'_>>,
    scratch: &mut Vec<Vector>,
) {
    let (states, summed) = (panels.states, summed_states(panels.states));
    let in_time = |step: usize, steps: usize| if is_reversed { steps - 1 - step } else { step };
    scratch.resize(scratch.len().max(PANEL * (1 + states) + states), Vector::ZERO);
    let (random, rest) = scratch.split_at_mut(PANEL);
    let (scores, rest) = bytemuck::cast_slice_mut::<_, Floats>(rest).split_at_mut(states);
    // By summed state and row.
    let agreeing = &mut rest.as_chunks_mut::<PANEL>().0[..summed.len()];
    for step in 0..panels.columns.len() {
        let panel = in_time(step, panels.columns.len());
        let (weights, rows) = (panels.weights(panel), panels.rows(panel));
        streams.fill(view.simd, random);
        for (state, sums) in summed.clone().zip(&mut *agreeing) {
            let found =
                view.agreeing_in_panel(weights, panels.columns[panel].clone(), state as usize);
            for (sum, &found) in sums.iter_mut().zip(&found) {
                *sum = found.into();
            }
        }

        for row in (0..rows.len()).map(|step| in_time(step, rows.len())) {
            let (variable, random) = ((rows.start + row) as u32, &random[row..=row]);
            let old = view.get(variable);
            if states == 2 {
                let (odds, ratios) = scores.split_at_mut(1);
                odds[0] = log_odds(view, variable, view.load(agreeing[0][row])).into();
                draw_binary(view, &[variable], random, odds, ratios);
                if let Some(cold) = &mut cold {
                    cold.add_binary(view, odds, ratios);
                }
            } else {
                let terms = view.model.biases[variable as usize].iter().zip(&*agreeing);
                for (score, (&bias, sums)) in scores.iter_mut().zip(terms) {
                    *score = view.tempered(bias, view.load(sums[row])).into();
                }
                add_tables(view, variable, scores);
                draw_categorical(view, &[variable], random, scores, cold.is_some());
                if let Some(cold) = &mut cold {
                    cold.add(view, scores);
                }
            }

            // The panel's other rows see the new state.
            let new = view.get(variable);
            for (state, sums) in summed.clone().map(|state| state as usize).zip(&mut *agreeing) {
                let change = view.indicator(new, state) - view.indicator(old, state);
                for (sum, &weight) in sums.iter_mut().zip(&weights[variable as usize]) {
                    *sum = change.mul_add(weight, view.load(*sum)).into();
                }
            }
        }
    }
}

/// Leaves the odds of each variable's rarer state.
#[inline(always)]
fn draw_binary<S: Simd>(
    view: PackView<'_, S>,
    variables: &[u32],
    random: &[Vector],
    all_odds: &[Floats],
    ratios: &mut [Floats],
) {
    for (&odds, ratio) in all_odds.iter().zip(&mut *ratios) {
        *ratio = exp2(-view.load(odds).abs()).into();
    }
    let weights = all_odds.iter().zip(&*ratios);
    for ((&variable, random), (&odds, &ratio)) in variables.iter().zip(random).zip(weights) {
        // Drawing the rarer state keeps full precision in both tails.
        let uniform = fine_uniform(view.simd, random);
        let (ratio, favored) = (view.load(ratio), view.load(odds).simd_gt(0.0));
        let is_rare = (uniform * (ratio + 1.0)).simd_le(ratio);
        view.set(variable, -(favored ^ is_rare).to_vector());
    }
}

/// `toward_one` has the weights of the variable's bonds whose other ends are at state 1.
#[inline(always)]
fn log_odds<S: Simd>(view: PackView<'_, S>, variable: u32, toward_one: f32x16<S>) -> f32x16<S> {
    let (model, index) = (view.model, variable as usize);
    let rest = model.resting_odds[index];
    let mut odds = view.beta.mul_add(toward_one.mul_add(2.0, rest.field), rest.unary);
    if !model.tables.is_empty() {
        for membership in &model.tables_of[index] {
            let row = view.row(membership);
            odds += view.row_entry(membership, row, 1) - view.row_entry(membership, row, 0);
        }
    }
    odds
}

#[inline(always)]
fn add_tables<S: Simd>(view: PackView<'_, S>, variable: u32, scores: &mut [Floats]) {
    for membership in &view.model.tables_of[variable as usize] {
        let row = view.row(membership);
        for (state, score) in scores.iter_mut().enumerate() {
            *score = (view.load(*score) + view.row_entry(membership, row, state)).into();
        }
    }
}

/// If they are wanted, leaves the probability of each state of each variable.
#[inline(always)]
fn draw_categorical<S: Simd>(
    view: PackView<'_, S>,
    variables: &[u32],
    random: &[Vector],
    all_scores: &mut [Floats],
    wants_probabilities: bool,
) {
    let states = all_scores.len() / variables.len();
    let draws = variables.iter().zip(random);
    for ((&variable, random), weights) in draws.zip(all_scores.chunks_exact_mut(states)) {
        let (drawn, total) = draw_lanes(view.simd, weights, random);
        view.set(variable, drawn);
        if wants_probabilities {
            let scale = view.splat(1.0) / total;
            for weight in weights {
                *weight = (scale * view.load(*weight)).into();
            }
        }
    }
}

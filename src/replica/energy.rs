//! The parts of each replica's log-weight. They are summed afresh for every swap, so no rounding
//! error builds up to bias the swaps.

use std::f64::consts::LN_2;

use fearless_simd::{dispatch, prelude::*};
use rayon::prelude::*;

use super::interactions::{Interactions, Table};
use super::pack::{Pack, Rung};
use super::panels::{BondPanels, ENTRY_COST, PANEL};
use super::view::PackView;
use crate::lanes::LANES;
use crate::lanes::math::DoubleSum;

/// Terms are added in single precision this many at a time.
const PIECE: usize = 32;
/// The terms that are worth handing to another thread.
const PART: usize = 1 << 14;

/// U, L and V of one replica, in bits and without the model's constants.
#[derive(Debug, Clone, Copy, Default)]
pub struct Energy {
    pub unary: f64,
    pub coupled: f64,
    pub violations: f64,
}

impl Energy {
    /// By lane.
    pub fn of_pack(model: &Interactions, pack: &mut Pack) -> [Self; LANES] {
        dispatch!(model.level, simd => sum_terms(pack.view(simd, model), 0, 1))
    }

    /// The same in parts, which threads may share.
    pub fn of_large_pack(model: &Interactions, pack: &mut Pack, is_shared: bool) -> [Self; LANES] {
        let (pack, parts) = (&*pack, 1 + (model.edges.len() + model.members.len()) / PART);
        let sum_part = |part: usize| {
            dispatch!(model.level, simd => {
                // SAFETY: the pack is borrowed exclusively, and nothing is written.
                let view = unsafe { pack.shared_view(simd, model) };
                sum_terms(view, part, parts)
            })
        };
        let add = |sums: [Self; LANES], terms: [Self; LANES]| {
            std::array::from_fn(|lane| Self {
                unary: sums[lane].unary + terms[lane].unary,
                coupled: sums[lane].coupled + terms[lane].coupled,
                violations: sums[lane].violations + terms[lane].violations,
            })
        };
        if is_shared && parts > 1 {
            let sums: Vec<_> = (0..parts).into_par_iter().map(sum_part).collect();
            return sums.into_iter().fold([Self::default(); LANES], add);
        }
        (0..parts).map(sum_part).fold([Self::default(); LANES], add)
    }

    /// What going from one rung to another adds to the log-weight, in bits.
    pub fn gain(self, from: Rung, to: Rung) -> f64 {
        (f64::from(to.beta) - f64::from(from.beta)) * self.coupled
            - (f64::from(to.lambda) - f64::from(from.lambda)) * self.violations
    }

    /// Rough nanoseconds for a pack.
    pub fn cost(model: &Interactions) -> f64 {
        let lookups: f64 = model.tables.iter().map(Table::lookup_cost).sum();
        let biases: usize = model.biased.iter().map(|&own| model.graph.cardinality(own)).sum();
        let bonds = model.panels.as_ref().map_or(model.edges.len() as f64, |panels| {
            let entries: usize = panels.columns.iter().map(|columns| PANEL * columns.len()).sum();
            ENTRY_COST * (panels.states * entries / 2) as f64
        });
        1.5 * biases as f64 + bonds + model.members.len() as f64 + lookups
    }

    /// L as a natural log, whole.
    pub fn coupled_log_weight(self, model: &Interactions) -> f64 {
        self.coupled * LN_2 + model.constants[1]
    }

    /// The model's own log-weight, at a state that violates nothing.
    pub fn log_weight(self, model: &Interactions) -> f64 {
        self.unary * LN_2 + model.constants[0] + self.coupled_log_weight(model)
    }
}

#[inline(always)]
fn sum_terms<S: Simd>(view: PackView<'_, S>, part: usize, parts: usize) -> [Energy; LANES] {
    let (model, zero) = (view.model, view.splat(0.0));
    let [mut unary, mut coupled, mut violations] = [DoubleSum::default(); 3];
    let share = |len: usize| len * part / parts..len * (part + 1) / parts;
    for piece in model.biased[share(model.biased.len())].chunks(PIECE) {
        let (mut unaries, mut fields) = (zero, zero);
        for &variable in piece {
            let [unary, field] = view.biases(variable, view.get(variable));
            unaries += unary;
            fields += field;
        }
        unary.add(unaries);
        coupled.add(fields);
    }
    if let Some(panels) = &model.panels {
        // Later panels have more to add, so each part takes some of all.
        for panel in (part..panels.columns.len()).step_by(parts) {
            add_panel(view, panels, panel, &mut coupled);
        }
    } else {
        for piece in model.edges[share(model.edges.len())].chunks(PIECE) {
            let mut sum = zero;
            for edge in piece {
                let agree = view.get(edge.ends[0]).simd_eq(view.get(edge.ends[1]));
                sum = agree.select(sum + edge.weight, sum);
            }
            coupled.add(sum);
        }
    }
    for piece in model.tables[share(model.tables.len())].chunks(PIECE) {
        let (mut sum, mut zeros) = (zero, zero);
        for table in piece {
            let mut index = view.everywhere(0);
            for &member in model.members_of(table) {
                index += view.offset(table, member, view.get(member.variable));
            }
            let entry = view.entry(table, index);
            let is_zero = entry.simd_eq(f32::NEG_INFINITY);
            sum = is_zero.select(sum, sum + entry);
            zeros = is_zero.select(zeros + 1.0, zeros);
        }
        coupled.add(sum);
        violations.add(zeros);
    }
    std::array::from_fn(|lane| Energy {
        unary: unary.0[lane],
        coupled: coupled.0[lane],
        violations: violations.0[lane],
    })
}

/// Adds the bonds from a panel's variables to earlier ones, where their ends agree.
#[inline(always)]
fn add_panel<S: Simd>(
    view: PackView<'_, S>,
    panels: &BondPanels,
    panel: usize,
    sum: &mut DoubleSum,
) {
    let (weights, rows, zero) = (panels.weights(panel), panels.rows(panel), view.splat(0.0));
    let earlier = panels.columns[panel].start.min(rows.start)..rows.start;
    let mut by_row = [zero; PANEL];
    for state in 0..panels.states {
        let agreeing = view.agreeing_in_panel(weights, earlier.clone(), state);
        for (variable, (own, &found)) in rows.clone().zip(by_row.iter_mut().zip(&agreeing)) {
            *own = view.get(variable as u32).simd_eq(state as i32).select(found, *own);
        }
    }
    for (row, variable) in rows.clone().enumerate() {
        let mut own = by_row[row];
        for (other, weights) in (rows.start as u32..).zip(&weights[rows.start..variable]) {
            own =
                view.get(other).simd_eq(view.get(variable as u32)).select(own + weights[row], own);
        }
        sum.add(own);
    }
}

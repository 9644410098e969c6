//! A pairwise model's weights as a full matrix, in fixed point.

use crate::lanes::{LANES, Vector};
use crate::machine::pages;
use crate::model::Pairwise;

/// The bits that random noise can add to a field.
const NOISE_REACH: f64 = 132.0;
/// No field may be off by more than this many bits, even if all its weights were rounded one way.
const WORST_ROUNDING: f64 = 1.0 / 1024.0;

/// Rows are added this many vectors at a time, or a multiple of it.
pub const SHORTEST_SPAN: usize = 4;

/// Its vectors hold signed integers, for a *panel* of sixteen variables. The last panel is filled
/// up with variables that have no weights.
pub struct Matrix {
    pub variables: usize,
    pub states: usize,
    pub panels: usize,
    /// The vectors in a plane of fields: the panels, filled up to whole spans.
    pub width: usize,
    /// By variable and panel. An odd stride spreads a panel's rows over the cache's sets.
    weights: Vec<Vector>,
    /// By plane and panel: the fields when every variable is at state 0.
    pub resting_fields: Vec<Vector>,
    /// The bits that an integer 1 stands for.
    pub unit: f32,
}

/// The least unit at which every field fits, with its noise.
fn unit(model: &Pairwise) -> f32 {
    ((model.reach + NOISE_REACH) * 1.01 / f64::from(i32::MAX)) as f32
}

impl Matrix {
    pub fn is_precise(model: &Pairwise) -> bool {
        model.variable_count() as f64 * f64::from(unit(model)) / 2.0 <= WORST_ROUNDING
    }

    pub fn bytes(model: &Pairwise) -> f64 {
        (model.variable_count() as f64).powi(2) * size_of::<i32>() as f64
    }

    pub fn new(model: &Pairwise) -> Self {
        let (variables, states, unit) = (model.variable_count(), model.states, unit(model));
        let (panels, planes) = (variables.div_ceil(LANES), model.biases.len() / variables);
        let (width, in_units) =
            (panels.next_multiple_of(SHORTEST_SPAN), |bits: f64| bits / f64::from(unit));
        let mut weights = pages::with_capacity(variables * (width + 1));
        weights.resize(variables * (width + 1), Vector::ZERO);
        let entries: &mut [u32] = bytemuck::cast_slice_mut(&mut weights);
        let mut fields: Vec<f64> = model.biases.iter().map(|&bias| in_units(bias)).collect();
        for ([first, second], weight) in model.bonds() {
            let (exact, rounded) = (in_units(weight), in_units(weight).round());
            for [own, other] in [[first, second], [second, first]].map(|e| e.map(|v| v as usize)) {
                let entry = &mut entries[own * (width + 1) * LANES + other];
                *entry = entry.wrapping_add(wrapped(rounded));
                // A binary field is then exact with half of the neighbors at state 1.
                fields[own * planes] += if states == 2 { (exact - rounded) / 2.0 } else { rounded };
            }
        }

        let mut resting_fields = vec![Vector::ZERO; planes * width];
        let entries: &mut [u32] = bytemuck::cast_slice_mut(&mut resting_fields);
        for (variable, own) in fields.chunks(planes).enumerate() {
            for (plane, field) in own.iter().enumerate() {
                entries[plane * width * LANES + variable] = wrapped(field.round());
            }
        }
        Self { variables, states, panels, width, weights, resting_fields, unit }
    }

    /// A variable has a field for each state, or one for its log-odds if it is binary.
    #[inline(always)]
    pub fn planes(&self) -> usize {
        if self.states == 2 { 1 } else { self.states }
    }

    /// By panel.
    #[inline(always)]
    pub fn row(&self, variable: usize) -> &[Vector] {
        &self.weights[variable * (self.width + 1)..][..self.width]
    }
}

/// A weight may be too large for a field, though no sum of weights is. So sums are modulo 2³².
fn wrapped(integer: f64) -> u32 {
    integer as i64 as u32
}

//! Calibration and backward sampling on a schedule (section 4.2 of the Chromatic paper).

use std::mem::take;

use fearless_simd::dispatch;
use rand::Rng;

use super::bucket::{Bucket, Semiring, condition};
use super::products::Products;
use super::schedule::{Blocking, Elimination, Input, Schedule};
use super::table::{self, PIECE, Pattern, WeightBounds, map};
use super::weights::{Weights, extent};
use super::wide::{self, Projection};
use crate::lanes::draw::draw_index;
use crate::machine::pages;
use crate::model::Lists;

/// The bits by which the peak of a large message may be off 1.
const MAX_DRIFT: i32 = 64;

/// The messages of one schedule. Its buffers are reused, so a steady run allocates nothing.
pub struct Calibration {
    products: Products,
    messages: Vec<f64>,
    /// The tables that the schedule keeps, and after them room for one that it does not.
    tables: Vec<f64>,
    /// The distribution of each separator, from its parent's turn until its own.
    separators: Vec<Vec<f64>>,
    /// Buffers for those: the small and the large.
    spare: [Vec<Vec<f64>>; 2],
    scratch: [Vec<f64>; 2],
}

/// A clique, with the distribution of its separator.
#[derive(Clone, Copy)]
pub struct CliqueTable<'a> {
    bucket: &'a Bucket<'a>,
    separator: &'a [f64],
}

impl CliqueTable<'_> {
    /// The joint distribution of its own variable and one axis of its separator, which changes
    /// fastest.
    pub fn joint_with(self, axis: usize) -> Vec<f64> {
        let &Bucket { dims, bias, blocking: Blocking { outer_axes, .. }, .. } = self.bucket;
        let (mut strides, mut offsets) = (vec![0; dims.len()], Vec::new());
        strides[axis] = 1;
        let pattern = Pattern::new(&dims[outer_axes..], &strides[outer_axes..], &mut offsets);
        let mut joint = vec![0.0; bias.len() * dims[axis]];
        let (entries, strides, offsets) = (&mut joint[..], &strides[..], &offsets[..]);
        let projection = Projection { entries, step: dims[axis], strides, pattern, offsets };
        wide::project(self.bucket, self.separator, &mut [projection]);
        joint
    }
}

/// Why a pass ended early.
#[derive(Debug, PartialEq, Eq)]
pub enum Halt {
    /// No joint state of the tree's variables has positive weight.
    Infeasible,
    Interrupted,
}

impl Calibration {
    pub fn new(semiring: Semiring) -> Self {
        Self {
            products: Products::new(semiring),
            messages: Vec::new(),
            tables: Vec::new(),
            separators: Vec::new(),
            spare: Default::default(),
            scratch: Default::default(),
        }
    }

    /// Passes messages from the leaves to the roots, with variables outside the tree at `state`.
    /// `interrupt` is asked before each clique.
    pub fn collect(
        &mut self,
        schedule: &Schedule,
        weights: &Weights,
        state: impl Fn(u32) -> u32,
        interrupt: impl Fn() -> bool,
    ) -> Result<(), Halt> {
        let Self { products, messages, tables, .. } = self;
        grow(messages, schedule.message_entries);
        products.clear(schedule.steps.len());
        dispatch!(products.level, _ => {
            for (clique, step) in schedule.steps.iter().enumerate().rev() {
                if interrupt() {
                    return Err(Halt::Interrupted);
                }
                products.gather(schedule, weights, clique, messages, &state);

                let (earlier, later) = messages.split_at_mut(step.message.start);
                let message = &mut later[..step.message.len()];
                let bucket = products.bucket(schedule, weights, clique, earlier);
                let bounds = if step.is_wide() {
                    wide::eliminate(&bucket, message)
                } else {
                    bucket.eliminate(table_of(tables, schedule, step), message);
                    WeightBounds::of(message)
                };
                products.nodes[clique].depth =
                    if bucket.in_logs { rescale_logs(message)? } else { rescale(message, bounds)? };
            }
            Ok(())
        })
    }

    /// Gives every variable of the tree a state, roots first, into `states` by clique. `choose`
    /// picks one from its unnormalized weights, given the states so far.
    fn trace_back(
        &self,
        schedule: &Schedule,
        weights: &Weights,
        states: &mut Vec<u32>,
        conditional: &mut Vec<f64>,
        mut choose: impl FnMut(&[f64]) -> usize,
    ) {
        states.clear();
        for (clique, step) in schedule.steps.iter().enumerate() {
            let separator = schedule.axes[step.axes.clone()].iter();
            let digits = separator.map(|&member| states[member as usize] as usize);
            let bucket = self.products.bucket(schedule, weights, clique, &self.messages);
            bucket.conditional(digits, conditional);
            states.push(choose(conditional) as u32);
        }
    }

    /// Gives each variable in turn its heaviest state. After max-product that is the most probable
    /// joint state. After sum-product it is some state, whose log-probability is returned.
    pub fn trace_heaviest(
        &self,
        schedule: &Schedule,
        weights: &Weights,
        states: &mut Vec<u32>,
    ) -> f64 {
        let mut log_probability = 0.0;
        self.trace_back(schedule, weights, states, &mut Vec::new(), |conditional| {
            let mut heaviest = 0;
            for (state, &weight) in conditional.iter().enumerate() {
                if weight > conditional[heaviest] {
                    heaviest = state;
                }
            }
            log_probability += (conditional[heaviest] / table::sum(conditional)).ln();
            heaviest
        });
        log_probability
    }

    /// Draws every variable of the tree jointly, after sum-product.
    pub fn sample(
        &self,
        schedule: &Schedule,
        weights: &Weights,
        states: &mut Vec<u32>,
        conditional: &mut Vec<f64>,
        rng: &mut impl Rng,
    ) {
        self.trace_back(schedule, weights, states, conditional, |conditional| {
            draw_index(conditional, conditional.iter().sum(), rng)
        });
    }

    /// After sum-product, passes distributions from the roots to the leaves, and reports each
    /// variable's marginal given everything outside the tree, and its clique's table.
    pub fn distribute(
        &mut self,
        schedule: &Schedule,
        weights: &Weights,
        mut report: impl FnMut(u32, &[f64], CliqueTable<'_>),
        interrupt: impl Fn() -> bool,
    ) -> Result<(), Halt> {
        assert!(matches!(self.products.semiring, Semiring::SumProduct));
        let Self { products, messages, tables, separators, spare, scratch: [sums, marginal] } =
            self;
        separators.resize(separators.len().max(schedule.steps.len()), Vec::new());
        dispatch!(products.level, _ => {
            for (clique, step) in schedule.steps.iter().enumerate() {
                if interrupt() {
                    separators.clear();
                    return Err(Halt::Interrupted);
                }
                let bucket = products.bucket(schedule, weights, clique, messages);
                let own = take(&mut separators[clique]);
                let is_root = step.axes.is_empty();
                let separator = if is_root { &[1.0] } else { &own[..step.message.len()] };
                for (child, len, _) in schedule.children(step) {
                    separators[child] = take_buffer(spare, len);
                }
                if step.is_wide() {
                    *marginal = project_wide(&bucket, schedule, step, separator, separators);
                } else {
                    let table = table_of(tables, schedule, step);
                    sums.resize(step.blocking.row, 0.0);
                    if step.kept_table.is_none() {
                        bucket.eliminate(table, sums);
                    }
                    condition(table, separator, sums);
                    bucket.marginal(table, marginal);
                    for (child, len, input) in schedule.children(step) {
                        if input.is_bias {
                            separators[child][..len].copy_from_slice(marginal);
                        } else {
                            bucket.project(table, &input.access, &mut separators[child][..len]);
                        }
                    }
                }
                report(step.variable, marginal, CliqueTable { bucket: &bucket, separator });
                if !own.is_empty() {
                    spare[usize::from(own.len() > PIECE)].push(own);
                }
            }
            Ok(())
        })
    }

    /// After sum-product: by clique, its variable's marginal given everything outside the tree.
    pub fn marginals(
        &mut self,
        schedule: &Schedule,
        weights: &Weights,
        interrupt: impl Fn() -> bool,
    ) -> Result<Lists<f64>, Halt> {
        let mut marginals = Lists::default();
        let normalize = |_, marginal: &[f64], _: CliqueTable<'_>| {
            let total: f64 = marginal.iter().sum();
            marginals.push(marginal.iter().map(|weight| weight / total));
        };
        self.distribute(schedule, weights, normalize, interrupt)?;
        Ok(marginals)
    }

    /// Frees what only [`Calibration::distribute`] needs. The tree can still be sampled.
    pub fn shrink(&mut self) {
        (self.tables, self.separators, self.spare) = Default::default();
    }
}

/// Where a table of one block is, or can be made.
#[inline(always)]
fn table_of<'a>(
    tables: &'a mut Vec<f64>,
    schedule: &Schedule,
    step: &Elimination,
) -> &'a mut [f64] {
    let first = step.kept_table.unwrap_or(schedule.kept_entries);
    let end = first + step.table_entries();
    if tables.len() < end {
        tables.resize(end, 0.0);
    }
    &mut tables[first..end]
}

/// Fills in the separators of a wide clique's children, and returns its variable's marginal.
fn project_wide(
    bucket: &Bucket<'_>,
    schedule: &Schedule,
    step: &Elimination,
    separator: &[f64],
    separators: &mut [Vec<f64>],
) -> Vec<f64> {
    let children = || schedule.children(step).filter(|(_, _, input)| !input.is_bias);
    let mut buffers = Vec::from_iter(children().map(|(child, ..)| take(&mut separators[child])));
    let mut projections = Vec::new();
    for ((_, len, Input { access, .. }), buffer) in children().zip(&mut buffers) {
        projections.push(Projection {
            entries: &mut buffer[..len],
            step: access.step(),
            strides: bucket.strides_of(access),
            pattern: access.pattern,
            offsets: bucket.offsets,
        });
    }
    let marginal = wide::project(bucket, separator, &mut projections);
    for ((child, ..), buffer) in children().zip(buffers) {
        separators[child] = buffer;
    }
    for (child, len, _) in schedule.children(step).filter(|(_, _, input)| input.is_bias) {
        separators[child][..len].copy_from_slice(&marginal);
    }
    marginal
}

/// A spare buffer of at least `len` entries. Fresh pages are slow to fault in, so the large buffer
/// that fits best is sought out.
#[inline(always)]
fn take_buffer([small, large]: &mut [Vec<Vec<f64>>; 2], len: usize) -> Vec<f64> {
    if len <= PIECE {
        let mut buffer = small.pop().unwrap_or_default();
        buffer.resize(len.max(buffer.len()), 0.0);
        return buffer;
    }
    let fitting = (0..large.len()).filter(|&index| large[index].len() >= len);
    if let Some(best) = fitting.min_by_key(|&index| large[index].len()) {
        return large.swap_remove(best);
    }
    large.pop();
    pages::zeroed(len)
}

/// Makes a buffer at least `len` long, without keeping or writing its content.
#[inline]
fn grow(buffer: &mut Vec<f64>, len: usize) {
    if buffer.len() < len {
        *buffer = Vec::new();
        *buffer = pages::zeroed(len + len / 4);
    }
}

/// Shifts a message to a peak of 0, and returns its depth.
fn rescale_logs(message: &mut [f64]) -> Result<f64, Halt> {
    let (peak, depth) = extent(message);
    map(message, |log| log - peak);
    if peak.is_finite() { Ok(depth) } else { Err(Halt::Infeasible) }
}

/// Scales a message to a peak of about 1, and returns its depth. A pass over a large one is spared
/// while it is near enough.
#[inline(always)]
fn rescale(message: &mut [f64], bounds: WeightBounds) -> Result<f64, Halt> {
    let [low, high] = bounds.exponents().ok_or(Halt::Infeasible)?;
    if message.len() > PIECE && high.abs() <= MAX_DRIFT {
        return Ok(f64::from(high.max(0) - low.min(0)));
    }
    // A power of two, so that no digit is lost.
    let scale = f64::from_bits(((1023 - high) as u64) << 52);
    map(message, |weight| weight * scale);
    Ok(f64::from(high - low))
}

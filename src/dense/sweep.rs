//! The sweep by local fields, as a move. Its chains stay at the temperature that it was made for.

use std::sync::Arc;

use crossbeam_utils::CachePadded;
use fearless_simd::{Level, dispatch};

use super::fields::{DenseKernel, LocalFields};
use super::matrix::Matrix;
use crate::chain::{Chain, Conditionals, Move, Profile, SiteSums, SumIndex, Ticks, Turn};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::math::Floats;
use crate::lanes::random::ChainSeed;
use crate::lanes::{LANES, Streams, Vector, simd};
use crate::machine::{Crews, Workers, limits};
use crate::model::Pairwise;

/// The share of the updates that are expected to change their variable.
const CHANGES: f64 = 0.4;
/// Rough nanoseconds for each plane of an update, and for a change: for itself, and for each
/// weight.
const PLANE_COST: f64 = 1.0;
const CHANGE_COST: [f64; 2] = [6.0, 0.03];

pub struct DenseSweep {
    matrix: Matrix,
    pub(super) chains: Vec<CachePadded<LocalFields>>,
    /// Rough nanoseconds to sweep one chain.
    cost: f64,
    workers: Arc<Workers>,
    pub(super) level: Level,
}

/// A chain's sums go by panel, plane and lane.
struct PanelSums {
    planes: usize,
}

/// All that a worker reads and writes to sweep its chains.
#[derive(Default)]
struct DenseTurn<'a> {
    chains: Vec<&'a mut Chain>,
    fields: Vec<&'a mut LocalFields>,
    /// Each is empty if nobody wants it.
    sums: Vec<&'a mut [Floats]>,
}

fn rough_cost(model: &Pairwise) -> f64 {
    let (planes, rows) = if model.states == 2 { (1.0, 1.0) } else { (model.states as f64, 2.0) };
    let change = CHANGE_COST[0] + planes + CHANGE_COST[1] * rows * model.variable_count() as f64;
    PLANE_COST * planes + CHANGES * change
}

impl DenseSweep {
    /// Rough nanoseconds for one update. `None` if this move is not for the model, or would take over
    /// half of the memory.
    pub fn update_cost(model: &Pairwise) -> Option<f64> {
        let fits = 2.0 * Matrix::bytes(model) <= limits::memory() as f64;
        (fits && Matrix::is_precise(model)).then(|| rough_cost(model))
    }

    /// Prepares for a chain with each seed.
    pub fn new(model: &Pairwise, seeds: &[ChainSeed], workers: &Arc<Workers>) -> Result<Self> {
        limits::reserve(Matrix::bytes(model), "this dense model's matrix")?;
        let matrix = Matrix::new(model);
        let chain = |&seed: &ChainSeed| LocalFields::new(&matrix, Streams::of_chain(seed, 1)[0]);
        Ok(Self {
            chains: seeds.iter().map(chain).map(CachePadded::new).collect(),
            matrix,
            cost: rough_cost(model) * model.variable_count() as f64,
            workers: workers.clone(),
            level: simd::level(),
        })
    }

    /// Empty sums, arranged for the kernel.
    pub fn conditionals(&self) -> Conditionals {
        let (planes, chains) = (self.matrix.planes(), self.chains.len());
        let (index, len) = (Arc::new(PanelSums { planes }), self.matrix.panels * planes * LANES);
        let crews = Crews::of_one(chains, self.workers.cores());
        Conditionals::Sites(SiteSums::new(index, &[len], crews, chains))
    }
}

impl SumIndex for PanelSums {
    fn locate(&self, variable: u32, state: u32) -> (usize, usize) {
        let (panel, lane) = (variable as usize / LANES, variable as usize % LANES);
        let plane = if self.planes == 1 { 0 } else { state as usize };
        (0, (panel * self.planes + plane) * LANES + lane)
    }
}

impl DenseTurn<'_> {
    /// The chains go in step, so that a panel's rows are read from memory once for them all.
    fn sweep(self, matrix: &Matrix, level: Level, sweeps: u64) {
        let Self { chains, mut fields, mut sums } = self;
        let (planes, variables) = (matrix.planes(), 0..matrix.variables as u32);
        let mut changes = vec![Ticks::default(); chains.len()];
        dispatch!(level, simd => {
            let kernel = DenseKernel { simd, matrix };
            // The fields catch up with a start, a checkpoint or another move.
            for (panel, first) in variables.clone().step_by(LANES).enumerate() {
                for (chain, own) in chains.iter().zip(&mut fields) {
                    let mut states = Vector::ZERO;
                    for (state, variable) in states.0.iter_mut().zip(first..variables.end) {
                        *state = chain.state(variable);
                    }
                    own.set_panel(panel, states);
                }
                kernel.follow(panel, &mut fields);
            }
            for _ in 0..sweeps {
                for own in &mut fields {
                    kernel.make_noise(own);
                }
                for panel in 0..matrix.panels {
                    let outputs = sums.iter_mut().zip(&mut changes);
                    for (own, (sums, change)) in fields.iter_mut().zip(outputs) {
                        let sums = sums.get_mut(panel * planes..(panel + 1) * planes);
                        let bits = kernel.update(panel, own, sums.unwrap_or_default());
                        *change += Ticks::of_few_bits(bits);
                    }
                    kernel.follow(panel, &mut fields);
                }
            }
        });
        for ((chain, own), change) in chains.into_iter().zip(fields).zip(changes) {
            for (variable, &state) in variables.clone().zip(bytemuck::cast_slice(&own.states)) {
                chain.set_state(variable, state);
            }
            chain.shift_log_weight(change, sweeps as f64);
        }
    }
}

impl Move for DenseSweep {
    fn apply(&mut self, chains: &mut [Chain], Turn { sweeps, conditionals, .. }: Turn<'_>) -> u64 {
        let (count, workers) = (chains.len(), chains.len().min(self.workers.present()));
        let mut shards = conditionals.into_iter().flat_map(|all| &mut all.by_site().shards);
        let mut turns: Vec<DenseTurn<'_>> = (0..workers).map(|_| DenseTurn::default()).collect();
        for (number, (chain, own)) in chains.iter_mut().zip(&mut self.chains).enumerate() {
            let turn = &mut turns[number % workers];
            turn.chains.push(chain);
            turn.fields.push(own);
            turn.sums.push(shards.next().map(|shard| shard.as_chunks_mut().0).unwrap_or_default());
        }
        self.workers.assign(turns, |_, turn| turn.sweep(&self.matrix, self.level, sweeps));
        sweeps * (count * self.matrix.variables) as u64
    }

    fn profile(&self) -> Profile {
        let class = if self.matrix.states == 2 { "binary-pairwise" } else { "potts" };
        let kernel = format!("{class}, local fields ({})", simd::name(self.level));
        Profile {
            // No two variables are updated at once.
            colors: Some(self.matrix.variables),
            is_single_site: true,
            ..Profile::new("chromatic", kernel, self.cost)
        }
    }

    /// The fields follow from the states.
    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for chain in &mut self.chains {
            archive.slice(&mut chain.streams.0)?;
        }
        Ok(())
    }
}

//! The grid models of the papers' experiments.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::builder::ModelBuilder;
use super::evidence::Model;
use super::graph::Graph;
use crate::error::{Result, ensure};

/// The longest side of a generated grid. Its tables just fit a model's limits.
pub const MAX_SIDE: usize = 16_000;

/// A four-neighbor grid, numbered row by row.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    pub width: usize,
    pub height: usize,
    pub torus: bool,
}

impl Grid {
    pub fn square(side: usize, torus: bool) -> Result<Self> {
        ensure!((1..=MAX_SIDE).contains(&side), "the size must be from 1 to {MAX_SIDE}");
        ensure!(!torus || side >= 3, "a torus needs a size of at least 3");
        Ok(Self { width: side, height: side, torus })
    }

    /// The width of a graph that is a grid numbered row by row, going by a sample of its edges.
    pub fn width_of(graph: &Graph) -> Option<usize> {
        let (cells, step) = (graph.variable_count(), (graph.factor_count() / 3000) | 1);
        let scopes = (0..graph.factor_count()).step_by(step).map(|factor| {
            graph.arrays().pass_over(step);
            graph.factor(factor as u32).scope
        });
        let mut gaps: Vec<usize> = scopes
            .filter(|scope| scope.len() > 1)
            .map(|scope| scope[0].abs_diff(scope[scope.len() - 1]) as usize)
            .collect();
        gaps.sort_unstable();
        let width = gaps
            .chunk_by(|a, b| a == b)
            .filter(|equal| equal[0] > 1)
            .max_by_key(|equal| equal.len())?[0];
        let fits = |gap: &usize| [1, width - 1, width, width + 1, cells - width].contains(gap);
        (cells.is_multiple_of(width) && gaps.iter().all(fits)).then_some(width)
    }

    pub fn cells(self) -> usize {
        self.width * self.height
    }

    /// The edges to the right of and below each cell.
    fn edges(self) -> impl Iterator<Item = [u32; 2]> {
        let Self { width, height, torus } = self;
        (0..self.cells()).flat_map(move |cell| {
            let (row, column) = (cell / width, cell % width);
            let right = (torus || column + 1 < width).then(|| row * width + (column + 1) % width);
            let below = (torus || row + 1 < height).then(|| (row + 1) % height * width + column);
            right.into_iter().chain(below).map(move |other| [cell as u32, other as u32])
        })
    }

    fn builder(self, states: usize) -> ModelBuilder {
        ModelBuilder::with_variables(vec![states as u32; self.cells()])
    }
}

/// An Ising model, exp(Σ θᵢⱼ sᵢ sⱼ + Σ θᵢ sᵢ), in which state 0 is spin −1 and state 1 is +1.
///
/// What is not given is random, as in section 5.1 of the DoGS paper: θᵢ from {0, 1}, and θᵢⱼ
/// uniform on [0, 0.25].
pub fn ising(grid: Grid, coupling: Option<f64>, field: Option<f64>, seed: u64) -> Result<Model> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut builder = grid.builder(2);
    for cell in 0..grid.cells() as u32 {
        let h = field.unwrap_or(f64::from(rng.random_range(0..2)));
        builder.table(&[cell], &[-h, h])?;
    }
    for edge in grid.edges() {
        let j = coupling.unwrap_or(rng.random_range(0.0..0.25));
        builder.table(&edge, &[j, -j, -j, j])?;
    }
    Ok(builder.build())
}

/// A Potts model in which an edge has log-weight `coupling` where its ends agree, and each state
/// of each cell has a normal log-weight with standard deviation `field`.
pub fn potts(grid: Grid, states: usize, coupling: f64, field: f64, seed: u64) -> Result<Model> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let unary = |_, _| field * rng.sample::<f64, _>(StandardNormal);
    potts_grid(grid, states, unary, [coupling, 0.0])
}

/// The denoising model of the Chromatic paper: gray levels seen through Gaussian noise, with a
/// penalty wherever neighbors differ.
#[derive(Debug, Clone, Copy)]
pub struct Denoising {
    pub levels: usize,
    /// The standard deviation of the noise, in levels.
    pub sigma: f64,
    pub smoothing: f64,
}

impl Denoising {
    pub const PAPER: Self = Self { levels: 5, sigma: 1.0, smoothing: 3.0 };

    /// The posterior over clean levels, given the observed ones.
    pub fn model(self, grid: Grid, observed: &[f64]) -> Result<Model> {
        let unary =
            |cell: usize, level| -0.5 * ((observed[cell] - level as f64) / self.sigma).powi(2);
        potts_grid(grid, self.levels, unary, [0.0, -self.smoothing])
    }

    /// The clean levels plus noise, unrounded.
    pub fn corrupt(self, clean: &[f64], seed: u64) -> Vec<f64> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let noisy = |level: &f64| level + self.sigma * rng.sample::<f64, _>(StandardNormal);
        clean.iter().map(noisy).collect()
    }

    /// Half rings about the center in the top half, and wavy bands in the bottom half.
    pub fn sunset(self, grid: Grid) -> Vec<f64> {
        let levels = self.levels as f64;
        let level = |cell: usize| {
            let x = 2.0 * ((cell % grid.width) as f64 + 0.5) / grid.width as f64 - 1.0;
            let y = 2.0 * ((cell / grid.width) as f64 + 0.5) / grid.height as f64 - 1.0;
            let darkness = if y < 0.0 { x.hypot(y) } else { y + 0.06 * (9.0 * x).sin() + 0.1 };
            (levels - 1.0 - (darkness * levels * 0.9).floor()).clamp(0.0, levels - 1.0)
        };
        (0..grid.cells()).map(level).collect()
    }
}

fn potts_grid(
    grid: Grid,
    states: usize,
    mut unary: impl FnMut(usize, usize) -> f64,
    [agree, differ]: [f64; 2],
) -> Result<Model> {
    ensure!((2..=1024).contains(&states), "the number of states must be from 2 to 1024");
    let mut builder = grid.builder(states);
    let mut table: Vec<f64> = Vec::new();
    for cell in 0..grid.cells() {
        table.clear();
        table.extend((0..states).map(|state| unary(cell, state)));
        builder.table(&[cell as u32], &table)?;
    }
    let entry = |index: usize| if index / states == index % states { agree } else { differ };
    let table: Vec<f64> = (0..states * states).map(entry).collect();
    for edge in grid.edges() {
        builder.table(&edge, &table)?;
    }
    Ok(builder.build())
}

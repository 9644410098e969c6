//! The Splash sampler's settings, from what was asked for, the model and the memory at hand.

use super::growth::{Growth, Stars};
use super::tree::{Bounds, MAX_TREEWIDTH};
use crate::model::Graph;

/// The authors' defaults.
const SIZE: usize = 1000;
const TREEWIDTH: usize = 3;
const ADAPTIVE_SWEEPS: u64 = 10;
/// Only the few cliques of the hubs grow this wide, so it costs little.
const STAR_TREEWIDTH: usize = 14;
/// Table entries when no treewidth is asked for, so that large cardinalities do not stall a run.
const DEFAULT_TABLE: f64 = (1 << 17) as f64;
const ENTRIES_PER_SECOND: f64 = (1 << 27) as f64;
const ENTRY_BYTES: f64 = 16.0;
/// Memory is left for this many Splashes at once, unless a treewidth is asked for.
const USUAL_WORKERS: f64 = 32.0;

/// What a caller may set. Whatever is left out suits the model.
#[derive(Debug, Clone, Copy, Default)]
pub struct SplashRequest {
    pub treewidth: Option<usize>,
    pub size: Option<usize>,
    pub growth: Option<Growth>,
    pub adapt: Option<u64>,
}

#[derive(Debug, Clone, Copy)]
pub struct SplashSettings {
    pub bounds: Bounds,
    pub size: usize,
    pub stars: Stars,
    /// The growth order once adaptation has ended.
    pub growth: Growth,
    pub adapt: u64,
    /// The most entries that a table can reach on this model.
    pub largest_table: f64,
    /// The Splashes that fit in memory at once.
    pub most_live: usize,
    /// Whether memory, and not the treewidth that was asked for, bounds the tables.
    pub capped: bool,
}

impl SplashSettings {
    /// Rough nanoseconds for a variable of a general tree.
    pub fn update_cost(&self) -> f64 {
        400.0 + 2.0 * self.largest_table.min(100.0 * self.largest_table.sqrt())
    }
}

impl SplashRequest {
    pub fn is_given(&self) -> bool {
        self.treewidth.or(self.size).is_some() || self.growth.is_some() || self.adapt.is_some()
    }

    /// The sweeps of adaptation, which must all be burn-in.
    pub fn adaptive_sweeps(&self) -> u64 {
        self.adapt.unwrap_or(if self.growth == Some(Growth::Adaptive) {
            ADAPTIVE_SWEEPS
        } else {
            0
        })
    }

    /// All live Splashes may take `memory` bytes, and one about `seconds`. The threads play no
    /// part, so they change no draw.
    pub fn resolve(&self, graph: &Graph, memory: f64, seconds: f64) -> SplashSettings {
        // A factor's variables must fit in one clique together, or a hard one can freeze them.
        let arity =
            graph.factors().map(|factor| factor.scope.len()).filter(|&arity| arity <= 8).max();
        let treewidth = self.treewidth.unwrap_or(TREEWIDTH.max(arity.unwrap_or(0)));
        let size = self.size.unwrap_or(SIZE);

        let clique = treewidth.saturating_add(1).min(size).min(graph.variable_count());
        let mut states = graph.cardinalities().to_vec();
        states.sort_unstable();
        let needed: f64 =
            states.iter().rev().take(clique).map(|&states| f64::from(states)).product();
        let shares = if self.treewidth.is_some() { 2.0 } else { USUAL_WORKERS };
        let total =
            (ENTRIES_PER_SECOND * seconds.clamp(0.01, 2.0)).min(memory / shares / ENTRY_BYTES);
        let table = if self.treewidth.is_some() { total / 4.0 } else { DEFAULT_TABLE.min(total) };
        SplashSettings {
            bounds: Bounds { treewidth: treewidth.min(MAX_TREEWIDTH), table, total },
            size,
            stars: Stars {
                size: self.size.unwrap_or(usize::MAX),
                treewidth: self
                    .treewidth
                    .unwrap_or(STAR_TREEWIDTH.max(treewidth))
                    .min(MAX_TREEWIDTH),
            },
            growth: match self.growth.unwrap_or_default() {
                Growth::Adaptive => Growth::Random,
                growth => growth,
            },
            adapt: self.adaptive_sweeps(),
            largest_table: needed.min(table),
            most_live: (memory / (ENTRY_BYTES * total.min(size as f64 * needed.min(table))))
                as usize,
            capped: self.treewidth.is_some() && needed > table,
        }
    }
}

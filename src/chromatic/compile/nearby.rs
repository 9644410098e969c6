//! The strips of factors that reach into each tile of a large model.
//!
//! Where these are few, as on a lattice, a tile's factors are found without the lists of every
//! variable's factors. Those lists take longer to build than a plan does, and more memory.

use std::ops::Range;

use crate::model::{Graph, Lists, Strip, TILE};

/// A smaller model's lists stay in cache.
const FEWEST_TILES: usize = 8;
/// A strip is read once for each of its tiles, of which it may have this many on average.
const MOST_READS: usize = 6;

pub struct NearbyStrips {
    graph: Graph,
    by_tile: Lists<u32>,
}

impl NearbyStrips {
    /// `None` if the model is small, or its factors are scattered.
    pub fn new(graph: &Graph) -> Option<Self> {
        let (tiles, outlines) = (graph.variable_count().div_ceil(TILE), graph.outlines());
        if tiles < FEWEST_TILES {
            return None;
        }
        let mut reads = Vec::new();
        for (strip, outline) in (0..).zip(outlines) {
            reads.extend(outline.tiles().map(|tile| (tile, strip)));
            if reads.len() > MOST_READS * outlines.len() {
                return None;
            }
        }
        Some(Self { graph: graph.clone(), by_tile: Lists::grouped(tiles, reads.into_iter()) })
    }

    pub fn variables_of(&self, tile: usize) -> Range<usize> {
        tile * TILE..self.graph.variable_count().min((tile + 1) * TILE)
    }

    /// In their order.
    pub fn of_tile(&self, tile: usize) -> impl Iterator<Item = Strip<'_>> {
        self.by_tile[tile].iter().map(|&number| self.graph.strip(number as usize))
    }

    /// The number of factors that hold each of a tile's variables.
    pub fn degrees(&self, tile: usize) -> Vec<u32> {
        let variables = self.variables_of(tile);
        let mut degrees = vec![0; variables.len()];
        for strip in self.of_tile(tile) {
            for &variable in strip.scopes() {
                let place = (variable as usize).wrapping_sub(variables.start);
                if let Some(degree) = degrees.get_mut(place) {
                    *degree += 1;
                }
            }
        }
        degrees
    }

    /// As [`Graph::blanket`].
    pub fn blanket(&self, variable: u32, blanket: &mut Vec<u32>) {
        blanket.clear();
        for &number in &self.by_tile[variable as usize / TILE] {
            if !self.graph.outlines()[number as usize].reach().contains(&(variable as usize)) {
                continue;
            }
            self.graph.strip(number as usize).visit_scopes(|factor, member| {
                if member == variable {
                    blanket.extend(self.graph.factor(factor).scope);
                }
            });
        }
        blanket.retain(|&other| other != variable);
        blanket.sort_unstable();
        blanket.dedup();
    }
}

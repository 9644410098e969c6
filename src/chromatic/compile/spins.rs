//! A short cut from factors to lanes, for the commonest group: binary variables with a few binary
//! neighbors each. It gives what [`super::terms`] and [`super::code`] would, in far less time.
//!
//! A variable's factors are summed up in a [`SpinRow`], and a group's rows are turned into lanes.
//! Rows are read one by one, or for a whole tile at once from its [nearby strips](super::nearby).

use std::f64::consts::LOG2_E;

use super::nearby::NearbyStrips;
use super::terms::{MAX_MAGNITUDE, Source};
use crate::lanes::simd::prefetch;
use crate::lanes::{LANES, Vector};
use crate::model::{Graph, StripShape, VALUES_AHEAD, binary_bond_weight};

const MOST_PAIRS: usize = 8;
/// Fills the slots that a lane does not use.
const NOBODY: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct SpinRow {
    /// Natural, with every neighbor at state 0.
    log_odds: f64,
    /// It may be more than there is room for.
    pairs: usize,
    /// Each neighbor, with the base-2 weight of its bond.
    bonds: [(u32, f32); MOST_PAIRS],
}

impl SpinRow {
    pub const EMPTY: Self = Self { log_odds: 0.0, pairs: 0, bonds: [(NOBODY, 0.0); MOST_PAIRS] };

    /// For a variable of a binary graph. `None` if it has a larger factor, a clause or many bonds.
    #[inline]
    pub fn of(graph: &Graph, variable: u32) -> Option<Self> {
        let (mut row, values): (_, &[f64]) = (Self::EMPTY, &graph.arrays().values);
        for factor in graph.factors_of(variable) {
            if factor.is_clause() || row.pairs > MOST_PAIRS {
                return None;
            }
            let table = &values[factor.offset as usize..];
            match *factor.scope {
                [_] => row.log_odds += table[1] - table[0],
                [first, second] => {
                    let odds = table[if first == variable { 2 } else { 1 }] - table[0];
                    row.add_bond(first ^ second ^ variable, binary_bond_weight(table), odds);
                }
                _ => return None,
            }
        }
        Some(row)
    }

    #[inline(always)]
    fn add_bond(&mut self, neighbor: u32, weight: f64, log_odds: f64) {
        self.bonds[self.pairs % MOST_PAIRS] = (neighbor, weight as f32);
        self.pairs += 1;
        self.log_odds += log_odds;
    }
}

/// The rows of the tile in hand.
#[derive(Default)]
pub struct TileRows {
    tile: Option<usize>,
    first: usize,
    rows: Vec<SpinRow>,
}

impl TileRows {
    /// For a binary graph. False if a larger factor or a clause is near.
    #[inline(always)]
    pub fn take(&mut self, graph: &Graph, nearby: &NearbyStrips, tile: usize) -> bool {
        if self.tile == Some(tile) {
            return true;
        }
        let (variables, values): (_, &[f64]) = (nearby.variables_of(tile), &graph.arrays().values);
        (self.tile, self.first) = (None, variables.start);
        self.rows.clear();
        self.rows.resize(variables.len(), SpinRow::EMPTY);
        let mut rows = RowWindow { first: variables.start, rows: &mut self.rows, values };
        for strip in nearby.of_tile(tile) {
            match strip.shape {
                StripShape::Unary(variables) => {
                    for (&variable, &offset) in variables.iter().zip(strip.offsets) {
                        rows.add_bias(variable, offset as usize);
                    }
                }
                StripShape::Pairs(ends) => {
                    for (&ends, &offset) in ends.iter().zip(strip.offsets) {
                        rows.add_bond(ends, offset as usize);
                    }
                }
                StripShape::Mixed => {
                    for factor in strip.factors.map(|index| graph.factor(index)) {
                        let offset = factor.offset as usize;
                        match *factor.scope {
                            _ if factor.is_clause() => return false,
                            [] => {}
                            [variable] => rows.add_bias(variable, offset),
                            [first, second] => rows.add_bond([first, second], offset),
                            _ => return false,
                        }
                    }
                }
            }
        }
        self.tile = Some(tile);
        true
    }

    #[inline]
    pub fn row(&self, variable: u32) -> &SpinRow {
        &self.rows[variable as usize - self.first]
    }
}

/// Adds tables, by their offsets, to the rows of those of their variables that are in a tile.
struct RowWindow<'a> {
    first: usize,
    rows: &'a mut [SpinRow],
    values: &'a [f64],
}

impl RowWindow<'_> {
    #[inline(always)]
    fn add_bias(&mut self, variable: u32, offset: usize) {
        if let Some(row) = self.rows.get_mut((variable as usize).wrapping_sub(self.first)) {
            prefetch(self.values, offset + VALUES_AHEAD);
            row.log_odds += self.values[offset + 1] - self.values[offset];
        }
    }

    #[inline(always)]
    fn add_bond(&mut self, [first, second]: [u32; 2], offset: usize) {
        let places = [first, second].map(|end| (end as usize).wrapping_sub(self.first));
        if places[0].min(places[1]) >= self.rows.len() {
            return;
        }
        prefetch(self.values, offset + VALUES_AHEAD);
        let table = &self.values[offset..offset + 4];
        let weight = binary_bond_weight(table);
        if let Some(row) = self.rows.get_mut(places[0]) {
            row.add_bond(second, weight, table[2] - table[0]);
        }
        if let Some(row) = self.rows.get_mut(places[1]) {
            row.add_bond(first, weight, table[1] - table[0]);
        }
    }
}

/// It is reused from group to group.
#[derive(Default)]
pub struct SpinLanes {
    pub biases: Vector,
    pub pairs: usize,
    /// By pair: each lane's neighbor, and its weight.
    pub bytes: [Vector; MOST_PAIRS],
    pub weights: [Vector; MOST_PAIRS],
    /// By pair and lane: the neighbor's number.
    neighbors: [[u32; LANES]; MOST_PAIRS],
}

impl SpinLanes {
    /// From the row of each variable of a group. False if anything is out of the ordinary.
    #[inline(always)]
    pub fn read<'a>(
        &mut self,
        source: &Source<'_>,
        mut rows: impl Iterator<Item = &'a SpinRow> + Clone,
    ) -> bool {
        self.pairs = rows.clone().map(|row| row.pairs).fold(0, usize::max);
        if self.pairs > MOST_PAIRS {
            return false;
        }
        for lane in 0..LANES {
            let row = rows.next().unwrap_or(&SpinRow::EMPTY);
            self.biases.0[lane] = ((row.log_odds * LOG2_E) as f32).to_bits();
            for (slot, &(neighbor, weight)) in row.bonds[..self.pairs].iter().enumerate() {
                (self.neighbors[slot][lane], self.weights[slot].0[lane]) =
                    (neighbor, weight.to_bits());
            }
        }
        if !self.is_in_order(source) {
            self.sort(source);
        }
        self.is_precise() && self.locate_neighbors(source)
    }

    #[inline(always)]
    fn is_precise(&self) -> bool {
        let mut pulls = [0.0; LANES];
        for weights in &self.weights[..self.pairs] {
            for (pull, &weight) in pulls.iter_mut().zip(&weights.0) {
                *pull += f32::from_bits(weight).abs();
            }
        }
        // A zero makes a pull infinite, or no number.
        pulls.iter().fold(true, |are, &pull| are & (pull <= MAX_MAGNITUDE as f32))
    }

    /// False if one is of the group's own color.
    #[inline(always)]
    fn locate_neighbors(&mut self, source: &Source<'_>) -> bool {
        let (mut is_proper, positions) = (true, source.layout.positions.by_variable());
        let (first, len) = (source.own_bytes.start as u32, source.own_bytes.len() as u32);
        for (bytes, neighbors) in self.bytes.iter_mut().zip(&self.neighbors[..self.pairs]) {
            for (byte, &neighbor) in bytes.0.iter_mut().zip(neighbors) {
                *byte = positions.get(neighbor as usize).copied().unwrap_or(0);
            }
            for byte in bytes.0 {
                is_proper &= byte.wrapping_sub(first) >= len;
            }
        }
        is_proper
    }

    #[inline(always)]
    fn is_in_order(&self, source: &Source<'_>) -> bool {
        let mut is_rising = source.order.is_natural();
        for [earlier, later] in self.neighbors[..self.pairs].array_windows() {
            for lane in 0..LANES {
                is_rising &= earlier[lane] <= later[lane];
            }
        }
        is_rising
    }

    /// In the order of the neighbors, a slot looks the same way all over a lattice.
    fn sort(&mut self, source: &Source<'_>) {
        for lane in 0..LANES {
            let mut pairs = [(0, 0, 0); MOST_PAIRS];
            let pairs = &mut pairs[..self.pairs];
            for (slot, pair) in pairs.iter_mut().enumerate() {
                let neighbor = self.neighbors[slot][lane];
                let rank = if neighbor == NOBODY { NOBODY } else { source.order.rank(neighbor) };
                *pair = (rank, neighbor, self.weights[slot].0[lane]);
            }
            pairs.sort_by_key(|pair| pair.0);
            for (slot, &(_, neighbor, weight)) in pairs.iter().enumerate() {
                (self.neighbors[slot][lane], self.weights[slot].0[lane]) = (neighbor, weight);
            }
        }
    }
}

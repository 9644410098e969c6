//! Renumbers the variables by color, tile and class, packed in groups of one vector's lanes.
//!
//! Nothing here depends on the number of threads, and so neither does any random draw.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;

use super::order::Order;
use crate::chain::{Position, Positions};
use crate::error::{Result, ensure};
use crate::lanes::LANES;
use crate::machine::pages;
use crate::model::Graph;

/// A group holds at most this many factors, so that hubs can go to different workers.
const GROUP_FACTORS: usize = 8192;
/// A color is cut into about this many blocks, within the costs that follow.
const BLOCKS_PER_COLOR: f32 = 128.0;
const BLOCK_COST: Range<f32> = 120.0..2000.0;

/// Variables of one color and cardinality that are updated together.
#[derive(Clone, Copy)]
pub struct Group {
    variables: [u32; LANES],
    len: u8,
    /// Whether there are too few lanes in use for a vector to pay.
    pub sparse: bool,
    pub states: u32,
    color: u32,
    /// Rough nanoseconds for an update.
    pub cost: f32,
}

/// Consecutive groups that share a random stream and always go to one worker.
#[derive(Clone)]
pub struct Block {
    pub groups: Range<usize>,
    pub cost: f32,
}

pub struct Layout {
    /// Group `g` keeps its states in bytes `g * LANES..`. Group 0 is empty, and stays all zeros.
    pub groups: Vec<Group>,
    pub blocks: Vec<Block>,
    /// The blocks of each color.
    pub colors: Vec<Range<usize>>,
    pub positions: Positions,
}

impl Group {
    fn empty(color: u32, states: u32) -> Self {
        Self { variables: [0; LANES], len: 0, sparse: false, states, color, cost: 0.0 }
    }

    pub fn variables(&self) -> &[u32] {
        &self.variables[..self.len as usize]
    }

    /// How many variables' states fit in the group's bytes.
    pub fn width(&self) -> usize {
        LANES / Position::bytes_for(self.states)
    }

    /// The sums that it needs: a row of lanes for each state, or one row if it is binary.
    pub fn entries(&self) -> usize {
        self.width() * if self.states == 2 { 1 } else { self.states as usize }
    }
}

impl Layout {
    pub fn new(graph: &Graph, colors: &[u32], order: &Order) -> Result<Self> {
        graph.incidence();
        let tiles: Vec<Vec<Group>> = (0..order.tiles.len())
            .into_par_iter()
            .map(|tile| pack(graph, colors, &order.tiles[tile]))
            .collect();
        let mut runs: Vec<&[Group]> =
            tiles.iter().flat_map(|tile| tile.chunk_by(|a, b| a.color == b.color)).collect();
        runs.sort_by_key(|run| run[0].color);

        let count = 1 + tiles.iter().map(Vec::len).sum::<usize>();
        ensure!(
            count * LANES <= Position::LIMIT,
            kind = Limit,
            "the model is too large for one plan"
        );
        let mut groups = pages::with_capacity(count);
        groups.push(Group::empty(u32::MAX, 2));
        let (mut blocks, mut phases) = (Vec::new(), Vec::new());
        for color in runs.chunk_by(|a, b| a[0].color == b[0].color) {
            let total: f32 = color.iter().copied().flatten().map(|group| group.cost).sum();
            let target = (total / BLOCKS_PER_COLOR).clamp(BLOCK_COST.start, BLOCK_COST.end);
            let first = blocks.len();
            for run in color {
                cut_blocks(run, groups.len(), target, &mut blocks);
                groups.extend_from_slice(run);
            }
            phases.push(first..blocks.len());
        }

        let positions: Vec<AtomicU32> = pages::zeroed(graph.variable_count());
        groups.par_iter().enumerate().with_min_len(1024).for_each(|(index, group)| {
            for (lane, &variable) in group.variables().iter().enumerate() {
                let position = Position::new(index, lane, group.states);
                positions[variable as usize].store(position.0, Relaxed);
            }
        });
        let positions = positions.into_iter().map(AtomicU32::into_inner).collect();
        let positions = Positions::in_groups(positions, groups.len());
        Ok(Self { groups, blocks, colors: phases, positions })
    }

    #[inline]
    pub fn position(&self, variable: u32) -> Position {
        self.positions.of(variable)
    }

    /// The phase in which a variable is updated.
    pub fn phase_of(&self, variable: u32) -> usize {
        let group = self.position(variable).group();
        self.colors.partition_point(|blocks| self.blocks[blocks.end - 1].groups.end <= group)
    }

    /// The state bytes of one color.
    pub fn bytes_of(&self, color: usize) -> Range<usize> {
        let blocks = &self.blocks[self.colors[color].clone()];
        blocks[0].groups.start * LANES..blocks[blocks.len() - 1].groups.end * LANES
    }

    /// Rough nanoseconds for one thread to sweep.
    pub fn cost(&self) -> f64 {
        self.blocks.iter().map(|block| f64::from(block.cost)).sum()
    }

    /// Rough nanoseconds for a sweep but for its barriers: a phase lasts as long as its largest
    /// share.
    pub fn critical_cost(&self, workers: usize) -> f64 {
        let cost =
            |share: Range<usize>| share.map(|block| f64::from(self.blocks[block].cost)).sum();
        (0..self.colors.len())
            .map(|color| self.shares(color, workers).into_iter().map(cost).fold(0.0, f64::max))
            .sum()
    }

    /// How much longer that is than with perfectly equal shares.
    pub fn imbalance(&self, workers: usize) -> f64 {
        self.critical_cost(workers) * workers as f64 / self.cost()
    }

    /// One color's blocks in `workers` consecutive runs of about equal cost.
    pub fn shares(&self, color: usize, workers: usize) -> Vec<Range<usize>> {
        let all = self.colors[color].clone();
        let cost = |block: usize| f64::from(self.blocks[block].cost);
        let mut left: f64 = all.clone().map(cost).sum();
        let mut next = all.start;
        let mut share = |sharers: usize| {
            let (first, fair) = (next, left / sharers as f64);
            let mut taken = 0.0;
            while next < all.end
                && (sharers == 1 || next == first || taken + cost(next) / 2.0 < fair)
            {
                taken += cost(next);
                next += 1;
            }
            left -= taken;
            first..next
        };
        (1..=workers).rev().map(&mut share).collect()
    }
}

/// Groups a tile's variables by color, cardinality and degree, otherwise keeping their order.
fn pack(graph: &Graph, colors: &[u32], tile: &[u32]) -> Vec<Group> {
    let incidence = graph.incidence();
    let class = |v: u32| {
        let degree = incidence.range(v as usize).len() as u32;
        [colors[v as usize], graph.cardinalities()[v as usize], degree]
    };
    // Classes are few, so a list for each beats a sort.
    let mut classes: Vec<([u32; 3], Vec<u32>)> = Vec::new();
    for &variable in tile {
        let class = class(variable);
        let index = classes.binary_search_by_key(&class, |entry| entry.0).unwrap_or_else(|index| {
            classes.insert(index, (class, Vec::new()));
            index
        });
        classes[index].1.push(variable);
    }

    let mut groups: Vec<Group> = Vec::with_capacity(tile.len() / LANES + classes.len());
    let (mut lowest, mut factors) = (0, 0);
    for ([color, states, degree], variables) in classes {
        let degree = degree as usize;
        let mut rest = variables.as_slice();
        while !rest.is_empty() {
            let has_room = |group: &Group| {
                (group.color, group.states) == (color, states)
                    && (group.len as usize) < group.width()
                    && degree <= 2 * lowest + 8
                    && factors + degree <= GROUP_FACTORS
            };
            if !groups.last().is_some_and(has_room) {
                groups.push(Group::empty(color, states));
                (lowest, factors) = (degree, 0);
            }
            let group = groups.last_mut().expect("a group is open");
            let len = group.len as usize;
            let affordable = (GROUP_FACTORS - factors) / degree.max(1);
            let taken = (group.width() - len).min(rest.len()).min(affordable.max(1));
            group.variables[len..len + taken].copy_from_slice(&rest[..taken]);
            group.len += taken as u8;
            rest = &rest[taken..];
            factors += taken * degree;

            let rows = if states == 2 { 1.0 } else { states as f32 * 0.7 };
            let in_lanes = rows * (12.0 + 3.0 * degree as f32);
            let one_by_one = rows * (20.0 * f32::from(group.len) + factors as f32);
            group.sparse = group.width() < LANES || one_by_one < in_lanes;
            group.cost = if group.sparse { one_by_one } else { in_lanes };
        }
    }
    groups
}

fn cut_blocks(run: &[Group], first_group: usize, target: f32, blocks: &mut Vec<Block>) {
    let mut block = Block { groups: first_group..first_group, cost: 0.0 };
    for group in run {
        block.groups.end += 1;
        block.cost += group.cost;
        if block.cost >= target || block.groups.end == first_group + run.len() {
            let next = Block { groups: block.groups.end..block.groups.end, cost: 0.0 };
            blocks.push(std::mem::replace(&mut block, next));
        }
    }
}

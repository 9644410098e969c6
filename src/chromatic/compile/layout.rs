//! Renumbers the variables by color, tile and class, packed in groups of one vector's lanes.
//!
//! Nothing here depends on the number of threads, and so neither does any random draw.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;

use super::hubs::{Hub, HubRule};
use super::order::Order;
use super::shares::equal_shares;
use crate::chain::{Position, Positions};
use crate::error::{Result, ensure};
use crate::lanes::LANES;
use crate::machine::pages;
use crate::model::Graph;

/// A group holds at most this many factors.
const GROUP_FACTORS: usize = 8192;
/// Short blocks are slow, and long ones hard to share. So a color gets the first of these blocks
/// and then its multiples, up to the second, as far as each then costs the usual least.
const BLOCKS_PER_COLOR: [f32; 2] = [32.0, 128.0];
const USUAL_LEAST_COST: f32 = 500.0;
const BLOCK_COST: Range<f32> = 400.0..2000.0;

/// Variables of one color and cardinality that are updated together.
#[derive(Clone, Copy)]
pub struct Group {
    variables: [u32; LANES],
    len: u8,
    /// Whether there are too few lanes in use for a vector to pay.
    pub sparse: bool,
    /// Over 1 for a hub that is summed in pieces.
    pieces: u16,
    pub states: u32,
    color: u32,
    /// The most factors that one of its variables has.
    pub degree: u32,
    /// Rough nanoseconds for an update.
    pub cost: f32,
}

/// Consecutive groups of one tile, which share a random stream and go to one worker. Or else a
/// piece of a hub, of which only the last has the hub's group.
#[derive(Clone)]
pub struct Block {
    pub groups: Range<usize>,
    pub cost: f32,
    pub tile: u32,
    pub hub: Option<u32>,
}

pub struct Layout {
    /// Group `g` keeps its states in bytes `g * LANES..`. Group 0 is empty, and stays all zeros.
    pub groups: Vec<Group>,
    pub blocks: Vec<Block>,
    /// The blocks of each color.
    pub colors: Vec<Range<usize>>,
    pub hubs: Vec<Hub>,
    pub positions: Positions,
}

impl Group {
    fn empty(color: u32, states: u32) -> Self {
        Self {
            variables: [0; LANES],
            len: 0,
            sparse: false,
            pieces: 1,
            states,
            color,
            degree: 0,
            cost: 0.0,
        }
    }

    pub fn variables(&self) -> &[u32] {
        &self.variables[..self.len as usize]
    }

    /// How many variables' states fit in the group's bytes.
    pub fn width(&self) -> usize {
        LANES / Position::bytes_for(self.states)
    }

    /// Of biases, and of sums: one for each state, or one in all if it is binary.
    pub fn rows(&self) -> usize {
        if self.states == 2 { 1 } else { self.states as usize }
    }

    /// The sums that it needs.
    pub fn entries(&self) -> usize {
        self.width() * self.rows()
    }
}

impl Layout {
    pub fn new(graph: &Graph, colors: &[u32], order: &Order) -> Result<Self> {
        let rule = HubRule::new(graph);
        let tiles: Vec<Vec<Group>> = (0..order.tile_count())
            .into_par_iter()
            .map(|tile| pack(graph, colors, rule, &order.tile(tile), &order.degrees(graph, tile)))
            .collect();
        let mut runs: Vec<(u32, &[Group])> = Vec::new();
        for (tile, groups) in (0..).zip(&tiles) {
            runs.extend(groups.chunk_by(|a, b| a.color == b.color).map(|run| (tile, run)));
        }
        runs.sort_by_key(|(_, run)| run[0].color);

        let count = 1 + tiles.iter().map(Vec::len).sum::<usize>();
        ensure!(
            count * LANES <= Position::LIMIT,
            kind = Limit,
            "the model is too large for one plan"
        );
        let mut cutter = BlockCutter {
            groups: pages::with_capacity(count),
            blocks: Vec::new(),
            hubs: Vec::new(),
        };
        cutter.groups.push(Group::empty(u32::MAX, 2));
        let mut phases = Vec::new();
        for color in runs.chunk_by(|(_, a), (_, b)| a[0].color == b[0].color) {
            let total: f32 = color.iter().flat_map(|(_, run)| *run).map(|group| group.cost).sum();
            let target = block_cost(total);
            let first = cutter.blocks.len();
            for &(tile, run) in color {
                cutter.add(tile, run, target);
            }
            phases.push(first..cutter.blocks.len());
        }
        drop(tiles);

        let BlockCutter { groups, blocks, hubs } = cutter;
        let positions: Vec<AtomicU32> = pages::zeroed(graph.variable_count());
        groups.par_iter().enumerate().with_min_len(1024).for_each(|(index, group)| {
            for (lane, &variable) in group.variables().iter().enumerate() {
                let position = Position::new(index, lane, group.states);
                positions[variable as usize].store(position.0, Relaxed);
            }
        });
        let positions = positions.into_iter().map(AtomicU32::into_inner).collect();
        let positions = Positions::in_groups(positions, groups.len());
        Ok(Self { groups, blocks, colors: phases, hubs, positions })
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

    /// By block.
    pub fn costs(&self) -> Vec<f32> {
        self.blocks.iter().map(|block| block.cost).collect()
    }

    /// Rough nanoseconds for a sweep but for its barriers: a phase lasts as long as its largest
    /// share.
    pub fn critical_cost(&self, workers: usize) -> f64 {
        let cost =
            |share: &Range<usize>| share.clone().map(|b| f64::from(self.blocks[b].cost)).sum();
        self.shares(workers).iter().map(|shares| shares.iter().map(cost).fold(0.0, f64::max)).sum()
    }

    /// By color and worker: consecutive blocks of about equal cost.
    pub fn shares(&self, workers: usize) -> Vec<Vec<Range<usize>>> {
        let costs = self.costs();
        self.colors.iter().map(|color| equal_shares(&costs, color.clone(), workers)).collect()
    }

    /// How much longer that is than with perfectly equal shares.
    pub fn imbalance(&self, workers: usize) -> f64 {
        self.critical_cost(workers) * workers as f64 / self.cost()
    }
}

/// Groups a tile's variables by color, cardinality and degree, otherwise keeping their order.
fn pack(graph: &Graph, colors: &[u32], rule: HubRule, tile: &[u32], degrees: &[u32]) -> Vec<Group> {
    let cardinalities = graph.cardinalities();
    // Classes are few, so a list for each beats a sort.
    let mut classes: Vec<([u32; 3], Vec<u32>)> = Vec::new();
    // On a lattice, a variable's class is that of the one before the last.
    let (mut guess, mut last) = (0, 0);
    for (&variable, &degree) in tile.iter().zip(degrees) {
        let class = [colors[variable as usize], cardinalities[variable as usize], degree];
        if classes.get(guess).is_none_or(|entry| entry.0 != class) {
            guess = classes.binary_search_by_key(&class, |entry| entry.0).unwrap_or_else(|index| {
                classes.insert(index, (class, Vec::new()));
                index
            });
        }
        classes[guess].1.push(variable);
        (guess, last) = (last, guess);
    }

    let mut groups: Vec<Group> = Vec::with_capacity(tile.len() / LANES + classes.len());
    let (mut lowest, mut factors) = (0, 0);
    for ([color, states, degree], variables) in classes {
        let degree = degree as usize;
        let are_hubs = rule.are_hubs(graph, &variables, degree);
        let most_factors = if are_hubs { rule.piece.min(GROUP_FACTORS) } else { GROUP_FACTORS };
        let mut rest = variables.as_slice();
        while !rest.is_empty() {
            let has_room = |group: &Group| {
                (group.color, group.states) == (color, states)
                    && (group.len as usize) < group.width()
                    && degree <= 2 * lowest + 8
                    && factors + degree <= most_factors
            };
            if !groups.last().is_some_and(has_room) {
                groups.push(Group::empty(color, states));
                (lowest, factors) = (degree, 0);
            }
            let group = groups.last_mut().expect("a group is open");
            let len = group.len as usize;
            let affordable = (most_factors - factors) / degree.max(1);
            let taken = (group.width() - len).min(rest.len()).min(affordable.max(1));
            group.variables[len..len + taken].copy_from_slice(&rest[..taken]);
            (group.len, group.degree) = (group.len + taken as u8, degree as u32);
            rest = &rest[taken..];
            factors += taken * degree;

            let rows = if states == 2 { 1.0 } else { states as f32 * 0.7 };
            let in_lanes = rows * (12.0 + 3.0 * degree as f32);
            let one_by_one = rows * (20.0 * f32::from(group.len) + factors as f32);
            group.sparse = group.width() < LANES || one_by_one < in_lanes;
            group.cost = if group.sparse { one_by_one } else { in_lanes };
            if are_hubs {
                group.pieces = rule.pieces(degree, states);
            }
        }
    }
    groups
}

/// For a color of this cost.
fn block_cost(total: f32) -> f32 {
    let [fewest, most] = BLOCKS_PER_COLOR;
    let blocks = (fewest * (total / fewest / USUAL_LEAST_COST).floor()).clamp(fewest, most);
    (total / blocks).clamp(BLOCK_COST.start, BLOCK_COST.end)
}

struct BlockCutter {
    groups: Vec<Group>,
    blocks: Vec<Block>,
    hubs: Vec<Hub>,
}

impl BlockCutter {
    /// Appends a tile's groups of one color, in blocks of about the `target` cost.
    fn add(&mut self, tile: u32, run: &[Group], target: f32) {
        let mut is_open = false;
        for &group in run {
            let index = self.groups.len();
            let empty = Block { groups: index..index, cost: 0.0, tile, hub: None };
            let cost = group.cost / f32::from(group.pieces);
            self.groups.push(group);
            if group.pieces > 1 {
                let (hub, first) = (Some(self.hubs.len() as u32), self.blocks.len());
                self.blocks.resize(first + usize::from(group.pieces), Block { cost, hub, ..empty });
                self.hubs.push(Hub::after(&self.hubs, first..self.blocks.len(), group.states));
                self.blocks.last_mut().expect("a hub has pieces").groups.end += 1;
                is_open = false;
                continue;
            }
            if !is_open || self.blocks.last().is_none_or(|open| open.cost + cost / 2.0 > target) {
                self.blocks.push(empty);
            }
            let block = self.blocks.last_mut().expect("a block is open");
            block.groups.end += 1;
            block.cost += cost;
            is_open = true;
        }
    }
}

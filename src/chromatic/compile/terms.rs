//! Sorts the factors around a variable into kernel classes, by looking at their tables.

use std::f64::consts::LOG2_E;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::layout::Layout;
use super::order::Order;
use crate::chain::Position;
use crate::error::{Result, ensure};
use crate::model::{CLAUSE, Factor, Graph, bond_weight};

/// Single precision serves a variable whose base-2 log-weights add up to at most this. Rounding
/// then changes a conditional probability by a few parts in 100,000 at worst.
pub const MAX_MAGNITUDE: f64 = 512.0;

/// The terms of some variables' conditionals. Weights here are base-2 logs.
#[derive(Default)]
pub struct Terms {
    pub biases: Vec<f64>,
    pub pairs: Vec<Pair>,
    pub tables: Vec<TableTerm>,
    pub digits: Vec<Digit>,
    pub clauses: Vec<ClauseTerm>,
    pub literals: Vec<Literal>,
    /// By factor: its literals, which all of its variables share.
    known_clauses: FxHashMap<u32, Range<usize>>,
    /// The last table tested for Potts form, by offset and cardinality, with the answer.
    last_potts: Option<((u32, usize), Option<f64>)>,
}

/// One variable's share of a [`Terms`].
#[derive(Clone)]
pub struct Site {
    /// A bias for each state; for a binary variable, the single bias of state 1 over state 0.
    pub biases: Range<usize>,
    pub pairs: Range<usize>,
    pub tables: Range<usize>,
    pub clauses: Range<usize>,
}

/// On a binary variable, adds `weight` to the log-odds if the binary neighbor is at state 1.
/// On any other, adds it to the state that the neighbor is at (Potts).
#[derive(Clone, Copy)]
pub struct Pair {
    pub neighbor: Position,
    rank: u32,
    pub weight: f64,
}

/// Any other factor: the entries `offset + Σ digit × stride + state × step` of the graph's values.
#[derive(Clone)]
pub struct TableTerm {
    pub offset: usize,
    pub len: usize,
    pub step: usize,
    pub digits: Range<usize>,
}

#[derive(Clone, Copy)]
pub struct Digit {
    pub neighbor: Position,
    pub stride: u32,
}

/// A clause, as one of its variables sees it. Its log-weights are natural.
pub struct ClauseTerm {
    pub satisfied: f64,
    pub violated: f64,
    pub literals: Range<usize>,
    /// Which of the literals is the variable's own.
    pub own: usize,
}

#[derive(Clone, Copy)]
pub struct Literal {
    pub position: Position,
    /// Where its mask starts in the graph's values.
    pub mask: u32,
}

/// What reading a variable's factors needs.
pub struct Source<'a> {
    pub graph: &'a Graph,
    pub layout: &'a Layout,
    pub order: &'a Order,
    /// The state bytes of the color in hand.
    pub own_bytes: Range<usize>,
}

impl Source<'_> {
    /// Comes before some variables are read, whose factors are scattered in all but the model's own
    /// order.
    #[inline]
    pub fn warm(&self, variables: &[u32]) {
        if !self.order.is_natural() {
            self.graph.warm(variables, |v| self.layout.position(v).0 ^ self.order.rank(v));
        }
    }

    /// Every neighbor passes through here, so no plan is ever built on an improper coloring.
    #[inline(always)]
    fn locate(&self, neighbor: u32) -> Result<Position> {
        let position = self.layout.position(neighbor);
        ensure!(
            !self.own_bytes.contains(&position.byte()),
            "variable {neighbor} has a neighbor of its own color"
        );
        Ok(position)
    }
}

impl Terms {
    /// Replaces the terms with those of a group's variables, and `sites` with their shares.
    pub fn read(
        &mut self,
        source: &Source<'_>,
        variables: &[u32],
        sites: &mut Vec<Site>,
    ) -> Result<()> {
        self.biases.clear();
        self.pairs.clear();
        self.tables.clear();
        self.digits.clear();
        self.clauses.clear();
        self.literals.clear();
        self.known_clauses.clear();
        sites.clear();
        for &variable in variables {
            sites.push(self.push(source, variable)?);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn push(&mut self, source: &Source<'_>, variable: u32) -> Result<Site> {
        self.push_some(source, variable, &source.graph.incidence()[variable as usize])
    }

    /// Appends the terms that these of a variable's factors give it.
    #[inline(always)]
    pub fn push_some(
        &mut self,
        source: &Source<'_>,
        variable: u32,
        factors: &[u32],
    ) -> Result<Site> {
        let graph = source.graph;
        let states = graph.cardinality(variable);
        let (bias, first_pair, first_table) =
            (self.biases.len(), self.pairs.len(), self.tables.len());
        self.biases.resize(bias + if states == 2 { 1 } else { states }, 0.0);
        let values: &[f64] = &graph.arrays().values;
        let mut log_odds = 0.0;

        let first_clause = self.clauses.len();
        for &index in factors {
            let factor = graph.factor(index);
            if factor.is_clause() {
                self.push_clause(source, variable, index)?;
                continue;
            }
            let table = &values[factor.offset as usize..];
            let pair = match *factor.scope {
                [_] if states == 2 => {
                    log_odds += table[1] - table[0];
                    continue;
                }
                [_] => {
                    let biases = self.biases[bias..].iter_mut().zip(table);
                    for (bias, log) in biases {
                        *bias += log * LOG2_E;
                    }
                    continue;
                }
                [a, b] if graph.cardinality(a ^ b ^ variable) == states => {
                    let weight = match states {
                        2 => linear(table, a == variable, &mut log_odds),
                        _ => self.potts(factor.offset, table, states),
                    };
                    weight.map(|weight| (a ^ b ^ variable, weight))
                }
                _ => None,
            };
            match pair {
                Some((other, weight)) => self.pairs.push(Pair {
                    neighbor: source.locate(other)?,
                    rank: source.order.rank(other),
                    weight,
                }),
                None => self.push_table(source, variable, factor)?,
            }
        }
        self.biases[bias] += log_odds * LOG2_E;
        self.align_pairs(first_pair);
        Ok(Site {
            biases: bias..self.biases.len(),
            pairs: first_pair..self.pairs.len(),
            tables: first_table..self.tables.len(),
            clauses: first_clause..self.clauses.len(),
        })
    }

    /// The bytes of the states that a site reads.
    pub fn reads(&self, site: &Site) -> impl Iterator<Item = usize> {
        let pairs = self.pairs[site.pairs.clone()].iter().map(|pair| pair.neighbor);
        let tables = self.tables[site.tables.clone()].iter();
        let digits = tables.flat_map(|table| &self.digits[table.digits.clone()]);
        let clauses = self.clauses[site.clauses.clone()].iter();
        let literals = clauses.flat_map(|clause| &self.literals[clause.literals.clone()]);
        let others = digits.map(|digit| digit.neighbor).chain(literals.map(|own| own.position));
        pairs.chain(others).map(Position::byte)
    }

    /// Sorts a variable's pairs by neighbor, so that on a lattice the same slot of every lane
    /// looks the same way, and merges those on one neighbor.
    #[inline]
    fn align_pairs(&mut self, first: usize) {
        if self.pairs[first..].is_sorted_by(|a, b| a.rank < b.rank) {
            return;
        }
        self.pairs[first..].sort_by_key(|pair| pair.rank);
        let mut last = first;
        for next in first + 1..self.pairs.len() {
            let pair = self.pairs[next];
            if pair.rank == self.pairs[last].rank {
                self.pairs[last].weight += pair.weight;
            } else {
                last += 1;
                self.pairs[last] = pair;
            }
        }
        self.pairs.truncate(last + 1);
    }

    /// The weight of agreeing, if a square table has one finite value on its diagonal and one off.
    fn potts(&mut self, offset: u32, table: &[f64], states: usize) -> Option<f64> {
        if let Some((_, weight)) = self.last_potts.filter(|last| last.0 == (offset, states)) {
            return weight;
        }
        let weight = bond_weight(table, states);
        self.last_potts = Some(((offset, states), weight));
        weight
    }

    #[inline(never)]
    fn push_clause(&mut self, source: &Source<'_>, variable: u32, index: u32) -> Result<()> {
        let factor = source.graph.factor(index);
        let literals = self.known_clauses.entry(index).or_insert_with(|| {
            let (first, mut mask) = (self.literals.len(), (factor.offset & !CLAUSE) + 2);
            for (&member, states) in factor.scope.iter().zip(factor.cardinalities()) {
                self.literals.push(Literal { position: source.layout.position(member), mask });
                mask += states as u32;
            }
            first..self.literals.len()
        });
        let mut own = 0;
        for (place, &member) in factor.scope.iter().enumerate() {
            if member == variable { own = place } else { source.locate(member).map(drop)? }
        }
        let logs = factor.log_weights();
        self.clauses.push(ClauseTerm {
            satisfied: logs[0],
            violated: logs[1],
            literals: literals.clone(),
            own,
        });
        Ok(())
    }

    fn push_table(&mut self, source: &Source<'_>, variable: u32, factor: Factor<'_>) -> Result<()> {
        let (first, mut step) = (self.digits.len(), 0);
        for (other, stride) in factor.strides() {
            if other == variable {
                step = stride;
            } else {
                self.digits.push(Digit { neighbor: source.locate(other)?, stride: stride as u32 });
            }
        }
        let (offset, len) = (factor.offset as usize, factor.table().len());
        self.tables.push(TableTerm { offset, len, step, digits: first..self.digits.len() });
        Ok(())
    }
}

/// Writes a 2×2 table without zeros as a term of the log-odds and a base-2 weight, which it
/// returns.
#[inline]
fn linear(table: &[f64], own_first: bool, log_odds: &mut f64) -> Option<f64> {
    let weight = bond_weight(table, 2)?;
    *log_odds += table[if own_first { 2 } else { 1 }] - table[0];
    Some(weight)
}

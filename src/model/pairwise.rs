//! Graphs of nothing but biases and bonds: Ising models, Boltzmann machines and Potts models.

use std::f64::consts::LOG2_E;

use super::factor::Factor;
use super::graph::Graph;

/// Its variables have equally many states. Weights are base-2 logs.
///
/// A bond between binary variables adds its weight where both are at state 1. Between any others
/// it adds that where they agree.
pub struct Pairwise {
    graph: Graph,
    pub states: usize,
    /// By variable and state, with a peak of 0. A binary variable has one, of state 1 over state 0.
    pub biases: Vec<f64>,
    pub bond_count: usize,
    /// The most that the weights of one variable's bonds add up to, without their signs.
    pub pull: f64,
    /// The most by which two states of a variable can differ in its conditional.
    pub reach: f64,
}

impl Pairwise {
    /// `None` unless the graph is of this kind, and has no zeros.
    pub fn new(graph: &Graph) -> Option<Self> {
        let (&states, variables) = (graph.cardinalities().first()?, graph.variable_count());
        if graph.has_zeros() || states < 2 || graph.cardinalities().iter().any(|&k| k != states) {
            return None;
        }
        let (states, mut bond_count) = (states as usize, 0);
        let rows = if states == 2 { 1 } else { states };
        let mut biases = vec![0.0; variables * rows];
        // By variable: the sums of its negative weights, and of its positive ones.
        let mut extremes = vec![[0.0; 2]; variables];
        let mut weight_of = bond_weigher(states);
        for factor in
            graph.strips().flat_map(|strip| strip.factors).map(|index| graph.factor(index))
        {
            match *factor.scope {
                _ if factor.is_clause() => return None,
                [] => {}
                [only] => {
                    let (table, own) =
                        (factor.table(), &mut biases[only as usize * rows..][..rows]);
                    for (bias, log) in own.iter_mut().zip(&table[states - rows..]) {
                        *bias += (log - table[0]) * LOG2_E;
                    }
                }
                [first, second] => {
                    let (table, ends) = (factor.table(), [first as usize, second as usize]);
                    let weight = weight_of(factor)?;
                    if states == 2 {
                        biases[ends[0]] += (table[2] - table[0]) * LOG2_E;
                        biases[ends[1]] += (table[1] - table[0]) * LOG2_E;
                    }
                    for end in ends {
                        extremes[end][usize::from(weight > 0.0)] += weight;
                    }
                    bond_count += 1;
                }
                _ => return None,
            }
        }

        let (mut pull, mut reach) = (0.0f64, 0.0f64);
        for (own, [down, up]) in biases.chunks_mut(rows).zip(extremes) {
            pull = pull.max(up - down);
            if let [bias] = *own {
                reach = reach.max(bias + up).max(-(bias + down));
                continue;
            }
            let peak = own.iter().copied().fold(f64::MIN, f64::max);
            for bias in own {
                *bias -= peak;
                reach = reach.max(up - down - *bias);
            }
        }
        Some(Self { graph: graph.clone(), states, biases, bond_count, pull, reach })
    }

    pub fn variable_count(&self) -> usize {
        self.graph.variable_count()
    }

    pub fn mean_degree(&self) -> f64 {
        2.0 * self.bond_count as f64 / self.variable_count() as f64
    }

    /// Each with its ends. Two may have the same.
    pub fn bonds(&self) -> impl Iterator<Item = ([u32; 2], f64)> {
        let mut weight_of = bond_weigher(self.states);
        self.graph
            .factors()
            .filter_map(move |factor| Some((factor.scope.try_into().ok()?, weight_of(factor)?)))
    }
}

/// [`bond_weight`] for one factor after another. A table that they share is read once.
fn bond_weigher(states: usize) -> impl FnMut(Factor<'_>) -> Option<f64> {
    let (mut offset, mut weight) = (None, None);
    move |factor| {
        if offset != Some(factor.offset) {
            (offset, weight) = (Some(factor.offset), bond_weight(factor.table(), states));
        }
        weight
    }
}

/// The base-2 weight of a square table, if it is a bond with finite entries. A binary one leaves a
/// bias on each end too.
#[inline]
pub fn bond_weight(table: &[f64], states: usize) -> Option<f64> {
    let weight = if states == 2 {
        binary_bond_weight(table)
    } else {
        let (agree, differ) = (table[0], *table.get(1)?);
        for (own, row) in table.chunks(states).take(states).enumerate() {
            if (0..states).any(|other| row[other] != if other == own { agree } else { differ }) {
                return None;
            }
        }
        (agree - differ) * LOG2_E
    };
    weight.is_finite().then_some(weight)
}

/// The same for a binary table. A zero makes it infinite, or no number.
#[inline(always)]
pub fn binary_bond_weight(table: &[f64]) -> f64 {
    ((table[3] - table[2]) - (table[1] - table[0])) * LOG2_E
}

//! A model in the form that kernels across replicas read, in base-2 logs and single precision.
//!
//! The log-weight is U + L, with U from the unary factors and L from the rest. A pairwise table
//! that only asks whether its ends agree becomes a bond. So does every binary one without zeros,
//! with a field on each end. The fields are part of L.

use std::f64::consts::LOG2_E;
use std::ops::Range;

use fearless_simd::Level;
use rustc_hash::FxHashMap;

use super::panels::BondPanels;
use crate::error::{Result, ensure};
use crate::lanes::math::GATHER_PADDING;
use crate::lanes::simd;
use crate::model::{Factor, Graph, Lists};

/// A replica's state has 16 bits.
const MOST_STATES: usize = 1 << 16;
/// Stands for an infinite penalty, in sums that must not become NaN.
pub const FORBIDDEN: f32 = 1e15;
/// A table with a wider range than this stays a table. As a bond and two fields, its large parts
/// would cancel, and take the small ones' digits with them.
const WIDEST_BOND: f64 = 64.0;

/// What one state of one variable adds to U, and to L.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Bias {
    pub unary: f32,
    pub field: f32,
}

/// Adds `weight` to L where two variables with equally many states agree.
#[derive(Clone, Copy)]
pub struct Edge {
    pub ends: [u32; 2],
    pub weight: f32,
}

/// An edge, as one of its ends sees it.
#[derive(Clone, Copy, Default)]
pub struct Bond {
    pub other: u32,
    pub weight: f32,
}

/// Any other factor. Its entries have a peak of 0, and a zero is −∞. A clause has two: for none of
/// its literals satisfied, and for some.
#[derive(Clone, Copy, Default)]
pub struct Table {
    /// Where its entries and its members start in the model's lists, and their numbers.
    pub first: u32,
    pub len: u32,
    first_member: u32,
    arity: u32,
    pub is_clause: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Member {
    pub variable: u32,
    /// In a table, the variable's stride. In a clause, where the entries start that are 1 at each
    /// state which satisfies it, and 0 at the others.
    pub place: u32,
}

/// A table, as one of its members sees it.
#[derive(Clone, Copy, Default)]
pub struct Membership {
    pub table: Table,
    pub own: Member,
}

impl Table {
    /// Rough nanoseconds to find one of its entries in every lane.
    pub fn lookup_cost(&self) -> f64 {
        if self.len as usize <= GATHER_PADDING { 2.0 } else { 10.0 }
    }
}

pub struct Interactions {
    pub graph: Graph,
    pub level: Level,
    /// By variable and state.
    pub biases: Lists<Bias>,
    /// The variables whose biases differ between their states.
    pub biased: Vec<u32>,
    pub edges: Vec<Edge>,
    /// By variable.
    pub bonds: Lists<Bond>,
    /// The same again, if the model is dense.
    pub panels: Option<BondPanels>,
    pub tables: Vec<Table>,
    pub tables_of: Lists<Membership>,
    /// By binary variable: its log-odds from its biases and bonds, with every neighbor at 0.
    pub resting_odds: Vec<Bias>,
    /// The lists that tables index into.
    pub members: Vec<Member>,
    pub entries: Vec<f32>,
    /// What all these leave out of U, and of L, in natural logs.
    pub constants: [f64; 2],
}

impl Interactions {
    pub fn new(graph: &Graph) -> Result<Self> {
        Self::sorted(graph, 0)
    }

    /// With the unary factors in L too, so that β scales the whole log-weight. None has a zero.
    pub fn wholly_tempered(graph: &Graph) -> Result<Self> {
        Self::sorted(graph, 1)
    }

    fn sorted(graph: &Graph, unary_part: usize) -> Result<Self> {
        ensure!(
            Self::can_hold(graph),
            kind = Limit,
            "tempering and annealing are for variables of at most {MOST_STATES} states"
        );
        let mut sorter = FactorSorter::new(graph, unary_part);
        for factor in graph.factors() {
            sorter.add(factor);
        }
        Ok(sorter.finish(graph))
    }

    /// log Z at β = 0 and λ = 0, with the constants of L. The variables are independent there.
    pub fn hot_log_z(&self) -> f64 {
        let weight = |bias: &Bias| f64::from(bias.unary).exp2();
        let own = self.biases.iter().map(|biases| biases.iter().map(weight).sum::<f64>().ln());
        own.sum::<f64>() + self.constants[0] + self.constants[1]
    }

    pub fn can_hold(graph: &Graph) -> bool {
        graph.cardinalities().iter().all(|&states| states as usize <= MOST_STATES)
    }

    #[inline(always)]
    pub fn members_of(&self, table: &Table) -> &[Member] {
        &self.members[table.first_member as usize..][..table.arity as usize]
    }
}

/// Gives each factor its form.
struct FactorSorter {
    starts: Vec<usize>,
    /// By variable and state, in natural logs: the parts of U and of L.
    biases: Vec<[f64; 2]>,
    constants: [f64; 2],
    /// Which of the two the unary factors go into.
    unary_part: usize,
    edges: Vec<Edge>,
    tables: Vec<Table>,
    members: Vec<Member>,
    entries: Vec<f32>,
    /// By the graph's offset and length: where a table that recurs was put, and its peak.
    stored: FxHashMap<(u32, usize), (usize, f64)>,
}

impl FactorSorter {
    fn new(graph: &Graph, unary_part: usize) -> Self {
        Self {
            unary_part,
            starts: graph.state_starts(),
            biases: vec![[0.0; 2]; graph.state_count()],
            constants: [0.0; 2],
            edges: Vec::new(),
            tables: Vec::new(),
            members: Vec::new(),
            entries: Vec::new(),
            stored: Default::default(),
        }
    }

    fn add(&mut self, factor: Factor<'_>) {
        match *factor.scope {
            [] => self.constants[0] += factor.log_value(|_| 0),
            [only] => {
                let states = self.starts[only as usize]..self.starts[only as usize + 1];
                for (state, bias) in (0..).zip(&mut self.biases[states]) {
                    bias[self.unary_part] += factor.log_value(|_| state);
                }
            }
            [first, second] if !factor.is_clause() => {
                if !self.add_bond(factor, [first, second]) {
                    self.add_table(factor);
                }
            }
            _ => self.add_table(factor),
        }
    }

    /// False if the table is no bond.
    fn add_bond(&mut self, factor: Factor<'_>, ends: [u32; 2]) -> bool {
        let [states, others] =
            ends.map(|end| self.starts[end as usize + 1] - self.starts[end as usize]);
        let table = factor.table();
        let is_narrow = |log: &f64| (log - table[0]).abs() * LOG2_E <= WIDEST_BOND;
        if states != others || states < 2 || !table.iter().all(is_narrow) {
            return false;
        }
        let weight = if let [a, b, c, d] = *table {
            let weight = ((a - b) + (d - c)) / 2.0;
            // These forms are exactly 0 for a symmetric table.
            self.biases[self.starts[ends[0] as usize] + 1][1] += ((c - b) + (d - a)) / 2.0;
            self.biases[self.starts[ends[1] as usize] + 1][1] += ((b - c) + (d - a)) / 2.0;
            weight
        } else {
            let like = |entry: usize| table[usize::from(!entry.is_multiple_of(states + 1))];
            if (0..table.len()).any(|entry| table[entry] != like(entry)) {
                return false;
            }
            table[0] - table[1]
        };
        self.constants[1] += table[0] - weight;
        self.edges.push(Edge { ends, weight: bits(weight) });
        true
    }

    fn add_table(&mut self, factor: Factor<'_>) {
        let first_member = self.members.len();
        let entries = if let Some(clause) = factor.clause() {
            for (variable, mask) in clause.literals() {
                self.members.push(Member { variable, place: self.entries.len() as u32 });
                self.entries.extend(mask.0.iter().map(|&fails| f32::from(fails == 0.0)));
            }
            self.store(factor.offset, &[clause.violated, clause.satisfied])
        } else {
            for (variable, stride) in factor.strides() {
                self.members.push(Member { variable, place: stride as u32 });
            }
            self.store(factor.offset, factor.table())
        };
        self.tables.push(Table {
            first: entries.start as u32,
            len: entries.len() as u32,
            first_member: first_member as u32,
            arity: factor.scope.len() as u32,
            is_clause: factor.is_clause(),
        });
    }

    fn store(&mut self, offset: u32, logs: &[f64]) -> Range<usize> {
        let &mut (first, peak) = self.stored.entry((offset, logs.len())).or_insert_with(|| {
            let (first, peak) = (self.entries.len(), peak_of(logs.iter().copied()));
            self.entries.extend(logs.iter().map(|log| bits(log - peak)));
            (first, peak)
        });
        self.constants[1] += peak;
        first..first + logs.len()
    }

    fn finish(mut self, graph: &Graph) -> Interactions {
        let mut biases = Lists::default();
        for span in self.starts.windows(2) {
            let own = &self.biases[span[0]..span[1]];
            let peaks = [0, 1].map(|part| peak_of(own.iter().map(|bias| bias[part])));
            for (constant, peak) in self.constants.iter_mut().zip(peaks) {
                *constant += peak;
            }
            biases.push(own.iter().map(|[unary, field]| Bias {
                unary: bits(unary - peaks[0]).max(-FORBIDDEN),
                field: bits(field - peaks[1]),
            }));
        }
        let bonds = self.edges.iter().flat_map(|&Edge { ends: [first, second], weight }| {
            [(first, Bond { other: second, weight }), (second, Bond { other: first, weight })]
        });
        let bonds = Lists::grouped(graph.variable_count(), bonds);
        let memberships = self.tables.iter().flat_map(|&table| {
            let members = &self.members[table.first_member as usize..][..table.arity as usize];
            members.iter().map(move |&own| (own.variable, Membership { table, own }))
        });
        self.entries.extend([0.0; GATHER_PADDING]);
        let is_biased = |&variable: &u32| {
            let own: &[Bias] = &biases[variable as usize];
            own.iter().any(|bias| *bias != own[0])
        };
        let edges = self.edges.iter().map(|edge| (edge.ends, edge.weight));
        let panels = BondPanels::suit(graph, edges.len()).then(|| BondPanels::new(graph, edges));
        Interactions {
            graph: graph.clone(),
            level: simd::level(),
            biased: graph.variables().filter(is_biased).collect(),
            resting_odds: biases.iter().zip(bonds.iter()).map(resting_odds).collect(),
            biases,
            bonds,
            panels,
            tables_of: Lists::grouped(graph.variable_count(), memberships),
            edges: self.edges,
            tables: self.tables,
            members: self.members,
            entries: self.entries,
            constants: self.constants,
        }
    }
}

fn resting_odds((biases, bonds): (&[Bias], &[Bond])) -> Bias {
    let [zero, one] = biases else { return Bias::default() };
    let weights: f64 = bonds.iter().map(|bond| f64::from(bond.weight)).sum();
    Bias { unary: one.unary - zero.unary, field: (one.field - zero.field) - weights as f32 }
}

/// A natural log as a base-2 one. Only a zero becomes −∞.
fn bits(log: f64) -> f32 {
    let bits = (log * LOG2_E) as f32;
    if log.is_finite() { bits.max(-FORBIDDEN / 1e3) } else { bits }
}

fn peak_of(logs: impl Iterator<Item = f64>) -> f64 {
    logs.fold(f64::NEG_INFINITY, f64::max)
}

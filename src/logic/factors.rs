//! Turns ground formulas into factors, and sums those of equal scope.
//!
//! A weight applies to its whole formula: the factor is e^w where that holds, and 1 elsewhere.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use crate::error::{Result, bail, ensure};
use crate::model::{LARGEST_CLAUSE_TABLE, Mask, ModelBuilder, next_state};

/// A formula that is no clause must be a table, of at most this many entries.
const LARGEST_TABLE: usize = 1 << 16;
/// A clause's variables are all neighbors, so coloring it takes time in the square of its length.
const LONGEST_CLAUSE: usize = 20_000;
const UNSATISFIABLE: &str = "the hard formulas are unsatisfiable, given the evidence";

/// A formula over variables, in which only the whole can be a constant.
#[derive(Clone)]
pub enum Ground {
    Constant(bool),
    Literal { variable: u32, state: u32, positive: bool },
    Junction { decider: bool, parts: Vec<Ground> },
}

impl Ground {
    pub fn junction(decider: bool, operands: impl Iterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for operand in operands {
            match operand {
                Self::Constant(value) if value == decider => return operand,
                Self::Constant(_) => {}
                Self::Junction { decider: inner, parts: more } if inner == decider => {
                    parts.extend(more)
                }
                other => parts.push(other),
            }
        }
        match parts.len() {
            0 => Self::Constant(!decider),
            1 => parts.remove(0),
            _ => Self::Junction { decider, parts },
        }
    }

    /// Rough bytes for its factor, while grounding and afterward.
    pub fn bytes(&self) -> f64 {
        let mut scope = Vec::new();
        self.list_variables(&mut scope);
        let entries = (scope.len() as f64).exp2();
        let is_table = self.as_clause().is_none() || entries <= LARGEST_CLAUSE_TABLE as f64;
        let entries =
            if is_table { entries.min(LARGEST_TABLE as f64) } else { 4.0 * scope.len() as f64 };
        if scope.is_empty() { 0.0 } else { 200.0 + 16.0 * entries }
    }

    fn list_variables(&self, scope: &mut Vec<u32>) {
        match self {
            Self::Constant(_) => {}
            Self::Literal { variable, .. } => scope.push(*variable),
            Self::Junction { parts, .. } => {
                parts.iter().for_each(|part| part.list_variables(scope))
            }
        }
    }

    fn holds(&self, at: &impl Fn(u32) -> u32) -> bool {
        match self {
            Self::Constant(value) => *value,
            Self::Literal { variable, state, positive } => (at(*variable) == *state) == *positive,
            Self::Junction { decider, parts } => {
                parts.iter().any(|part| part.holds(at) == *decider) == *decider
            }
        }
    }

    /// The decider and parts of a junction of literals. A conjunction is a clause's negation.
    fn as_clause(&self) -> Option<(bool, &[Self])> {
        match self {
            Self::Junction { decider, parts }
                if parts.iter().all(|part| matches!(part, Self::Literal { .. })) =>
            {
                Some((*decider, parts))
            }
            Self::Literal { .. } => Some((true, std::slice::from_ref(self))),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Factors {
    /// By scope, in increasing order.
    tables: IndexMap<Vec<u32>, Vec<f64>, FxBuildHasher>,
    /// By scope and masks: the log-weights when satisfied and when violated.
    clauses: IndexMap<(Vec<u32>, Vec<bool>), [f64; 2], FxBuildHasher>,
    scope: Vec<u32>,
    digits: Vec<u32>,
}

impl Factors {
    /// Adds a formula with its weight, which is infinite if it is hard.
    pub fn add(&mut self, ground: Ground, weight: f64, cardinalities: &[u32]) -> Result<()> {
        let is_hard = weight.is_infinite();
        let log = |holds: bool| match (is_hard, holds) {
            (true, false) => f64::NEG_INFINITY,
            (false, true) => weight,
            _ => 0.0,
        };
        let ground = match ground {
            Ground::Constant(false) if is_hard => {
                bail!(kind = ImpossibleEvidence, "{UNSATISFIABLE}")
            }
            Ground::Constant(_) => return Ok(()),
            Ground::Junction { decider: false, parts } if is_hard => {
                return parts
                    .into_iter()
                    .try_for_each(|part| self.add(part, weight, cardinalities));
            }
            other => other,
        };
        let Self { tables, clauses, scope, digits } = self;
        scope.clear();
        ground.list_variables(scope);
        scope.sort_unstable();
        scope.dedup();
        let states = |variable: &u32| cardinalities[*variable as usize] as usize;
        let size = scope.iter().map(states).fold(1, usize::saturating_mul);
        let place = |variable: u32| scope.partition_point(|&other| other < variable);

        if size > LARGEST_CLAUSE_TABLE
            && scope.len() > 2
            && let Some((decider, literals)) = ground.as_clause()
        {
            ensure!(
                scope.len() <= LONGEST_CLAUSE,
                kind = Limit,
                "a ground clause has {} unknown atoms, and \
                 the limit is {LONGEST_CLAUSE}",
                scope.len()
            );
            let mut masks: Vec<Vec<bool>> =
                scope.iter().map(|variable| vec![true; states(variable)]).collect();
            for literal in literals {
                let Ground::Literal { variable, .. } = *literal else { continue };
                for (state, fails) in (0..).zip(&mut masks[place(variable)]) {
                    *fails &= literal.holds(&|_| state) != decider;
                }
            }
            let logs = clauses.entry((scope.clone(), masks.concat())).or_default();
            *logs = [logs[0] + log(decider), logs[1] + log(!decider)];
        } else if size <= LARGEST_TABLE {
            let index = tables
                .get_index_of(scope)
                .unwrap_or_else(|| tables.insert_full(scope.clone(), vec![0.0; size]).0);
            digits.clear();
            digits.resize(scope.len(), 0);
            for entry in &mut tables[index] {
                *entry += log(ground.holds(&|variable| digits[place(variable)]));
                next_state(digits, |place| states(&scope[place]));
            }
            ensure!(
                tables[index].iter().any(|log| log.is_finite()),
                kind = ImpossibleEvidence,
                "{UNSATISFIABLE}"
            );
        } else {
            return self.distribute(ground, weight, cardinalities);
        }
        Ok(())
    }

    /// Splits a hard `A v (B ^ C)` into `A v B` and `A v C`.
    fn distribute(&mut self, ground: Ground, weight: f64, cardinalities: &[u32]) -> Result<()> {
        if let (Ground::Junction { parts, .. }, true) = (ground, weight.is_infinite()) {
            let (literals, others): (Vec<Ground>, Vec<Ground>) =
                parts.into_iter().partition(|part| matches!(part, Ground::Literal { .. }));
            if let [Ground::Junction { parts, .. }] = &others[..] {
                let with =
                    |part: &Ground| Ground::junction(true, literals.iter().chain([part]).cloned());
                return parts
                    .iter()
                    .try_for_each(|part| self.add(with(part), weight, cardinalities));
            }
        }
        bail!(
            kind = Limit,
            "a formula that is neither a clause nor a conjunction is supported only up to {LARGEST_TABLE} joint \
             states, and this one has {} unknown atoms: name its parts with more predicates",
            self.scope.len()
        );
    }

    pub fn absorb(&mut self, other: Self) {
        let add = |sums: &mut [f64], terms: &[f64]| {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term)
        };
        for (scope, table) in other.tables {
            self.tables.entry(scope).and_modify(|sums| add(sums, &table)).or_insert(table);
        }
        for (key, logs) in other.clauses {
            add(self.clauses.entry(key).or_default(), &logs);
        }
    }

    pub fn add_to(self, builder: &mut ModelBuilder) -> Result<()> {
        for (scope, table) in self.tables {
            let name = || builder.names().variable(scope[0] as usize);
            ensure!(
                table.iter().any(|log| log.is_finite()),
                kind = ImpossibleEvidence,
                "{UNSATISFIABLE}: they contradict each other at {}",
                name()
            );
            // A tautology ties nothing together.
            if table.iter().any(|&log| log != table[0]) {
                builder.table(&scope, &table)?;
            }
        }
        for ((scope, fails), logs) in self.clauses {
            let fails: Vec<f64> = fails.into_iter().map(f64::from).collect();
            let mut rest = fails.as_slice();
            let masks = scope
                .iter()
                .filter_map(|&v| rest.split_off(..builder.cardinalities()[v as usize] as usize));
            builder.clause(&scope, &Vec::from_iter(masks.map(Mask)), logs)?;
        }
        Ok(())
    }
}

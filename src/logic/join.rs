//! Visits the bindings of a rule's free variables that the evidence leaves open.
//!
//! A *guard* is an atom whose falsehood settles the formula, such as a premise. Only its atoms that
//! are not false need a visit, so the guards are joined like the tables of a database. After each
//! step, the atoms that are bound by then get a chance to settle the formula.

use rand::RngExt;
use rustc_hash::FxHashMap;

use super::formula::{Atom, Rule, Term};
use super::program::Program;
use super::world::{Truth, World};
use crate::error::Result;
use crate::lanes::random::Stream;

pub struct Join<'a> {
    pub rule: &'a Rule,
    pub program: &'a Program,
    pub world: &'a World,
    steps: Vec<Step>,
    /// Atoms that are false in every binding of this join, and one that is false in none. Other
    /// joins have the other bindings.
    falses: Vec<usize>,
    split: Option<usize>,
}

/// Binds more variables, from the rows that agree with those bound already.
struct Step {
    keys: Vec<usize>,
    binds: Vec<usize>,
    /// By the values of the keys: the values of `binds`, row after row.
    rows: FxHashMap<Vec<u32>, Vec<u32>>,
    /// The atoms that this step completes.
    ready: Vec<usize>,
}

/// A binding under construction, with the truth of each atom that it has completed.
pub struct JoinCursor {
    pub binding: Vec<u32>,
    pub truths: Vec<Option<Truth>>,
    key: Vec<u32>,
}

impl<'a> Join<'a> {
    /// Joins that between them visit each open binding once.
    pub fn plan(rule: &'a Rule, program: &'a Program, world: &'a World) -> Vec<Self> {
        let is_sparse = |&atom: &usize| {
            let Atom { predicate, .. } = &rule.atoms[atom];
            variables(&rule.atoms[atom]).all(|v| rule.variables[v].is_free)
                && predicate.is_none_or(|p| world.relations[p].is_sparse())
        };
        let mut sparse: Vec<usize> = (0..rule.atoms.len()).filter(is_sparse).collect();
        let settle =
            |falses: &[usize]| is_moot(rule, |atom| falses.contains(&atom).then_some(false));
        let (mut joins, mut falses) = (Vec::new(), Vec::new());
        while !settle(&falses) {
            let guards: Vec<usize> = sparse
                .iter()
                .copied()
                .filter(|&atom| settle(&[&falses[..], &[atom]].concat()))
                .collect();
            // No one atom is a guard in `A(x) v B(x) => C(x)`. So join on A, and then on B where A
            // is false.
            let split = sparse.pop().filter(|&last| {
                guards.is_empty() && settle(&[&falses[..], &sparse, &[last]].concat())
            });
            let mut join =
                Self { rule, program, world, steps: Vec::new(), falses: falses.clone(), split };
            join.add_steps(split.map_or(guards, |atom| vec![atom]));
            joins.push(join);
            let Some(atom) = split else { break };
            falses.push(atom);
        }
        joins
    }

    fn add_steps(&mut self, mut guards: Vec<usize>) {
        let rule = self.rule;
        let mut bound = vec![false; rule.variables.len()];
        let mut waiting: Vec<usize> = (0..rule.atoms.len()).collect();
        // The first step binds nothing, and completes the atoms that have no variables.
        let mut next = Some(Step::new(Vec::new(), Vec::new()));
        while let Some(mut step) = next {
            for &variable in &step.binds {
                bound[variable] = true;
            }
            step.ready = waiting
                .extract_if(.., |atom| variables(&rule.atoms[*atom]).all(|v| bound[v]))
                .collect();
            guards.retain(|guard| waiting.contains(guard));
            self.steps.push(step);
            let fan_out = |step: &Step| {
                step.rows.values().map(Vec::len).sum::<usize>()
                    / (step.binds.len() * step.rows.len().max(1))
            };
            next = guards
                .iter()
                .map(|&guard| self.index(&rule.atoms[guard], &bound))
                .min_by_key(fan_out)
                .or_else(|| {
                    let variable =
                        (0..bound.len()).find(|&v| !bound[v] && rule.variables[v].is_free)?;
                    let mut step = Step::new(Vec::new(), vec![variable]);
                    step.rows.insert(Vec::new(), (0..self.domain(variable)).collect());
                    Some(step)
                });
        }
    }

    pub fn domain(&self, variable: usize) -> u32 {
        self.program.size(self.rule.variables[variable].kind)
    }

    /// A step through the atoms that match a guard and are not false.
    fn index(&self, guard: &Atom, bound: &[bool]) -> Step {
        let (keys, binds) = (0..bound.len())
            .filter(|&v| guard.terms.contains(&Term::Variable(v)))
            .partition(|&v| bound[v]);
        let (mut step, mut binding) = (Step::new(keys, binds), vec![0; bound.len()]);
        let diagonal: Vec<Vec<u32>>;
        let tuples = match guard.predicate {
            Some(predicate) => &self.world.relations[predicate].tuples,
            None => {
                diagonal = (0..self.domain(step.binds[0])).map(|value| vec![value; 2]).collect();
                &diagonal
            }
        };
        for tuple in tuples {
            for (term, &value) in guard.terms.iter().zip(tuple) {
                if let Term::Variable(variable) = term {
                    binding[*variable] = value;
                }
            }
            if guard.terms.iter().zip(tuple).all(|(term, &value)| term.value(&binding) == value) {
                let rows =
                    step.rows.entry(step.keys.iter().map(|&v| binding[v]).collect()).or_default();
                rows.extend(step.binds.iter().map(|&v| binding[v]));
            }
        }
        step
    }

    #[inline]
    pub fn truth(&self, atom: usize, binding: &[u32]) -> Truth {
        let Atom { predicate, terms } = &self.rule.atoms[atom];
        match predicate {
            Some(predicate) => {
                self.world.relations[*predicate].truth(terms.iter().map(|term| term.value(binding)))
            }
            None => Truth::Known(terms[0].value(binding) == terms[1].value(binding)),
        }
    }

    /// Takes one row of a step, and says whether the formula is still open.
    fn enter(&self, step: &Step, row: &[u32], cursor: &mut JoinCursor) -> bool {
        for (&variable, &value) in step.binds.iter().zip(row) {
            cursor.binding[variable] = value;
        }
        for &atom in &step.ready {
            cursor.truths[atom] = Some(self.truth(atom, &cursor.binding));
        }
        let known = |atom: usize| match cursor.truths[atom] {
            Some(Truth::Known(value)) => Some(value),
            _ => None,
        };
        let is_elsewhere = |&atom: &usize| match known(atom) {
            Some(false) => self.split == Some(atom),
            _ => self.falses.contains(&atom),
        };
        !step.ready.iter().any(is_elsewhere) && !is_moot(self.rule, known)
    }

    fn start(&self) -> Option<JoinCursor> {
        let mut cursor = JoinCursor {
            binding: vec![0; self.rule.variables.len()],
            truths: vec![None; self.rule.atoms.len()],
            key: Vec::new(),
        };
        self.enter(&self.steps[0], &[], &mut cursor).then_some(cursor)
    }

    /// Visits the open bindings in one of `shares` parts of the join.
    pub fn visit(
        &self,
        [share, shares]: [usize; 2],
        mut visit: impl FnMut(&mut JoinCursor) -> Result<()>,
    ) -> Result<()> {
        match self.start() {
            Some(mut cursor) if share == 0 || self.steps.len() > 1 => {
                self.descend(&self.steps[1..], [share, shares], &mut cursor, &mut visit)
            }
            _ => Ok(()),
        }
    }

    fn descend(
        &self,
        steps: &[Step],
        [share, shares]: [usize; 2],
        cursor: &mut JoinCursor,
        visit: &mut impl FnMut(&mut JoinCursor) -> Result<()>,
    ) -> Result<()> {
        let Some((step, later)) = steps.split_first() else { return visit(cursor) };
        let rows = step.rows_for(cursor);
        let count = rows.len();
        for row in rows.take(count * (share + 1) / shares).skip(count * share / shares) {
            if self.enter(step, row, cursor) {
                self.descend(later, [0, 1], cursor, visit)?;
            }
        }
        for &atom in &step.ready {
            cursor.truths[atom] = None;
        }
        Ok(())
    }

    /// One random descent (Knuth's estimator). Returns its estimate of the rows that a full visit
    /// reads and, if it ends at an open binding, that binding and its estimate of their number.
    pub fn probe(&self, rng: &mut Stream) -> (f64, Option<(JoinCursor, f64)>) {
        let Some(mut cursor) = self.start() else { return (0.0, None) };
        let (mut read, mut weight) = (0.0, 1.0);
        for step in &self.steps[1..] {
            let mut rows = step.rows_for(&mut cursor);
            weight *= rows.len() as f64;
            read += weight;
            if !rows
                .nth(rng.random_range(0..rows.len().max(1)))
                .is_some_and(|row| self.enter(step, row, &mut cursor))
            {
                return (read, None);
            }
        }
        (read, Some((cursor, weight)))
    }
}

impl Step {
    fn new(keys: Vec<usize>, binds: Vec<usize>) -> Self {
        Self { keys, binds, rows: FxHashMap::default(), ready: Vec::new() }
    }

    fn rows_for(&self, cursor: &mut JoinCursor) -> std::slice::ChunksExact<'_, u32> {
        cursor.key.clear();
        cursor.key.extend(self.keys.iter().map(|&variable| cursor.binding[variable]));
        self.rows.get(&cursor.key).map_or(&[][..], Vec::as_slice).chunks_exact(self.binds.len())
    }
}

fn variables(atom: &Atom) -> impl Iterator<Item = usize> {
    atom.terms.iter().filter_map(|term| match term {
        Term::Variable(variable) => Some(*variable),
        Term::Constant(_) => None,
    })
}

/// Whether the known atoms make the rule a constant. A hard rule that they break still needs a
/// visit.
fn is_moot(rule: &Rule, truth: impl Fn(usize) -> Option<bool>) -> bool {
    rule.formula.settled(&truth).is_some_and(|value| value || rule.weight.is_finite())
}

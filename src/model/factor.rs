//! One factor of a graph: a table, or a clause that is too long to be one.

use super::arrays::{Arrays, CLAUSE};

/// A table has a log-weight for each joint state of its scope, the last variable changing fastest.
/// The methods that speak of tables are for those factors only.
#[derive(Clone, Copy)]
pub struct Factor<'a> {
    pub scope: &'a [u32],
    /// Where the entries start in the graph's values, with [`CLAUSE`] set if this is one. Equal
    /// offsets and shapes mean equal entries.
    pub offset: u32,
    pub(super) arrays: &'a Arrays,
}

/// A factor with two log-weights: `violated` if every variable is at a state that fails it, and
/// `satisfied` otherwise. Its entries are those two, and then a mask for each variable.
#[derive(Clone, Copy)]
pub struct Clause<'a> {
    pub satisfied: f64,
    pub violated: f64,
    factor: Factor<'a>,
    masks: &'a [f64],
}

/// By state of one variable of a clause: 1 if it fails the clause, and 0 if it satisfies it.
#[derive(Clone, Copy)]
pub struct Mask<'a>(pub &'a [f64]);

impl Mask<'_> {
    #[inline]
    pub fn fails(self, state: u32) -> bool {
        self.0[state as usize] != 0.0
    }
}

impl<'a> Clause<'a> {
    #[inline]
    pub fn literals(self) -> impl Iterator<Item = (u32, Mask<'a>)> + Clone {
        let variables = self.factor.scope.iter().zip(self.factor.cardinalities());
        variables.scan(self.masks, |masks, (&variable, states)| {
            Some((variable, Mask(masks.split_off(..states)?)))
        })
    }

    #[inline]
    pub fn log_value(self, fails: bool) -> f64 {
        if fails { self.violated } else { self.satisfied }
    }
}

impl<'a> Factor<'a> {
    #[inline]
    pub fn cardinalities(&self) -> impl DoubleEndedIterator<Item = usize> + Clone + use<'a> {
        let all: &'a [u32] = &self.arrays.cardinalities;
        self.scope.iter().map(move |&variable| all[variable as usize] as usize)
    }

    #[inline]
    pub fn is_clause(&self) -> bool {
        self.offset >= CLAUSE
    }

    #[inline]
    pub fn clause(&self) -> Option<Clause<'a>> {
        let entries = &self.arrays.values[self.offset.checked_sub(CLAUSE)? as usize..];
        Some(Clause {
            satisfied: entries[0],
            violated: entries[1],
            factor: *self,
            masks: &entries[2..],
        })
    }

    /// Every log-weight that the factor can take.
    pub fn log_weights(&self) -> &'a [f64] {
        if self.is_clause() { &self.entries()[..2] } else { self.table() }
    }

    /// What the graph stores for this factor.
    pub fn entries(&self) -> &'a [f64] {
        match self.offset.checked_sub(CLAUSE) {
            Some(start) => {
                &self.arrays.values[start as usize..][..2 + self.cardinalities().sum::<usize>()]
            }
            None => self.table(),
        }
    }

    #[inline]
    pub fn table(&self) -> &'a [f64] {
        &self.arrays.values[self.offset as usize..][..self.cardinalities().product()]
    }

    /// Each variable with its stride in the table, from the last variable to the first.
    #[inline]
    pub fn strides(&self) -> impl Iterator<Item = (u32, usize)> + use<'a> {
        let variables = self.scope.iter().rev().zip(self.cardinalities().rev());
        variables.scan(1, |stride, (&variable, states)| {
            Some((variable, std::mem::replace(stride, *stride * states)))
        })
    }

    #[inline(always)]
    pub fn log_value(&self, state: impl Fn(u32) -> u32) -> f64 {
        if let Some(clause) = self.clause() {
            return clause.log_value(clause.literals().all(|(v, mask)| mask.fails(state(v))));
        }
        let append =
            |index: u32, &v: &u32| index * self.arrays.cardinalities[v as usize] + state(v);
        let index = match self.scope {
            [only] => state(*only),
            [first, second] => append(state(*first), second),
            scope => scope.iter().fold(0, append),
        };
        self.arrays.values[(self.offset + index) as usize]
    }

    /// Adds this factor's log-weight at each state of `variable`, the others being at `state`.
    #[inline]
    pub fn add_conditional(&self, variable: u32, state: impl Fn(u32) -> u32, logs: &mut [f64]) {
        if let Some(clause) = self.clause() {
            let rest_fail =
                clause.literals().all(|(v, mask)| v == variable || mask.fails(state(v)));
            let (_, own) =
                clause.literals().find(|literal| literal.0 == variable).expect("in the scope");
            for (state, log) in (0..).zip(logs) {
                *log += clause.log_value(rest_fail && own.fails(state));
            }
            return;
        }
        let (offset, step) = match *self.scope {
            [_] => (0, 1),
            [first, second] if second == variable => (state(first) as usize * logs.len(), 1),
            [_, second] => {
                (state(second) as usize, self.arrays.cardinalities[second as usize] as usize)
            }
            _ => self.row(variable, state),
        };
        let start = self.offset as usize + offset;
        for (own, log) in logs.iter_mut().enumerate() {
            *log += self.arrays.values[start + own * step];
        }
    }

    /// The first entry and the stride of `variable` in the table, the others being at `state`.
    #[inline]
    fn row(&self, variable: u32, state: impl Fn(u32) -> u32) -> (usize, usize) {
        let (mut first, mut step) = (0, 0);
        for (other, stride) in self.strides() {
            if other == variable {
                step = stride;
            } else {
                first += stride * state(other) as usize;
            }
        }
        (first, step)
    }

    /// Whether some joint state of the scope has weight zero.
    pub fn has_zeros(&self) -> bool {
        self.log_weights().contains(&f64::NEG_INFINITY)
    }
}

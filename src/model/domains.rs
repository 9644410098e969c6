//! The states that each variable can still take, narrowed by generalized arc consistency.

use super::factor::{Clause, Factor};
use super::graph::{Graph, next_state};

/// Live states, with a trail so that a search can take removals back.
#[derive(Clone)]
pub struct Domains<'a> {
    graph: &'a Graph,
    starts: Vec<usize>,
    live: Vec<bool>,
    sizes: Vec<u32>,
    trail: Vec<(u32, u32)>,
    /// By factor: whether it has zeros, and whether it waits in `queue`.
    hard: Vec<bool>,
    queued: Vec<bool>,
    queue: Vec<u32>,
    /// Table entries visited so far: a measure of effort that is the same on every machine.
    pub effort: u64,
    choices: Vec<Vec<LiveState>>,
    digits: Vec<u32>,
}

/// A live state of one variable of the factor under revision.
#[derive(Clone, Copy)]
struct LiveState {
    state: u32,
    offset: usize,
    supported: bool,
}

impl<'a> Domains<'a> {
    /// Every state live, and every factor with zeros waiting for [`Domains::propagate`].
    pub fn new(graph: &'a Graph) -> Self {
        let starts = graph.state_starts();
        let hard: Vec<bool> =
            graph.factors().map(|factor| graph.has_zeros() && factor.has_zeros()).collect();
        Self {
            graph,
            live: vec![true; starts[starts.len() - 1]],
            starts,
            sizes: graph.cardinalities().to_vec(),
            trail: Vec::new(),
            queue: (0..hard.len() as u32).filter(|&factor| hard[factor as usize]).collect(),
            queued: hard.clone(),
            hard,
            effort: 0,
            choices: Vec::new(),
            digits: Vec::new(),
        }
    }

    pub fn size(&self, variable: u32) -> usize {
        self.sizes[variable as usize] as usize
    }

    pub fn states(&self, variable: u32) -> impl Iterator<Item = u32> + Clone {
        let live = &self.live[self.starts[variable as usize]..self.starts[variable as usize + 1]];
        (0..).zip(live).filter_map(|(state, &live)| live.then_some(state))
    }

    pub fn is_live(&self, variable: u32, state: u32) -> bool {
        self.live[self.starts[variable as usize] + state as usize]
    }

    pub fn is_hard(&self, factor: u32) -> bool {
        self.hard[factor as usize]
    }

    /// The removals so far, oldest first, as variable and state.
    pub fn trail(&self) -> &[(u32, u32)] {
        &self.trail
    }

    /// Takes back every removal after the first `kept`.
    pub fn undo(&mut self, kept: usize) {
        for (variable, state) in self.trail.drain(kept..) {
            self.live[self.starts[variable as usize] + state as usize] = true;
            self.sizes[variable as usize] += 1;
        }
    }

    /// Removes the states of a variable that `keep` turns down.
    pub fn retain(&mut self, variable: u32, keep: impl Fn(u32) -> bool) {
        let before = self.trail.len();
        for state in 0..self.graph.cardinality(variable) as u32 {
            let live = &mut self.live[self.starts[variable as usize] + state as usize];
            if *live && !keep(state) {
                *live = false;
                self.sizes[variable as usize] -= 1;
                self.trail.push((variable, state));
            }
        }
        if self.trail.len() > before && self.graph.has_zeros() {
            for &factor in &self.graph.incidence()[variable as usize] {
                if self.hard[factor as usize] && !self.queued[factor as usize] {
                    self.queued[factor as usize] = true;
                    self.queue.push(factor);
                }
            }
        }
    }

    /// Removes states until every live one has positive weight, in each factor, with some live
    /// states of the rest. Fails with a factor that has no positive entry left.
    pub fn propagate(&mut self) -> Result<(), u32> {
        while let Some(factor) = self.queue.pop() {
            // Still marked as queued, so that its own removals do not queue it again.
            let feasible = self.revise(self.graph.factor(factor));
            self.queued[factor as usize] = false;
            if !feasible {
                for waiting in self.queue.drain(..) {
                    self.queued[waiting as usize] = false;
                }
                return Err(factor);
            }
        }
        Ok(())
    }

    /// Unit propagation, or, where only the violation has weight, the removal of all that
    /// satisfies.
    fn revise_clause(&mut self, clause: Clause<'_>) -> bool {
        self.effort += clause.literals().count() as u64;
        if clause.satisfied == f64::NEG_INFINITY {
            let can_fail =
                clause.literals().all(|(v, mask)| self.states(v).any(|state| mask.fails(state)));
            if !can_fail || !clause.violated.is_finite() {
                return false;
            }
            for (variable, mask) in clause.literals() {
                self.retain(variable, |state| mask.fails(state));
            }
            return true;
        }
        let mut open =
            clause.literals().filter(|&(v, mask)| self.states(v).any(|state| !mask.fails(state)));
        let (first, second) = (open.next(), open.next());
        drop(open);
        if let (Some((variable, mask)), None) = (first, second) {
            self.retain(variable, |state| !mask.fails(state));
        }
        first.is_some()
    }

    fn revise(&mut self, factor: Factor<'_>) -> bool {
        if let Some(clause) = factor.clause() {
            return self.revise_clause(clause);
        }
        let mut all_choices = std::mem::take(&mut self.choices);
        all_choices.resize(all_choices.len().max(factor.scope.len()), Vec::new());
        let choices = &mut all_choices[..factor.scope.len()];
        for (list, (variable, stride)) in choices.iter_mut().rev().zip(factor.strides()) {
            let choice =
                |state| LiveState { state, offset: state as usize * stride, supported: false };
            list.clear();
            list.extend(self.states(variable).map(choice));
        }

        let table = factor.table();
        let mut unsupported: usize = choices.iter().map(Vec::len).sum();
        let mut feasible = false;
        self.digits.clear();
        self.digits.resize(choices.len(), 0);
        loop {
            self.effort += 1;
            let picks = choices.iter().zip(&self.digits).map(|(list, &i)| list[i as usize].offset);
            if table[picks.sum::<usize>()] > f64::NEG_INFINITY {
                feasible = true;
                for (list, &i) in choices.iter_mut().zip(&self.digits) {
                    let known = std::mem::replace(&mut list[i as usize].supported, true);
                    unsupported -= usize::from(!known);
                }
            }
            if unsupported == 0 || !next_state(&mut self.digits, |place| choices[place].len()) {
                break;
            }
        }

        if feasible && unsupported > 0 {
            for (list, &variable) in choices.iter().zip(factor.scope) {
                let find = |state| list.binary_search_by_key(&state, |choice| choice.state);
                self.retain(variable, |state| find(state).is_ok_and(|i| list[i].supported));
            }
        }
        self.choices = all_choices;
        feasible
    }
}

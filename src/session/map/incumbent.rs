//! The best state so far, and what is proved of it.

use super::result::Improvement;
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::model::Graph;
use crate::search::{Candidate, Objective, is_gain};

pub struct Incumbent {
    graph: Graph,
    pub objective: Objective,
    pub best: Candidate,
    /// The variables of the components whose states are known to be their best.
    proved: Vec<u32>,
    /// Its last is the present state's, and may be of weight zero. Any other is not.
    pub improvements: Vec<Improvement>,
    /// Whether every factor is at its peak, which nothing can beat.
    is_perfect: bool,
}

impl Incumbent {
    /// Each variable starts at the state that its unary factors favor.
    pub fn new(graph: &Graph, now: Improvement) -> Self {
        let (objective, mut state) = (Objective::new(graph), vec![0; graph.variable_count()]);
        for factor in graph.factors() {
            if let [only] = *factor.scope {
                let log = |own: &u32| factor.log_value(|_| *own);
                let states = (0..graph.cardinality(only) as u32).rev();
                state[only as usize] = states.max_by(|a, b| log(a).total_cmp(&log(b))).unwrap_or(0);
            }
        }
        let mut incumbent = Self {
            graph: graph.clone(),
            best: objective.judge(state),
            objective,
            proved: Vec::new(),
            improvements: Vec::new(),
            is_perfect: false,
        };
        incumbent.record(now);
        incumbent
    }

    pub fn last(&self) -> Improvement {
        self.improvements[self.improvements.len() - 1]
    }

    pub fn is_optimal(&self) -> bool {
        self.is_perfect || self.proved.len() == self.graph.variable_count()
    }

    pub fn proved_count(&self) -> usize {
        self.proved.len()
    }

    /// Takes a state if it is better, but for the components that are proved. `now` has the time.
    pub fn offer(&mut self, mut state: Vec<u32>, now: Improvement) {
        for &variable in &self.proved {
            state[variable as usize] = self.best.state[variable as usize];
        }
        let candidate = self.objective.judge(state);
        if candidate.score > self.best.score {
            self.replace(candidate, now);
        }
    }

    /// Takes the best states of some components, which include any that were proved before.
    pub fn prove(&mut self, variables: Vec<u32>, states: &[u32], now: Improvement) {
        let mut state = self.best.state.clone();
        for (&variable, &own) in variables.iter().zip(states) {
            state[variable as usize] = own;
        }
        self.replace(self.objective.judge(state), now);
        if variables.len() > self.proved.len() {
            self.proved = variables;
        }
    }

    /// A state that is better by rounding alone does not count as news.
    fn replace(&mut self, candidate: Candidate, now: Improvement) {
        let before = std::mem::replace(&mut self.best, candidate).score;
        if is_gain(before, self.best.score) {
            self.record(now);
        }
    }

    fn record(&mut self, now: Improvement) {
        let state = |variable: u32| self.best.state[variable as usize];
        self.improvements.pop_if(|last| last.log_weight == f64::NEG_INFINITY);
        self.improvements.push(Improvement { log_weight: self.graph.log_weight(state), ..now });
        self.is_perfect = self.graph.factors().all(|factor| {
            let own = factor.log_value(state);
            factor.log_weights().iter().all(|&other| other <= own)
        });
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for (state, &states) in self.best.state.iter_mut().zip(self.graph.cardinalities()) {
            archive.state(state, states as usize)?;
        }
        archive.vector(&mut self.proved)?;
        archive.vector(&mut self.improvements)?;
        let is_inside = self.proved.last().is_none_or(|last| self.graph.variables().contains(last));
        ensure!(
            is_inside && self.proved.is_sorted_by(|a, b| a < b) && !self.improvements.is_empty(),
            "its best state does not fit the model"
        );
        if archive.is_reading() {
            self.best = self.objective.judge(std::mem::take(&mut self.best.state));
            let last = self.improvements.pop().expect("there is one");
            self.record(last);
        }
        Ok(())
    }
}

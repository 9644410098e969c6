//! What is left to sample: evidence folded in, impossible states pruned, equal scopes merged.

use rustc_hash::FxHashMap;

use super::builder::ModelBuilder;
use super::domains::Domains;
use super::evidence::Model;
use super::factor::{Clause, Factor, Mask};
use super::graph::{Graph, next_state};
use super::lists::Lists;
use crate::error::{Error, ErrorKind, Result, ensure};

/// A graph with nothing to fold in or prune is used in place, uncopied, above this many factors.
const MERGE_LIMIT: usize = 1 << 18;
const CONTRADICTION: &str = "the factors on one scope contradict each other";

/// A graph over a model's free variables, with the same log-weights as the model.
pub struct Reduced {
    pub graph: Graph,
    /// `None` when the graph has the model's own variables and states.
    map: Option<Renumbering>,
}

struct Renumbering {
    /// By model variable: its number in the graph, unless only one state is left to it.
    places: Vec<Option<u32>>,
    /// By model variable: the states left to it.
    states: Lists<u32>,
}

impl Reduced {
    pub fn new(model: &Model) -> Result<Self> {
        let graph = &model.graph;
        let whole = model.evidence.is_empty() && !graph.cardinalities().contains(&1);
        if whole && !graph.has_zeros() && graph.factor_count() > MERGE_LIMIT {
            return Ok(Self { graph: graph.clone(), map: None });
        }
        let mut domains = Domains::new(graph);
        for (&variable, &observed) in &model.evidence {
            domains.retain(variable, |state| state == observed);
        }
        if let Err(factor) = domains.propagate() {
            return Err(impossible(model, &format!("factor {factor} has no positive entry left")));
        }
        let mut reduced = Self::restrict(model, graph, &domains, None)?;
        // Merged tables can rule out states that each of their parts allowed.
        let merged = reduced.graph.factor_count() < graph.factor_count();
        if reduced.graph.has_zeros() && (merged || graph.factors().any(|factor| factor.is_clause()))
        {
            reduced = reduced.without(model, &[])?;
        }
        let unchanged = reduced.graph.cardinalities() == graph.cardinalities();
        if unchanged {
            reduced.map = None;
        }
        Ok(reduced)
    }

    /// Reduces the graph again, with some states of its variables ruled out.
    pub fn without(&self, model: &Model, ruled_out: &[[u32; 2]]) -> Result<Self> {
        let (graph, mut domains) = (&self.graph, Domains::new(&self.graph));
        for &[variable, state] in ruled_out {
            let has_others = graph.variables().contains(&variable) && domains.size(variable) > 1;
            ensure!(has_others, "a state that it rules out does not fit the model");
            domains.retain(variable, |other| other != state);
        }
        if domains.propagate().is_err() {
            let proof = if ruled_out.is_empty() { CONTRADICTION } else { "its zeros conflict" };
            return Err(impossible(model, proof));
        }
        Self::restrict(model, graph, &domains, self.map.as_ref())
    }

    /// Reduces the model's own graph, or one that `earlier` already maps the model onto.
    fn restrict(
        model: &Model,
        graph: &Graph,
        domains: &Domains<'_>,
        earlier: Option<&Renumbering>,
    ) -> Result<Self> {
        let (mut cardinalities, mut places) =
            (Vec::new(), Vec::with_capacity(graph.variable_count()));
        for variable in graph.variables() {
            if domains.size(variable) > 1 {
                places.push(Some(cardinalities.len() as u32));
                cardinalities.push(domains.size(variable) as u32);
            } else {
                places.push(None);
            }
        }
        let states = graph.variables().map(|variable| domains.states(variable)).collect();
        let map = Renumbering { places, states };
        let graph = map.project(graph, ModelBuilder::with_variables(cardinalities), || {
            impossible(model, CONTRADICTION)
        })?;
        let map = match earlier {
            Some(first) => first.then(&map),
            None => map,
        };
        Ok(Self { graph, map: Some(map) })
    }

    /// What is left of `model`, which differs from the `earlier` one in nothing but weights that
    /// are not zero. `None` if that has other scopes than this, as when a table was all ones.
    pub fn reweighed(
        &self,
        earlier: &Model,
        model: &Model,
        ruled_out: &[[u32; 2]],
    ) -> Result<Option<Self>> {
        if self.is_whole() && self.graph.has_scopes_of(&earlier.graph) {
            return Ok(self.graph.reweighed(&model.graph).map(|graph| Self { graph, map: None }));
        }
        let mut reduced = Self::new(model)?;
        if !ruled_out.is_empty() {
            reduced = reduced.without(model, ruled_out)?;
        }
        Ok(self.graph.reweighed(&reduced.graph).map(|graph| Self { graph, ..reduced }))
    }

    /// The graph's state for a joint state of the model, whose fixed variables may be at any state.
    /// `None` if it has weight zero.
    pub fn free_state(&self, state: &[u32]) -> Option<Vec<u32>> {
        let mut free = Vec::with_capacity(self.graph.variable_count());
        if let Some(map) = &self.map {
            for (left, own) in map.states.iter().zip(state).filter(|(left, _)| left.len() > 1) {
                free.push(left.binary_search(own).ok()? as u32);
            }
        } else {
            free.extend(state);
        }
        let is_zero = self.graph.has_zeros()
            && self.graph.log_weight(|variable| free[variable as usize]) == f64::NEG_INFINITY;
        (!is_zero).then_some(free)
    }

    /// Whether the graph has exactly the model's variables and states.
    pub fn is_whole(&self) -> bool {
        self.map.is_none()
    }

    /// A model variable's number in the graph, unless it is fixed.
    #[inline]
    pub fn place(&self, variable: usize) -> Option<u32> {
        self.map.as_ref().map_or(Some(variable as u32), |map| map.places[variable])
    }

    /// The model's number for a state of the graph. A fixed variable has only state 0.
    #[inline]
    pub fn model_state(&self, variable: usize, state: u32) -> u32 {
        self.map.as_ref().map_or(state, |map| map.states[variable][state as usize])
    }
}

/// The error for a model that is proven to have no state of positive weight.
pub fn impossible(model: &Model, proof: &str) -> Error {
    let cause = match model.evidence.len() {
        0 => format!("the model is unsatisfiable: no state has positive weight ({proof})"),
        _ => format!("the evidence is impossible: no state of positive weight agrees ({proof})"),
    };
    Error::of_kind(ErrorKind::ImpossibleEvidence, cause)
}

impl Renumbering {
    /// This map followed by `next`.
    fn then(&self, next: &Renumbering) -> Renumbering {
        let states = self.places.iter().zip(self.states.iter()).map(|(place, states)| {
            let kept: &[u32] = place.map_or(&[0], |place| &next.states[place as usize]);
            kept.iter().map(|&state| states[state as usize])
        });
        let places = self.places.iter().map(|place| next.places[(*place)? as usize]);
        Renumbering { places: places.collect(), states: states.collect() }
    }

    /// Restricts every factor to the states left, and sums those that end with equal scopes.
    fn project(
        &self,
        graph: &Graph,
        mut builder: ModelBuilder,
        contradiction: impl Fn() -> Error,
    ) -> Result<Graph> {
        let mut scopes: Lists<u32> = Lists::default();
        let mut scope: Vec<u32> = Vec::new();
        for factor in graph.factors() {
            if let Some(clause) = factor.clause() {
                self.add_clause(clause, &mut builder).map_err(|_| contradiction())?;
            } else {
                scope.extend(factor.scope.iter().filter_map(|&v| self.places[v as usize]));
                scope.sort_unstable();
            }
            scopes.push(scope.drain(..));
        }
        let mut firsts: FxHashMap<&[u32], u32> = FxHashMap::default();
        let mut by_scope: Vec<(u32, u32)> =
            (0..).zip(scopes.iter()).map(|(f, s)| (*firsts.entry(s).or_insert(f), f)).collect();
        by_scope.retain(|&(_, factor)| !graph.factor(factor).is_clause());
        by_scope.sort_unstable();

        let mut table: Vec<f64> = Vec::new();
        let mut scratch = Odometer::default();
        for equals in by_scope.chunk_by(|a, b| a.0 == b.0) {
            let scope = &scopes[equals[0].0 as usize];
            let size = scope.iter().map(|&v| builder.cardinalities()[v as usize] as usize);
            table.clear();
            table.resize(size.product(), 0.0);
            for &(_, factor) in equals {
                self.add_restricted(graph.factor(factor), &mut table, &mut scratch);
            }
            if table.iter().all(|&log| log == f64::NEG_INFINITY) {
                return Err(contradiction());
            }
            // A table of ones ties nothing together.
            if table.iter().any(|&log| log != 0.0) {
                builder.table(scope, &table)?;
            }
        }
        Ok(builder.graph())
    }

    /// Adds a clause on the variables that can still satisfy it.
    fn add_clause(&self, clause: Clause<'_>, builder: &mut ModelBuilder) -> Result<()> {
        let (mut scope, mut masks) = (Vec::new(), Lists::default());
        for (variable, mask) in clause.literals() {
            let states = &self.states[variable as usize];
            if !states.iter().any(|&state| mask.fails(state)) {
                return builder.table(&[], &[clause.satisfied]);
            } else if !states.iter().all(|&state| mask.fails(state)) {
                scope.extend(self.places[variable as usize]);
                masks.push(states.iter().map(|&state| mask.0[state as usize]));
            }
        }
        builder.clause(
            &scope,
            &Vec::from_iter(masks.iter().map(Mask)),
            [clause.satisfied, clause.violated],
        )
    }

    /// Adds a factor into a table over its free variables in increasing order.
    fn add_restricted(&self, factor: Factor<'_>, table: &mut [f64], scratch: &mut Odometer) {
        let Odometer { free, digits } = scratch;
        let mut fixed = 0;
        free.clear();
        for (variable, stride) in factor.strides() {
            match self.states[variable as usize] {
                [only] => fixed += only as usize * stride,
                _ => free.push((variable as usize, stride)),
            }
        }
        free.sort_unstable();
        digits.clear();
        digits.resize(free.len(), 0);
        let source = &factor.table()[fixed..];
        for entry in table {
            let offset = |(&(variable, stride), &digit): (&(usize, usize), &u32)| {
                self.states[variable][digit as usize] as usize * stride
            };
            *entry += source[free.iter().zip(&*digits).map(offset).sum::<usize>()];
            next_state(digits, |place| self.states[free[place].0].len());
        }
    }
}

#[derive(Default)]
struct Odometer {
    /// A factor's free variables, with their strides.
    free: Vec<(usize, usize)>,
    digits: Vec<u32>,
}

//! A model at an inverse temperature.

use crate::model::Graph;

/// With U the log-weight of the unary factors and L that of the rest, this is U + βL. At β = 0 the
/// variables are tied by nothing but zeros, which stay zeros at every temperature.
///
/// Cheap to clone.
#[derive(Clone)]
pub struct Tempered {
    pub beta: f64,
    /// The model's own variables and scopes, with the tempered weights.
    pub graph: Graph,
}

impl Tempered {
    pub fn new(graph: &Graph, beta: f64) -> Self {
        assert!(beta.is_finite() && beta >= 0.0);
        if beta == 1.0 {
            return Self { beta, graph: graph.clone() };
        }
        let temper = |log: f64| if log.is_finite() { beta * log } else { log };
        Self { beta, graph: graph.map_weights(temper, |factor| factor.scope.len() == 1) }
    }
}

/// What a move compiles from the weights, once for each temperature in use. So a kernel runs as
/// fast on a hot chain as on a cold one, and chains exchange temperatures at no cost.
pub struct ByTemperature<T>(Vec<(f64, T)>);

impl<T> ByTemperature<T> {
    pub fn new(beta: f64, compiled: T) -> Self {
        Self(vec![(beta, compiled)])
    }

    /// Compiles for the targets that are new, and drops what none of them needs.
    pub fn prepare<'a>(
        &mut self,
        targets: impl Iterator<Item = &'a Tempered> + Clone,
        mut compile: impl FnMut(&Tempered) -> T,
    ) {
        self.0.retain(|(beta, _)| targets.clone().any(|target| target.beta == *beta));
        for target in targets {
            if !self.0.iter().any(|(beta, _)| *beta == target.beta) {
                self.0.push((target.beta, compile(target)));
            }
        }
    }

    pub fn at(&self, beta: f64) -> &T {
        let found = self.0.iter().find(|entry| entry.0 == beta);
        &found.expect("this temperature was prepared").1
    }
}

impl<T> Default for ByTemperature<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

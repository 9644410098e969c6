//! The matrix C̄: how far one variable can move another's conditional, in total variation.

use std::sync::OnceLock;

use rayon::prelude::*;

use crate::model::{Couplings, Graph, Lists, OddsRange};

/// Rows are computed this many at a time, when one of them is first read.
const CHUNK: usize = 128;

pub struct Influence {
    pub graph: Graph,
    /// Multiplies every bound, to study loose ones (section 5.6).
    looseness: f64,
    chunks: Vec<OnceLock<Lists<(u32, f64)>>>,
}

impl Influence {
    pub fn new(graph: &Graph, looseness: f64) -> Self {
        graph.incidence();
        let chunks = (0..graph.variable_count().div_ceil(CHUNK)).map(|_| OnceLock::new()).collect();
        Self { graph: graph.clone(), looseness, chunks }
    }

    pub fn len(&self) -> usize {
        self.graph.variable_count()
    }

    /// Each neighbor j of variable i, with C̄ᵢⱼ.
    #[inline]
    pub fn row(&self, i: u32) -> &[(u32, f64)] {
        &self.chunk(i as usize / CHUNK)[i as usize % CHUNK]
    }

    /// ‖C̄‖∞, the largest total influence on one variable. Computes every row, in parallel.
    pub fn total(&self) -> f64 {
        let chunks = (0..self.chunks.len()).into_par_iter();
        chunks.map(|chunk| self.largest_total_in(chunk)).reduce(|| 0.0, f64::max)
    }

    fn largest_total_in(&self, chunk: usize) -> f64 {
        let totals = self.chunk(chunk).iter().map(|row| row.iter().map(|entry| entry.1).sum());
        totals.fold(0.0, f64::max)
    }

    #[inline]
    fn chunk(&self, chunk: usize) -> &Lists<(u32, f64)> {
        self.chunks[chunk].get_or_init(|| {
            let (mut rows, mut reader) = (Lists::default(), RowReader::default());
            for i in self.graph.variables().skip(chunk * CHUNK).take(CHUNK) {
                let loosen = |(j, bound): (u32, f64)| (j, (self.looseness * bound).min(1.0));
                rows.push(reader.row(&self.graph, i).map(loosen));
            }
            rows
        })
    }
}

/// Works out rows, and keeps none.
#[derive(Default)]
pub struct RowReader {
    couplings: Couplings,
    ties: Vec<Tie>,
}

impl RowReader {
    /// Each neighbor j of variable i, with C̄ᵢⱼ.
    pub fn row(&mut self, graph: &Graph, i: u32) -> impl Iterator<Item = (u32, f64)> {
        let (is_binary, mut whole) = (graph.cardinality(i) == 2, OddsRange::default());
        self.ties.clear();
        for factor in graph.factors_of(i) {
            let range = if is_binary { factor.odds_range(i) } else { OddsRange::default() };
            whole = [whole, range].into_iter().sum();
            for &j in factor.scope.iter().filter(|&&j| j != i) {
                self.ties.push(Tie { j, delta: self.couplings.interaction(factor, i, j) });
            }
        }
        self.ties.sort_by_key(|tie| tie.j);
        let whole = Some(whole).filter(|whole| is_binary && (whole.high - whole.low).is_finite());
        self.ties.chunk_by(|a, b| a.j == b.j).map(move |ties| (ties[0].j, bound(ties, whole)))
    }
}

/// A factor that holds both i and j, with its largest log odds ratio between them.
struct Tie {
    j: u32,
    delta: f64,
}

/// Theorem 10 is tanh(Δ/4), with Δ summed over the shared factors, and holds for any tables.
///
/// For a binary i, changing j moves the log-odds by at most Δ, within their whole range. The most
/// that this moves the probability is across the stretch of length Δ nearest to even odds. On a
/// pairwise model that is Theorem 11. On a higher-order one it is at most Theorem 12, which bounds
/// the same range and Δ by sums of absolute coefficients.
fn bound(ties: &[Tie], whole: Option<OddsRange>) -> f64 {
    let delta: f64 = ties.iter().map(|tie| tie.delta).sum();
    let Some(OddsRange { low, high }) = whole else { return (delta / 4.0).tanh() };
    let half = delta.min(high - low) / 2.0;
    let middle = OddsRange { low: low + half, high: high - half }.distance_from_even();
    // σ(m + h) − σ(m − h), in a form that neither overflows nor cancels.
    -(-2.0 * half).exp_m1() / ((1.0 + (middle - half).exp()) * (1.0 + (-middle - half).exp()))
}

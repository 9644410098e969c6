//! A corpus with its priors, and a chain's assignments and counts.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

use super::search::{ROW, Row};
use crate::error::{Result, ensure};
use crate::lanes::simd;
use crate::machine::limits;
use crate::model::Lists;

/// The most topics that a model may have.
pub const MAX_TOPICS: usize = 10_000;
/// The logs of the rising factorials are tabulated up to this count.
const TABULATED: usize = 4096;

/// The model, and which of its samplers runs.
pub struct LdaSettings {
    /// From 1 to [`MAX_TOPICS`].
    pub topics: usize,
    /// The Dirichlet prior on a document's topics.
    pub alpha: f64,
    /// And on a topic's words.
    pub eta: f64,
    /// Whether the topics are integrated out.
    pub collapsed: bool,
}

pub struct Lda {
    /// The words of each document, and those held out from it.
    pub documents: Lists<u32>,
    pub held_out: Lists<u32>,
    pub words: usize,
    pub settings: LdaSettings,
    /// The topics, rounded up to whole rows.
    pub(super) width: usize,
    pub(super) level: fearless_simd::Level,
    /// For α and for η.
    rising: [Vec<f64>; 2],
}

#[derive(Serialize, Deserialize)]
pub struct LdaState {
    pub assignments: Vec<u16>,
    /// Tokens by word and topic, by document and topic, and by topic.
    pub(super) word_counts: Vec<u32>,
    pub(super) document_counts: Vec<u32>,
    pub(super) totals: Vec<u32>,
    /// β is `weights` by word, times `scales`. They are empty when collapsed.
    pub(super) weights: Vec<Row>,
    pub(super) scales: Vec<f32>,
    /// By held-out token: its predicted probability, summed over `scored` of the `kept` sweeps.
    pub(super) predictions: Vec<f64>,
    pub(super) scored: u64,
    pub(super) kept: u64,
}

/// A token of a word has changed its topic.
pub type Reassignment = (u32, u16, u16);

impl Lda {
    pub fn new(
        documents: Lists<u32>,
        held_out: Lists<u32>,
        words: usize,
        settings: LdaSettings,
        chains: usize,
    ) -> Result<Self> {
        ensure!(!documents.items().is_empty(), "the corpus is empty: no document has a word left");
        ensure!(
            [settings.alpha, settings.eta].iter().all(|prior| (1e-4..=1e4).contains(prior)),
            "alpha and eta must be from 0.0001 to 10000"
        );
        let width = settings.topics.next_multiple_of(ROW);
        // A checkpoint holds a chain as text for a moment.
        let bytes = (words + documents.len()) as f64 * width as f64 * 8.0
            + documents.items().len() as f64 * 10.0;
        limits::reserve(bytes * (chains + 3) as f64, "this many topics and words")?;
        let rising = [settings.alpha, settings.eta].map(|prior| {
            (0..TABULATED).map(|count| ln_gamma(prior + count as f64) - ln_gamma(prior)).collect()
        });
        Ok(Self { documents, held_out, words, settings, width, level: simd::level(), rising })
    }

    /// A state with these assignments, whose topics are still to be drawn.
    pub fn counted(&self, assignments: Vec<u16>) -> LdaState {
        let (mut word_counts, mut document_counts, mut totals) = (
            vec![0; self.words * self.width],
            vec![0; self.documents.len() * self.width],
            vec![0; self.width],
        );
        for document in 0..self.documents.len() {
            for (&word, &topic) in
                self.documents[document].iter().zip(&assignments[self.documents.range(document)])
            {
                word_counts[word as usize * self.width + usize::from(topic)] += 1;
                document_counts[document * self.width + usize::from(topic)] += 1;
                totals[usize::from(topic)] += 1;
            }
        }
        let drawn = if self.settings.collapsed { 0 } else { self.width };
        let (weights, scales) = (vec![[0.0; ROW]; self.words * drawn / ROW], vec![0.0; drawn]);
        LdaState {
            assignments,
            word_counts,
            document_counts,
            totals,
            weights,
            scales,
            predictions: vec![0.0; self.held_out.items().len()],
            scored: 0,
            kept: 0,
        }
    }

    /// Equation 38: a word's count in a topic and its probability there.
    pub fn word_in_topic(&self, state: &LdaState, word: usize, topic: usize) -> (u32, f64) {
        let count = state.word_counts[word * self.width + topic];
        (
            count,
            (f64::from(count) + self.settings.eta)
                / (f64::from(state.totals[topic]) + self.words as f64 * self.settings.eta),
        )
    }

    pub fn mixture(&self, state: &LdaState, document: usize) -> Vec<f64> {
        let LdaSettings { topics, alpha, .. } = self.settings;
        let total = self.documents[document].len() as f64 + topics as f64 * alpha;
        state.document_counts[document * self.width..][..topics]
            .iter()
            .map(|&count| (f64::from(count) + alpha) / total)
            .collect()
    }

    /// Equation 37, over the scored sweeps of all the chains, per held-out token.
    pub fn perplexity(&self, states: &[LdaState]) -> Option<f64> {
        let (tokens, scored) =
            (self.held_out.items().len(), states.iter().map(|state| state.scored).sum::<u64>());
        let log = |token: usize| {
            (states.iter().map(|state| state.predictions[token]).sum::<f64>() / scored as f64).ln()
        };
        Some((-(0..tokens).map(log).sum::<f64>() / tokens as f64).exp())
            .filter(|perplexity| perplexity.is_finite())
    }

    /// Σ log Γ(prior + count)/Γ(prior).
    pub(super) fn log_rising(&self, which: usize, counts: &[u32]) -> f64 {
        let prior = [self.settings.alpha, self.settings.eta][which];
        let term = |&count: &u32| {
            self.rising[which]
                .get(count as usize)
                .copied()
                .unwrap_or_else(|| ln_gamma(prior + f64::from(count)) - ln_gamma(prior))
        };
        let chunk = |chunk: &[u32]| {
            chunk
                .as_chunks::<ROW>()
                .0
                .iter()
                .filter(|row| **row != [0; ROW])
                .map(|row| row.iter().map(term).sum::<f64>())
                .sum::<f64>()
        };
        counts.par_chunks(1 << 14).map(chunk).collect::<Vec<f64>>().iter().sum()
    }
}

//! Latent Dirichlet allocation (Algorithm 4), with the document mixtures integrated out.
//!
//! The mini-batch sampler draws the topics β as its global step. Documents are independent given β,
//! so all the workers share a batch. The collapsed sampler integrates β out too. That ties every
//! token to every other, so it stays exact only with one worker to a chain.

mod search;
mod tokens;
mod topics;

use std::ops::Range;

use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

use self::search::{ROW, Row};
use self::tokens::{Collapsed, Drawn};
use super::{LocalGlobal, Random};
use crate::error::{Result, ensure};
use crate::machine::limits;
use crate::model::Lists;
use crate::simd;

pub const MAX_TOPICS: usize = 10_000;
/// A worker takes documents until it has this many tokens.
const GRAIN: usize = 8192;
/// The held-out tokens are scored once in this many kept sweeps.
const SCORE_EVERY: u64 = 20;
/// The logs of the rising factorials are tabulated up to this count.
const TABULATED: usize = 4096;

pub struct Settings {
    pub topics: usize,
    pub alpha: f64,
    pub eta: f64,
    pub collapsed: bool,
}

pub struct Lda {
    /// The words of each document, and those held out from it.
    pub documents: Lists<u32>,
    pub held_out: Lists<u32>,
    pub words: usize,
    pub settings: Settings,
    /// The topics, rounded up to whole rows.
    width: usize,
    level: fearless_simd::Level,
    /// For α and for η.
    rising: [Vec<f64>; 2],
}

#[derive(Serialize, Deserialize)]
pub struct State {
    pub assignments: Vec<u16>,
    /// Tokens by word and topic, by document and topic, and by topic.
    word_counts: Vec<u32>,
    document_counts: Vec<u32>,
    totals: Vec<u32>,
    /// β is `weights` by word, times `scales`. They are empty when collapsed.
    weights: Vec<Row>,
    scales: Vec<f32>,
    /// By held-out token: its predicted probability, summed over `scored` of the `kept` sweeps.
    predictions: Vec<f64>,
    scored: u64,
    kept: u64,
}

/// A token of a word has changed its topic.
type Move = (u32, u16, u16);

impl Lda {
    pub fn new(
        documents: Lists<u32>,
        held_out: Lists<u32>,
        words: usize,
        settings: Settings,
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
    pub fn counted(&self, assignments: Vec<u16>) -> State {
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
        State {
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
    pub fn word_in_topic(&self, state: &State, word: usize, topic: usize) -> (u32, f64) {
        let count = state.word_counts[word * self.width + topic];
        (
            count,
            (f64::from(count) + self.settings.eta)
                / (f64::from(state.totals[topic]) + self.words as f64 * self.settings.eta),
        )
    }

    pub fn mixture(&self, state: &State, document: usize) -> Vec<f64> {
        let Settings { topics, alpha, .. } = self.settings;
        let total = self.documents[document].len() as f64 + topics as f64 * alpha;
        state.document_counts[document * self.width..][..topics]
            .iter()
            .map(|&count| (f64::from(count) + alpha) / total)
            .collect()
    }

    /// Equation 37, over the scored sweeps of all the chains, per held-out token.
    pub fn perplexity(&self, states: &[State]) -> Option<f64> {
        let (tokens, scored) =
            (self.held_out.items().len(), states.iter().map(|state| state.scored).sum::<u64>());
        let log = |token: usize| {
            (states.iter().map(|state| state.predictions[token]).sum::<f64>() / scored as f64).ln()
        };
        Some((-(0..tokens).map(log).sum::<f64>() / tokens as f64).exp())
            .filter(|perplexity| perplexity.is_finite())
    }

    /// Σ log Γ(prior + count)/Γ(prior).
    fn log_rising(&self, which: usize, counts: &[u32]) -> f64 {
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

impl LocalGlobal for Lda {
    type State = State;

    fn local_count(&self) -> usize {
        self.documents.len()
    }

    fn start(&self, random: &mut Random) -> State {
        let mut state = self.counted(
            self.documents
                .items()
                .iter()
                .map(|_| random.0.random_range(0..self.settings.topics as u16))
                .collect(),
        );
        self.update_global(&mut state, random);
        state
    }

    fn update_locals(&self, state: &mut State, locals: Range<usize>, random: &mut Random) {
        let mut assignments = &mut state.assignments[self.documents.range(locals.start).start..];
        let mut counts = &mut state.document_counts[locals.start * self.width..];
        if self.settings.collapsed {
            let mut topics = Collapsed::new(self, &mut state.word_counts, &mut state.totals);
            return self.sweep(&mut topics, locals, assignments, counts, random);
        }
        let (mut pieces, mut first, mut tokens) = (Vec::new(), locals.start, 0);
        for document in locals.clone() {
            tokens += self.documents[document].len();
            if tokens >= GRAIN || document + 1 == locals.end {
                let slices = assignments
                    .split_off_mut(..tokens)
                    .zip(counts.split_off_mut(..(document + 1 - first) * self.width));
                pieces.extend(slices.map(|slices| (first..document + 1, slices, random.split())));
                (first, tokens) = (document + 1, 0);
            }
        }
        let (weights, scales) = (&state.weights, &state.scales);
        let sweep = |(documents, (assignments, counts), mut random): (_, (&mut [u16], _), _)| {
            let mut topics =
                Drawn { weights, scales, moves: vec![(0, 0, 0); assignments.len()], moved: 0 };
            self.sweep(&mut topics, documents, assignments, counts, &mut random);
            topics.moves.truncate(topics.moved);
            topics.moves
        };
        let moves: Vec<Vec<Move>> = pieces.into_par_iter().map(sweep).collect();
        for &(word, old, new) in moves.iter().flatten() {
            let [old, new] = [old, new].map(usize::from);
            let counts = &mut state.word_counts[word as usize * self.width..];
            counts[old] -= 1;
            counts[new] += 1;
            state.totals[old] -= 1;
            state.totals[new] += 1;
        }
    }

    fn update_global(&self, state: &mut State, random: &mut Random) {
        if !self.settings.collapsed {
            self.draw_topics(state, random);
        }
    }

    /// None of these depends on how the topics are numbered.
    fn parameter_names(&self) -> Vec<String> {
        ["largest_topic_share", "topic_entropy", "document_concentration"].map(String::from).into()
    }

    fn parameters(&self, state: &State, values: &mut [f64]) {
        let tokens = state.assignments.len() as f64;
        let shares =
            state.totals.iter().filter(|&&total| total > 0).map(|&total| f64::from(total) / tokens);
        values[0] = shares.clone().fold(0.0, f64::max);
        values[1] = shares.map(|share| -share * share.ln()).sum();
        let squares = |counts: &[u32]| {
            counts.iter().map(|&count| u64::from(count).pow(2)).sum::<u64>() as f64
        };
        let documents = state.document_counts.chunks(self.width).zip(self.documents.iter());
        values[2] = documents
            .map(|(counts, words)| squares(counts) / words.len().max(1) as f64)
            .sum::<f64>()
            / tokens;
    }

    /// log p(words, assignments), up to a constant.
    fn log_weight(&self, state: &State) -> f64 {
        let mass = self.words as f64 * self.settings.eta;
        let totals =
            state.totals.iter().map(|&total| ln_gamma(mass + f64::from(total)) - ln_gamma(mass));
        self.log_rising(0, &state.document_counts) + self.log_rising(1, &state.word_counts)
            - totals.sum::<f64>()
    }

    fn observe(&self, state: &mut State) {
        state.kept += 1;
        if state.kept % SCORE_EVERY != 1 {
            return;
        }
        state.scored += 1;
        for document in
            (0..self.held_out.len()).filter(|&document| !self.held_out[document].is_empty())
        {
            let shares: Vec<f64> = self
                .mixture(state, document)
                .iter()
                .zip(&state.totals)
                .map(|(share, &total)| {
                    share / (f64::from(total) + self.words as f64 * self.settings.eta)
                })
                .collect();
            for (sum, &word) in state.predictions[self.held_out.range(document)]
                .iter_mut()
                .zip(&self.held_out[document])
            {
                let counts = &state.word_counts[word as usize * self.width..];
                *sum += shares
                    .iter()
                    .zip(counts)
                    .map(|(share, &count)| share * (f64::from(count) + self.settings.eta))
                    .sum::<f64>();
            }
        }
    }

    fn costs(&self) -> [f64; 2] {
        let tokens = self.documents.items().len() as f64 / self.documents.len() as f64;
        [
            tokens * (15.0 + self.width as f64 / 5.0),
            if self.settings.collapsed { 0.0 } else { 3.0 * (self.words * self.width) as f64 },
        ]
    }
}

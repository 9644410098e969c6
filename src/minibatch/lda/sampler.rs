//! The local and the global updates.

use std::ops::Range;

use rand::RngExt;
use rayon::prelude::*;
use statrs::function::gamma::ln_gamma;

use super::model::{Lda, LdaState, Reassignment};
use super::tokens::{CollapsedTopics, DrawnTopics};
use crate::minibatch::local_global::LocalGlobal;
use crate::minibatch::variates::Random;

/// A worker takes documents until it has this many tokens.
const GRAIN: usize = 8192;
/// The held-out tokens are scored once in this many kept sweeps.
const SCORE_EVERY: u64 = 20;

impl LocalGlobal for Lda {
    type State = LdaState;

    fn local_count(&self) -> usize {
        self.documents.len()
    }

    fn start(&self, random: &mut Random) -> LdaState {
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

    fn update_locals(&self, state: &mut LdaState, locals: Range<usize>, random: &mut Random) {
        let mut assignments = &mut state.assignments[self.documents.range(locals.start).start..];
        let mut counts = &mut state.document_counts[locals.start * self.width..];
        if self.settings.collapsed {
            let mut topics = CollapsedTopics::new(self, &mut state.word_counts, &mut state.totals);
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
            let mut topics = DrawnTopics {
                weights,
                scales,
                moves: vec![(0, 0, 0); assignments.len()],
                moved: 0,
            };
            self.sweep(&mut topics, documents, assignments, counts, &mut random);
            topics.moves.truncate(topics.moved);
            topics.moves
        };
        let moves: Vec<Vec<Reassignment>> = pieces.into_par_iter().map(sweep).collect();
        for &(word, old, new) in moves.iter().flatten() {
            let [old, new] = [old, new].map(usize::from);
            let counts = &mut state.word_counts[word as usize * self.width..];
            counts[old] -= 1;
            counts[new] += 1;
            state.totals[old] -= 1;
            state.totals[new] += 1;
        }
    }

    fn update_global(&self, state: &mut LdaState, random: &mut Random) {
        if !self.settings.collapsed {
            self.draw_topics(state, random);
        }
    }

    /// None of these depends on how the topics are numbered.
    fn parameter_names(&self) -> Vec<String> {
        ["largest_topic_share", "topic_entropy", "document_concentration"].map(String::from).into()
    }

    fn parameters(&self, state: &LdaState, values: &mut [f64]) {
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
    fn log_weight(&self, state: &LdaState) -> f64 {
        let mass = self.words as f64 * self.settings.eta;
        let totals =
            state.totals.iter().map(|&total| ln_gamma(mass + f64::from(total)) - ln_gamma(mass));
        self.log_rising(0, &state.document_counts) + self.log_rising(1, &state.word_counts)
            - totals.sum::<f64>()
    }

    fn observe(&self, state: &mut LdaState) {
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

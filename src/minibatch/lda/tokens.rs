//! Draws the topic of each token (equation 35).
//!
//! One token's draw waits for the one before it in its document, so eight documents advance
//! together: each gives up a token, then each draws, and then each takes its token back.

use std::ops::Range;

use fearless_simd::{dispatch, f32x8, i32x8, prelude::*};
use rand::Rng;

use super::search::{ROW, Row, search};
use super::{Lda, Move};
use crate::minibatch::Random;
use crate::simd::prefetch;

const ABREAST: usize = 8;

/// The topics, as a token sees them: a weight for its word in each, times a scale.
pub trait Topics {
    /// The word's weights, a row at a time.
    fn weights<S: Simd>(&self, simd: S, word: usize, rows: usize) -> impl Fn(usize) -> f32x8<S>;
    fn prefetch(&self, entry: usize);
    fn scales(&self) -> &[f32];

    /// Takes a token out of its topic, unless it has to wait for the next round.
    fn take(&mut self, _word: usize, _topic: usize) -> bool {
        true
    }

    /// Puts a token in the topic that was drawn, or asks for another draw. `chance` is uniform.
    fn put(&mut self, word: usize, old: usize, new: usize, chance: f32) -> bool;

    /// Ends a round. Returns a topic whose scale has just changed, while there is one.
    fn rescale(&mut self) -> Option<usize> {
        None
    }
}

/// Topics that were drawn, and stay fixed for a batch.
pub struct Drawn<'a> {
    pub weights: &'a [Row],
    pub scales: &'a [f32],
    /// Has room for every token. The first `moved` changed their topics.
    pub moves: Vec<Move>,
    pub moved: usize,
}

impl Topics for Drawn<'_> {
    #[inline(always)]
    fn weights<S: Simd>(&self, simd: S, word: usize, rows: usize) -> impl Fn(usize) -> f32x8<S> {
        let own = &self.weights[word * rows..][..rows];
        #[inline(always)]
        move |row| own[row].simd_into(simd)
    }

    #[inline(always)]
    fn prefetch(&self, entry: usize) {
        prefetch(self.weights.as_flattened(), entry);
    }

    #[inline(always)]
    fn scales(&self) -> &[f32] {
        self.scales
    }

    #[inline(always)]
    fn put(&mut self, word: usize, old: usize, new: usize, _: f32) -> bool {
        self.moves[self.moved] = (word as u32, old as u16, new as u16);
        self.moved += usize::from(new != old);
        true
    }
}

/// Topics that are integrated out.
///
/// The true scale 1/(n_k + Vη) changes with every token, and would tie the documents together. So
/// draws use a scale from a floor under n_k, and rejection corrects them exactly when they are put.
pub struct Collapsed<'a> {
    counts: &'a mut [u32],
    totals: &'a mut [u32],
    eta: f32,
    mass: f32,
    floors: Vec<Floor>,
    scales: Vec<f32>,
    /// The topics whose totals have left their floors' ranges.
    strayed: Vec<usize>,
    /// By word: the last round with a token of it. Two in one round would not see each other.
    stamps: Vec<u64>,
    round: u64,
}

#[derive(Clone, Copy, Default)]
struct Floor {
    /// The floor plus Vη.
    level: f32,
    /// The totals with which a round may start.
    least: u32,
    most: u32,
}

impl<'a> Collapsed<'a> {
    pub fn new(model: &Lda, counts: &'a mut [u32], totals: &'a mut [u32]) -> Self {
        let (eta, mass, width) = (
            model.settings.eta as f32,
            (model.words as f64 * model.settings.eta) as f32,
            totals.len(),
        );
        let (floors, scales, stamps) =
            (vec![Floor::default(); width], vec![0.0; width], vec![0; model.words]);
        let mut topics = Self {
            counts,
            totals,
            eta,
            mass,
            floors,
            scales,
            strayed: (0..model.settings.topics).collect(),
            stamps,
            round: 1,
        };
        while topics.rescale().is_some() {}
        topics
    }
}

impl Topics for Collapsed<'_> {
    #[inline(always)]
    fn weights<S: Simd>(&self, simd: S, word: usize, rows: usize) -> impl Fn(usize) -> f32x8<S> {
        let (own, eta) = (&self.counts.as_chunks::<ROW>().0[word * rows..][..rows], self.eta);
        #[inline(always)]
        move |row| {
            i32x8::simd_from(simd, bytemuck::cast::<_, [i32; ROW]>(own[row])).to_float::<f32x8<S>>()
                + eta
        }
    }

    #[inline(always)]
    fn prefetch(&self, entry: usize) {
        prefetch(self.counts, entry);
    }

    #[inline(always)]
    fn scales(&self) -> &[f32] {
        &self.scales
    }

    #[inline(always)]
    fn take(&mut self, word: usize, topic: usize) -> bool {
        let is_free = std::mem::replace(&mut self.stamps[word], self.round) != self.round;
        self.counts[word * self.totals.len() + topic] -= u32::from(is_free);
        is_free
    }

    #[inline(always)]
    fn put(&mut self, word: usize, old: usize, new: usize, chance: f32) -> bool {
        let others = self.totals[new] - u32::from(new == old);
        if chance * (others as f32 + self.mass) > self.floors[new].level {
            return false;
        }
        self.counts[word * self.totals.len() + new] += 1;
        self.totals[old] -= 1;
        self.totals[new] = others + 1;
        if self.totals[old] < self.floors[old].least || others >= self.floors[new].most {
            self.strayed.extend([old, new]);
        }
        true
    }

    #[inline(always)]
    fn rescale(&mut self) -> Option<usize> {
        self.round += 1;
        let topic = self.strayed.pop()?;
        let (total, slack) = (self.totals[topic], 4 + self.totals[topic] / 512);
        let least = total.saturating_sub(slack);
        let level = least.saturating_sub(ABREAST as u32) as f32 + self.mass;
        (self.floors[topic], self.scales[topic]) =
            (Floor { level, least, most: total + slack }, level.recip());
        Some(topic)
    }
}

/// A document under way.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// Its next token and its end among the batch's, and its first entry in the batch's counts.
    token: usize,
    end: usize,
    counts: usize,
}

impl Lda {
    /// Sweeps some documents. `assignments` and `counts` start with theirs.
    pub(super) fn sweep(
        &self,
        topics: &mut impl Topics,
        documents: Range<usize>,
        assignments: &mut [u16],
        counts: &mut [u32],
        random: &mut Random,
    ) {
        // With the rows known, the loops over them unroll.
        macro_rules! by_rows {
            ($($rows:literal)*) => {
                match self.width / ROW {
                    $($rows => dispatch!(self.level, simd => self.sweep_rows(simd, $rows, topics, documents, assignments, counts, random)),)*
                    rows => dispatch!(self.level, simd => self.sweep_rows(simd, rows, topics, documents, assignments, counts, random)),
                }
            };
        }
        by_rows!(1 2 3 4);
    }

    #[inline(always)]
    #[expect(clippy::too_many_arguments, reason = "they are `sweep`'s, after two constants")]
    fn sweep_rows<S: Simd>(
        &self,
        simd: S,
        rows: usize,
        topics: &mut impl Topics,
        mut documents: Range<usize>,
        assignments: &mut [u16],
        counts: &mut [u32],
        random: &mut Random,
    ) {
        let (width, alpha, first) = (rows * ROW, self.settings.alpha as f32, documents.start);
        let base = self.documents.range(first).start;
        let (words, mut rng) = (&self.documents.items()[base..], random.0.clone());
        // By cursor: (n_dk + α) times each topic's scale.
        let (mut coefficients, mut sums) = (vec![0.0; ABREAST * width], vec![[0.0; ROW]; rows]);
        let mut cursors = [Cursor::default(); ABREAST];
        loop {
            let (mut taken, mut len) = ([(0, 0, 0); ABREAST], 0);
            for (slot, cursor) in cursors.iter_mut().enumerate() {
                while cursor.token == cursor.end
                    && let Some(document) = documents.next()
                {
                    let tokens = self.documents.range(document);
                    *cursor = Cursor {
                        token: tokens.start - base,
                        end: tokens.end - base,
                        counts: (document - first) * width,
                    };
                    let entries = coefficients[slot * width..]
                        .iter_mut()
                        .zip(&counts[cursor.counts..])
                        .zip(topics.scales());
                    entries.for_each(|((entry, &count), scale)| {
                        *entry = (count as f32 + alpha) * scale
                    });
                }
                if cursor.token == cursor.end {
                    continue;
                }
                let (word, old) =
                    (words[cursor.token] as usize, usize::from(assignments[cursor.token]));
                if topics.take(word, old) {
                    counts[cursor.counts + old] -= 1;
                    coefficients[slot * width + old] =
                        (counts[cursor.counts + old] as f32 + alpha) * topics.scales()[old];
                    taken[len % ABREAST] = (slot, word, old);
                    len += 1;
                }
            }
            if len == 0 {
                break;
            }

            macro_rules! draw {
                ($slot:expr, $word:expr) => {{
                    let (bits, own) =
                        (rng.next_u64(), &coefficients.as_chunks().0[$slot * rows..][..rows]);
                    let [share, chance] = [bits >> 40, bits >> 16 & 0xff_ffff]
                        .map(|bits| (bits as i32 + 1) as f32 / (1 << 24) as f32);
                    (search(simd, topics.weights(simd, $word, rows), own, &mut sums, share), chance)
                }};
            }
            let mut draws = [(0, 0.0); ABREAST];
            for (drawn, &(slot, word, _)) in draws.iter_mut().zip(&taken[..len]) {
                *drawn = draw!(slot, word);
                let next = words
                    .get(cursors[slot % ABREAST].token + 1)
                    .map_or(0, |&word| word as usize * width);
                (0..width).step_by(16).for_each(|entry| topics.prefetch(next + entry));
            }

            for ((mut new, mut chance), &(slot, word, old)) in draws.into_iter().zip(&taken[..len])
            {
                while new >= self.settings.topics || !topics.put(word, old, new, chance) {
                    (new, chance) = draw!(slot, word);
                }
                let cursor = &mut cursors[slot % ABREAST];
                counts[cursor.counts + new] += 1;
                coefficients[slot * width + new] =
                    (counts[cursor.counts + new] as f32 + alpha) * topics.scales()[new];
                assignments[cursor.token] = new as u16;
                cursor.token += 1;
            }
            while let Some(topic) = topics.rescale() {
                for (slot, cursor) in cursors.iter().enumerate() {
                    coefficients[slot * width + topic] =
                        (counts[cursor.counts + topic] as f32 + alpha) * topics.scales()[topic];
                }
            }
        }
        random.0 = rng;
    }
}

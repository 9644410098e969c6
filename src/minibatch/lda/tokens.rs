//! Draws the topic of each token (equation 35).
//!
//! One token's draw waits for the one before it in its document, so eight documents advance
//! together: each gives up a token, then each draws, and then each takes its token back.

use std::ops::Range;

use fearless_simd::{dispatch, f32x8, i32x8, prelude::*};

use super::model::{Lda, Reassignment};
use super::search::{ROW, Row, TopicSearch};
use crate::lanes::math::uniform;
use crate::lanes::simd::prefetch;
use crate::lanes::{Streams, Vector};
use crate::minibatch::variates::Random;

/// The topics, as a token sees them: a weight for its word in each, times a scale.
pub trait Topics {
    /// The word's weights, a row at a time.
    fn weights<S: Simd>(&self, simd: S, word: usize, rows: usize) -> impl Fn(usize) -> f32x8<S>;
    fn prefetch(&self, entry: usize);
    fn scales(&self) -> &[f32];

    /// Takes a token out of its entry of the counts, unless it has to wait for the next round.
    fn take(&mut self, _word: usize, _entry: usize) -> bool {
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
pub struct DrawnTopics<'a> {
    pub weights: &'a [Row],
    pub scales: &'a [f32],
    /// Has room for every token. The first `moved` changed their topics.
    pub moves: Vec<Reassignment>,
    pub moved: usize,
}

impl Topics for DrawnTopics<'_> {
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
pub struct CollapsedTopics<'a> {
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
    /// A draw with no greater chance than this is accepted at any total in range.
    sure: f32,
    /// The totals with which a round may start.
    least: u32,
    most: u32,
}

impl<'a> CollapsedTopics<'a> {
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

impl Topics for CollapsedTopics<'_> {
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
    fn take(&mut self, word: usize, entry: usize) -> bool {
        let is_free = std::mem::replace(&mut self.stamps[word], self.round) != self.round;
        self.counts[entry] -= u32::from(is_free);
        is_free
    }

    #[inline(always)]
    fn put(&mut self, word: usize, old: usize, new: usize, chance: f32) -> bool {
        let others = self.totals[new] - u32::from(new == old);
        if chance > self.floors[new].sure
            && chance * (others as f32 + self.mass) > self.floors[new].level
        {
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
        let level = least.saturating_sub(ROW as u32) as f32 + self.mass;
        (self.floors[topic], self.scales[topic]) = (
            Floor {
                level,
                sure: level / ((total + slack + ROW as u32) as f32 + self.mass),
                least,
                most: total + slack,
            },
            level.recip(),
        );
        Some(topic)
    }
}

/// The documents under way, one for each draw of a [`TopicSearch`].
struct DocumentLanes<'a, T> {
    model: &'a Lda,
    topics: &'a mut T,
    /// The documents that have yet to start, and the batch's first.
    waiting: Range<usize>,
    first: usize,
    /// From the batch's first token, and its first document.
    words: &'a [u32],
    assignments: &'a mut [u16],
    counts: &'a mut [u32],
    cursors: [TokenCursor; ROW],
    /// By cursor: (n_dk + α) times each topic's scale.
    coefficients: Vec<f32>,
    alpha: f32,
}

#[derive(Clone, Copy, Default)]
struct TokenCursor {
    token: usize,
    end: usize,
    /// Where its document's counts start.
    counts: usize,
    /// The word and the topic of the token that it has taken out.
    word: usize,
    old: usize,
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
        let (first, streams) = (documents.start, Streams::seeded(&mut random.0));
        let words = &self.documents.items()[self.documents.range(first).start..];
        let (cursors, coefficients, alpha) = (
            [TokenCursor::default(); ROW],
            vec![0.0; ROW * self.width],
            self.settings.alpha as f32,
        );
        let abreast = DocumentLanes {
            model: self,
            topics,
            waiting: documents,
            first,
            words,
            assignments,
            counts,
            cursors,
            coefficients,
            alpha,
        };
        // With the rows known, the loops over them unroll.
        macro_rules! by_rows {
            ($($rows:literal)*) => {
                match self.width / ROW {
                    $($rows => dispatch!(self.level, simd => abreast.run(simd, $rows, streams)),)*
                    rows => dispatch!(self.level, simd => abreast.run(simd, rows, streams)),
                }
            };
        }
        by_rows!(1 2 3 4);
    }
}

impl<T: Topics> DocumentLanes<'_, T> {
    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S, rows: usize, mut streams: Streams) {
        let (width, mut search) = (rows * ROW, TopicSearch::new(rows));
        loop {
            // A bit for each cursor that has a token out.
            let mut drawing = 0u32;
            for slot in 0..ROW {
                drawing |= u32::from(self.take(slot, width)) << slot;
            }
            if drawing == 0 {
                return;
            }
            for slot in (0..ROW).filter(|slot| drawing >> slot & 1 == 1) {
                let TokenCursor { word, token, .. } = self.cursors[slot];
                search.weigh(
                    simd,
                    slot,
                    self.topics.weights(simd, word, rows),
                    &self.coefficients.as_chunks().0[slot * rows..][..rows],
                );
                let next = self.words.get(token + 1).map_or(0, |&word| word as usize * width);
                for line in 0..width.div_ceil(16) {
                    self.topics.prefetch(next + 16 * line);
                }
            }
            while drawing != 0 {
                let mut random = [Vector::ZERO];
                streams.fill(simd, &mut random);
                let (shares, chances) = uniform(simd, &random[0]).split();
                let ((lanes, within), chances) = (search.lanes(simd, shares), Row::from(chances));
                let mut left = drawing;
                while left != 0 {
                    let slot = left.trailing_zeros() as usize % ROW;
                    left &= left - 1;
                    if self.put(
                        slot,
                        width,
                        search.index(slot, rows, lanes[slot], within[slot]),
                        chances[slot],
                    ) {
                        drawing ^= 1 << slot;
                    }
                }
            }
            while let Some(topic) = self.topics.rescale() {
                for slot in 0..ROW {
                    self.count(slot, width, topic, 0);
                }
            }
        }
    }

    /// Changes a topic's count in a cursor's document, and its coefficient with it.
    #[inline(always)]
    fn count(&mut self, slot: usize, width: usize, topic: usize, change: i32) {
        let count = &mut self.counts[self.cursors[slot].counts + topic];
        *count = count.wrapping_add_signed(change);
        self.coefficients[slot * width + topic] =
            (*count as i32 as f32 + self.alpha) * self.topics.scales()[topic];
    }

    #[inline(always)]
    fn take(&mut self, slot: usize, width: usize) -> bool {
        if self.cursors[slot].token == self.cursors[slot].end
            && (self.waiting.is_empty() || !self.start_document(slot, width))
        {
            return false;
        }
        let cursor = &mut self.cursors[slot];
        let (word, old) =
            (self.words[cursor.token] as usize, usize::from(self.assignments[cursor.token]));
        (cursor.word, cursor.old) = (word, old);
        let is_taken = self.topics.take(word, word * width + old);
        self.count(slot, width, old, -i32::from(is_taken));
        is_taken
    }

    #[inline(never)]
    fn start_document(&mut self, slot: usize, width: usize) -> bool {
        let documents = &self.model.documents;
        let Some(document) = self.waiting.find(|&document| !documents[document].is_empty()) else {
            return false;
        };
        let (tokens, base) = (documents.range(document), documents.range(self.first).start);
        self.cursors[slot] = TokenCursor {
            token: tokens.start - base,
            end: tokens.end - base,
            counts: (document - self.first) * width,
            word: 0,
            old: 0,
        };
        for topic in 0..width {
            self.count(slot, width, topic, 0);
        }
        true
    }

    #[inline(always)]
    fn put(&mut self, slot: usize, width: usize, new: usize, chance: f32) -> bool {
        let TokenCursor { word, old, token, .. } = self.cursors[slot];
        let is_put = new < self.model.settings.topics && self.topics.put(word, old, new, chance);
        if is_put {
            self.count(slot, width, new, 1);
            self.assignments[token] = new as u16;
            self.cursors[slot].token += 1;
        }
        is_put
    }
}

//! One Markov chain: its joint state, its temperature and its log-weight.

use std::f64::consts::LN_2;
use std::sync::Arc;

use rayon::prelude::*;

use super::states::{BitStates, Positions, States};
use super::temperature::Tempered;
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::LANES;

/// The running log-weight is replaced by the exact one before rounding can build up: after
/// this many sweeps, or after a change of the first of these in bits, and the second for each
/// factor.
const ANCHOR_SWEEPS: f64 = 2048.0;
const ANCHOR_CHANGE: [f64; 2] = [1024.0, 2.0];
/// With this few factors it is always exact, so that equal states tie in the trace.
const ALWAYS_EXACT: usize = 512;

/// A change in log-weight, as an integer, so that a sum does not depend on how the work was shared.
#[derive(Clone, Copy, Default)]
pub struct Ticks(i64);

impl Ticks {
    const PER_BIT: f64 = (1 << 20) as f64;

    /// From a change in the base-2 log-weight.
    #[inline(always)]
    pub fn of_bits(bits: f64) -> Self {
        Self((bits * Self::PER_BIT).round_ties_even() as i64)
    }

    /// The same for a change under 2³⁰ bits, in a form that compilers can put in vectors.
    #[inline(always)]
    pub fn of_few_bits(bits: f32) -> Self {
        /// Adding this leaves the nearest integer in the low bits of the mantissa.
        const ROUND: f64 = (3u64 << 51) as f64;
        let rounded = f64::from(bits) * Self::PER_BIT + ROUND;
        Self(rounded.to_bits().wrapping_sub(ROUND.to_bits()) as i64)
    }
}

impl std::ops::AddAssign for Ticks {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.0 = self.0.wrapping_add(other.0);
    }
}

/// Where a chain keeps its state.
enum StateStore {
    Bytes(States),
    /// In one lane of words that it shares with other chains.
    Bits(Arc<BitStates>, usize),
}

pub struct Chain {
    storage: StateStore,
    positions: Positions,
    target: Tempered,
    /// The log-weight when it was last computed in full, and the change and the sweeps since.
    anchor: f64,
    change: Ticks,
    sweeps_since_anchor: f64,
}

impl Chain {
    /// A chain at `start`, which must have positive weight.
    pub fn new(target: &Tempered, positions: &Positions, start: &[u32]) -> Self {
        let states = States::new(positions);
        start.par_iter().enumerate().with_min_len(1 << 14).for_each(|(variable, &state)| {
            states.set(positions.of(variable as u32), state);
        });
        let log_weight = target.graph.log_weight(|variable| start[variable as usize]);
        Self::stored_in(StateStore::Bytes(states), target, positions, log_weight)
    }

    /// A chain at each start, packed sixteen to a word. Every variable is binary.
    pub fn in_bits(target: &Tempered, positions: &Positions, starts: &[Vec<u32>]) -> Vec<Self> {
        let of_word = |starts: &[Vec<u32>]| {
            let mut words = vec![0u16; target.graph.variable_count()];
            for (lane, start) in starts.iter().enumerate() {
                for (word, &state) in words.iter_mut().zip(start) {
                    *word |= (state as u16) << lane;
                }
            }
            let log_weights = target.graph.log_weights_in_bits(&words);
            let states = Arc::new(BitStates::new(positions, &words));
            (0..starts.len()).map(move |lane| {
                let storage = StateStore::Bits(states.clone(), lane);
                Self::stored_in(storage, target, positions, log_weights[lane])
            })
        };
        starts.par_chunks(LANES).flat_map_iter(of_word).collect()
    }

    fn stored_in(
        storage: StateStore,
        target: &Tempered,
        positions: &Positions,
        log_weight: f64,
    ) -> Self {
        Self {
            storage,
            positions: positions.clone(),
            target: target.clone(),
            anchor: log_weight,
            change: Ticks::default(),
            sweeps_since_anchor: 0.0,
        }
    }

    /// The distribution that moves leave invariant.
    pub fn target(&self) -> &Tempered {
        &self.target
    }

    /// Puts the chain at another temperature of the same model.
    pub fn set_target(&mut self, target: Tempered) {
        self.target = target;
        self.forget_log_weight();
    }

    #[inline(always)]
    pub fn state(&self, variable: u32) -> u32 {
        let position = self.positions.of(variable);
        match &self.storage {
            StateStore::Bytes(states) => states.get(position),
            StateStore::Bits(words, lane) => words.get(position, *lane),
        }
    }

    #[inline]
    pub fn set_state(&self, variable: u32, state: u32) {
        let position = self.positions.of(variable);
        match &self.storage {
            StateStore::Bytes(states) => states.set(position, state),
            StateStore::Bits(words, lane) => words.set(position, *lane, state),
        }
    }

    /// The bytes themselves, for kernels that were compiled for these positions.
    pub fn states_at(&self, positions: &Positions) -> &States {
        match &self.storage {
            StateStore::Bytes(states) if self.positions.is_same(positions) => states,
            _ => panic!("the chain was laid out for another move"),
        }
    }

    /// The same for the first chain of a word.
    pub fn bits_at(&self, positions: &Positions) -> &BitStates {
        match &self.storage {
            StateStore::Bits(words, 0) if self.positions.is_same(positions) => words,
            _ => panic!("the chain was laid out for another move"),
        }
    }

    /// For a move that knows what it did to the log-weight, in the course of this many sweeps.
    pub fn shift_log_weight(&mut self, change: Ticks, sweeps: f64) {
        self.change += change;
        self.sweeps_since_anchor += sweeps;
    }

    /// For a move that has just summed it.
    pub fn set_log_weight(&mut self, log_weight: f64) {
        (self.anchor, self.change, self.sweeps_since_anchor) = (log_weight, Ticks::default(), 0.0);
    }

    /// For a move that does not know.
    pub fn forget_log_weight(&mut self) {
        self.sweeps_since_anchor = f64::INFINITY;
    }

    /// The target's log-weight at this state, from a pass over the factors.
    pub fn exact_log_weight(&self) -> f64 {
        self.target.graph.log_weight(|variable| self.state(variable))
    }

    /// The same, good enough for a trace, and free where the moves have kept track of it.
    pub fn log_weight(&mut self) -> f64 {
        let (factors, bits) =
            (self.target.graph.factor_count(), self.change.0 as f64 / Ticks::PER_BIT);
        let is_far = bits.abs() > ANCHOR_CHANGE[0] + ANCHOR_CHANGE[1] * factors as f64;
        if factors <= ALWAYS_EXACT || is_far || self.sweeps_since_anchor >= ANCHOR_SWEEPS {
            self.set_log_weight(self.exact_log_weight());
        }
        self.anchor + self.change.0 as f64 / Ticks::PER_BIT * LN_2
    }

    /// States go in the order of the variables, so a checkpoint owes nothing to their positions.
    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.anchor)?;
        archive.value(&mut self.sweeps_since_anchor)?;
        archive.value(&mut self.change.0)?;
        for variable in self.target.graph.variables() {
            let mut state = self.state(variable);
            archive.state(&mut state, self.target.graph.cardinality(variable))?;
            self.set_state(variable, state);
        }
        Ok(())
    }
}

//! Sixteen replicas side by side, and the interface of a move on them.

use std::cell::{RefCell, UnsafeCell};

use fearless_simd::Simd;
use rand::SeedableRng;

use super::interactions::{FORBIDDEN, Interactions};
use super::view::PackView;
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::random::Stream;
use crate::lanes::{LANES, Vector};

/// One variable's state in each lane.
pub type PackedStates = [u16; LANES];

/// The temperature at which the log-weight is U + βL − λV, where V counts the factors that are
/// zero, and those count in L as their largest entry. λ is in bits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Rung {
    pub beta: f32,
    pub lambda: f32,
}

impl Rung {
    /// The model itself.
    pub const COLD: Self = Self { beta: 1.0, lambda: FORBIDDEN };

    /// λ rises with β, from 0 to infinity.
    pub fn at(beta: f32) -> Self {
        /// λ at β = ½.
        const HALFWAY: f32 = 4.0;
        Self { beta, lambda: (HALFWAY * beta / (1.0 - beta)).min(FORBIDDEN) }
    }
}

pub struct Pack {
    /// By variable.
    states: Vec<UnsafeCell<PackedStates>>,
    pub rungs: [Rung; LANES],
    /// The first lanes, which hold replicas. The others may have any states.
    pub used: usize,
}

// SAFETY: a shared pack is written only through a view, whose maker promises that there is no race.
unsafe impl Sync for Pack {}

impl Pack {
    /// Every lane is cold.
    pub fn new(states: Vec<PackedStates>, used: usize) -> Self {
        let states = states.into_iter().map(UnsafeCell::new).collect();
        Self { states, rungs: [Rung::COLD; LANES], used }
    }

    /// By variable.
    pub fn states(&mut self) -> &mut [PackedStates] {
        // SAFETY: a cell has the layout of its content, and the borrow is exclusive.
        unsafe {
            std::slice::from_raw_parts_mut(self.states.as_mut_ptr().cast(), self.states.len())
        }
    }

    #[inline(always)]
    pub fn view<'a, S: Simd>(&'a mut self, simd: S, model: &'a Interactions) -> PackView<'a, S> {
        // SAFETY: the borrow is exclusive, and a view cannot leave its thread.
        unsafe { self.shared_view(simd, model) }
    }

    /// # Safety
    /// While the view lasts, no other thread writes a variable that is read through it, or touches
    /// one that is written through it.
    #[inline(always)]
    pub unsafe fn shared_view<'a, S: Simd>(
        &'a self,
        simd: S,
        model: &'a Interactions,
    ) -> PackView<'a, S> {
        let (beta, lambda) = (self.rungs.map(|rung| rung.beta), self.rungs.map(|rung| rung.lambda));
        PackView::new(simd, model, &self.states, [beta, lambda])
    }
}

pub fn persist_states(
    states: &mut [PackedStates],
    cardinalities: &[u32],
    archive: &mut Archive<'_>,
) -> Result<()> {
    archive.slice(states)?;
    for (states, &count) in states.iter().zip(cardinalities) {
        ensure!(states.iter().all(|&state| u32::from(state) < count), "a state is out of range");
    }
    Ok(())
}

/// A transition that is reversible under each lane's tempered model. It has no state of its own.
pub trait PackMove: Send + Sync {
    fn name(&self) -> &'static str;

    /// The steps in which the move does everything once, and the mean nanoseconds of one.
    fn steps(&self) -> (usize, f64);

    /// The sets of variables that it draws jointly from all their states.
    fn whole_blocks(&self) -> Vec<Vec<u32>> {
        Vec::new()
    }

    /// Returns the single-variable updates that the step came to, over all lanes.
    fn apply(&self, pack: &mut Pack, step: PackStep) -> u64;
}

#[derive(Clone, Copy)]
pub struct PackStep {
    /// How many steps came before.
    pub number: u64,
    /// Random bits, from which the step has all its random numbers.
    pub key: u64,
    /// Whether there are threads to share the step with. That changes no bit of its outcome.
    pub is_shared: bool,
}

impl PackStep {
    /// The random numbers of one fixed piece of the step's work.
    #[inline]
    pub fn stream(self, piece: usize) -> Stream {
        Stream::seed_from_u64(self.key.wrapping_add(piece as u64))
    }
}

/// Lends a kernel this thread's scratch space. `work` must not wait for other threads' work, since
/// this thread might take some of that on meanwhile.
pub fn with_scratch(work: impl FnOnce(&mut Vec<Vector>)) {
    thread_local! {
        static SCRATCH: RefCell<Vec<Vector>> = const { RefCell::new(Vec::new()) };
    }
    SCRATCH.with_borrow_mut(work);
}

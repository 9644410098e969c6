//! Hands a run to the kernel of its class.

use fearless_simd::prelude::*;

use super::access::Kernel;
use super::scratch::Scratch;
use crate::chromatic::compile::code::Class;
use crate::chromatic::compile::plan::Run;
use crate::lanes::{Streams, Vector};

impl<S: Simd> Kernel<'_, S> {
    /// Updates a run, and adds its conditionals to the shard's sums if they are given.
    /// Returns the change in the chain's base-2 log-weight.
    #[inline(always)]
    pub fn update(
        self,
        run: &Run,
        streams: &mut Streams,
        sums: Option<&mut [f32]>,
        scratch: &mut Scratch,
    ) -> f64 {
        let words = run.groups.len() * if run.class == Class::Precise { 2 } else { 1 };
        scratch.random.resize(words.max(scratch.random.len()), Vector::ZERO);
        streams.fill(self.simd, &mut scratch.random[..words]);
        let sums = sums.map(|sums| &mut sums[run.entries.clone()]);

        macro_rules! by_states {
            ($states:expr, $product:literal, $($fixed:literal)*) => {
                match $states {
                    $($fixed => apart(self.simd, #[inline(always)] || {
                        self.categorical::<$fixed, $product>($fixed, run, sums, scratch)
                    }),)*
                    states => apart(self.simd, #[inline(always)] || {
                        self.categorical::<0, $product>(states, run, sums, scratch)
                    }),
                }
            };
        }
        match run.class {
            Class::Binary => apart(
                self.simd,
                #[inline(always)]
                || self.binary(run, sums, scratch),
            ),
            Class::Counts(states) | Class::Products(states) => by_states!(states, true, 3 4 5 6),
            Class::Logs(states) => by_states!(states, false, 3 4 5 6),
            Class::Precise => self.precise(run, sums, scratch),
        }
    }
}

/// Compiles `work` for the instruction set, as a function of its own.
#[inline(never)]
fn apart<S: Simd>(simd: S, work: impl FnOnce() -> f64) -> f64 {
    simd.vectorize(
        #[inline(always)]
        || {
            // An aligned local aligns the frame. Otherwise a spilled vector may straddle two
            // pages, which halves the speed of whichever thread's stack falls that way.
            std::hint::black_box(&std::mem::MaybeUninit::<Vector>::uninit());
            work()
        },
    )
}

//! Hands a run to the kernel of its class.

use fearless_simd::prelude::*;

use super::access::Kernel;
use super::scratch::Scratch;
use crate::chromatic::compile::code::Class;
use crate::chromatic::compile::shard::Run;
use crate::lanes::{Streams, Vector};

impl<S: Simd> Kernel<'_, S> {
    /// Updates a run, and adds its conditionals to its sums if they are given.
    /// Returns the change in the chain's base-2 log-weight.
    #[inline(always)]
    pub fn update(
        self,
        run: &Run,
        streams: &mut Streams,
        sums: Option<&mut [f32]>,
        scratch: &mut Scratch,
    ) -> f64 {
        match run.class {
            // It makes its random numbers as it goes.
            Class::Binary => {}
            Class::Precise => self.make_random(2 * run.groups.len(), streams, scratch),
            _ => self.make_random(run.groups.len(), streams, scratch),
        }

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
                || self.binary(run, streams, sums, scratch),
            ),
            Class::Counts(states) | Class::Products(states) => by_states!(states, true, 3 4 5 6),
            Class::Logs(states) => by_states!(states, false, 3 4 5 6),
            Class::Precise => {
                let mut sites = self.shard.sites[run.first..].iter();
                self.precise(run, sums, scratch, |states, logs| {
                    self.conditional(sites.next().expect("a variable has a site"), states, logs);
                })
            }
        }
    }

    /// The same for the run of a hub, whose conditional is the sum of these pieces.
    #[inline(always)]
    pub fn update_hub<'p>(
        self,
        run: &Run,
        mut pieces: impl Iterator<Item = &'p [f64]>,
        streams: &mut Streams,
        sums: Option<&mut [f32]>,
        scratch: &mut Scratch,
    ) -> f64 {
        self.make_random(2, streams, scratch);
        self.precise(run, sums, scratch, |states, logs| {
            logs.clear();
            logs.resize(states as usize, 0.0);
            for piece in &mut pieces {
                for (log, term) in logs.iter_mut().zip(piece) {
                    *log += term;
                }
            }
        })
    }

    #[inline(always)]
    fn make_random(self, words: usize, streams: &mut Streams, scratch: &mut Scratch) {
        scratch.random.resize(words.max(scratch.random.len()), Vector::ZERO);
        streams.fill(self.simd, &mut scratch.random[..words]);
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

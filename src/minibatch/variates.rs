//! The draws that the models need.

use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Exp1, Gamma, StandardNormal};

use crate::lanes::random::{self, Stream};

/// A chain's random numbers.
#[derive(Debug, Clone)]
pub struct Random(pub(crate) Stream);

impl Random {
    /// Uniform on (0, 1].
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        random::unit(&mut self.0)
    }

    /// Standard normal.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// Gamma with scale 1. Panics unless the shape is positive.
    #[inline]
    pub fn gamma(&mut self, shape: f64) -> f64 {
        self.0.sample(Gamma::new(shape, 1.0).expect("the shape is positive"))
    }

    /// A generator for one of several pieces of work that run in parallel.
    pub(crate) fn split(&mut self) -> Self {
        Self(Stream::seed_from_u64(self.0.next_u64()))
    }

    /// The excess of a standard normal over `bound`, given that it has one. Far in the tail this
    /// is Robert's (1995) exponential rejection, and the excess keeps all its digits.
    #[inline]
    pub(crate) fn normal_excess(&mut self, bound: f64) -> f64 {
        if bound < 0.25 {
            loop {
                let excess = self.normal() - bound;
                if excess > 0.0 {
                    return excess;
                }
            }
        }
        // The best rate is the bound and this much more.
        let lead = 2.0 / (bound + (bound * bound + 4.0).sqrt());
        loop {
            let excess = self.0.sample::<f64, _>(Exp1) / (bound + lead);
            if 2.0 * self.0.sample::<f64, _>(Exp1) >= (excess - lead).powi(2) {
                return excess;
            }
        }
    }

    /// Inverse Gaussian (Michael, Schucany and Haas, 1976). The textbook root cancels to nothing
    /// for the huge means that the lasso asks for, so this takes the other root's reciprocal.
    pub(crate) fn inverse_gaussian(&mut self, mean: f64, shape: f64) -> f64 {
        let half = mean * self.normal().powi(2) / (2.0 * shape);
        let ratio = 1.0 + half + (half * (half + 2.0)).sqrt();
        if self.uniform() * (1.0 + ratio) <= ratio { mean / ratio } else { mean * ratio }
    }
}

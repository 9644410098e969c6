//! One seed, and from it a stream for every chain that no other chain's overlaps.

use rand::{Rng, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

use super::jumps::jump_ahead;

/// The generator for scalar code.
pub type Stream = Xoshiro256PlusPlus;

/// Names the random numbers of one chain.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ChainSeed {
    pub seed: u64,
    pub chain: u64,
}

impl ChainSeed {
    /// The seeds of `count` chains, numbered from `first`.
    pub fn series(seed: u64, first: u64, count: usize) -> Vec<Self> {
        (first..first + count as u64).map(|chain| Self { seed, chain }).collect()
    }

    /// A stream at a random place in the period of 2^256, for one part of a graph.
    pub fn keyed(self, purpose: Purpose, part: usize) -> Stream {
        let mut stream = Stream::seed_from_u64(self.seed);
        for word in [self.chain, purpose as u64, part as u64] {
            stream = Stream::seed_from_u64(stream.next_u64() ^ word);
        }
        stream
    }

    /// The chain's streams for one purpose. Chains lie 2^192 draws apart, purposes 2^160, and the
    /// streams of a purpose 2^128.
    pub fn streams(self, purpose: Purpose) -> impl Iterator<Item = Stream> {
        let mut seeder = SplitMix64::seed_from_u64(self.seed);
        let first = [(); 4].map(|()| seeder.next_u64());
        let state = jump_ahead(first, self.chain << 32 | purpose as u64);
        let mut next = Stream::from_seed(bytemuck::cast(state.map(u64::to_le_bytes)));
        std::iter::repeat_with(move || {
            let stream = next.clone();
            next.jump();
            stream
        })
    }

    pub fn stream(self, purpose: Purpose) -> Stream {
        self.streams(purpose).next().expect("the streams never end")
    }
}

/// What a chain's random numbers are for. The numbering is part of what a seed means.
#[derive(Clone, Copy)]
pub enum Purpose {
    Start,
    Lanes,
    Splash,
    Exact,
    Scan,
    Fit,
    Tuning,
    Replicas,
    Pilot,
    Annealing,
    Search,
    Reweighing,
}

/// A uniform number in (0, 1].
#[inline]
pub fn unit(rng: &mut impl Rng) -> f64 {
    ((rng.next_u64() >> 11) + 1) as f64 / (1u64 << 53) as f64
}

/// The first index at which the running sum of the weights reaches `threshold`, which must be
/// positive. A weight of zero is never picked, even when rounding leaves the sum short.
#[inline]
pub fn pick(weights: &[f64], threshold: f64) -> usize {
    let (mut sum, mut picked) = (0.0, 0);
    for (index, &weight) in weights.iter().enumerate() {
        picked = if sum < threshold && weight > 0.0 { index } else { picked };
        sum += weight;
    }
    picked
}

/// A uniform number in (0, 1] that has as many digits near zero as anywhere else. So it falls under
/// a probability of any size as often as it should.
pub fn fine_unit(rng: &mut impl Rng) -> f64 {
    const ZOOM: f64 = 1.0 / (1u64 << 32) as f64;
    let mut scale = 1.0;
    loop {
        let uniform = unit(rng);
        if uniform > ZOOM || scale < 1e-280 {
            return scale * uniform;
        }
        scale *= ZOOM;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lanes::jumps::UNIT;

    #[test]
    fn streams_lie_where_the_crates_own_jumps_lead() {
        for (seed, chain) in [(0, 0), (1, 1), (7, 4095), (u64::MAX, 0xfedc_ba98)] {
            for purpose in [Purpose::Start, Purpose::Exact, Purpose::Search] {
                let mut expected = Stream::seed_from_u64(seed);
                expected.jump_ce(chain << 32 | purpose as u64, UNIT);
                assert_eq!(ChainSeed { seed, chain }.stream(purpose), expected);
            }
        }
    }
}

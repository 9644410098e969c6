//! xoshiro128+ in every lane of a vector. Each block of variables has its own sixteen streams.

use fearless_simd::{prelude::*, u32x16};
use rand::Rng;

use super::random::{ChainSeed, Purpose};
use super::vector::{LANES, Vector};

/// x^n modulo the generator's characteristic polynomial, which skips n = 2^64, 2^91 or 2^96 draws.
const JUMP: [u32; 4] = [0x8764_000b, 0xf542_d2d3, 0x6fa0_35c3, 0x77f2_db5b];
const LANE_JUMP: [u32; 4] = [0x1b17_a73e, 0x48ec_363c, 0x9f3a_8665, 0x1ba0_9ec7];
const LONG_JUMP: [u32; 4] = [0xb523_952e, 0x0b6f_099f, 0xccf5_a0ef, 0x1c58_0662];

/// The four state words of each lane's generator.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(align(64))]
pub struct Streams(pub [[u32; LANES]; 4]);

impl Streams {
    /// The streams of a chain's blocks, in order. Chains lie 2^96 draws apart, a chain's lanes
    /// 2^91, and a lane's blocks 2^64, so no two streams ever overlap.
    pub fn of_chain(seed: ChainSeed, blocks: usize) -> Vec<Self> {
        let mut seeder = ChainSeed { chain: 0, ..seed }.stream(Purpose::Lanes);
        let mut lane = [(); 4].map(|()| [seeder.next_u32() | 1]);
        let mut stride = LONG_JUMP;
        for bit in 0..u64::BITS - seed.chain.leading_zeros() {
            if seed.chain >> bit & 1 == 1 {
                lane = jump(lane, stride);
            }
            stride = square(stride);
        }
        let lanes: Vec<_> = std::iter::successors(Some(lane), |&lane| Some(jump(lane, LANE_JUMP)))
            .take(LANES)
            .collect();
        let first = [0, 1, 2, 3].map(|word| std::array::from_fn(|index| lanes[index][word][0]));
        let series = std::iter::successors(Some(first), |&state| Some(jump(state, JUMP)));
        series.take(blocks).map(Self).collect()
    }

    /// Streams for a short piece of work, at random places in the generator's period of 2^128.
    pub fn seeded(rng: &mut impl Rng) -> Self {
        let mut words: [[u32; LANES]; 4] = bytemuck::cast([(); 2 * LANES].map(|()| rng.next_u64()));
        for word in &mut words[1] {
            *word |= 1;
        }
        Self(words)
    }

    /// Fills `words` with the next outputs.
    #[inline(always)]
    pub fn fill<S: Simd>(&mut self, simd: S, words: &mut [Vector]) {
        let mut running = self.start(simd);
        for word in words {
            *word = running.next();
        }
        *self = running.stop();
    }

    /// For a kernel that makes its random numbers as it goes, in the time that it would be idle.
    #[inline(always)]
    pub fn start<S: Simd>(&self, simd: S) -> RunningStreams<S> {
        let [a, b, c, d] = self.0;
        RunningStreams([a.simd_into(simd), b.simd_into(simd), c.simd_into(simd), d.simd_into(simd)])
    }
}

/// [`Streams`] in registers.
pub struct RunningStreams<S: Simd>([u32x16<S>; 4]);

impl<S: Simd> RunningStreams<S> {
    #[inline(always)]
    pub fn next(&mut self) -> Vector {
        let [a, b, c, d] = &mut self.0;
        let (output, shifted) = (*a + *d, *b << 9);
        *c ^= *a;
        *d ^= *b;
        *b ^= *c;
        *a ^= *d;
        *c ^= shifted;
        *d = (*d << 11) | (*d >> 21);
        Vector(output.into())
    }

    #[inline(always)]
    pub fn stop(self) -> Streams {
        let [a, b, c, d] = self.0;
        Streams([a.into(), b.into(), c.into(), d.into()])
    }
}

/// The polynomial of a jump twice as long.
fn square(polynomial: [u32; 4]) -> [u32; 4] {
    /// The generator's characteristic polynomial, less its leading term.
    const CHARACTERISTIC: u128 = 0x00fc_65a2_0062_54b1_1b48_9db6_de18_fc01;
    let factor = polynomial.iter().rfold(0, |bits, &word| bits << 32 | u128::from(word));
    let product = (0..128).rev().fold(0u128, |sum, bit| {
        (sum << 1) ^ ((sum >> 127) * CHARACTERISTIC) ^ ((factor >> bit & 1) * factor)
    });
    [0, 32, 64, 96].map(|shift| (product >> shift) as u32)
}

fn jump<const N: usize>(mut state: [[u32; N]; 4], polynomial: [u32; 4]) -> [[u32; N]; 4] {
    let mut sum = [[0; N]; 4];
    for bit in 0..128 {
        if polynomial[bit / 32] >> (bit % 32) & 1 == 1 {
            let words = sum.as_flattened_mut().iter_mut().zip(state.as_flattened());
            for (sum, word) in words {
                *sum ^= word;
            }
        }
        let [first, second, third, fourth] = &mut state;
        for ((a, b), (c, d)) in first.iter_mut().zip(second).zip(third.iter_mut().zip(fourth)) {
            (*a, *b, *c, *d) =
                (*a ^ *b ^ *d, *a ^ *b ^ *c, *a ^ *c ^ (*b << 9), (*b ^ *d).rotate_left(11));
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro128Plus;

    use super::*;

    fn scalar(streams: &Streams, lane: usize) -> Xoshiro128Plus {
        Xoshiro128Plus::from_seed(bytemuck::cast(streams.0.map(|word| word[lane].to_le())))
    }

    #[test]
    fn every_lane_gives_the_reference_output() {
        let streams = Streams::of_chain(ChainSeed { seed: 5, chain: 0 }, 1)[0];
        let (mut running, mut outputs) = (streams, [Vector::ZERO; 100]);
        dispatch!(Level::new(), simd => outputs.chunks_mut(7).for_each(|words| running.fill(simd, words)));
        for lane in 0..LANES {
            let mut reference = scalar(&streams, lane);
            assert!(outputs.iter().all(|output| output.0[lane] == reference.next_u32()));
        }
    }

    #[test]
    fn blocks_lanes_and_chains_are_the_documented_distances_apart() {
        let [first, second] =
            [0, 1].map(|chain| Streams::of_chain(ChainSeed { seed: 5, chain }, 2));
        for (later, lane, exponent) in [(first[1], 3, 64), (first[0], 4, 91), (second[0], 3, 96)] {
            let mut reference = scalar(&first[0], 3);
            reference.jump_ce(1, exponent);
            assert_eq!(reference, scalar(&later, lane));
        }
        let mut reference = scalar(&first[0], 0);
        reference.jump_ce(3_000_005, 96);
        assert_eq!(
            reference,
            scalar(&Streams::of_chain(ChainSeed { seed: 5, chain: 3_000_005 }, 1)[0], 0)
        );
    }
}

//! Splashes are numbered. Each has its root and the stream of its growth from that number alone.

use rand::seq::SliceRandom;
use rand::{Rng, RngExt, SeedableRng};

use crate::lanes::random::{ChainSeed, Purpose, Stream};

pub struct Roots {
    /// Every variable, shuffled.
    variables: Vec<u32>,
    /// For the streams of the Splashes, and for those of the rounds through the variables.
    keys: [u64; 2],
}

impl Roots {
    pub fn new(seed: ChainSeed, variables: usize) -> Self {
        let mut rng = seed.keyed(Purpose::Splash, 0);
        let mut variables: Vec<u32> = (0..variables as u32).collect();
        variables.shuffle(&mut rng);
        Self { variables, keys: [rng.next_u64(), rng.next_u64()] }
    }

    pub fn stream(&self, number: u64) -> Stream {
        Stream::seed_from_u64(self.keys[0].wrapping_add(number))
    }

    /// Every variable is a root once in a round, and each round begins anywhere in the list.
    pub fn root(&self, number: u64) -> u32 {
        let count = self.variables.len() as u64;
        let mut round = Stream::seed_from_u64(self.keys[1].wrapping_add(number / count));
        self.variables[((number % count + round.random_range(0..count)) % count) as usize]
    }
}

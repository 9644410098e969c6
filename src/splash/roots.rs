//! Where a worker's next Splash starts, and what kind it is. Neither depends on the chain's state.

use rand::seq::SliceRandom;

use crate::lanes::random::{ChainSeed, Purpose, Stream};

/// The ways in which a Splash is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SplashKind {
    Grown,
    /// Where there are hubs, grown Splashes all run into the same few, and hold only part of each.
    Stars,
    Block,
}

/// One worker's share of a chain's roots, and its random stream.
pub struct Roots {
    pub rng: Stream,
    /// By kind: its roots or blocks, and the updates that it has made.
    queues: [RootQueue; 3],
    updates: [u64; 3],
}

/// Gives every root once, and then shuffles them.
struct RootQueue {
    roots: Vec<u32>,
    left: usize,
}

impl Roots {
    /// Shares the variables, in one shuffled list, and the blocks among the workers of a crew.
    pub fn of_crew(seed: ChainSeed, variables: usize, blocks: usize, crew: usize) -> Vec<Self> {
        let mut streams = seed.streams(Purpose::Splash);
        let mut variables: Vec<u32> = (0..variables as u32).collect();
        variables.shuffle(&mut streams.next().expect("the streams never end"));
        let blocks: Vec<u32> = (0..blocks as u32).collect();
        let of_member = |(member, rng): (usize, Stream)| {
            let share = |all: &[u32]| RootQueue {
                roots: all.iter().copied().skip(member).step_by(crew).collect(),
                left: 0,
            };
            Self {
                rng,
                queues: [share(&variables), share(&variables), share(&blocks)],
                updates: [0; 3],
            }
        };
        (0..crew).zip(streams).map(of_member).collect()
    }

    /// The kinds in use share the updates equally.
    pub fn next_kind(&self, has_hubs: bool, has_blocks: bool) -> SplashKind {
        let updates = |kind: SplashKind| self.updates[kind as usize];
        let mut behind = SplashKind::Grown;
        if has_blocks && updates(SplashKind::Block) <= updates(behind) {
            behind = SplashKind::Block;
        }
        if has_hubs && updates(SplashKind::Stars) < updates(behind) {
            behind = SplashKind::Stars;
        }
        behind
    }

    /// A variable to grow from, or the number of a block.
    pub fn next_root(&mut self, kind: SplashKind) -> u32 {
        let RootQueue { roots, left } = &mut self.queues[kind as usize];
        if *left == 0 {
            roots.shuffle(&mut self.rng);
            *left = roots.len();
        }
        *left -= 1;
        roots[*left]
    }

    pub fn count(&mut self, kind: SplashKind, updates: usize) {
        self.updates[kind as usize] += updates as u64;
    }
}

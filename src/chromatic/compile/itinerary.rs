//! Which blocks each member of a crew updates in each phase of a few sweeps.
//!
//! In Algorithm 2 a phase is a color. But a tile may take its next color as soon as the tiles that
//! it touches have caught up with it. So on a large model a worker takes each of its tiles through
//! several sweeps while that is in cache, and leaves for later phases only the steps that wait for
//! another worker's tiles. Every block sees the same states either way, so no bit changes.

use std::ops::Range;

use super::layout::Layout;
use crate::model::Lists;

/// The most sweeps in one pass. More would save little, and no longer fit in cache.
pub const FUSED_SWEEPS: u64 = 4;

pub struct Itinerary {
    /// By phase and member: runs of blocks, in the order of their updates.
    phases: Vec<Vec<Vec<Range<usize>>>>,
}

impl Itinerary {
    /// One sweep, a color to a phase. `shares` has the blocks of each color and member.
    pub fn by_color(shares: &[Vec<Range<usize>>]) -> Self {
        let phase =
            |shares: &Vec<Range<usize>>| shares.iter().map(|run| vec![run.clone()]).collect();
        Self { phases: shares.iter().map(phase).collect() }
    }

    /// `links` has the tiles that each tile touches, and `shares` those of each member.
    pub fn by_tile(
        layout: &Layout,
        links: &Lists<u32>,
        shares: &[Range<usize>],
        sweeps: u64,
    ) -> Self {
        let (colors, tiles, members) = (layout.colors.len(), links.len(), shares.len());
        let blocks = |tile: usize, step: usize| {
            let all = layout.colors[step % colors].clone();
            let before =
                |tile| layout.blocks[all.clone()].partition_point(|b| (b.tile as usize) < tile);
            all.start + before(tile)..all.start + before(tile + 1)
        };

        let steps = sweeps as usize * colors;
        let mut phases = vec![vec![Vec::new(); members]; steps];
        for (member, own) in shares.iter().enumerate() {
            let mut wavefront = Wavefront { links, steps, done: vec![0; tiles] };
            for tile in own.clone() {
                wavefront.take_in(tile, own, |tile, step| {
                    phases[0][member].push(blocks(tile, step));
                });
            }
            for tile in own.clone() {
                for (step, phase) in phases.iter_mut().enumerate().skip(wavefront.done[tile]) {
                    phase[member].push(blocks(tile, step));
                }
            }
        }
        phases.retain(|phase| phase.iter().any(|runs| !runs.is_empty()));
        Self { phases }
    }

    pub fn phases(&self) -> usize {
        self.phases.len()
    }

    #[inline]
    pub fn runs(&self, phase: usize, member: usize) -> &[Range<usize>] {
        &self.phases[phase][member]
    }
}

/// The steps that one member can take alone. A step is a color of a sweep.
struct Wavefront<'a> {
    links: &'a Lists<u32>,
    steps: usize,
    /// By tile. It stays 0 for other members' tiles.
    done: Vec<usize>,
}

impl Wavefront<'_> {
    /// Takes the first step of a tile, and every step of the member's earlier ones that this frees.
    fn take_in(&mut self, newest: usize, own: &Range<usize>, mut take: impl FnMut(usize, usize)) {
        let mut candidates = vec![newest];
        while let Some(tile) = candidates.pop() {
            let (step, links) = (self.done[tile], self.links[tile].iter().map(|&t| t as usize));
            let is_ready = links.clone().all(|other| self.done[other] >= step);
            if (own.start..=newest).contains(&tile) && step < self.steps && is_ready {
                take(tile, step);
                self.done[tile] += 1;
                candidates.extend(links.chain([tile]));
            }
        }
    }
}

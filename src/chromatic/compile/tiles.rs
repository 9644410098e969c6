//! Which tiles read which others' states, for a model that is too large for the caches.

use std::collections::BTreeSet;

use super::layout::{Block, Group, Layout};
use crate::lanes::LANES;
use crate::model::Lists;

/// With fewer sums than this, a sweep's memory stays in cache by itself.
const FEWEST_SUMS: usize = 1 << 18;
/// If a tile touches more than this, the order has too little locality to be of use.
const MOST_NEIGHBORS: usize = 8;

/// By tile: the others whose states it reads, or that read its own. `None` if fusing sweeps over
/// tiles would not pay. Each of the layout's sums is kept for `chains` side by side.
///
/// `visit_reads` visits at least one position of each group that a block reads.
pub fn links(
    layout: &Layout,
    chains: usize,
    visit_reads: impl Fn(usize, &mut dyn FnMut(usize)),
) -> Option<Lists<u32>> {
    if chains * layout.groups.iter().map(Group::entries).sum::<usize>() < FEWEST_SUMS {
        return None;
    }
    let mut tile_of = vec![0; layout.groups.len()];
    for block in &layout.blocks {
        tile_of[block.groups.clone()].fill(block.tile);
    }
    let mut links = vec![BTreeSet::new(); *tile_of.iter().max()? as usize + 1];
    for (block, &Block { tile, .. }) in layout.blocks.iter().enumerate() {
        let (mut is_local, mut latest) = (true, tile);
        visit_reads(block, &mut |position| {
            let other = tile_of[position / LANES];
            // Nobody writes the first group.
            if other == tile || other == latest || position < LANES {
                return;
            }
            latest = other;
            if links[tile as usize].insert(other) {
                links[other as usize].insert(tile);
                is_local &=
                    [tile, other].iter().all(|&t| links[t as usize].len() <= MOST_NEIGHBORS);
            }
        });
        if !is_local {
            return None;
        }
    }
    Some(links.into_iter().collect())
}

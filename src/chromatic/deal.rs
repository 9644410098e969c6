//! Who updates which blocks of which chains in a turn, among the workers that are present.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use crossbeam_utils::CachePadded;

use super::balance::Balance;
use super::compile::crews;
use super::compile::itinerary::{FUSED_SWEEPS, Itinerary};
use super::compile::layout::Layout;
use crate::machine::{Crews, Workers};
use crate::model::Lists;

/// Reading the clock would slow the shortest phases, so one sweep in this many is timed.
const TIMED_EVERY: u64 = 4;
/// The blocks whose plan stays in cache from one chain to the next.
const SHARED_BLOCKS: usize = 4;

pub struct Deal {
    layout: Arc<Layout>,
    /// With them, sweeps are fused over tiles.
    tile_links: Option<Lists<u32>>,
    /// Those of the full pool.
    pub usual: Crews,
    /// As [`crews::choose`] takes them.
    chains: usize,
    weight: f64,
    current: Option<Apportionment>,
}

/// For one number of workers. Its lists are the blocks of each color, or else one of all tiles.
struct Apportionment {
    present: usize,
    crews: Crews,
    balance: Balance,
    /// By share and list: the time that it has been seen to take since the last review.
    seconds: Vec<CachePadded<Vec<f32>>>,
    /// For one sweep, for two, and so on.
    itineraries: [Option<Itinerary>; FUSED_SWEEPS as usize],
}

impl Deal {
    pub fn new(layout: &Arc<Layout>, usual: Crews, chains: usize, weight: f64) -> Self {
        Self { layout: layout.clone(), tile_links: None, usual, chains, weight, current: None }
    }

    pub fn fuse_over(&mut self, tile_links: Option<Lists<u32>>) {
        (self.tile_links, self.current) = (tile_links, None);
    }

    pub fn fused_sweeps(&self) -> u64 {
        if self.tile_links.is_some() { FUSED_SWEEPS } else { 1 }
    }

    /// Calls `update` with runs of blocks and a chain, so that each chain has each block once a
    /// sweep, and with one of the `desks` that nobody else has. Calls that run at once are for
    /// different chains, or else for blocks of which neither writes what the other reads.
    ///
    /// A crew's chains take a few blocks in turn, so that the plan is read from memory only once.
    pub fn sweep<T: Send>(
        &mut self,
        workers: &Workers,
        sweeps: u64,
        desks: &mut [T],
        update: impl Fn(&mut T, Range<usize>, usize) + Sync,
    ) {
        let kept = self.current.take().filter(|current| current.present == workers.present());
        let mut current = kept.unwrap_or_else(|| self.divide(workers));
        let Apportionment { crews, balance, seconds, itineraries, .. } = &mut current;
        let mut desks: Vec<_> = desks.iter_mut().zip(seconds).collect();
        let (crews, depth, lists) = (*crews, self.fused_sweeps(), balance.shares.len());
        for (passes, depth) in [(sweeps / depth, depth), (1, sweeps % depth)] {
            if passes * depth == 0 {
                continue;
            }
            let itinerary = itineraries[depth as usize - 1].get_or_insert_with(|| {
                let Some(links) = &self.tile_links else {
                    return Itinerary::by_color(&balance.shares);
                };
                Itinerary::by_tile(&self.layout, links, &balance.shares[0], depth)
            });
            let work = |share: usize,
                        (desk, seconds): &mut (&mut T, &mut CachePadded<Vec<f32>>),
                        pass: u64,
                        phase: usize| {
                let is_timed = crews.size > 1 && (pass * depth).is_multiple_of(TIMED_EVERY);
                let clock = is_timed.then(Instant::now);
                let (crew, member) = crews.place_of(share);
                for run in itinerary.runs(phase, member) {
                    if crew + crews.count >= self.chains {
                        update(desk, run.clone(), crew);
                        continue;
                    }
                    for first in run.clone().step_by(SHARED_BLOCKS) {
                        for chain in (crew..self.chains).step_by(crews.count) {
                            update(desk, first..run.end.min(first + SHARED_BLOCKS), chain);
                        }
                    }
                }
                if let Some(clock) = clock {
                    seconds[phase.min(lists - 1)] += clock.elapsed().as_secs_f32();
                }
            };
            workers.in_phases(crews, (passes, itinerary.phases()), &mut desks, work);
        }
        current.review();
        self.current = Some(current);
    }

    fn divide(&self, workers: &Workers) -> Apportionment {
        let (layout, present, mut crews) = (&self.layout, workers.present(), self.usual);
        if present < crews.workers().min(workers.cores()) {
            crews = crews::choose(layout, self.chains, self.weight, present);
        }
        let balance = if let Some(links) = &self.tile_links {
            let (mut costs, tiles) = (vec![0.0; links.len()], 0..links.len());
            for block in &layout.blocks {
                costs[block.tile as usize] += block.cost;
            }
            Balance::new(costs, &[tiles], crews.size)
        } else {
            Balance::new(layout.costs(), &layout.colors, crews.size)
        };
        let seconds = vec![vec![0.0; balance.shares.len()].into(); crews.workers()];
        Apportionment { present, crews, balance, seconds, itineraries: Default::default() }
    }
}

impl Apportionment {
    fn review(&mut self) {
        if !self.seconds.iter().any(|by_list| Balance::has_evidence(by_list)) {
            return;
        }
        let of_all_crews = |list: usize, member: usize| {
            self.seconds[member..].iter().step_by(self.crews.size).map(|own| own[list]).sum()
        };
        if self.balance.review(of_all_crews) {
            self.itineraries = Default::default();
        }
        for by_list in &mut self.seconds {
            by_list.fill(0.0);
        }
    }
}

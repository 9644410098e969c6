//! Sums of the conditional distributions that a Gibbs move draws from.
//!
//! A kernel has a conditional in its registers for a moment. Adding it to a sum right then costs
//! one instruction, where finding it again would cost a second sweep. So the move says how it wants
//! the sums arranged, and an estimator owns them and lends them out for the turns that it keeps.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::simd::prefetch;
use crate::machine::Crews;
use crate::machine::pages::{self, Aligned};
use crate::model::Graph;

pub enum Conditionals {
    /// From a move that draws each variable once a sweep.
    Sites(SiteSums),
    /// By chain, from a move that draws a variable any number of times in a sweep.
    Blocks(Vec<BlockSums>),
    /// From a move that draws each variable once a sweep, in several chains at once.
    Lanes(LaneSums),
}

impl Conditionals {
    /// Panics unless these are the sums that a single-site move asked for.
    pub fn by_site(&mut self) -> &mut SiteSums {
        let Self::Sites(sums) = self else { panic!("these sums are another move's") };
        sums
    }

    /// Panics unless these are the sums that a move across chains asked for.
    pub fn by_lane(&mut self) -> &mut LaneSums {
        let Self::Lanes(sums) = self else { panic!("these sums are another move's") };
        sums
    }

    /// Panics unless these are the sums that a block move asked for.
    pub fn by_block(&self) -> &[BlockSums] {
        let Self::Blocks(sums) = self else { panic!("these sums are another move's") };
        sums
    }
}

/// The states that have a sum. A binary variable has one for [both](super::tails).
#[inline]
pub fn summed_states(cardinality: usize) -> Range<u32> {
    u32::from(cardinality == 2)..cardinality as u32
}

/// Where the sums of one chain lie.
pub trait SumIndex: Send + Sync {
    /// The shard that has a state of a variable, and the entry there.
    fn locate(&self, variable: u32, state: u32) -> (usize, usize);
}

/// Single-precision sums, in a shard for each worker of a chain's crew.
pub struct SiteSums {
    /// Chain after chain. Their pages are untouched, so each lands on the node of its worker.
    pub shards: Vec<Aligned<f32>>,
    pub crews: Crews,
    pub index: Arc<dyn SumIndex>,
}

impl SiteSums {
    /// `lengths` has the entries of each of a chain's shards.
    pub fn new(index: Arc<dyn SumIndex>, lengths: &[usize], crews: Crews, chains: usize) -> Self {
        assert_eq!(lengths.len(), crews.size);
        let all_lengths = (0..chains).flat_map(|_| lengths);
        Self { shards: all_lengths.map(|&len| Aligned::zeroed(len)).collect(), crews, index }
    }
}

/// Single-precision sums, in a shard for each run of consecutive chains that move together.
pub struct LaneSums {
    /// Each has a row for every summed state, with a column for each of its chains.
    pub shards: Vec<Aligned<f32>>,
    /// By shard: its chains, and the width of its rows.
    columns: Vec<(usize, usize)>,
    /// By variable: its first row.
    starts: Arc<[u32]>,
}

impl LaneSums {
    /// `chains` has their number in each shard.
    pub fn new(starts: Arc<[u32]>, rows: usize, chains: impl Iterator<Item = usize>) -> Self {
        Self::with_columns(starts, rows, chains.map(|chains| (chains, chains)).collect())
    }

    /// Every row is a whole vector, even in a last shard that has fewer chains.
    pub fn in_vectors(starts: Arc<[u32]>, rows: usize, chains: usize) -> Self {
        let columns = (0..chains).step_by(LANES).map(|first| (LANES.min(chains - first), LANES));
        Self::with_columns(starts, rows, columns.collect())
    }

    fn with_columns(starts: Arc<[u32]>, rows: usize, columns: Vec<(usize, usize)>) -> Self {
        let shards = columns.iter().map(|(_, width)| Aligned::zeroed(rows * width)).collect();
        Self { shards, columns, starts }
    }

    /// Chain after chain, the shard and the entry of the `nth` summed state of a variable.
    pub fn locate(&self, variable: u32, nth: usize) -> impl Iterator<Item = (usize, usize)> {
        let row = self.starts[variable as usize] as usize + nth;
        let shards = self.columns.iter().enumerate();
        shards.flat_map(move |(shard, &(chains, width))| {
            (0..chains).map(move |at| (shard, row * width + at))
        })
    }
}

/// One chain's sums in double precision, with how many terms each variable has.
///
/// Workers add to them at once, but only to the variables that they hold. So these are plain loads
/// and stores, atomic only to be shareable.
pub struct BlockSums {
    /// Where each variable's states start in `sums`, and at last their number.
    starts: Arc<[usize]>,
    /// The bits of doubles.
    sums: Vec<AtomicU64>,
    counts: Vec<AtomicU32>,
}

impl BlockSums {
    pub fn of_chains(graph: &Graph, chains: usize) -> Vec<Self> {
        let starts: Arc<[usize]> = graph.state_starts().into();
        let of_chain = |_| Self {
            starts: starts.clone(),
            sums: pages::zeroed(starts[graph.variable_count()]),
            counts: pages::zeroed(graph.variable_count()),
        };
        (0..chains).map(of_chain).collect()
    }

    /// Adds a variable's marginal within a block, given the states outside it. Any entries past its
    /// states are ignored.
    #[inline]
    pub fn add(&self, variable: u32, marginal: &[f64]) {
        for (sum, probability) in self.sums[self.entries(variable)].iter().zip(marginal) {
            sum.store((f64::from_bits(sum.load(Relaxed)) + probability).to_bits(), Relaxed);
        }
        let count = &self.counts[variable as usize];
        count.store(count.load(Relaxed).saturating_add(1), Relaxed);
    }

    /// Comes a while before [`BlockSums::add`].
    #[inline]
    pub fn prefetch(&self, variable: u32) {
        prefetch(&self.sums, self.starts[variable as usize]);
        prefetch(&self.counts, variable as usize);
    }

    /// Where a variable's states lie in a list of all states.
    #[inline]
    pub fn entries(&self, variable: u32) -> Range<usize> {
        self.starts[variable as usize]..self.starts[variable as usize + 1]
    }

    /// The mean of a variable's marginals, if it has had any.
    pub fn mean(&self, variable: u32) -> Option<impl Iterator<Item = f64>> {
        let count = self.counts[variable as usize].load(Relaxed);
        if count == 0 {
            return None;
        }
        let sums = self.sums[self.entries(variable)].iter();
        Some(sums.map(move |sum| f64::from_bits(sum.load(Relaxed)) / f64::from(count)))
    }

    pub fn clear(&mut self) {
        self.sums.fill_with(AtomicU64::default);
        self.counts.fill_with(AtomicU32::default);
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for sum in &mut self.sums {
            archive.value(sum.get_mut())?;
        }
        for count in &mut self.counts {
            archive.value(count.get_mut())?;
        }
        Ok(())
    }
}

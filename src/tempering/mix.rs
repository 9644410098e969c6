//! The moves of one scan, and how often each is made.
//!
//! Every scan has a Chromatic sweep. Each other move gets a fixed share of the work, by costs that
//! come from the model and not from a clock.

use std::ops::Range;
use std::sync::Arc;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::spacing::Spacing;
use crate::cluster::{Relabeling, SwendsenWang};
use crate::error::Result;
use crate::lanes::random::Stream;
use crate::replica::{ColdSums, Pack, PackMove, PackStep, PackSweep};
use crate::splash::{FocusedSplashes, Region};

/// The work that each move may take, in sweeps.
const RELABELING_SHARE: f64 = 0.3;
const SWENDSEN_WANG_SHARE: f64 = 2.0;
const CORES_SHARE: f64 = 3.0;
/// No share that is read from a file is over this.
const LARGEST_SHARE: f64 = 1000.0;

/// What a sampler does besides its sweeps.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Mix {
    pub relabeling: bool,
    pub swendsen_wang: bool,
    /// Splashes that each hold a small knot of zeros whole, or a mode that the pilot's chains
    /// missed.
    #[serde(default)]
    pub cores: Vec<Region>,
    pub tiers: Vec<Tier>,
    pub spacing: Spacing,
    /// If there is work for only a few ladders to make their round trips, how many.
    pub ladders: Option<usize>,
    /// Scans before the one that is tallied, which let a small part keep up with a large one.
    pub extra_scans: u16,
}

/// Splashes of like cost.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tier {
    pub regions: Vec<Region>,
    /// The work that they may take, in sweeps.
    pub share: f64,
}

impl Mix {
    /// Whether it is nothing but sweeps.
    pub fn is_plain(&self) -> bool {
        !self.hides_disagreement() && !self.crosses_walls()
    }

    /// Whether it can get past zeros that no single-site move can.
    pub fn crosses_walls(&self) -> bool {
        !self.cores.is_empty() || !self.tiers.is_empty() || self.spacing.is_tempered()
    }

    /// Whether marginals can look alike by a symmetry, in chains that have not mixed.
    pub fn hides_disagreement(&self) -> bool {
        self.relabeling || self.swendsen_wang
    }

    /// The moves, for a person.
    pub fn describe(&self) -> String {
        let mut moves = Vec::new();
        if self.swendsen_wang {
            moves.push("Swendsen-Wang".to_owned());
        }
        let in_tiers: usize = self.tiers.iter().map(|tier| tier.regions.len()).sum();
        match self.cores.len() + in_tiers {
            0 => {}
            1 => moves.push("a fixed Splash".to_owned()),
            regions => moves.push(format!("{regions} fixed Splashes")),
        }
        if self.relabeling {
            moves.push("relabeling".to_owned());
        }
        let base = if self.spacing.is_tempered() { "tempering" } else { "Chromatic" };
        if moves.is_empty() { base.into() } else { format!("{base} with {}", moves.join(" and ")) }
    }
}

/// A mix, compiled for a model.
pub struct Scan {
    pub sweep: Arc<PackSweep>,
    /// Each with its steps in a scan, on average.
    moves: Vec<(Box<dyn PackMove>, f64)>,
    /// Rough nanoseconds for those steps.
    moves_cost: f64,
    tiers: usize,
}

impl Scan {
    pub fn new(sweep: &Arc<PackSweep>, mix: &Mix) -> Result<Self> {
        let (model, mut scan) = (
            &sweep.model,
            Self { sweep: sweep.clone(), moves: Vec::new(), moves_cost: 0.0, tiers: 0 },
        );
        if mix.swendsen_wang
            && let Some(clusters) = SwendsenWang::new(model)
        {
            scan.add(clusters, SWENDSEN_WANG_SHARE);
        }
        if mix.relabeling {
            scan.add(Relabeling::new(model), RELABELING_SHARE);
        }
        if let Some(splashes) = FocusedSplashes::new(model, &mix.cores)? {
            scan.add(splashes, CORES_SHARE);
        }
        scan.add_tiers(mix)?;
        Ok(scan)
    }

    /// Adds the mix's tiers of Splashes that are new.
    pub fn add_tiers(&mut self, mix: &Mix) -> Result<()> {
        for Tier { regions, share } in &mix.tiers[self.tiers..] {
            if let Some(splashes) = FocusedSplashes::new(&self.sweep.model, regions)? {
                self.add(splashes, share.clamp(0.0, LARGEST_SHARE));
            }
            self.tiers += 1;
        }
        Ok(())
    }

    fn add(&mut self, pack_move: impl PackMove + 'static, share: f64) {
        let (steps, cost) = pack_move.steps();
        let rate = (share * self.sweep.cost / cost).min(steps as f64);
        self.moves_cost += rate * cost;
        self.moves.push((Box::new(pack_move), rate));
    }

    /// Of the moves besides the sweep.
    pub fn names(&self) -> Vec<&'static str> {
        let mut names = Vec::from_iter(self.moves.iter().map(|(pack_move, _)| pack_move.name()));
        names.dedup();
        names
    }

    pub fn whole_blocks(&self) -> Vec<Vec<u32>> {
        self.moves.iter().flat_map(|(pack_move, _)| pack_move.whole_blocks()).collect()
    }

    /// Rough nanoseconds for one pack.
    pub fn cost(&self) -> f64 {
        self.sweep.cost + self.moves_cost
    }

    /// Makes the scan that `scan` numbers and keys. Returns its single-variable updates.
    pub fn apply(&self, pack: &mut Pack, scan: PackStep, cold: Option<ColdSums<'_>>) -> u64 {
        let mut keys: Stream = scan.stream(0);
        let mut updates = (pack.used * self.sweep.model.graph.variable_count()) as u64;
        for (pack_move, rate) in &self.moves {
            for number in steps_in(scan.number, *rate) {
                updates += pack_move.apply(pack, PackStep { number, key: keys.next_u64(), ..scan });
            }
        }
        self.sweep.apply(pack, PackStep { key: keys.next_u64(), ..scan }, cold);
        updates
    }

    /// The same scan backward in time. `reversed` is the sweep's reverse, and every other move is
    /// its own.
    pub fn undo(&self, reversed: &PackSweep, pack: &mut Pack, scan: PackStep) {
        let mut keys: Stream = scan.stream(0);
        reversed.apply(pack, PackStep { key: keys.next_u64(), ..scan }, None);
        for (pack_move, rate) in self.moves.iter().rev() {
            for number in steps_in(scan.number, *rate).rev() {
                pack_move.apply(pack, PackStep { number, key: keys.next_u64(), ..scan });
            }
        }
    }
}

/// The steps that a move makes in a scan, at this many a scan on average.
fn steps_in(scan: u64, rate: f64) -> Range<u64> {
    let steps_before = |scan: u64| (scan as f64 * rate).ceil() as u64;
    steps_before(scan)..steps_before(scan + 1)
}

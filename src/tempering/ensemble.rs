//! Every chain's replicas, as one move. During burn-in it tunes the spacing that the ladders share.

use std::sync::Arc;

use rayon::prelude::*;

use super::cohort::{Cohort, Sharing};
use super::figures::LadderFigures;
use super::ladder::LadderRecord;
use super::mix::{Mix, Scan};
use super::spacing::Spacing;
use crate::chain::{Chain, Conditionals, LaneSums, Move, Profile, Turn};
use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::random::Stream;
use crate::lanes::{LANES, simd};
use crate::machine::{CancelToken, limits};
use crate::replica::{Energy, PackSweep, PackedStates};

/// Rough nanoseconds for the swaps of a pack, and to copy a state to its chain.
const SWAP_COST: f64 = 250.0;
const COPY_COST: f64 = 1.0;
/// The nanoseconds of work that are worth handing to another thread.
const SHARED_COST: f64 = 8_000.0;

/// It keeps the states itself, and a chain gets a copy of its cold replica after each turn. So it
/// is a sampler's only move, and other moves join it in its [`Mix`].
pub struct Ensemble {
    scan: Scan,
    spacing: Spacing,
    /// Rough nanoseconds for the energies and the swaps of a pack. 0 with a single rung.
    swap_cost: f64,
    scans_per_sweep: u64,
    cohorts: Vec<Cohort>,
    cores: usize,
    /// The scans so far, and whether the spacing is still being tuned.
    scans: u64,
    is_tuning: bool,
}

impl Ensemble {
    /// A ladder for each chain, with every replica at `start(chain, variable)`. Chains that share a
    /// pack share the `stream` of the first of them.
    pub fn new(
        sweep: &Arc<PackSweep>,
        mix: &Mix,
        chains: usize,
        stream: impl Fn(usize) -> Stream + Sync,
        start: impl Fn(usize, u32) -> u32 + Sync,
        cores: usize,
    ) -> Result<Self> {
        let (graph, spacing) = (&sweep.model.graph, mix.spacing.clone());
        spacing.check()?;
        let (ladders, rungs) = (Cohort::most_ladders(spacing.rungs()), spacing.rungs());
        let packs = chains.div_ceil(ladders) * rungs.div_ceil(LANES);
        let bytes = (packs * size_of::<PackedStates>()) as f64 * graph.variable_count() as f64;
        limits::reserve(bytes, &format!("{chains} ladders of {rungs} rungs"))?;
        let cohort = |first: usize| {
            let start = |ladder: usize, variable| start(first + ladder, variable) as u16;
            Cohort::new(graph, &spacing, ladders.min(chains - first), start, stream(first))
        };
        Ok(Self {
            scan: Scan::new(sweep, mix)?,
            cohorts: (0..chains).into_par_iter().step_by(ladders).map(cohort).collect(),
            is_tuning: spacing.is_tempered(),
            swap_cost: if spacing.is_tempered() {
                Energy::cost(&sweep.model) + SWAP_COST
            } else {
                0.0
            },
            spacing,
            scans_per_sweep: u64::from(mix.extra_scans) + 1,
            cores,
            scans: 0,
        })
    }

    /// Takes the replicas, the spacing and the random streams of an ensemble with the same mix, on
    /// a model that differs only in its weights.
    pub fn go_on_from(&mut self, earlier: &mut Self) -> Result<()> {
        let mut bytes = Vec::new();
        let mut archive = Archive::Writing(&mut bytes, Vec::new());
        earlier.persist(&mut archive)?;
        archive.finish()?;
        self.persist(&mut Archive::Reading(&bytes))?;
        // What the ladders have done says nothing of the new weights.
        self.respace(self.spacing.clone());
        Ok(())
    }

    /// Empty sums, arranged for the kernels.
    pub fn conditionals(&self) -> Conditionals {
        let (sweep, columns) = (&self.scan.sweep, self.cohorts.iter().map(|c| c.ladders.len()));
        let sums = LaneSums::new(sweep.sum_starts.clone(), sweep.summed_states(), columns);
        Conditionals::Lanes(sums)
    }

    /// Goes on with a mix that has more tiers of Splashes, and is otherwise the same.
    pub fn extend_mix(&mut self, mix: &Mix) -> Result<()> {
        self.scan.add_tiers(mix)
    }

    pub fn sweep(&self) -> &Arc<PackSweep> {
        &self.scan.sweep
    }

    pub fn spacing(&self) -> &Spacing {
        &self.spacing
    }

    /// The sets of variables that its Splashes draw jointly from all their states.
    pub fn whole_blocks(&self) -> Vec<Vec<u32>> {
        self.scan.whole_blocks()
    }

    fn records(&self) -> Vec<&LadderRecord> {
        let ladders = self.cohorts.iter().flat_map(|cohort| &cohort.ladders);
        ladders.map(|ladder| &ladder.record).collect()
    }

    /// Since the end of tuning, or of its last round. `None` if there is only one rung.
    pub fn figures(&self) -> Option<LadderFigures> {
        if !self.spacing.is_tempered() {
            return None;
        }
        Some(LadderFigures::new(&self.scan.sweep.model, &self.spacing, &self.records()))
    }

    fn pack_cost(&self) -> f64 {
        self.scan.cost() + self.swap_cost
    }

    fn packs(&self) -> usize {
        self.cohorts.len() * self.spacing.rungs().div_ceil(LANES)
    }

    /// Rough nanoseconds of work in one scan of all the chains.
    pub fn scan_cost(&self) -> f64 {
        self.packs() as f64 * self.pack_cost()
    }

    /// Makes some scans, and adds the last of every sweep to the sums. Returns the updates.
    pub fn run(&mut self, scans: u64, mut sums: Option<&mut LaneSums>) -> u64 {
        let (end, mut updates) = (self.scans + scans, 0);
        while self.scans < end {
            let round_end = self.spacing.round_end().max(self.scans + 1);
            let stop = if self.is_tuning { end.min(round_end) } else { end };
            updates += self.scan_until(stop, sums.as_deref_mut());
            if self.is_tuning && stop == round_end {
                self.tune();
            }
        }
        updates
    }

    fn scan_until(&mut self, stop: u64, sums: Option<&mut LaneSums>) -> u64 {
        let is_worth_sharing = self.pack_cost() > SHARED_COST;
        let sharing = Sharing {
            packs: is_worth_sharing && !self.cohorts.len().is_multiple_of(self.cores),
            variables: self.packs() < self.cores,
        };
        let is_long = (stop - self.scans) as f64 * self.scan_cost() > 2.0 * SHARED_COST;
        let mut shards = sums.into_iter().flat_map(|sums| &mut sums.shards).map(|own| &mut own[..]);
        let jobs = self.cohorts.iter_mut().map(|cohort| (cohort, shards.next()));
        let run = |(cohort, mut shard): (&mut Cohort, Option<&mut [f32]>)| {
            let mut updates = 0;
            for number in self.scans..stop {
                let is_tallied = (number + 1).is_multiple_of(self.scans_per_sweep);
                let sums = if is_tallied { shard.as_deref_mut() } else { None };
                updates += cohort.scan(&self.scan, &self.spacing, number, sharing, sums);
            }
            updates
        };
        let updates = if is_long {
            Vec::from_iter(jobs).into_par_iter().with_max_len(1).map(run).sum()
        } else {
            jobs.map(run).sum()
        };
        self.scans = stop;
        updates
    }

    /// Ends a round of tuning.
    fn tune(&mut self) {
        let figures = self.figures().expect("only a ladder is tuned");
        let rates = figures.rungs[..self.spacing.rungs() - 1].iter().map(|rung| rung.swap_rate);
        let rejections: Vec<f64> = rates.map(|rate| 1.0 - rate.unwrap_or(0.0)).collect();
        self.respace(self.spacing.tuned(&rejections, self.scans));
    }

    fn respace(&mut self, spacing: Spacing) {
        self.cohorts.par_iter_mut().for_each(|cohort| {
            cohort.respace(&self.scan.sweep.model.graph, &self.spacing, &spacing);
            for ladder in &mut cohort.ladders {
                ladder.record = LadderRecord::new(spacing.rungs());
            }
        });
        self.spacing = spacing;
    }

    /// Writes the cold state of each chain into its lane of `states`, and returns their
    /// log-weights. There are at most sixteen chains.
    pub fn read_cold(&mut self, states: &mut [PackedStates]) -> Vec<f64> {
        let (model, mut log_weights) = (&self.scan.sweep.model, Vec::new());
        for cohort in &mut self.cohorts {
            let (pack, lanes) = cohort.cold_pack();
            if lanes.len() == LANES {
                states.copy_from_slice(pack.states());
            } else {
                for (to, from) in states.iter_mut().zip(&*pack.states()) {
                    for (to, &lane) in to[log_weights.len()..].iter_mut().zip(&lanes) {
                        *to = from[lane];
                    }
                }
            }
            let energies = Energy::of_pack(model, pack);
            log_weights.extend(lanes.iter().map(|&lane| energies[lane].log_weight(model)));
        }
        log_weights
    }

    fn copy_to(&mut self, chains: &mut [Chain]) {
        /// The chains whose states are worth handing to another thread have this many.
        const GRAIN: usize = 1 << 13;
        let model = &self.scan.sweep.model;
        let grain = GRAIN.div_ceil(model.graph.variable_count());
        let ladders = self.cohorts[0].ladders.len();
        let cohorts = self.cohorts.par_iter_mut().zip(chains.par_chunks_mut(ladders));
        cohorts.with_min_len(grain).for_each(|(cohort, chains)| {
            let (pack, lanes) = cohort.cold_pack();
            let (energies, states) = (Energy::of_pack(model, pack), &*pack.states());
            chains.par_iter_mut().zip(lanes).with_min_len(grain).for_each(|(chain, lane)| {
                for (variable, states) in (0..).zip(states) {
                    chain.set_state(variable, states[lane].into());
                }
                chain.set_log_weight(energies[lane].log_weight(model));
            });
        });
    }
}

impl Move for Ensemble {
    fn apply(&mut self, chains: &mut [Chain], turn: Turn<'_>) -> u64 {
        let sums = turn.conditionals.map(Conditionals::by_lane);
        let updates = self.run(turn.sweeps * self.scans_per_sweep, sums);
        self.copy_to(chains);
        updates
    }

    fn end_adaptation(&mut self, _: &CancelToken) -> Result<Option<String>> {
        if std::mem::take(&mut self.is_tuning) {
            self.respace(self.spacing.clone());
        }
        Ok(None)
    }

    fn profile(&self) -> Profile {
        let (sweep, is_tempered) = (&self.scan.sweep, self.spacing.is_tempered());
        let mut names = vec![if is_tempered { "tempering" } else { "chromatic" }];
        names.extend(self.scan.names());
        let across = if is_tempered { "rungs" } else { "chains" };
        let kernel = format!("lanes across {across} ({})", simd::name(sweep.model.level));
        let cost = self.scans_per_sweep as f64 * self.scan_cost() / self.records().len() as f64;
        let copying = COPY_COST * sweep.model.graph.variable_count() as f64;
        Profile {
            colors: Some(sweep.colors),
            is_single_site: names == ["chromatic"],
            grain: ((8.0 * copying / cost) as u64).clamp(1, 8),
            ..Profile::new(&names.join("+"), kernel, cost)
        }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        let (mut spacing, mut is_tuning) = (self.spacing.clone(), u8::from(self.is_tuning));
        archive.value(&mut self.scans)?;
        archive.value(&mut is_tuning)?;
        archive.json(&mut spacing)?;
        if archive.is_reading() {
            spacing.check()?;
            ensure!(
                self.scans < 1 << 48 && self.spacing.could_become(&spacing),
                "its ladders are not this run's"
            );
            self.is_tuning = is_tuning != 0 && spacing.is_tempered();
            self.respace(spacing);
        }
        for cohort in &mut self.cohorts {
            cohort.persist(&self.scan.sweep.model.graph, &self.spacing, archive)?;
        }
        Ok(())
    }
}

//! The ladders that share some packs: one ladder over several, or several short ladders in one.
//!
//! A replica keeps its lane for good. A swap changes only the lanes' temperatures.

use rand::Rng;
use rayon::prelude::*;

use super::ladder::Ladder;
use super::mix::Scan;
use super::spacing::Spacing;
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::random::Stream;
use crate::model::Graph;
use crate::replica::{ColdSums, Energy, Pack, PackStep, PackedStates, persist_states};

pub struct Cohort {
    /// Their lanes hold the replicas of the first ladder, and then those of the next.
    packs: Vec<Pack>,
    pub ladders: Vec<Ladder>,
    rng: Stream,
}

/// How a cohort's scans use threads besides their own.
#[derive(Clone, Copy)]
pub struct Sharing {
    pub packs: bool,
    pub variables: bool,
}

impl Cohort {
    pub fn most_ladders(rungs: usize) -> usize {
        (LANES / rungs).max(1)
    }

    /// Every replica starts at `start(ladder, variable)`.
    pub fn new(
        graph: &Graph,
        spacing: &Spacing,
        ladders: usize,
        start: impl Fn(usize, u32) -> u16,
        rng: Stream,
    ) -> Self {
        let (rungs, mut cohort) =
            (spacing.rungs(), Self { packs: Vec::new(), ladders: Vec::new(), rng });
        cohort.fill(graph, spacing, ladders, |replica, variable| start(replica / rungs, variable));
        cohort
    }

    fn fill(
        &mut self,
        graph: &Graph,
        spacing: &Spacing,
        ladders: usize,
        start: impl Fn(usize, u32) -> u16,
    ) {
        let replicas = ladders * spacing.rungs();
        let pack = |first: usize| {
            let used = LANES.min(replicas - first);
            let states = |variable: u32| -> PackedStates {
                std::array::from_fn(|lane| start(first + lane.min(used - 1), variable))
            };
            Pack::new(graph.variables().map(states).collect(), used)
        };
        self.packs = (0..replicas).step_by(LANES).map(pack).collect();
        self.ladders = (0..ladders).map(|_| Ladder::new(spacing.rungs())).collect();
        self.set_temperatures(spacing);
    }

    /// Goes on with other temperatures. If their number changes, which it does only in a cohort of
    /// one ladder, each takes a copy of the state on the next colder rung of the old ones.
    pub fn respace(&mut self, graph: &Graph, old: &Spacing, new: &Spacing) {
        if old.rungs() == new.rungs() {
            self.set_temperatures(new);
            return;
        }
        let colder = |beta: &f32| old.betas.partition_point(|other| other < beta);
        let mut sources: Vec<usize> =
            new.betas.iter().map(|beta| self.ladders[0].replicas[colder(beta)] as usize).collect();
        sources[new.rungs() - 1] = self.ladders[0].cold_replica();
        let mut packs = std::mem::take(&mut self.packs);
        let states: Vec<&[PackedStates]> = packs.iter_mut().map(|pack| &*pack.states()).collect();
        self.fill(graph, new, 1, |rung, variable| {
            states[sources[rung] / LANES][variable as usize][sources[rung] % LANES]
        });
    }

    fn set_temperatures(&mut self, spacing: &Spacing) {
        for (index, ladder) in self.ladders.iter().enumerate() {
            for (rung, &replica) in ladder.replicas.iter().enumerate() {
                let lane = index * spacing.rungs() + replica as usize;
                self.packs[lane / LANES].rungs[lane % LANES] = spacing.rung(rung);
            }
        }
    }

    /// The pack that has the cold replicas, and its lane for each ladder.
    fn cold_lanes(&self) -> (usize, [usize; LANES]) {
        let mut lanes = [0; LANES];
        for (index, ladder) in self.ladders.iter().enumerate() {
            lanes[index] = (index * ladder.replicas.len() + ladder.cold_replica()) % LANES;
        }
        (self.ladders[0].cold_replica() / LANES, lanes)
    }

    /// The pack that has the cold replicas, and its lane for each ladder.
    pub fn cold_pack(&mut self) -> (&mut Pack, Vec<usize>) {
        let (pack, lanes) = self.cold_lanes();
        (&mut self.packs[pack], lanes[..self.ladders.len()].to_vec())
    }

    /// Moves every replica and then swaps. Returns the single-variable updates.
    pub fn scan(
        &mut self,
        scan: &Scan,
        spacing: &Spacing,
        number: u64,
        sharing: Sharing,
        mut sums: Option<&mut [f32]>,
    ) -> u64 {
        let (cold_pack, lanes) = self.cold_lanes();
        let (lanes, mut energies) = (&lanes[..self.ladders.len()], Vec::new());
        energies.resize(self.packs.len(), [Energy::default(); LANES]);
        let jobs = self.packs.iter_mut().zip(&mut energies).enumerate().map(|(index, job)| {
            let step = PackStep { number, key: self.rng.next_u64(), is_shared: sharing.variables };
            let sums = if index == cold_pack { sums.take() } else { None };
            (job, step, sums.map(|sums| ColdSums { sums, lanes }))
        });
        let run = |((pack, energies), step, cold): ((&mut Pack, &mut [Energy; LANES]), _, _)| {
            let updates = scan.apply(pack, step, cold);
            if spacing.is_tempered() {
                *energies = Energy::of_pack(&scan.sweep.model, pack);
            }
            updates
        };
        let updates = if sharing.packs {
            Vec::from_iter(jobs).into_par_iter().map(run).sum()
        } else {
            jobs.map(run).sum()
        };

        if spacing.is_tempered() {
            let by_ladder = energies.as_flattened().chunks(spacing.rungs());
            for (ladder, energies) in self.ladders.iter_mut().zip(by_ladder) {
                ladder.swap(|rung| spacing.rung(rung), energies, number, &mut self.rng);
            }
            self.set_temperatures(spacing);
        }
        updates
    }

    pub fn persist(
        &mut self,
        graph: &Graph,
        spacing: &Spacing,
        archive: &mut Archive<'_>,
    ) -> Result<()> {
        archive.json(&mut self.rng)?;
        for ladder in &mut self.ladders {
            ladder.persist(archive)?;
        }
        for pack in &mut self.packs {
            persist_states(pack.states(), graph.cardinalities(), archive)?;
        }
        self.set_temperatures(spacing);
        Ok(())
    }
}

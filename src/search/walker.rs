//! One pack of the search: its sweeps, and the one state that it makes of its sixteen.

use rand::Rng;
use rand::seq::SliceRandom;

use super::fusion::fuse_in_turn;
use super::landscape::{Landscape, is_gain};
use super::polish::{Effort, polish};
use super::temperatures::TrialStage;
use crate::error::Result;
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::random::Stream;
use crate::replica::{Energy, Pack, PackStep, persist_states};
use crate::tempering::Ladder;

/// The sweeps that take every replica to the top of its hill.
const QUENCH: u64 = 3;
/// Fusing ends once this many passes over the replicas have gained nothing.
const PATIENCE: usize = 4;

pub struct Walker {
    pack: Pack,
    ladder: Ladder,
    pub rng: Stream,
    /// The best state that tempering has passed through since it was last taken, and its rank.
    elite: Option<(Vec<u32>, Rank)>,
    /// Whether there are threads to share its sweeps with.
    is_shared: bool,
}

/// Fewer zeros come first, and then more weight.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Rank(f64, f64);

impl Rank {
    fn of(energy: Energy) -> Self {
        Self(-energy.violations, energy.coupled)
    }
}

impl Walker {
    pub fn new(variables: usize, rng: Stream, is_shared: bool) -> Self {
        let pack = Pack::new(vec![[0; LANES]; variables], LANES);
        Self { pack, ladder: Ladder::new(LANES), rng, elite: None, is_shared }
    }

    /// The sweep of this number, with every replica at one β.
    pub fn sweep(&mut self, landscape: &Landscape, beta: f32, number: u64) {
        self.pack.rungs = [landscape.rung(beta); LANES];
        self.scan(landscape, number);
    }

    fn scan(&mut self, landscape: &Landscape, number: u64) {
        let step = PackStep { number, key: self.rng.next_u64(), is_shared: self.is_shared };
        landscape.scan.apply(&mut self.pack, step, None);
    }

    fn energies(&mut self, landscape: &Landscape) -> [Energy; LANES] {
        Energy::of_large_pack(landscape.model(), &mut self.pack, self.is_shared)
    }

    pub fn try_stage(&mut self, landscape: &Landscape, stage: &mut TrialStage, sweeps: u64) {
        /// The variables whose changes are counted, at the most.
        const WATCHED: usize = 1 << 14;
        let stride = self.pack.states().len().div_ceil(WATCHED);
        let watched =
            |pack: &mut Pack| Vec::from_iter(pack.states().iter().copied().step_by(stride));
        let (before, mut heights) = (watched(&mut self.pack), Vec::new());
        for number in 0..sweeps {
            self.sweep(landscape, stage.beta, number);
            if 2 * (number + 1) >= sweeps {
                heights.push(self.energies(landscape).map(|energy| landscape.height(energy)));
            }
        }
        stage.record(&heights, [&before, &watched(&mut self.pack)]);
    }

    /// A sweep with the replicas on a ladder, and its swaps.
    pub fn temper(&mut self, landscape: &Landscape, betas: &[f32; LANES], number: u64) {
        for (&replica, &beta) in self.ladder.replicas.iter().zip(betas) {
            self.pack.rungs[replica as usize] = landscape.rung(beta);
        }
        self.scan(landscape, number);
        let energies = self.energies(landscape);
        self.ladder.swap(|rung| landscape.rung(betas[rung]), &energies, number, &mut self.rng);
        for (lane, energy) in energies.into_iter().enumerate() {
            if self.elite.as_ref().is_none_or(|elite| Rank::of(energy) > elite.1) {
                self.elite = Some((state_in(&mut self.pack, lane), Rank::of(energy)));
            }
        }
    }

    pub fn elite(&self) -> Option<&[u32]> {
        self.elite.as_ref().map(|elite| &elite.0[..])
    }

    /// Quenches the replicas, fuses them from the best down, and polishes the result. Also returns
    /// how many of them had positive weight.
    pub fn harvest(
        &mut self,
        landscape: &Landscape,
        beta: f32,
        mut effort: Effort<'_>,
    ) -> (Vec<u32>, usize) {
        for number in 0..QUENCH {
            self.sweep(landscape, beta, number);
        }
        let energies = self.energies(landscape);
        let mut lanes: Vec<usize> = (0..LANES).collect();
        lanes.sort_by(|&a, &b| {
            Rank::of(energies[b]).partial_cmp(&Rank::of(energies[a])).expect("energies are finite")
        });
        let mut best = match self.elite.take() {
            Some((state, rank)) if rank > Rank::of(energies[lanes[0]]) => state,
            _ => state_in(&mut self.pack, lanes.remove(0)),
        };

        let for_polish = effort.nanoseconds / 3.0;
        effort.nanoseconds -= for_polish;
        let mut score = landscape.score(&best);
        let mut idle = 0;
        while idle < PATIENCE && !effort.is_spent() {
            let others = lanes.iter().map(|&lane| state_in(&mut self.pack, lane));
            best = fuse_in_turn(landscape.graph(), best, others, &mut effort, &mut self.rng);
            let before = std::mem::replace(&mut score, landscape.score(&best));
            idle = if is_gain(before, score) { 0 } else { idle + 1 };
            lanes.shuffle(&mut self.rng);
        }
        effort.nanoseconds = for_polish + effort.nanoseconds.max(0.0);
        polish(&landscape.weights, &mut best, &mut effort, &mut self.rng);
        (best, energies.iter().filter(|energy| energy.violations == 0.0).count())
    }

    /// Its elite is not kept, since the search has been offered that.
    pub fn persist(&mut self, cardinalities: &[u32], archive: &mut Archive<'_>) -> Result<()> {
        archive.json(&mut self.rng)?;
        self.ladder.persist(archive)?;
        persist_states(self.pack.states(), cardinalities, archive)
    }
}

fn state_in(pack: &mut Pack, lane: usize) -> Vec<u32> {
    pack.states().iter().map(|states| states[lane].into()).collect()
}

//! One chain's replicas: which is on which rung, their swaps and their round trips.

use bytemuck::{Pod, Zeroable};

use crate::error::{Result, ensure};
use crate::io::archive::Archive;
use crate::lanes::random::{Stream, fine_unit};
use crate::replica::{Energy, Rung};

/// The end of the ladder that a replica touched last. Coming from the cold end counts only if the
/// replica got there from the hot one.
const NEITHER: u8 = 0;
const HOT: u8 = 1;
const COLD: u8 = 2;

pub struct Ladder {
    /// By rung, from the hot end.
    pub replicas: Vec<u32>,
    /// By replica.
    origins: Vec<u8>,
    pub record: LadderRecord,
}

/// What a ladder has done since it was last cleared.
pub struct LadderRecord {
    pub scans: u64,
    /// From the hot end to the cold one and back.
    pub round_trips: u64,
    pub rungs: Vec<RungSums>,
}

/// Sums over scans.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct RungSums {
    /// Of L in bits, and of its square.
    pub coupled: f64,
    pub squares: f64,
    /// Of the swaps proposed with the next colder rung, and of their chances of rejection.
    pub proposals: f64,
    pub rejections: f64,
    /// Of the scans in which the rung's replica was on its way from the hot end.
    pub cooling: f64,
}

impl LadderRecord {
    pub fn new(rungs: usize) -> Self {
        Self { scans: 0, round_trips: 0, rungs: vec![RungSums::default(); rungs] }
    }
}

impl Ladder {
    pub fn new(rungs: usize) -> Self {
        let replicas = (0..rungs as u32).collect();
        Self { replicas, origins: vec![NEITHER; rungs], record: LadderRecord::new(rungs) }
    }

    pub fn cold_replica(&self) -> usize {
        self.replicas[self.replicas.len() - 1] as usize
    }

    /// Proposes the even pairs on an even scan, and the odd pairs on an odd one. So a replica keeps
    /// its direction until a swap is rejected. `energies` is by replica.
    pub fn swap(
        &mut self,
        rung: impl Fn(usize) -> Rung,
        energies: &[Energy],
        scan: u64,
        rng: &mut Stream,
    ) {
        for lower in (scan as usize % 2..self.replicas.len() - 1).step_by(2) {
            let [hot, cold] = [lower, lower + 1].map(&rung);
            let [below, above] =
                [lower, lower + 1].map(|rung| energies[self.replicas[rung] as usize]);
            let difference = Energy {
                unary: below.unary - above.unary,
                coupled: below.coupled - above.coupled,
                violations: below.violations - above.violations,
            };
            let acceptance = difference.gain(hot, cold).min(0.0).exp2();
            self.record.rungs[lower].proposals += 1.0;
            self.record.rungs[lower].rejections += 1.0 - acceptance;
            if fine_unit(rng) <= acceptance {
                self.replicas.swap(lower, lower + 1);
            }
        }
        self.watch(energies);
    }

    fn watch(&mut self, energies: &[Energy]) {
        let (hottest, coldest) = (self.replicas[0] as usize, self.cold_replica());
        if self.origins[hottest] == COLD {
            self.record.round_trips += 1;
        }
        self.origins[hottest] = HOT;
        if self.origins[coldest] == HOT {
            self.origins[coldest] = COLD;
        }
        self.record.scans += 1;
        for (sums, &replica) in self.record.rungs.iter_mut().zip(&self.replicas) {
            let coupled = energies[replica as usize].coupled;
            sums.coupled += coupled;
            sums.squares += coupled * coupled;
            sums.cooling += f64::from(self.origins[replica as usize] == HOT);
        }
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.slice(&mut self.replicas)?;
        archive.slice(&mut self.origins)?;
        archive.value(&mut self.record.scans)?;
        archive.value(&mut self.record.round_trips)?;
        archive.slice(&mut self.record.rungs)?;
        let mut sorted = self.replicas.clone();
        sorted.sort_unstable();
        ensure!(
            sorted.into_iter().eq(0..self.replicas.len() as u32)
                && self.record.scans.max(self.record.round_trips) < 1 << 48,
            "a ladder's replicas or counts are out of range"
        );
        Ok(())
    }
}

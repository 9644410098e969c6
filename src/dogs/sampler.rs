//! The Chromatic sampler on a DoGS schedule, which a side thread finds during burn-in.
//!
//! A kept "sweep" is one run of the schedule. Whatever state it starts from, it leaves the targets
//! within the certified bound of their distribution. So each target is tallied at its last update
//! in the run, and nothing else is an estimate.

use std::thread::JoinHandle;

use rustc_hash::FxHashSet;

use super::influence::Influence;
use super::phases::Planner;
use super::targets::Targets;
use super::variation::variation;
use crate::chromatic::{Chromatic, Layout, Partial};
use crate::estimate::Tally;
use crate::io::archive::Archive;
use crate::machine::Workers;
use crate::model::Graph;
use crate::sampler::{Leg, Profile, Sampler};

/// The bound needs no burn-in. This much lowers the true bias further, and serves a fallback.
const BURN_IN: u64 = 50;

pub struct Dogs<'a> {
    chromatic: Chromatic<'a>,
    targets: Vec<(u32, f64)>,
    search: Option<JoinHandle<Result<Found, String>>>,
    schedule: Option<(Partial, f64)>,
    scheduled_updates: u64,
    chains: u64,
}

/// A schedule in whole groups of the layout.
struct Found {
    phases: Vec<Vec<(usize, bool)>>,
    bound: f64,
}

impl<'a> Dogs<'a> {
    pub fn new(
        chromatic: Chromatic<'a>,
        graph: &Graph,
        targets: Vec<(u32, f64)>,
        epsilon: f64,
        chains: usize,
        workers: &Workers,
    ) -> Self {
        let (c, layout, wanted) =
            (Influence::new(graph, 1.0), chromatic.layout().clone(), targets.clone());
        let search = Some(workers.spawn_aside(move || find(&c, &layout, &wanted, epsilon)));
        Self {
            chromatic,
            targets,
            search,
            schedule: None,
            scheduled_updates: 0,
            chains: chains as u64,
        }
    }
}

fn find(c: &Influence, layout: &Layout, targets: &Targets, epsilon: f64) -> Result<Found, String> {
    let planner =
        Planner { c, targets, colors: layout.colors.len(), color_of: &|i| layout.phase_of(i) };
    let lean = planner.for_accuracy(epsilon);
    let found = lean
        .into_iter()
        .map(|lean| in_groups(c, layout, targets, &lean.phases))
        .find(|found| found.bound <= epsilon);
    // Where the total influence is over 1, the extra updates of whole groups can raise the bound.
    let whole = || {
        planner
            .cone(|_, variation| variation <= epsilon)
            .map(|full| in_groups(c, layout, targets, &full.phases))
    };
    found.or_else(whole).ok_or_else(|| {
        let on = |&(i, _): &(u32, f64)| c.row(i).iter().map(|entry| entry.1).sum::<f64>();
        let total = targets.iter().map(on).fold(0.0, f64::max);
        format!(
            "no useful bound exists: epsilon {epsilon:e} cannot be reached, \
             with a total influence of {total:.2} on a target"
        )
    })
}

/// Rounds each phase up to whole groups, which cost a vector kernel no more, and adds every target
/// to the last sweep.
fn in_groups(c: &Influence, layout: &Layout, targets: &Targets, phases: &[Vec<u32>]) -> Found {
    let group = |&i: &u32| layout.position(i).group();
    let mut sets: Vec<FxHashSet<usize>> =
        phases.iter().map(|phase| phase.iter().map(group).collect()).collect();
    let (last_sweep, mut tallied) = (phases.len() - layout.colors.len(), FxHashSet::default());
    for (i, _) in targets {
        sets[last_sweep + layout.phase_of(*i)].insert(group(i));
        tallied.insert(group(i));
    }
    let list = |(index, set): (usize, FxHashSet<usize>)| {
        let mut phase: Vec<(usize, bool)> = set
            .into_iter()
            .map(|group| (group, index >= last_sweep && tallied.contains(&group)))
            .collect();
        phase.sort_unstable();
        phase
    };
    let phases: Vec<Vec<(usize, bool)>> = sets.into_iter().enumerate().map(list).collect();
    let scan: Vec<u32> = phases
        .iter()
        .flatten()
        .flat_map(|&(group, _)| layout.groups[group].variables())
        .copied()
        .collect();
    Found { bound: variation(c, targets, &scan), phases }
}

impl Sampler for Dogs<'_> {
    fn advance(&mut self, leg: Leg) {
        let Some((partial, _)) = &self.schedule else { return self.chromatic.advance(leg) };
        self.chromatic.advance_partial(partial, leg);
        self.scheduled_updates += leg.sweeps * partial.updates * self.chains;
    }

    fn end_burn_in(&mut self) -> Option<String> {
        let found =
            self.search.take()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        Some(match found {
            Ok(Found { phases, bound }) => {
                let (partial, _) = self.schedule.insert((self.chromatic.partial(&phases), bound));
                format!(
                    "schedule {} updates a draw, in place of {} full \
                     sweeps; only the {} targets are estimated",
                    partial.updates,
                    phases.len() / self.chromatic.layout().colors.len(),
                    self.targets.len()
                )
            }
            Err(reason) => format!("warning: {reason}. Carrying on with full color sweeps"),
        })
    }

    fn estimates(&self, variable: u32) -> bool {
        self.schedule.is_none()
            || self.targets.binary_search_by_key(&variable, |target| target.0).is_ok()
    }

    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally {
        self.chromatic.tally(chain, variable, state)
    }

    fn state(&self, chain: usize, variable: u32) -> u32 {
        self.chromatic.state(chain, variable)
    }

    fn log_weight(&mut self, chain: usize) -> f64 {
        self.chromatic.log_weight(chain)
    }

    fn updates(&self) -> u64 {
        self.chromatic.updates() + self.scheduled_updates
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> crate::error::Result<()> {
        archive.value(&mut self.scheduled_updates)?;
        self.chromatic.persist(archive)
    }

    fn profile(&self) -> Profile {
        let plain = Profile { longest_burn_in: BURN_IN, ..self.chromatic.profile() };
        let Some((partial, bound)) = &self.schedule else { return plain };
        Profile {
            name: "dogs".into(),
            sweep_cost: partial.cost,
            bias_bound: Some(*bound),
            updates_per_draw: Some(partial.updates),
            ..plain
        }
    }
}

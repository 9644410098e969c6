//! The Chromatic sampler on a DoGS schedule, which a side thread finds during burn-in.
//!
//! A kept "sweep" is one run of the schedule. Whatever state it starts from, it leaves the targets
//! within the certified bound of their distribution. So each target is tallied at its last update
//! in the run, and nothing else is an estimate.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::influence::Influence;
use super::phases::Planner;
use super::targets::Targets;
use super::variation::variation;
use crate::chain::{Certificate, Chain, Move, Profile, Turn};
use crate::chromatic::{Chromatic, Layout, PartialSweep};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::machine::{CancelToken, Workers};
use crate::model::Graph;

/// The bound needs no burn-in. This much lowers the true bias further, and serves a fallback.
const BURN_IN: u64 = 50;
/// While it waits for the search, a run looks this often at whether it is canceled.
const PATIENCE: Duration = Duration::from_millis(10);

pub struct Dogs {
    chromatic: Chromatic,
    targets: Arc<[u32]>,
    /// The schedule, or why there is none. The lock is never taken: it makes the receiver `Sync`.
    search: Option<Mutex<Receiver<Result<GroupSchedule, String>>>>,
    /// With its bound.
    schedule: Option<(PartialSweep, f64)>,
}

/// A schedule in whole groups of the layout.
struct GroupSchedule {
    phases: Vec<Vec<(usize, bool)>>,
    bound: f64,
}

impl Dogs {
    pub fn new(
        chromatic: Chromatic,
        graph: &Graph,
        weighted_targets: Vec<(u32, f64)>,
        epsilon: f64,
        workers: &Workers,
    ) -> Self {
        let targets = weighted_targets.iter().map(|target| target.0).collect();
        let (c, layout) = (Influence::new(graph, 1.0), chromatic.layout().clone());
        let (sender, search) = mpsc::channel();
        workers.spawn_aside(move || {
            // A run that has ended early no longer listens.
            let _ = sender.send(find(&c, &layout, &weighted_targets, epsilon));
        });
        Self { chromatic, targets, search: Some(search.into()), schedule: None }
    }
}

fn find(
    c: &Influence,
    layout: &Layout,
    targets: &Targets,
    epsilon: f64,
) -> Result<GroupSchedule, String> {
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
fn in_groups(
    c: &Influence,
    layout: &Layout,
    targets: &Targets,
    phases: &[Vec<u32>],
) -> GroupSchedule {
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
    GroupSchedule { bound: variation(c, targets, &scan), phases }
}

impl Move for Dogs {
    fn apply(&mut self, chains: &mut [Chain], turn: Turn<'_>) -> u64 {
        match &mut self.schedule {
            Some((partial, _)) => partial.apply(&mut self.chromatic, chains, turn),
            None => self.chromatic.apply(chains, turn),
        }
    }

    fn end_adaptation(&mut self, cancel: &CancelToken) -> Result<Option<String>> {
        let Some(search) = &mut self.search else { return Ok(None) };
        let found = loop {
            match search.get_mut().recv_timeout(PATIENCE) {
                Ok(found) => break found,
                Err(RecvTimeoutError::Timeout) => cancel.check()?,
                Err(RecvTimeoutError::Disconnected) => panic!("the search for a schedule panicked"),
            }
        };
        self.search = None;
        let GroupSchedule { phases, bound } = match found {
            Ok(schedule) => schedule,
            Err(reason) => {
                return Ok(Some(format!("warning: {reason}. Carrying on with full color sweeps")));
            }
        };
        let layout = self.chromatic.layout();
        let full_sweeps = phases.len() / layout.colors.len();
        let partial = PartialSweep::new(layout, phases);
        let note = format!(
            "schedule {} updates a draw, in place of {full_sweeps} full \
             sweeps; only the {} targets are estimated",
            partial.updates,
            self.targets.len()
        );
        self.schedule = Some((partial, bound));
        Ok(Some(note))
    }

    fn profile(&self) -> Profile {
        let plain = Profile { longest_burn_in: BURN_IN, ..self.chromatic.profile() };
        let Some((partial, bound)) = &self.schedule else { return plain };
        let certificate = Certificate {
            targets: self.targets.clone(),
            bias_bound: *bound,
            updates_per_sweep: partial.updates,
        };
        Profile {
            name: "dogs".into(),
            sweep_cost: partial.cost,
            certificate: Some(certificate),
            ..plain
        }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.chromatic.persist(archive)
    }
}

//! The race in which mixes of moves show what they do for their work.
//!
//! It goes in rounds that grow, and that give each mix the same work. The first mix whose chains
//! agree wins, or else the one whose chains disagree least.

use super::cores::{around_knots, around_missed_modes};
use super::pilot::{Entrant, FEWEST_SCANS, Pilot, chains_of};
use super::tiers::{backstop_tier, cutset_tier, focused_tier, thin_later_tiers};
use crate::cluster::SwendsenWang;
use crate::diagnostics::verdict::LEAST_ROUND_TRIPS;
use crate::error::Result;
use crate::splash::Sightings;
use crate::tempering::{Mix, Spacing, Tier};

/// A short run gives a mix up to this share of its work for the longest round, so that the round
/// has room for more than sweeps.
const LONGEST_SHARE: f64 = 0.1;
/// A mix is out of the race once its chains disagree this many times as much as the leader's. After
/// a round of many scans, one that cannot grow is out at the second.
const OUTRUN: [f64; 2] = [2.0, 1.15];
const MANY_SCANS: f64 = 500.0;
/// A ladder shows nothing in a first round of fewer scans than this.
const TUNING_SCANS: f64 = 128.0;
/// The tiers that the winner may add after the race. One that was added for less disagreement than
/// the second, which is that of a few stuck variables, is the last.
const LATE_TIERS: usize = 3;
const SLIGHT: f64 = 2.0;
/// A ladder for walls is tried for this many scans, if they take at most this share of the work.
const TRIAL_SCANS: u64 = 100;
const TRIAL_SHARE: f64 = 0.08;
/// The run then has this many ladders, and needs the work for this many times their ideal trips.
const FEW_LADDERS: usize = 4;
const ROUND_TRIP_MARGIN: f64 = 4.0;

/// How a runner comes by its Splashes.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Splashes {
    None,
    /// In each round, a tier more where its chains still disagree.
    Focused,
    /// Once, from the model. These have all the labels, which zeros may call for.
    AroundCutsets,
}

struct Runner {
    mix: Mix,
    splashes: Splashes,
    /// Whether it is slow to show its worth, and so is never out.
    is_spared: bool,
    /// Whether walls could freeze its chains alike. Then their agreement shows nothing.
    is_blind: bool,
    /// From its first round on.
    entrant: Option<Entrant>,
}

/// Returns the best mix, and leaves the pilot at its states. With a `ladder`, every mix is
/// tempered.
pub fn run_race(pilot: &mut Pilot<'_>, ladder: Option<Spacing>) -> Result<Mix> {
    let mut runners = line_up(pilot, ladder)?;
    let roomy = FEWEST_SCANS[0] as f64 * pilot.least_scan_cost(&runners[0].mix, true);
    let longest = roomy.clamp(pilot.round_work(), LONGEST_SHARE * pilot.work());
    for work in pilot.rounds(longest) {
        if let Some(winner) = run_round(pilot, &mut runners, work, work == longest)? {
            return runners.swap_remove(winner).finish(pilot);
        }
        drop_stragglers(&mut runners);
        if let Some(leader) = &runners[0].entrant {
            pilot.states.clone_from(&leader.states);
        }
    }

    let mut winner = runners.swap_remove(0);
    add_late_tiers(pilot, &mut winner, longest)?;
    winner.finish(pilot)
}

/// Splashes may yet reach what the winner leaves, if they have served it or if little is left.
fn add_late_tiers(pilot: &mut Pilot<'_>, winner: &mut Runner, work: f64) -> Result<()> {
    for tiers_left in (0..LATE_TIERS).rev() {
        let Some(sightings) = winner.sightings() else { break };
        let is_little = 4 * sightings.slow_count() <= pilot.graph().variable_count();
        if winner.splashes != Splashes::Focused && !is_little {
            break;
        }
        let tier = focused_tier(pilot, sightings, winner.mix.tiers.len(), work)?;
        let is_last = tiers_left == 0 || pilot.is_late() || winner.disagreement() < SLIGHT;
        match winner.add_tier(pilot, tier, work)? {
            Some(entrant) if !is_last => pilot.run_round(entrant, work)?,
            _ => break,
        }
    }
    Ok(())
}

/// The cheapest mix comes first.
fn line_up(pilot: &mut Pilot<'_>, ladder: Option<Spacing>) -> Result<Vec<Runner>> {
    let relabeling = pilot.accepts_relabeling()?;
    let cores = around_knots(pilot);
    let has_walls = cores.is_none() && pilot.facts.has_walls();
    pilot.has_walls = has_walls;
    let (cores, spacing) = (cores.unwrap_or_default(), ladder.clone().unwrap_or_default());
    let base = Mix { relabeling, cores, spacing, ..Mix::default() };
    let runner = |mix: Mix, splashes| {
        let is_blind = has_walls && splashes == Splashes::None && !mix.spacing.is_tempered();
        Runner { mix, splashes, is_spared: false, is_blind, entrant: None }
    };
    let (model, mut runners) = (&pilot.sweep.model, vec![runner(base.clone(), Splashes::None)]);
    if SwendsenWang::new(model).is_some() {
        let mix = Mix { swendsen_wang: true, ..base.clone() };
        let is_spared = SwendsenWang::ordered_state(model).is_some();
        runners.push(Runner { is_spared, ..runner(mix, Splashes::None) });
    }
    if model.graph.has_zeros() {
        runners.push(runner(base.clone(), Splashes::AroundCutsets));
    }
    runners.push(runner(base.clone(), Splashes::Focused));
    if ladder.is_none() {
        let mix = Mix { spacing: pilot.usual_spacing(), ..base };
        runners.push(Runner { is_spared: true, ..runner(mix, Splashes::None) });
    }
    Ok(runners)
}

/// Returns the runner whose chains agreed, if there is one. The leader comes first.
fn run_round(
    pilot: &mut Pilot<'_>,
    runners: &mut [Runner],
    work: f64,
    is_last: bool,
) -> Result<Option<usize>> {
    let mut is_leader_gaining = false;
    for index in 0..runners.len() {
        let (ahead, rest) = runners.split_at_mut(index);
        let (leader, runner) = (ahead.first(), &mut rest[0]);
        let before = runner.disagreement();
        // A runner that was spared waits, for as long as the leader gains.
        let is_behind = leader.is_some_and(|leader| before > OUTRUN[0] * leader.disagreement());
        if is_leader_gaining && is_behind && runner.entrant.is_some() {
            continue;
        }
        let must_run = is_last && index == 0 && runner.entrant.is_none();
        if !must_run && (pilot.is_late() || !runner.has_room(pilot, work)) {
            continue;
        }
        let sightings = leader.and_then(Runner::sightings);
        if let Some(tier) = runner.next_tier(pilot, sightings, work)? {
            runner.add_tier(pilot, tier, work)?;
        }
        if runner.entrant.is_none() && runner.splashes == Splashes::None {
            runner.entrant = Some(pilot.enter(&runner.mix, None, work)?);
        }
        let Some(entrant) = &mut runner.entrant else { continue };
        pilot.run_round(entrant, work)?;
        if entrant.has_agreed && !runner.is_blind {
            return Ok(Some(index));
        }
        if index == 0 {
            is_leader_gaining = before.is_finite() && runner.disagreement() < before / 2.0;
        }
    }
    Ok(None)
}

/// Also puts the runners in order.
fn drop_stragglers(runners: &mut Vec<Runner>) {
    runners.sort_by(|a, b| a.disagreement().total_cmp(&b.disagreement()));
    let least = runners[0].disagreement();
    runners.retain(|runner| {
        let Some(entrant) = &runner.entrant else { return true };
        let is_settled = runner.splashes != Splashes::Focused && entrant.scans >= MANY_SCANS;
        let limit = least * OUTRUN[usize::from(is_settled)];
        runner.is_spared || runner.disagreement() <= limit || least == 0.0
    });
}

impl Runner {
    fn disagreement(&self) -> f64 {
        match &self.entrant {
            None => f64::INFINITY,
            Some(_) if self.is_blind => f64::MAX,
            Some(entrant) => entrant.findings.disagreement,
        }
    }

    fn sightings(&self) -> Option<&Sightings> {
        self.entrant.as_ref().map(|entrant| &entrant.findings.sightings)
    }

    /// Whether a round of this much work is long enough for it.
    fn has_room(&self, pilot: &Pilot<'_>, work: f64) -> bool {
        let fewest = FEWEST_SCANS[0] as f64;
        let Some(entrant) = &self.entrant else {
            let is_costly = self.splashes != Splashes::None || self.mix.swendsen_wang;
            let scans =
                if self.mix.spacing.is_tempered() && !is_costly { TUNING_SCANS } else { fewest };
            return work >= scans * pilot.least_scan_cost(&self.mix, is_costly);
        };
        work >= fewest * entrant.ensemble.scan_cost()
    }

    /// The Splashes that are due before a round of this much work. Until it has run, it goes by the
    /// `leader`'s sightings.
    fn next_tier(
        &self,
        pilot: &mut Pilot<'_>,
        leader: Option<&Sightings>,
        work: f64,
    ) -> Result<Option<Tier>> {
        Ok(Some(match (self.splashes, self.sightings(), leader) {
            (Splashes::Focused, Some(own), _) => {
                focused_tier(pilot, own, self.mix.tiers.len(), work)?
            }
            // A rare mode that no chain has met yet lies next to something uncertain. So the first
            // tier is wide.
            (Splashes::Focused, None, Some(seen)) => {
                focused_tier(pilot, &seen.with_the_uncertain(), 0, work)?
            }
            (Splashes::AroundCutsets, None, _) => cutset_tier(pilot, &self.mix, work)?,
            _ => return Ok(None),
        }))
    }

    /// Returns its chains, warmed up, unless the tier is empty.
    fn add_tier(
        &mut self,
        pilot: &mut Pilot<'_>,
        tier: Tier,
        work: f64,
    ) -> Result<Option<&mut Entrant>> {
        if tier.regions.is_empty() {
            return Ok(None);
        }
        self.mix.tiers.push(tier);
        let entrant = pilot.enter(&self.mix, self.entrant.take(), work)?;
        Ok(Some(self.entrant.insert(entrant)))
    }

    fn finish(mut self, pilot: &mut Pilot<'_>) -> Result<Mix> {
        thin_later_tiers(&mut self.mix.tiers);
        if self.splashes != Splashes::AroundCutsets && !self.mix.spacing.is_tempered() {
            self.mix.tiers.extend(backstop_tier(pilot, &self.mix)?);
        }
        let Some(Entrant { ensemble, states, findings, .. }) = self.entrant else {
            return Ok(self.mix);
        };
        pilot.states = states;
        self.mix.spacing = ensemble.spacing().clone();
        let chains = chains_of(&self.mix.spacing);
        self.mix.cores.extend(around_missed_modes(pilot, &findings.sightings, chains));
        if pilot.has_walls && !self.mix.spacing.is_tempered() {
            return Ok(tempered_for_walls(pilot, &self.mix)?.unwrap_or(self.mix));
        }
        Ok(self.mix)
    }
}

/// Only round trips can show that chains get past large walls. So a mix is tempered after all, if
/// a trial says that the run will have the work for enough of them.
fn tempered_for_walls(pilot: &mut Pilot<'_>, untempered: &Mix) -> Result<Option<Mix>> {
    let spacing = pilot.usual_spacing();
    let mut mix = Mix { spacing, tiers: Vec::new(), ..untempered.clone() };
    let trial = TRIAL_SHARE * pilot.work();
    if pilot.is_late() || trial < TUNING_SCANS * pilot.least_scan_cost(&mix, true) {
        return Ok(None);
    }
    mix.tiers.push(cutset_tier(pilot, &mix, pilot.round_work())?);
    let mut entrant = pilot.enter(&mix, None, 0.0)?;
    // The rungs are tuned at powers of two, and their rates since then are what counts.
    let (mut spent, mut scans) = (0.0, 0);
    while scans < TRIAL_SCANS {
        if spent > trial || pilot.is_late() {
            return Ok(None);
        }
        pilot.cancel().check()?;
        entrant.ensemble.run(1, None);
        (spent, scans) = (spent + entrant.ensemble.scan_cost(), scans + 1);
    }
    let (ladders, ensemble) = (pilot.ladders(FEW_LADDERS), &entrant.ensemble);
    let scan_cost = ensemble.scan_cost() * ladders as f64 / chains_of(&mix.spacing) as f64;
    let ideal = ensemble.figures().expect("the mix is tempered").ideal_round_trip();
    if pilot.work() < ROUND_TRIP_MARGIN * LEAST_ROUND_TRIPS as f64 * ideal * scan_cost {
        return Ok(None);
    }
    Ok(Some(Mix { spacing: ensemble.spacing().clone(), ladders: Some(ladders), ..mix }))
}

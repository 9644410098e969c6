//! Splashes for what a pilot's chains cannot show by disagreeing: knots of zeros that freeze them
//! alike, and modes that they all miss.

use super::audit::{Audit, LOPSIDED, Refutation, order_whole};
use super::facts::WEAK;
use super::pilot::Pilot;
use crate::diagnostics::verdict::Challenge;
use crate::estimate::Estimate;
use crate::lanes::LANES;
use crate::splash::{Region, Sightings};

/// The share of a run's work that one search for missed modes may take.
const AUDIT_SHARE: f64 = 0.002;

/// Marks a variable as slow in each component that has either. `sightings` are of plain sweeps.
pub fn mark_what_agreement_hides(pilot: &Pilot<'_>, sightings: &mut Sightings) {
    let knots = pilot.facts.knots();
    for (knot, &has_wall) in knots.variables.iter().zip(&knots.has_wall) {
        for &variable in knot {
            sightings.is_slow[variable as usize] |=
                has_wall || sightings.counts[variable as usize].contains(&0);
        }
    }
    let is_calm = |component: &&[u32]| {
        !component.iter().any(|&variable| sightings.is_slow[variable as usize])
    };
    let calm = pilot.facts.components().iter().filter(is_calm).flatten().copied();
    for refutation in audit(pilot, sightings, LANES, calm) {
        sightings.is_slow[refutation.order[0] as usize] = true;
    }
}

/// One around each knot, unless some knot is too large for that.
pub fn around_knots(pilot: &Pilot<'_>) -> Option<Vec<Region>> {
    let region = |knot: &[u32]| Some(Region::whole(&order_whole(pilot.graph(), knot)?));
    pilot.facts.knots().variables.iter().map(region).collect()
}

/// One around each mode that the pilot's first `chains` chains are shown to have missed.
pub fn around_missed_modes(pilot: &Pilot<'_>, sightings: &Sightings, chains: usize) -> Vec<Region> {
    let refutations = audit(pilot, sightings, chains, pilot.graph().variables());
    refutations.iter().map(|refutation| Region::whole(&refutation.order)).collect()
}

fn audit(
    pilot: &Pilot<'_>,
    sightings: &Sightings,
    chains: usize,
    variables: impl Iterator<Item = u32>,
) -> Vec<Refutation> {
    let counts = |variable: u32| &sightings.counts[variable as usize];
    let draws = f64::from(counts(0).iter().sum::<u32>());
    let rarest = |variable: u32| {
        counts(variable).iter().min().map_or(0, |&least| least as usize * counts(variable).len())
    };
    let mut roots: Vec<u32> = variables
        .filter(|&variable| (rarest(variable) as f64) < f64::from(LOPSIDED) * draws)
        .collect();
    if roots.is_empty() {
        return Vec::new();
    }
    roots.sort_by_key(|&root| rarest(root));

    let estimate = |&count: &u32| {
        let mean = f64::from(count) / draws;
        Estimate::pooled(mean, mean * (1.0 - mean) / draws, f64::NAN, chains as f64)
    };
    let mut audit = Audit {
        graph: pilot.graph(),
        chains,
        state: &|chain, variable| pilot.states[variable as usize][chain].into(),
        estimates: &|variable| counts(variable).iter().map(estimate).collect(),
        work: AUDIT_SHARE * pilot.work(),
    };
    let mut is_strong = pilot.facts.influence().is_over(pilot.graph(), WEAK);
    // A false alarm here costs only a Splash.
    audit.challenge(roots.into_iter().filter(|&root| is_strong(root)), Challenge::SUSPICIOUS)
}

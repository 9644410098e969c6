//! The tiers of Splashes that a pilot can give a mix: how wide, how many, and for what share.

use super::pilot::Pilot;
use crate::error::Result;
use crate::splash::{Focus, Region, Sightings, has_hubs};
use crate::tempering::{Mix, Tier};

/// The usual work of a tier, in sweeps.
const SHARE: f64 = 3.0;
/// The entries of a region in each tier of focused Splashes. Any later tier is like the last.
const TIER_ENTRIES: [f64; 4] = [3e4, 2.5e5, 2e6, 6e6];
/// The fewest regions around cutsets that are of use and the most, among zeros and among hubs.
const AMONG_ZEROS: [usize; 2] = [32, 256];
const AMONG_HUBS: [usize; 2] = [4, 16];
/// Rough nanoseconds to find one, for each pair of variables in a scope.
const CUTSET_COST: f64 = 300.0;

/// The tier that comes after `earlier` ones. It is empty if it would be too costly for a round of
/// this much work.
pub fn focused_tier(
    pilot: &mut Pilot<'_>,
    sightings: &Sightings,
    earlier: usize,
    mut work: f64,
) -> Result<Tier> {
    let (entries, mut rng) = (TIER_ENTRIES[earlier.min(TIER_ENTRIES.len() - 1)], pilot.stream());
    let mut focus = Focus { graph: pilot.graph(), sightings, entries, cancel: pilot.cancel() };
    if focus.cost() > work && earlier == 0 && work >= pilot.round_work() {
        // This is the last chance, and narrow Splashes do far better than none.
        focus.entries /= 4.0;
        work *= 4.0;
    }
    let regions = if focus.cost() <= work { focus.regions(&mut rng)? } else { Vec::new() };
    Ok(Tier { regions, share: SHARE })
}

/// Much of what the later tiers were for is over once they have dissolved it. So they go on with
/// two shares between them.
pub fn thin_later_tiers(tiers: &mut [Tier]) {
    if let [_, later @ ..] = tiers {
        let scale = (2.0 / later.len() as f64).min(1.0);
        for tier in later {
            tier.share *= scale;
        }
    }
}

/// For a model with zeros. It is empty if it would be too costly for a round of this much work.
pub fn cutset_tier(pilot: &Pilot<'_>, mix: &Mix, work: f64) -> Result<Tier> {
    // Among zeros, single sites do little by themselves. But a ladder needs many scans for its
    // swaps.
    let (table, share) =
        if mix.spacing.is_tempered() { (1024.0, SHARE) } else { (4096.0, 4.0 * SHARE) };
    Ok(Tier { regions: around_cutsets(pilot, AMONG_ZEROS, table, work)?, share })
}

/// A wall, or what hangs on a hub, can hold a variable at one state in every chain, where no pilot
/// would see it as slow. So such a graph also gets Splashes that owe nothing to what was seen.
pub fn backstop_tier(pilot: &Pilot<'_>, mix: &Mix) -> Result<Option<Tier>> {
    let mut tier = Tier { regions: Vec::new(), share: SHARE };
    if pilot.has_walls {
        tier = cutset_tier(pilot, mix, pilot.round_work())?;
    } else if has_hubs(pilot.graph()) {
        tier.regions = around_cutsets(pilot, AMONG_HUBS, 256.0, pilot.round_work())?;
    }
    Ok(if tier.regions.is_empty() { None } else { Some(tier) })
}

/// None, unless the fewest can be found with this much work.
fn around_cutsets(
    pilot: &Pilot<'_>,
    [fewest, most]: [usize; 2],
    table: f64,
    work: f64,
) -> Result<Vec<Region>> {
    let each = CUTSET_COST * pilot.graph().scope_pairs();
    if fewest as f64 * each > work {
        return Ok(Vec::new());
    }
    let count = ((pilot.round_work() / each) as usize).clamp(fewest, most);
    Region::around_cutsets(pilot.graph(), count, table, pilot.cancel())
}

//! Divides the workers between chains, and within each chain.

use super::layout::Layout;
use crate::machine::Crews;

/// Rough nanoseconds that a barrier and its cache misses add to a phase, for each doubling of
/// the workers that meet at it.
const BARRIER_COST: f64 = 400.0;

/// The division that should finish first, if a chain takes `weight` times the layout's cost. Near
/// ties go to larger crews, whose workers each read less of the plan, and can help each other.
pub fn choose(layout: &Layout, chains: usize, weight: f64, cores: usize) -> Crews {
    let option = |size: usize| Crews { count: (cores / size).min(chains), size };
    // A crew takes all its chains through a phase together.
    let time = |Crews { count, size }: Crews| {
        chains.div_ceil(count) as f64 * weight * layout.critical_cost(size)
            + layout.colors.len() as f64 * BARRIER_COST * (size as f64).log2()
    };
    let options: Vec<(Crews, f64)> =
        (1..=cores).map(option).map(|crews| (crews, time(crews))).collect();
    let best = options.iter().map(|option| option.1).fold(f64::INFINITY, f64::min);
    let near_best = |option: &&(Crews, f64)| option.1 < best * 1.02;
    options.iter().rev().find(near_best).map_or(option(1), |option| option.0)
}

//! Singleton arc consistency: a state is ruled out if propagating the zeros from it alone leads to
//! a contradiction. In a planning or circuit problem that can fix most of the variables.

use super::domains::Domains;
use super::graph::Graph;

/// The table entries that may be visited since the last state was ruled out, and in all.
const PATIENCE: u64 = 2_000_000;
const MOST_EFFORT: u64 = 30_000_000;

impl Graph {
    /// Variables with states of weight zero that plain propagation leaves. The search stops early
    /// at about `effort` table entries.
    pub fn refuted_states(&self, effort: u64) -> Vec<[u32; 2]> {
        let mut refuted = Vec::new();
        if !self.has_zeros() {
            return refuted;
        }
        let (mut domains, most) = (Domains::new(self), effort.min(MOST_EFFORT));
        if domains.propagate().is_err() {
            return refuted;
        }
        let (mut limit, mut quiet) = (most.min(domains.effort + PATIENCE), 0);
        for variable in self.variables().cycle() {
            quiet += 1;
            for state in 0..self.cardinality(variable) as u32 {
                if quiet > self.variable_count() || domains.effort > limit {
                    return refuted;
                }
                if domains.size(variable) == 1 || !is_refuted(&mut domains, variable, state) {
                    continue;
                }
                refuted.push([variable, state]);
                domains.retain(variable, |other| other != state);
                if domains.propagate().is_err() {
                    return refuted;
                }
                (limit, quiet) = (most.min(domains.effort + PATIENCE), 0);
            }
        }
        refuted
    }
}

fn is_refuted(domains: &mut Domains<'_>, variable: u32, state: u32) -> bool {
    if !domains.is_live(variable, state) {
        return false;
    }
    let before = domains.trail().len();
    domains.retain(variable, |other| other == state);
    let is_refuted = domains.propagate().is_err();
    domains.effort += (domains.trail().len() - before) as u64;
    domains.undo(before);
    is_refuted
}

//! Finds, component by component, on what grounds the chains' agreement can be trusted.

use std::cell::LazyCell;
use std::time::Duration;

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::audit::{Audit, LOPSIDED};
use super::choice::Choice;
use super::facts::WEAK;
use super::glance::{EstimateReader, Glance};
use super::history::History;
use super::partition::Partition;
use super::problem::Problem;
use crate::diagnostics::verdict::{
    Challenge, Circumstances, Doubt, Grounds, can_be_audited, is_still, vouched_influence,
};
use crate::model::Graph;
use crate::tempering::Ensemble;

/// The audit takes this share of a run's work, but between these many nanoseconds. Under a time
/// limit it takes at most the same share of that.
const AUDIT_SHARE: f64 = 0.02;
const AUDIT_WORK: [f64; 2] = [3e7, 2e8];

pub struct Scrutiny<'a> {
    pub problem: &'a Problem,
    pub partition: &'a Partition,
    pub choice: &'a Choice,
    pub history: &'a History,
    /// The problem's reduced graph.
    pub graph: &'a Graph,
    /// By free variable. They are worked out only if some component is in doubt.
    pub glances: &'a LazyCell<Vec<Glance>, &'a dyn Fn() -> Vec<Glance>>,
}

/// The most that the audit takes under this time limit.
pub fn audit_time(limit: Option<Duration>) -> Duration {
    let most = Duration::from_nanos(AUDIT_WORK[1] as u64);
    limit.map_or(most, |limit| limit.mul_f64(AUDIT_SHARE).min(most))
}

impl Scrutiny<'_> {
    pub fn grounds(&self) -> Grounds {
        let (profile, chains) = (self.partition.profile(), self.problem.seeds.len());
        let mut grounds = Grounds { starts: chains, starts_needed: 1, lasting_doubt: None };
        if profile.is_biased {
            grounds.add_doubt(Doubt::Biased);
        }
        if profile.is_biased || profile.certificate.is_some() || self.partition.is_exact() {
            return grounds;
        }

        let mut open = self.open_components();
        if let Some(doubt) = self.audit(&mut open, profile.sweep_cost) {
            grounds.add_doubt(doubt);
        }
        for (_, component) in &open {
            grounds.add_component(component);
            // A ladder forgets where it began.
            if !component.is_tempered && !component.is_proven {
                grounds.starts = chains.min(self.choice.distinct_starts.unwrap_or(chains));
            }
        }
        grounds
    }

    fn kept(&self) -> u64 {
        self.history.batches.kept()
    }

    /// A variable is strongly coupled, for this run, if the total influence on it is over this.
    fn influence_limit(&self) -> f64 {
        vouched_influence(self.history.pace.burn_in, self.kept())
    }

    /// The sampled components that no mixing bound vouches for, smallest first.
    fn open_components(&self) -> Vec<(&[u32], Circumstances)> {
        let Self { problem: Problem { facts, .. }, partition, choice, glances, .. } = self;
        let is_single_site: Vec<bool> =
            partition.samplers.iter().map(|sampler| sampler.profile().is_single_site).collect();
        let (limit, [knotted, walled]) = (self.influence_limit(), self.knotted_and_walled());
        let uncertainty = |variable: u32| f64::from(glances[variable as usize].uncertainty);
        let (chains, mut open) = (self.problem.seeds.len(), Vec::new());
        for component in facts.components().iter() {
            let (part, _) = partition.locate(component[0]);
            if partition.samplers[part].is_exact() {
                continue;
            }
            if is_single_site[part] && !facts.influence().any_over(self.graph, component, limit) {
                continue;
            }
            let is_still = |&variable: &u32| is_still(uncertainty(variable), chains, self.kept());
            let still: Vec<u32> = component.iter().copied().filter(is_still).collect();
            let holds =
                |any: &FxHashSet<u32>| !any.is_empty() && component.iter().any(|v| any.contains(v));
            let mix = choice.hard.get(part).map(|part| &part.mix);
            let circumstances = Circumstances {
                is_proven: false,
                is_tempered: mix.is_some_and(|mix| mix.spacing.is_tempered()),
                is_knotted: holds(&knotted),
                is_walled: holds(&walled),
                has_still_variable: facts.influence().any_over(self.graph, &still, limit),
                is_piloted: choice.is_piloted && mix.is_none(),
                has_given_starts: !self.problem.options.starts.is_empty(),
            };
            open.push((component, circumstances));
        }
        open.sort_by_key(|(component, _)| component.len());
        open
    }

    /// A variable of each knot that no Splash holds whole, and of each such that has a wall or a
    /// state that no chain could reach.
    fn knotted_and_walled(&self) -> [FxHashSet<u32>; 2] {
        let knots = self.problem.facts.knots();
        let [mut knotted, mut walled]: [FxHashSet<u32>; 2] = Default::default();
        if knots.has_wall.is_empty() {
            return [knotted, walled];
        }
        // By part and place there: the knot.
        let mut knot_at = FxHashMap::default();
        for (knot, variables) in knots.variables.iter().enumerate() {
            knot_at
                .extend(variables.iter().map(|&variable| (self.partition.locate(variable), knot)));
        }
        let (mut is_held, mut members) = (vec![false; knots.has_wall.len()], Vec::new());
        for (part, sampler) in self.partition.samplers.iter().enumerate() {
            for block in sampler.first_move().map_or(Vec::new(), Ensemble::whole_blocks) {
                members.clear();
                members
                    .extend(block.iter().filter_map(|&place| knot_at.get(&(part, place)).copied()));
                members.sort_unstable();
                for inside in members.chunk_by(|a, b| a == b) {
                    is_held[inside[0]] |= inside.len() == knots.variables[inside[0]].len();
                }
            }
        }
        for (knot, variables) in knots.variables.iter().enumerate() {
            if is_held[knot] {
                continue;
            }
            knotted.insert(variables[0]);
            let is_barred = |&variable: &u32| self.glances[variable as usize].rarest == 0.0;
            if knots.has_wall[knot] || variables.iter().any(is_barred) {
                walled.insert(variables[0]);
            }
        }
        [knotted, walled]
    }

    /// Marks the components that exact inference bears out, and returns any doubt that it raises.
    fn audit(&self, open: &mut [(&[u32], Circumstances)], sweep_cost: f64) -> Option<Doubt> {
        let Self { problem, partition, history, glances, .. } = *self;
        let (chains, (batches, settle)) = (problem.seeds.len(), history.batches.ended());
        if !can_be_audited(chains, self.kept()) {
            return None;
        }
        let share = AUDIT_SHARE * sweep_cost * chains as f64 * history.pace.sweep as f64;
        let mut audit = Audit {
            graph: self.graph,
            chains,
            state: &|chain, variable| partition.state(chain, variable),
            estimates: &|variable| {
                EstimateReader::new(partition, &batches, settle).read(variable).to_vec()
            },
            work: share.max(AUDIT_WORK[0]).min(audit_time(problem.options.time).as_nanos() as f64),
        };
        let (mut refuted, mut roots) = (0, Vec::new());
        for (component, circumstances) in open {
            if let Some(count) = audit.solve(component) {
                refuted += count;
                // Right marginals say nothing of pairs.
                circumstances.is_proven = count == 0 && problem.options.pairs.is_empty();
            } else {
                let is_lopsided = |&&variable: &&u32| glances[variable as usize].rarest < LOPSIDED;
                roots.extend(component.iter().filter(is_lopsided));
            }
        }
        if refuted > 0 {
            return Some(Doubt::Refuted(refuted));
        } else if chains < Challenge::FEWEST_CHAINS {
            return None;
        }

        let (influence, limit) = (problem.facts.influence(), self.influence_limit().min(WEAK));
        roots.retain(|&root| influence.at_most(root) > limit);
        if roots.is_empty() {
            return None;
        }
        // Floats that are not negative order as their bits do.
        let glances: &[Glance] = glances;
        roots.par_sort_by_key(|&root| glances[root as usize].rarest.to_bits());
        let mut is_strong = influence.is_over(self.graph, limit);
        let refutations = audit
            .challenge(roots.into_iter().filter(|&root| is_strong(root)), Challenge::bar(chains));
        let count: usize = refutations.iter().map(|refutation| refutation.count).sum();
        (count > 0).then(|| Challenge::doubt(count, chains))
    }
}

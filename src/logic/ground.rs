//! Grounds every rule: estimates the size first, and then runs the joins in parallel.

use rand::SeedableRng;
use rayon::prelude::*;

use super::factors::{Factors, Ground};
use super::formula::{Formula, Rule};
use super::join::{Join, JoinCursor};
use super::program::Program;
use super::world::{Truth, World};
use crate::error::{Error, Result, ensure};
use crate::lanes::random::Stream;
use crate::machine::limits;

/// The most literals that grounding may read: some minutes of work on a large node.
const MOST_WORK: f64 = 1e11;
/// A share of a join, and the probes of one, read about this many literals.
const SHARE_WORK: f64 = 1e6;
const PROBES: f64 = 1000.0;

pub fn all_rules(program: &Program, world: &World) -> Result<Factors> {
    let rules: Vec<Rule> =
        program.rules.iter().flat_map(|rule| prepare(rule, program, world)).collect();
    let joins: Vec<Join<'_>> =
        rules.par_iter().flat_map_iter(|rule| Join::plan(rule, program, world)).collect();
    let estimates: Vec<[f64; 2]> = joins
        .par_iter()
        .map(|join| estimate(join).map_err(|error| error.at_line(join.rule.line)))
        .collect::<Result<_>>()?;
    if let Some((join, _)) = joins.iter().zip(&estimates).max_by(|a, b| a.1[1].total_cmp(&b.1[1])) {
        let bytes = estimates.iter().map(|[_, bytes]| bytes).sum();
        limits::reserve(bytes, "the grounding is too large, above all for this formula: it")
            .map_err(|error| error.at_line(join.rule.line))?;
    }

    // Shares are summed in a fixed order, so that the threads change no bit.
    let mut shares = Vec::new();
    for (join, [work, _]) in joins.iter().zip(estimates) {
        let count = (work / SHARE_WORK).ceil().clamp(1.0, 4096.0) as usize;
        shares.extend((0..count).map(|share| (join, [share, count])));
    }
    let mut all = Factors::default();
    for round in shares.chunks(4 * rayon::current_num_threads()) {
        let parts: Vec<Result<Factors>> =
            round.par_iter().map(|&(join, share)| ground_share(join, share)).collect();
        for part in parts {
            all.absorb(part?);
        }
    }
    Ok(all)
}

/// The rule in the form that joins best, or nothing if it cannot matter. A hard conjunction splits.
fn prepare(rule: &Rule, program: &Program, world: &World) -> Vec<Rule> {
    let has_unknowns = rule
        .atoms
        .iter()
        .filter_map(|atom| atom.predicate)
        .any(|p| world.relations[p].variables > 0);
    if rule.weight == 0.0 || (rule.weight.is_finite() && !has_unknowns) {
        return Vec::new();
    }
    let mut formula = rule.formula.clone();
    if rule.variables.iter().all(|variable| program.size(variable.kind) > 0) {
        formula = formula.miniscoped(&rule.atoms);
    }
    let parts = match formula {
        Formula::Junction { decider: false, parts } if rule.weight.is_infinite() => parts,
        whole => vec![whole],
    };
    parts.into_iter().map(|formula| Rule { formula, ..rule.clone() }).collect()
}

/// The literals that a join will read and the bytes that its factors will take, from random probes.
fn estimate(join: &Join<'_>) -> Result<[f64; 2]> {
    let size = join.rule.formula.size(&|variable| join.domain(variable).into()).max(1.0);
    ensure!(
        size <= 10.0 * SHARE_WORK,
        kind = Limit,
        "the grounding is too large: the quantifiers expand to {size:.1e} literals"
    );
    let probes = (SHARE_WORK / size).clamp(1.0, PROBES);
    let (mut rng, mut work, mut groundings, mut bytes) = (Stream::seed_from_u64(0), 0.0, 0.0, 0.0);
    for _ in 0..probes as usize {
        let (rows, end) = join.probe(&mut rng);
        work += rows / probes;
        if let Some((mut cursor, weight)) = end {
            groundings += weight / probes;
            bytes += weight / probes * instantiate(join, &join.rule.formula, &mut cursor).bytes();
        }
    }
    work += groundings * size;
    ensure!(
        work <= MOST_WORK,
        kind = Limit,
        "the grounding is too large: this formula would read about \
         {work:.1e} literals, and the limit is {MOST_WORK:e}"
    );
    // Groundings merge, and there are only so many scopes.
    let predicates = join.rule.atoms.iter().filter_map(|atom| atom.predicate);
    let scopes: f64 = predicates.map(|p| join.world.relations[p].variables as f64 + 1.0).product();
    let is_plain = join.rule.variables.iter().all(|variable| variable.is_free);
    Ok([work, if is_plain && scopes < groundings { bytes * scopes / groundings } else { bytes }])
}

fn ground_share(join: &Join<'_>, share: [usize; 2]) -> Result<Factors> {
    let Join { rule, program, world, .. } = *join;
    let mut factors = Factors::default();
    join.visit(share, |cursor| {
        let ground = instantiate(join, &rule.formula, cursor);
        factors.add(ground, rule.weight, &world.cardinalities).map_err(|error: Error| {
            let free =
                rule.variables.iter().zip(&cursor.binding).filter(|(variable, _)| variable.is_free);
            let values: Vec<String> = free
                .map(|(variable, &value)| {
                    format!("{} = {}", variable.name, program.types[variable.kind][value as usize])
                })
                .collect();
            if values.is_empty() {
                error
            } else {
                error.about(format_args!("for {}", values.join(", ")))
            }
            .at_line(rule.line)
        })
    })?;
    Ok(factors)
}

/// The formula at a binding, with all that the evidence settles taken out.
fn instantiate(join: &Join<'_>, formula: &Formula, cursor: &mut JoinCursor) -> Ground {
    match *formula {
        Formula::Literal { atom, positive } => {
            match cursor.truths[atom].unwrap_or_else(|| join.truth(atom, &cursor.binding)) {
                Truth::Known(value) => Ground::Constant(value == positive),
                Truth::At { variable, state } => Ground::Literal { variable, state, positive },
            }
        }
        Formula::Junction { decider, ref parts } => {
            Ground::junction(decider, parts.iter().map(|part| instantiate(join, part, cursor)))
        }
        Formula::Quantified { decider, variable, ref body } => {
            let at = |value: u32| {
                cursor.binding[variable] = value;
                instantiate(join, body, cursor)
            };
            Ground::junction(decider, (0..join.domain(variable)).map(at))
        }
    }
}

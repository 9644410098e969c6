//! Finds where each pair of a model's variables is estimated, and pools what was counted there.

use super::partition::Partition;
use super::pool::Pooled;
use super::problem::Problem;
use super::sampler::Marginals;
use crate::diagnostics::verdict::Survey;
use crate::error::{Result, ensure};
use crate::estimate::{Batches, Estimate, PairCounts, Watched, pool_tallies};
use crate::junction::{Halt, exact_pairs};
use crate::machine::{CancelToken, canceled, limits};
use crate::model::Lists;

/// Joint marginals over the model's own states, with the second variable changing fastest.
#[derive(Debug, Clone, Default)]
pub struct PairMarginals {
    pub pairs: Vec<[usize; 2]>,
    pub probabilities: Lists<f64>,
    /// The standard error of each probability, in the same order.
    pub errors: Vec<f32>,
}

pub enum PairSource {
    /// The two are in different parts, or one is fixed.
    Independent,
    /// Over the states that are left to them.
    Exact(Vec<f64>),
    /// A part, and the pair's number among those that it watches.
    Counted(usize, usize),
}

/// Sets the samplers to count the pairs that were asked for, beside any that they already watch,
/// and solves those of a solved part. `solved` is its order.
pub fn watch_pairs(
    problem: &Problem,
    partition: &mut Partition,
    solved: &[u32],
    cancel: &CancelToken,
) -> Result<Vec<PairSource>> {
    let Problem { model, reduced, options, .. } = problem;
    let states = |variable: usize| model.graph.cardinality(variable as u32) as f64;
    let cells: f64 =
        options.pairs.iter().map(|&[first, second]| states(first) * states(second)).sum();
    ensure!(cells < 4e9, kind = Limit, "these pairs have over 4 billion joint states");
    limits::reserve(12.0 * cells, "holding these pairs")?;

    let mut by_part = vec![Vec::new(); partition.samplers.len()];
    let mut sources = Vec::new();
    for pair in &options.pairs {
        let homes = pair.map(|variable| Some(partition.locate(reduced.place(variable)?)));
        sources.push(match homes {
            [Some((part, first)), Some((other, second))] if part == other => {
                by_part[part].push([first, second]);
                PairSource::Counted(part, by_part[part].len() - 1)
            }
            _ => PairSource::Independent,
        });
    }
    let order: Vec<u32> = solved.iter().map(|&variable| partition.locate(variable).1).collect();
    for (part, (sampler, pairs)) in partition.samplers.iter_mut().zip(by_part).enumerate() {
        let graph = &sampler.chains[0].target().graph;
        if let Marginals::Estimated(_) = sampler.marginals {
            let witnesses = sampler.witnesses.iter().copied().map(Watched::Witness);
            let watched: Vec<Watched> =
                pairs.into_iter().map(Watched::Joint).chain(witnesses).collect();
            if !watched.is_empty() {
                sampler.pairs = Some(PairCounts::new(graph, watched, sampler.chains.len())?);
            }
        } else if !pairs.is_empty() {
            let mut joints =
                exact_pairs(graph, &order, &pairs, cancel).map_err(|halt| match halt {
                    Halt::Interrupted => canceled(),
                    Halt::Infeasible => {
                        unreachable!("only states of positive probability are held")
                    }
                })?;
            for source in &mut sources {
                if let PairSource::Counted(home, index) = *source
                    && home == part
                {
                    *source = PairSource::Exact(std::mem::take(&mut joints[index]));
                }
            }
        }
    }
    Ok(sources)
}

/// The pairs as they would be if the run ended here. Those that were counted go into the survey.
pub fn pool_pairs(
    problem: &Problem,
    partition: &Partition,
    sources: &[PairSource],
    batches: &Batches,
    pooled: &mut Pooled,
) -> PairMarginals {
    let counted = estimate_counted(partition, batches, &mut pooled.survey);
    let Problem { reduced, options, .. } = problem;
    let mut all = PairMarginals { pairs: options.pairs.clone(), ..PairMarginals::default() };
    for (&[first, second], source) in options.pairs.iter().zip(sources) {
        let (rows, columns) = (&pooled.marginals[first], &pooled.marginals[second]);
        // Each cell's probability and standard error.
        let mut cells = vec![(0.0, 0.0); rows.len() * columns.len()];
        let entry = |cell: usize| {
            let free = reduced.place(second).expect("a pair in one part is free");
            let width = reduced.graph.cardinality(free);
            reduced.model_state(first, (cell / width) as u32) as usize * columns.len()
                + reduced.model_state(second, (cell % width) as u32) as usize
        };
        match source {
            PairSource::Independent => {
                let errors = [first, second]
                    .map(|variable| &pooled.errors[pooled.marginals.range(variable)]);
                for (index, cell) in cells.iter_mut().enumerate() {
                    let (row, column) = (index / columns.len(), index % columns.len());
                    let (p, q) = (rows[row], columns[column]);
                    *cell = (
                        p * q,
                        (q * f64::from(errors[0][row])).hypot(p * f64::from(errors[1][column])),
                    );
                }
            }
            PairSource::Exact(joint) => {
                for (cell, &probability) in joint.iter().enumerate() {
                    cells[entry(cell)].0 = probability;
                }
            }
            &PairSource::Counted(part, index) => {
                let joint = &counted[part][index];
                let total: f64 = joint.iter().map(|estimate| estimate.mean).sum();
                for (cell, estimate) in joint.iter().enumerate() {
                    cells[entry(cell)] = (estimate.mean / total, estimate.error().into());
                }
            }
        }
        all.probabilities.push(cells.iter().map(|cell| cell.0));
        all.errors.extend(cells.iter().map(|cell| cell.1 as f32));
    }
    all
}

/// By part and watched pair: the estimate of each cell.
fn estimate_counted(
    partition: &Partition,
    batches: &Batches,
    survey: &mut Survey,
) -> Vec<Lists<Estimate>> {
    let ((batches, settle), mut tallies) = (batches.ended(), Vec::new());
    let mut by_part = Vec::new();
    for sampler in &partition.samplers {
        let mut estimates = Lists::default();
        if let Some(counts) = &sampler.pairs {
            for (index, watched) in counts.watched.iter().enumerate() {
                tallies.clear();
                counts.read(&sampler.chains, index, settle.as_ref(), &mut tallies);
                let cells = tallies.chunks(sampler.chains.len());
                estimates.push(cells.map(|chains| pool_tallies(chains, &batches)));
                survey.add_pair(&estimates[index], matches!(watched, Watched::Joint(_)));
            }
        }
        by_part.push(estimates);
    }
    by_part
}

//! The variation of each kind of scan at one length, as `heatbath scan` prints it.

use std::time::Instant;

use serde::Serialize;

use super::influence::Influence;
use super::optimize::{iterate, optimize, optimize_uniform, reaches, shortest};
use super::phases::{PhaseSchedule, Planner};
use super::targets::Targets;
use super::variation::{systematic, uniform_variation, variation};
use crate::chromatic::{Order, coloring};
use crate::error::{Result, ensure};
use crate::machine::limits;

/// Iteration stops after this many steps in all, or rounds.
const ITERATED_STEPS: usize = 4_000_000;
const ROUNDS: usize = 50;
/// Doubling gives up at this many steps, or at twenty sweeps if that is more.
const LONGEST: usize = 1 << 21;
/// The uniform start costs variables × steps, up to this.
const UNIFORM_WORK: f64 = 2e9;

#[derive(Serialize)]
pub struct Comparison {
    pub steps: usize,
    pub uniform: f64,
    pub systematic: f64,
    pub dogs: f64,
    pub iterated_dogs: f64,
    pub chromatic: f64,
    pub chromatic_dogs: f64,
    pub chromatic_dogs_updates: usize,
    /// By length doubling: the scan that reaches epsilon, or else the systematic scan's bound.
    pub shortest_steps: usize,
    pub shortest: f64,
    /// The time for that, with the influence that it needed.
    pub selection_seconds: f64,
    #[serde(skip)]
    pub scans: Scans,
}

pub struct Scans {
    pub dogs: Vec<u32>,
    pub shortest: Vec<u32>,
}

/// Without `steps`, the length is the shortest found for `epsilon`, or else two sweeps.
pub fn compare(
    c: &Influence,
    targets: &Targets,
    steps: Option<usize>,
    epsilon: Option<f64>,
    from_uniform: bool,
) -> Result<Comparison> {
    let (clock, p) = (Instant::now(), c.len());
    let plain_steps = steps.unwrap_or(2 * p);
    limits::reserve(plain_steps as f64 * 40.0, "a scan of this length")?;
    let short = match epsilon {
        Some(epsilon) => {
            let short = shortest(c, targets, epsilon, steps.unwrap_or(LONGEST.max(20 * p)));
            ensure!(
                reaches(short.variation, epsilon),
                "epsilon {epsilon:e} cannot be reached: {} steps leave a bound \
                 of {:.3e}, and the total influence is {:.3}",
                short.steps.len(),
                short.variation,
                c.total()
            );
            short
        }
        None => {
            shortest(c, targets, variation(c, targets, &systematic(p, plain_steps)), plain_steps)
        }
    };
    let selection_seconds = clock.elapsed().as_secs_f64();

    let steps = steps.unwrap_or(if epsilon.is_some() { short.steps.len() } else { plain_steps });
    ensure!(
        !from_uniform || p as f64 * steps as f64 <= UNIFORM_WORK,
        kind = Limit,
        "a uniform start needs variables × steps to be at most {UNIFORM_WORK:e}"
    );
    let dogs = if from_uniform {
        optimize_uniform(c, targets, steps)
    } else {
        optimize(c, targets, systematic(p, steps), epsilon.unwrap_or(0.0))
    };
    let colors = coloring::color(&c.graph, &Order::new(&c.graph));
    let planner = Planner {
        c,
        targets,
        colors: coloring::count(&colors),
        color_of: &|i| colors[i as usize] as usize,
    };
    let plain = color_sweeps(&planner, steps);
    let by_color = planner.for_budget(&plain);
    Ok(Comparison {
        steps,
        uniform: uniform_variation(c, targets, steps),
        systematic: variation(c, targets, &systematic(p, steps)),
        dogs: dogs.variation,
        chromatic: plain.variation,
        chromatic_dogs: by_color.variation,
        chromatic_dogs_updates: by_color.updates(),
        shortest_steps: short.steps.len(),
        shortest: short.variation,
        selection_seconds,
        scans: Scans { dogs: dogs.steps.clone(), shortest: short.steps },
        iterated_dogs: iterate(c, targets, dogs, (ITERATED_STEPS / steps).clamp(1, ROUNDS))
            .variation,
    })
}

/// The first `steps` updates of the Chromatic sampler.
pub fn color_sweeps(planner: &Planner<'_>, mut steps: usize) -> PhaseSchedule {
    let mut classes = vec![Vec::new(); planner.colors];
    for i in planner.c.graph.variables() {
        classes[(planner.color_of)(i)].push(i);
    }
    let mut phases = Vec::new();
    while steps > 0 {
        let class = &classes[phases.len() % classes.len()];
        phases.push(class[..steps.min(class.len())].to_vec());
        steps = steps.saturating_sub(class.len());
    }
    PhaseSchedule { variation: variation(planner.c, planner.targets, &phases.concat()), phases }
}

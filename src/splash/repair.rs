//! Finds a state of positive weight with Splashes, where backtracking got lost.
//!
//! Each zero becomes a finite penalty and every other entry becomes 1. A Splash then satisfies
//! all the constraints inside it at once where it can, and the penalty rises round by round.

use super::Splash;
use super::growth::Growth;
use super::settings::SplashRequest;
use crate::lanes::random::{ChainSeed, Purpose};
use crate::machine::{Crews, Workers, limits};
use crate::model::{Graph, start};
use crate::sampler::{Leg, Sampler};

const PENALTIES: [f64; 6] = [2.0, 3.0, 4.0, 6.0, 9.0, 14.0];
/// Updates at each penalty: some seconds in all.
const EFFORT: usize = 100_000;

pub fn repair(graph: &Graph, seed: ChainSeed, workers: &Workers) -> Option<Vec<u32>> {
    let request = SplashRequest {
        treewidth: Some(8),
        growth: Some(Growth::Coupling),
        ..SplashRequest::default()
    };
    let mut settings = request.resolve(graph, limits::memory() as f64 / 8.0, 1.0);
    (settings.bounds.table, settings.largest_table) = (4096.0, 4096.0);
    let mut state = start::uniform(graph, &mut seed.stream(Purpose::Start));
    for penalty in PENALTIES {
        let softened = graph.map_weights(|log| if log.is_finite() { 0.0 } else { -penalty });
        let mut splash = Splash::with_crews(&softened, settings, workers, Crews::SOLO).ok()?;
        splash.add_chain(seed, &state);
        for _ in 0..EFFORT.div_ceil(graph.variable_count()).max(3) {
            splash.advance(Leg::burn_in(1));
            state = graph.variables().map(|variable| splash.state(0, variable)).collect();
            if splash.log_weight(0) == 0.0 {
                return Some(state);
            }
        }
    }
    None
}

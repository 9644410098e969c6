//! Finds a state of positive weight with Splashes, where backtracking got lost.
//!
//! In place of the model, a chain samples one whose log-weight is minus the number of zeros that a
//! state meets. A Splash then satisfies all the constraints inside it at once where it can, and the
//! chain is cooled round by round.

use std::sync::Arc;

use super::blocks::Blocks;
use super::draw::Splash;
use super::growth::Growth;
use super::settings::SplashRequest;
use crate::chain::{Chain, Move, Positions, Tempered, Turn};
use crate::lanes::random::{ChainSeed, Purpose};
use crate::machine::{CancelToken, Crews, Workers, limits};
use crate::model::{Graph, start};

const BETAS: [f64; 6] = [2.0, 3.0, 4.0, 6.0, 9.0, 14.0];
/// Updates at each temperature: some seconds in all.
const EFFORT: usize = 100_000;
const LARGEST_TABLE: f64 = 4096.0;

pub fn repair_start(
    graph: &Graph,
    seed: ChainSeed,
    workers: &Arc<Workers>,
    cancel: &CancelToken,
) -> Option<Vec<u32>> {
    let request = SplashRequest {
        treewidth: Some(8),
        growth: Some(Growth::Coupling),
        ..SplashRequest::default()
    };
    let mut settings = request.resolve(graph, limits::memory() as f64 / 8.0, 1.0);
    (settings.bounds.table, settings.largest_table) = (LARGEST_TABLE, LARGEST_TABLE);

    let violations = graph.map_weights(|log| if log.is_finite() { 0.0 } else { -1.0 }, |_| false);
    let start = start::uniform(graph, &mut seed.stream(Purpose::Start));
    let mut chain =
        Chain::new(&Tempered::new(&violations, 1.0), &Positions::in_order(graph), &start);
    for beta in BETAS {
        chain.set_target(Tempered::new(&violations, beta));
        // Growth goes by the couplings, which change with the temperature.
        let mut splash = Splash::with_crews(
            chain.target(),
            settings,
            Blocks::default(),
            &[seed],
            workers,
            Crews::SOLO,
        )
        .ok()?;
        for _ in 0..EFFORT.div_ceil(graph.variable_count()).max(3) {
            let turn = Turn { interrupt: &|| cancel.is_canceled(), ..Turn::of(1) };
            splash.apply(std::slice::from_mut(&mut chain), turn);
            if chain.log_weight() == 0.0 {
                return Some(graph.variables().map(|variable| chain.state(variable)).collect());
            } else if cancel.is_canceled() {
                return None;
            }
        }
    }
    None
}

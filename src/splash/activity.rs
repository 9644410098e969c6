//! Where the Splashes go, for pictures.

use std::sync::atomic::Ordering::Relaxed;

use super::draw::Splash;
use super::growth::{Grower, Growth, GrowthRequest};
use crate::chain::Chain;

/// The Splashes that are shown together, and the most that are grown to find them.
const SHOWN: u16 = 8;
const TRIED: u64 = 64;

/// By variable: which of some Splashes that could be live together holds it, and its updates so
/// far.
pub struct Activity {
    pub splashes: Vec<Option<u16>>,
    pub updates: Vec<u32>,
}

impl Splash {
    /// The activity on the first chain. Nothing is drawn.
    pub fn activity(&self, chain: &Chain) -> Activity {
        let (Self { neighborhoods, settings, .. }, crew) = (self, &self.crew_states[0]);
        let growth = if settings.adapt > 0 { Growth::Adaptive } else { settings.growth };
        let mut grower = Grower::new(neighborhoods, settings.bounds);
        let (mut splashes, mut shown) = (vec![None; neighborhoods.graph.variable_count()], 0);
        for number in 0..TRIED {
            let request =
                GrowthRequest { root: crew.roots.root(number), size: settings.size, growth };
            let state = |variable| chain.state(variable);
            grower.grow(neighborhoods, request, &mut crew.roots.stream(number), state);
            let variables = grower.tree.cliques.variables();
            let neighbors =
                variables.iter().flat_map(|&own| &neighborhoods.neighbors[own as usize]);
            if variables.iter().chain(neighbors).any(|&near| splashes[near as usize].is_some()) {
                continue;
            }
            for &variable in variables {
                splashes[variable as usize] = Some(shown);
            }
            shown += 1;
            if shown == SHOWN {
                break;
            }
        }
        let updates = crew.update_counts.iter().map(|count| count.load(Relaxed)).collect();
        Activity { splashes, updates }
    }
}

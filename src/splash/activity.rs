//! Where the Splashes go, for pictures.

use std::sync::atomic::Ordering::Relaxed;

use super::draw::Splash;
use super::growth::{Grower, Growth, GrowthRequest};
use crate::chain::Chain;

/// The Splashes that are shown together.
const SHOWN: u16 = 8;

/// By variable: the first of some Splashes in a row that holds it, and its updates so far.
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
        let mut splashes = vec![None; neighborhoods.graph.variable_count()];
        for splash in 0..SHOWN {
            let (root, mut rng) =
                (self.roots.root(splash.into()), self.roots.stream(splash.into()));
            let request = GrowthRequest { root, size: settings.size, growth };
            grower.grow(neighborhoods, request, &mut rng, |variable| chain.state(variable));
            for &variable in grower.tree.cliques.variables() {
                splashes[variable as usize].get_or_insert(splash);
            }
        }
        let updates = crew.update_counts.iter().map(|count| count.load(Relaxed)).collect();
        Activity { splashes, updates }
    }
}

//! Where the Splashes go, for pictures.

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::RwLock;

use super::draw::Splash;
use super::growth::{Grower, Growth, GrowthRequest};
use super::locks::{self, Owner};
use super::roots::SplashKind;
use crate::chain::Chain;

/// The Splashes that are shown together.
const SHOWN: u16 = 8;

/// By variable: which of some Splashes that are live together holds it, and its updates so far.
pub struct Activity {
    pub splashes: Vec<Owner>,
    pub updates: Vec<u32>,
}

impl Splash {
    /// The activity on the first chain. It takes that chain's next roots, and draws nothing.
    pub fn activity(&mut self, chain: &Chain) -> Activity {
        let Self { neighborhoods, settings, roots, crew_states, .. } = self;
        let locks: Vec<RwLock<Owner>> =
            neighborhoods.graph.variables().map(|_| RwLock::new(None)).collect();
        let growth = if settings.adapt > 0 { Growth::Adaptive } else { settings.growth };
        let mut grower = Grower::new(neighborhoods, settings.bounds);
        for splash in 0..SHOWN {
            let request = GrowthRequest {
                root: roots[0].next_root(SplashKind::Grown),
                size: settings.size,
                growth,
            };
            let claim = locks::claimant(&locks, splash);
            grower.grow(neighborhoods, request, &mut roots[0].rng, claim, |variable| {
                chain.state(variable)
            });
        }
        Activity {
            splashes: locks.into_iter().map(RwLock::into_inner).collect(),
            updates: crew_states[0].update_counts.iter().map(|count| count.load(Relaxed)).collect(),
        }
    }
}

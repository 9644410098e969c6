//! A graph in parts that share no factor, each with a sampler of its own.

use super::sampler::Sampler;
use crate::chain::Profile;
use crate::tempering::{Ensemble, LadderFigures};

pub struct Partition {
    pub samplers: Vec<Sampler>,
    /// By variable: its part, and its number there. Both are empty if there is one part.
    parts: Vec<u8>,
    places: Vec<u32>,
}

impl Partition {
    pub fn whole(sampler: Sampler) -> Self {
        Self { samplers: vec![sampler], parts: Vec::new(), places: Vec::new() }
    }

    pub fn new(samplers: Vec<Sampler>, parts: Vec<u8>, places: Vec<u32>) -> Self {
        Self { samplers, parts, places }
    }

    /// The part that has a variable, and the variable's number there.
    #[inline]
    pub fn locate(&self, variable: u32) -> (usize, u32) {
        if self.parts.is_empty() {
            return (0, variable);
        }
        (self.parts[variable as usize].into(), self.places[variable as usize])
    }

    /// The same, with the part's sampler.
    #[inline]
    pub fn home(&self, variable: u32) -> (&Sampler, u32) {
        let (part, place) = self.locate(variable);
        (&self.samplers[part], place)
    }

    #[inline]
    pub fn state(&self, chain: usize, variable: u32) -> u32 {
        let (sampler, place) = self.home(variable);
        sampler.chains[chain].state(place)
    }

    pub fn is_exact(&self) -> bool {
        self.samplers.iter().all(Sampler::is_exact)
    }

    /// By tempered part.
    pub fn ladders(&self) -> Vec<LadderFigures> {
        let ensembles = self.samplers.iter().filter_map(Sampler::first_move::<Ensemble>);
        ensembles.filter_map(Ensemble::figures).collect()
    }

    pub fn profile(&self) -> Profile {
        self.samplers.iter().map(Sampler::profile).reduce(Profile::join).expect("there is a part")
    }
}

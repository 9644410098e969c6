//! A graph in parts that share no factor, each with a sampler of its own.

use super::sampler::Sampler;
use crate::chain::Profile;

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

    /// The sampler that has a variable, and the variable's number there.
    #[inline]
    pub fn home(&self, variable: u32) -> (&Sampler, u32) {
        if self.parts.is_empty() {
            return (&self.samplers[0], variable);
        }
        (&self.samplers[self.parts[variable as usize] as usize], self.places[variable as usize])
    }

    #[inline]
    pub fn state(&self, chain: usize, variable: u32) -> u32 {
        let (sampler, place) = self.home(variable);
        sampler.chains[chain].state(place)
    }

    pub fn is_exact(&self) -> bool {
        self.samplers.iter().all(Sampler::is_exact)
    }

    pub fn profile(&self) -> Profile {
        self.samplers.iter().map(Sampler::profile).reduce(Profile::join).expect("there is a part")
    }
}

//! Several samplers, each on its own components of a graph, as one.

use crate::error::Result;
use crate::estimate::Tally;
use crate::io::archive::Archive;
use crate::sampler::{Leg, Profile, Sampler};

pub struct Parts<'a> {
    pub samplers: Vec<Box<dyn Sampler + 'a>>,
    /// By variable: its sampler, and its number there.
    pub parts: Vec<u8>,
    pub places: Vec<u32>,
}

impl Parts<'_> {
    fn home(&self, variable: u32) -> (&dyn Sampler, u32) {
        (&*self.samplers[self.parts[variable as usize] as usize], self.places[variable as usize])
    }
}

impl Sampler for Parts<'_> {
    fn advance(&mut self, leg: Leg) {
        self.samplers.iter_mut().for_each(|sampler| sampler.advance(leg));
    }

    fn exact_marginal(&self, variable: u32) -> Option<&[f64]> {
        let (sampler, place) = self.home(variable);
        sampler.exact_marginal(place)
    }

    fn tally(&self, chain: usize, variable: u32, state: u32) -> Tally {
        let (sampler, place) = self.home(variable);
        sampler.tally(chain, place, state)
    }

    fn state(&self, chain: usize, variable: u32) -> u32 {
        let (sampler, place) = self.home(variable);
        sampler.state(chain, place)
    }

    fn log_weight(&mut self, chain: usize) -> f64 {
        self.samplers.iter_mut().map(|sampler| sampler.log_weight(chain)).sum()
    }

    fn updates(&self) -> u64 {
        self.samplers.iter().map(|sampler| sampler.updates()).sum()
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.samplers.iter_mut().try_for_each(|sampler| sampler.persist(archive))
    }

    fn profile(&self) -> Profile {
        let join = |a: Profile, b: Profile| Profile {
            name: format!("{}+{}", a.name, b.name),
            kernel: format!("{}; {}", a.kernel, b.kernel),
            colors: a.colors.or(b.colors),
            sweep_cost: a.sweep_cost + b.sweep_cost,
            grain: a.grain.max(b.grain),
            exact: a.exact && b.exact,
            ..a
        };
        self.samplers
            .iter()
            .map(|sampler| sampler.profile())
            .reduce(join)
            .expect("at least one part")
    }
}

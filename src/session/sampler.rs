//! A sampler: chains on one graph, the moves that take turns on them, and an estimator.

use std::any::Any;

use super::pace::Leg;
use crate::chain::{Chain, Move, Profile, Turn};
use crate::error::Result;
use crate::estimate::{PairCounts, RaoBlackwell};
use crate::io::archive::Archive;
use crate::junction::Solution;
use crate::machine::CancelToken;

pub struct Sampler {
    pub chains: Vec<Chain>,
    /// The estimator watches the first.
    moves: Vec<Box<dyn Move>>,
    pub marginals: Marginals,
    /// The neighbors whose agreement the verdict needs, beside the marginals.
    pub witnesses: Vec<[u32; 2]>,
    pub pairs: Option<PairCounts>,
    /// The single-variable updates that all chains have made.
    pub updates: u64,
}

pub enum Marginals {
    Estimated(Box<RaoBlackwell>),
    Exact(Solution),
}

impl Sampler {
    /// Each sweep is one of every move, in this order.
    pub fn new(chains: Vec<Chain>, moves: Vec<Box<dyn Move>>, marginals: Marginals) -> Self {
        Self { chains, moves, marginals, witnesses: Vec::new(), pairs: None, updates: 0 }
    }

    pub fn is_exact(&self) -> bool {
        matches!(self.marginals, Marginals::Exact(_))
    }

    pub fn advance(&mut self, leg: Leg<'_>) {
        let mut left = leg.sweeps;
        while left > 0 {
            let sweeps = match &self.pairs {
                Some(pairs) if leg.kept => pairs.room().min(left),
                _ => left,
            };
            self.take_turns(Leg { sweeps, ..leg });
            if let (Some(pairs), true) = (&mut self.pairs, leg.kept) {
                pairs.watch(&self.chains, sweeps);
            }
            left -= sweeps;
        }
        let Some(settle) = &leg.settle else { return };
        if let Marginals::Estimated(estimator) = &mut self.marginals {
            estimator.settle(&self.chains, settle);
        }
        if let Some(pairs) = &mut self.pairs {
            pairs.settle(&self.chains, settle);
        }
    }

    fn take_turns(&mut self, leg: Leg<'_>) {
        let Self { chains, moves, marginals, updates, .. } = self;
        let mut estimator = match marginals {
            Marginals::Estimated(estimator) if leg.kept => Some(estimator),
            _ => None,
        };
        // A move that is alone makes the whole leg in one turn.
        let (turns, sweeps) = if moves.len() == 1 { (1, leg.sweeps) } else { (leg.sweeps, 1) };
        for _ in 0..turns {
            let mut conditionals = estimator.as_mut().map(|estimator| estimator.conditionals());
            for step in moves.iter_mut() {
                let turn =
                    Turn { sweeps, conditionals: conditionals.take(), interrupt: leg.interrupt };
                *updates += step.apply(chains, turn);
            }
        }
    }

    /// Must come before the first kept leg. Returns notes for the user.
    pub fn end_burn_in(&mut self, cancel: &CancelToken) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        for step in &mut self.moves {
            notes.extend(step.end_adaptation(cancel)?);
        }
        if let Some(certificate) = self.moves[0].profile().certificate
            && let Marginals::Estimated(estimator) = &mut self.marginals
        {
            estimator.restrict(certificate.targets);
        }
        let sweep_cost = self.profile().sweep_cost;
        if let Some(pairs) = &mut self.pairs {
            pairs.plan(&self.chains[0].target().graph, sweep_cost);
        }
        Ok(notes)
    }

    /// Burns in and then keeps some sweeps, with no driver. Returns the batches of those.
    #[cfg(test)]
    pub fn run_alone(
        &mut self,
        burn_in: u64,
        sweeps: u64,
        cancel: &CancelToken,
    ) -> Result<crate::estimate::Batches> {
        /// The sweeps of burn-in from one look at the token to the next.
        const LEG: u64 = 32;
        for first in (0..burn_in).step_by(LEG as usize) {
            cancel.check()?;
            self.advance(Leg::burn_in(LEG.min(burn_in - first)));
        }
        self.end_burn_in(cancel)?;
        let mut batches = crate::estimate::Batches::default();
        while batches.kept() < sweeps {
            cancel.check()?;
            let sweeps = batches.room().min(sweeps - batches.kept());
            self.advance(Leg { kept: true, settle: batches.keep(sweeps), ..Leg::burn_in(sweeps) });
        }
        Ok(batches)
    }

    /// It can still be looked at afterward, but not advanced.
    pub fn retire(&mut self) {
        for step in &mut self.moves {
            step.retire();
        }
    }

    pub fn profile(&self) -> Profile {
        let profiles = self.moves.iter().map(|step| step.profile());
        profiles.reduce(Profile::join).expect("a sampler has a move")
    }

    /// The move that the estimator watches, if it is of this kind.
    pub fn first_move<M: Move>(&self) -> Option<&M> {
        (&*self.moves[0] as &dyn Any).downcast_ref()
    }

    pub fn first_move_mut<M: Move>(&mut self) -> Option<&mut M> {
        (&mut *self.moves[0] as &mut dyn Any).downcast_mut()
    }

    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        archive.value(&mut self.updates)?;
        // The states of a solved graph are not kept, since the next draw owes nothing to them.
        if let Marginals::Estimated(estimator) = &mut self.marginals {
            for chain in &mut self.chains {
                chain.persist(archive)?;
            }
            estimator.persist(archive)?;
        }
        for step in &mut self.moves {
            step.persist(archive)?;
        }
        if let Some(pairs) = &mut self.pairs {
            pairs.persist(archive)?;
        }
        Ok(())
    }
}

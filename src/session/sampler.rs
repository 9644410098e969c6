//! A sampler: chains on one graph, the moves that take turns on them, and an estimator.

use std::any::Any;

use super::pace::Leg;
use crate::chain::{Chain, Move, Profile, Turn};
use crate::error::Result;
use crate::estimate::{Batches, RaoBlackwell};
use crate::io::archive::Archive;
use crate::machine::CancelToken;
use crate::model::Lists;

pub struct Sampler {
    pub chains: Vec<Chain>,
    /// The estimator watches the first.
    moves: Vec<Box<dyn Move>>,
    pub marginals: Marginals,
    /// The single-variable updates that all chains have made.
    pub updates: u64,
}

pub enum Marginals {
    Estimated(Box<RaoBlackwell>),
    /// By variable.
    Exact(Lists<f64>),
}

impl Sampler {
    /// Each sweep is one of every move, in this order.
    pub fn new(chains: Vec<Chain>, moves: Vec<Box<dyn Move>>, marginals: Marginals) -> Self {
        Self { chains, moves, marginals, updates: 0 }
    }

    pub fn is_exact(&self) -> bool {
        matches!(self.marginals, Marginals::Exact(_))
    }

    pub fn advance(&mut self, leg: Leg<'_>) {
        let Self { chains, moves, marginals, updates } = self;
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
        if let (Some(estimator), Some(settle)) = (estimator, &leg.settle) {
            estimator.settle(chains, settle);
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
        Ok(notes)
    }

    /// Burns in and then keeps some sweeps, with no driver. Returns the batches of those.
    pub fn run_alone(
        &mut self,
        burn_in: u64,
        sweeps: u64,
        cancel: &CancelToken,
    ) -> Result<Batches> {
        /// The sweeps of burn-in from one look at the token to the next.
        const LEG: u64 = 32;
        for first in (0..burn_in).step_by(LEG as usize) {
            cancel.check()?;
            self.advance(Leg::burn_in(LEG.min(burn_in - first)));
        }
        self.end_burn_in(cancel)?;
        let mut batches = Batches::default();
        while batches.kept() < sweeps {
            cancel.check()?;
            let sweeps = batches.room().min(sweeps - batches.kept());
            self.advance(Leg { kept: true, settle: batches.keep(sweeps), ..Leg::burn_in(sweeps) });
        }
        Ok(batches)
    }

    pub fn profile(&self) -> Profile {
        let profiles = self.moves.iter().map(|step| step.profile());
        profiles.reduce(Profile::join).expect("a sampler has a move")
    }

    /// The move of one kind, if there is one, with the chains.
    pub fn find_move<M: Move>(&mut self) -> Option<(&mut M, &[Chain])> {
        let found =
            self.moves.iter_mut().find_map(|step| (&mut **step as &mut dyn Any).downcast_mut())?;
        Some((found, &self.chains))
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
        Ok(())
    }
}

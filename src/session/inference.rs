//! The samplers of a factor graph, as the driver drives them.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::time::Duration;

use serde::Serialize;

use super::choice::Choice;
use super::driver::Simulation;
use super::glance::glances;
use super::grounds::{Scrutiny, audit_time};
use super::history::History;
use super::log_z::Annealers;
use super::options::Method;
use super::pace::{Leg, Needs};
use super::pairs::{PairMarginals, PairSource, pool_pairs};
use super::partition::Partition;
use super::pool::{Pooled, pool_marginals};
use super::posterior::Posterior;
use super::problem::Problem;
use super::store::Identity;
use super::strands::Strands;
use super::summary::Summary;
use super::upgrade::from_version_1;
use crate::diagnostics::Mixing;
use crate::diagnostics::verdict::{Grounds, Precision};
use crate::error::Result;
use crate::io::archive::Archive;
use crate::io::npy::DrawShape;
use crate::machine::CancelToken;
use crate::tempering::LadderFigures;

pub struct Inference {
    pub problem: Problem,
    pub partition: Partition,
    pub choice: Choice,
    pub strands: Strands,
    /// By pair that was asked for.
    pub pairs: Vec<PairSource>,
    pub annealers: Annealers,
}

impl Inference {
    fn chains(&self) -> usize {
        self.problem.seeds.len()
    }

    /// Rough time to pool and write the results and the checkpoint, which a time limit must cover.
    pub fn closing_time(&self) -> Duration {
        let model = &self.problem.model;
        let (states, factors) = (model.graph.state_count(), model.factor_count());
        let cardinality = |variable: usize| model.graph.cardinality(variable as u32);
        let pairs = self.problem.options.pairs.iter();
        let states = states + pairs.map(|&[a, b]| cardinality(a) * cardinality(b)).sum::<usize>();
        // The diagnostics of a trace take less where the run was too short to fill it.
        let seconds = self.problem.options.time.map_or(1.0, |time| time.as_secs_f64().min(1.0));
        let of_chain = (3e6 * seconds) as usize * self.strands.judged() + states * 60 + factors * 8;
        let once = 10_000_000 + states * 250 + factors * 10;
        Duration::from_nanos((once + self.chains() * of_chain) as u64)
            + audit_time(self.problem.options.time)
    }

    /// The variables in a draw: the targets, in the order given, or else all.
    fn drawn(&self) -> impl Iterator<Item = usize> {
        let targets = &self.problem.options.targets;
        let all = if targets.is_empty() { self.problem.model.variable_count() } else { 0 };
        targets.iter().filter(|target| target.1 > 0.0).map(|target| target.0).chain(0..all)
    }

    /// In the model's own numbers.
    #[inline]
    pub fn state(&self, chain: usize, variable: usize) -> u32 {
        let reduced = &self.problem.reduced;
        let state = reduced.place(variable).map_or(0, |place| self.partition.state(chain, place));
        reduced.model_state(variable, state)
    }

    /// `None` under a DoGS schedule, which leaves most of the log-weight frozen.
    fn mixing(&self, history: &History) -> Option<Mixing> {
        if self.partition.profile().certificate.is_some() {
            return None;
        }
        Some(self.strands.mixing(history, self.chains()))
    }

    /// The estimates as they would be if the run ended here. Pairs need marginals that `are_kept`.
    fn pool(&self, history: &History, are_kept: bool) -> (Pooled, PairMarginals) {
        let Self { problem, partition, pairs, .. } = self;
        let mut pooled = pool_marginals(problem, partition, &history.batches, are_kept);
        let pairs = pool_pairs(problem, partition, pairs, &history.batches, &mut pooled);
        pooled.survey.round_trips =
            partition.ladders().iter().map(LadderFigures::fewest_round_trips).min();
        if problem.options.log_z {
            let error = self.annealers.log_z(partition).map(|log_z| log_z.error());
            pooled.survey.add_log_z(error, problem.reduced.graph.variable_count());
        }
        (pooled, pairs)
    }

    fn grounds(&self, history: &History) -> Grounds {
        let Self { problem, partition, choice, .. } = self;
        let glance =
            || glances(partition, problem.reduced.graph.variable_count(), &history.batches);
        let (graph, glances) = (&problem.reduced.graph.on_loan(), &LazyCell::new(&glance as _));
        Scrutiny { problem, partition, choice, history, graph, glances }.grounds()
    }

    /// The result of ending the run here. `summary` has what is known from its set-up.
    pub fn posterior(&self, mut history: History, mut summary: Summary) -> Posterior {
        let Problem { model, reduced, .. } = &self.problem;
        let (profile, exact) = (self.partition.profile(), self.partition.is_exact());
        let log_weight = |chain: usize| {
            reduced.graph.log_weight(|variable| self.partition.state(chain, variable))
        };
        let last = (0..self.chains()).map(log_weight).collect();
        // The results take the place in memory of a mapped model, which pages back in on use, and
        // of its lists of factors. So what reads those comes first.
        let grounds = self.grounds(&history);
        if !exact {
            self.problem.facts.components();
        }
        model.graph.arrays().release_pages();

        let (Pooled { marginals, errors, between_chain_variance, survey, .. }, pairs) =
            self.pool(&history, true);
        let mixing = self.mixing(&history);

        history.trace.narrow(self.chains());
        summary.record(&mut history, self.updates(), last);
        let mut summary = Summary {
            variables: model.variable_count(),
            free_variables: reduced.graph.variable_count(),
            factors: model.factor_count(),
            colors: profile.colors,
            sampler: profile.name,
            choice: self.choice.reason.clone(),
            kernel: profile.kernel,
            between_chain_variance: Some(between_chain_variance)
                .filter(|variance| variance.is_finite()),
            exact,
            bias_bound: profile.certificate.as_ref().map(|certificate| certificate.bias_bound),
            updates_per_draw: profile.certificate.map(|certificate| certificate.updates_per_sweep),
            log_weight: mixing,
            ..summary
        };
        summary.set_ladders(self.partition.ladders());
        summary.set_log_z(self.annealers.log_z(&self.partition));
        summary.judge(survey, grounds, &model.names);
        Posterior { marginals, errors, pairs, trace: history.trace, summary }
    }
}

impl Simulation for Inference {
    type Value = u32;

    fn needs(&self) -> Needs {
        let (profile, options) = (self.partition.profile(), &self.problem.options);
        let may_adapt =
            !self.partition.is_exact() && matches!(options.method, Method::Splash | Method::Auto);
        Needs {
            sweep_cost: profile.sweep_cost * self.chains() as f64 + self.annealers.sweep_cost,
            least_burn_in: if may_adapt { options.splash().adaptive_sweeps() } else { 0 },
            most_burn_in: profile.longest_burn_in,
        }
    }

    fn advance(&mut self, leg: Leg<'_>) {
        for sampler in &mut self.partition.samplers {
            sampler.advance(leg);
        }
        if leg.kept {
            self.annealers.advance(leg);
        }
    }

    fn end_burn_in(&mut self, cancel: &CancelToken) -> Result<Vec<String>> {
        let mut notes = Vec::new();
        for sampler in &mut self.partition.samplers {
            notes.extend(sampler.end_burn_in(cancel)?);
        }
        self.annealers.start(&self.partition);
        Ok(notes)
    }

    fn traced(&mut self, sweep: u64) -> Vec<f64> {
        self.strands.point(&self.problem, &mut self.partition, sweep)
    }

    fn updates(&self) -> u64 {
        self.partition.samplers.iter().map(|sampler| sampler.updates).sum()
    }

    fn precision(&self, history: &History) -> Precision {
        let survey = self.pool(history, !self.pairs.is_empty()).0.survey;
        let options = &self.problem.options;
        Precision::of_marginals(
            &survey,
            self.mixing(history).as_ref(),
            options.mcse,
            options.usual_mcse,
        )
    }

    fn draw_shape(&self) -> DrawShape {
        let most_states = self.problem.model.graph.cardinalities().iter().copied().max();
        let bytes = match most_states.unwrap_or(0) {
            ..=0x100 => 1,
            0x101..=0x1_0000 => 2,
            _ => 4,
        };
        DrawShape { chains: self.chains(), width: self.drawn().count(), kind: 'u', bytes }
    }

    fn draw(&self, chain: usize, states: &mut Vec<u32>) {
        states.extend(self.drawn().map(|variable| self.state(chain, variable)));
    }

    fn identity(&self) -> Identity {
        self.problem.identity(self.chains())
    }

    fn decisions(&self) -> &impl Serialize {
        &self.choice
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for sampler in &mut self.partition.samplers {
            sampler.persist(archive)?;
        }
        self.annealers.persist(archive)
    }

    fn upgrade<'b>(&self, version: u32, bytes: &'b [u8]) -> Result<Cow<'b, [u8]>> {
        if version > 1 {
            return Ok(bytes.into());
        }
        Ok(from_version_1(bytes, &self.partition.samplers, self.problem.options.method)?.into())
    }
}

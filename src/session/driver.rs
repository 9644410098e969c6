//! The loop of every run: legs of sweeps, the trace, draws, checkpoints and the decision to stop.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::context::{Context, Progress};
use super::draws::Thinned;
use super::history::History;
use super::options::Options;
use super::pace::{Leg, Needs, Pace, interrupter};
use super::store::{Identity, Saved};
use crate::diagnostics::verdict::Precision;
use crate::error::{ErrorKind, Result};
use crate::estimate::{Point, Trace};
use crate::io::archive::Archive;
use crate::io::npy::{DrawShape, Element, Npy};
use crate::machine::{CancelToken, Roster};

/// Markov chains with their estimators, as the driver sees them.
pub trait Simulation {
    /// The numbers in a draw.
    type Value: Element;

    fn needs(&self) -> Needs;

    fn advance(&mut self, leg: Leg<'_>);

    /// Called before the first kept sweep, and again on resuming after it. Returns notes.
    fn end_burn_in(&mut self, _cancel: &CancelToken) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// The values for the point of the trace at this sweep.
    fn traced(&mut self, sweep: u64) -> Vec<f64>;

    fn updates(&self) -> u64;

    /// Asked only when every batch is closed.
    fn precision(&self, history: &History) -> Precision;

    fn draw_shape(&self) -> DrawShape;

    /// Appends a chain's current draw.
    fn draw(&self, chain: usize, values: &mut Vec<Self::Value>);

    fn identity(&self) -> Identity;

    /// What was decided before there were chains. A resumed run reads it first.
    fn decisions(&self) -> &impl Serialize;

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()>;

    /// What `persist` wrote in this version of the checkpoint format, as it would write it today.
    fn upgrade<'b>(&self, _version: u32, bytes: &'b [u8]) -> Result<Cow<'b, [u8]>> {
        Ok(bytes.into())
    }
}

pub struct Driver<'a, S: Simulation> {
    pub simulation: S,
    pub history: History,
    pub context: Context<'a>,
    pub draws: Option<Thinned<'a, S::Value>>,
    /// The chains, and room for the draw of one.
    chains: usize,
    draw: Vec<S::Value>,
    asked_burn_in: Option<u64>,
    is_burned_in: bool,
    last_saved: Instant,
}

impl<'a, S: Simulation> Driver<'a, S> {
    /// Starts an empty `trace`, or goes on from what was `saved`. `closing` is the time to leave
    /// for the results.
    pub fn new(
        mut simulation: S,
        limits: &Options,
        closing: Duration,
        mut trace: Trace,
        saved: Option<Saved>,
        mut context: Context<'a>,
    ) -> Result<Self> {
        let allowed = limits.time.map(|time| time.saturating_sub(closing));
        let deadline = allowed.and_then(|time| context.started.checked_add(time));
        trace.push(Point { sweep: 0, seconds: 0.0, values: simulation.traced(0) });
        let mut history = History::new(Pace::new(limits, deadline, simulation.needs()), trace);
        if let (Some(saved), Some(store)) = (saved, &context.store) {
            restore(&saved, &mut history, &mut simulation).map_err(|error| store.refusal(error))?;
            context.note(&format!("resuming at sweep {}", history.pace.sweep));
        }

        let (shape, mut draws) = (simulation.draw_shape(), None);
        if let Some((path, thin)) = context.store.as_ref().and_then(|store| store.draws.as_ref()) {
            let file = Npy::open(path, shape, history.pace.kept() / thin)?;
            draws = Some(Thinned { sink: Box::new(file), thin: *thin });
        }
        history.pace.pause();
        Ok(Self {
            simulation,
            history,
            context,
            draws,
            chains: shape.chains,
            draw: Vec::new(),
            asked_burn_in: limits.burn_in,
            is_burned_in: false,
            last_saved: Instant::now(),
        })
    }

    /// Samples until `goal` sweeps are kept, or without one until the limits say so. Whether that
    /// ends or is canceled, a checkpoint is left from which a longer run can go on.
    pub fn drive(&mut self, goal: Option<u64>) -> Result<()> {
        self.history.pace.goal = goal;
        self.history.pace.resume();
        let mut roster = Roster::new(&self.context.workers);
        let outcome = self.burn_in(&mut roster).and_then(|()| self.keep(&mut roster));
        drop(roster);
        self.history.pace.pause();
        match outcome {
            Ok(()) => self.save(),
            Err(error) if error.kind() == ErrorKind::Canceled => {
                self.save()?;
                let store = self.context.store.as_ref();
                let place = format!("sweep {}", self.history.pace.sweep);
                Err(store.map_or(error, |store| store.interruption(&place)))
            }
            Err(error) => Err(error),
        }
    }

    fn burn_in(&mut self, roster: &mut Roster) -> Result<()> {
        self.context.cancel.check()?;
        if self.is_burned_in {
            return Ok(());
        }
        while let Some(longest) = self.history.pace.next_burn_in_leg() {
            roster.record(self.run_leg(longest)?);
        }
        let notes = self.simulation.end_burn_in(&self.context.cancel)?;
        self.is_burned_in = true;
        self.history.pace.set_cost(self.simulation.needs().sweep_cost);

        let burn_in = self.history.pace.burn_in;
        if self.asked_burn_in.is_some_and(|asked| burn_in < asked) {
            self.context.note(&format!("the time limit cut burn-in short, at {burn_in} sweeps"));
        }
        for note in notes {
            self.context.note(&note);
        }
        Ok(())
    }

    fn keep(&mut self, roster: &mut Roster) -> Result<()> {
        while let Some(longest) = self.history.pace.next_kept_leg() {
            if self.history.batches.is_closed() && self.history.pace.is_check_due() {
                match self.simulation.precision(&self.history) {
                    Precision::Enough => break,
                    Precision::Stuck if self.history.pace.is_long() => break,
                    _ => self.history.pace.fail_check(),
                }
            }
            roster.record(self.run_leg(longest)?);
        }
        Ok(())
    }

    /// Returns the sweeps that it made.
    fn run_leg(&mut self, longest: u64) -> Result<u64> {
        let History { pace, batches, trace, .. } = &mut self.history;
        let kept = pace.is_keeping();
        let mut sweeps = longest.min(trace.room(pace.sweep));
        let (mut settle, mut ends_in_draw) = (None, false);
        if kept {
            sweeps = sweeps.min(batches.room());
            if let Some(draws) = &self.draws {
                let thin = draws.thin.saturating_mul(draws.sink.spacing());
                let until_draw = thin - pace.kept() % thin;
                sweeps = sweeps.min(until_draw);
                ends_in_draw = sweeps == until_draw;
            }
            settle = batches.keep(sweeps);
        }

        let (cancel, deadline, clock) = (&self.context.cancel, pace.deadline(), Instant::now());
        let seconds_left = deadline.map(|end| end.duration_since(clock).as_secs_f64());
        self.simulation.advance(Leg {
            sweeps,
            kept,
            settle,
            seconds_left,
            interrupt: &interrupter(cancel, deadline),
        });
        // A sink that fails leaves the run as it would be without that draw.
        let drawn = if ends_in_draw { self.push_draws() } else { Ok(()) };
        self.history.pace.record(sweeps, clock.elapsed());

        let pace = &self.history.pace;
        (self.context.on_progress)(&Progress {
            fraction: pace.fraction(),
            sweep: pace.sweep,
            burning_in: !kept,
            updates: self.simulation.updates(),
        });
        if self.history.trace.is_due(pace.sweep) {
            let point = self.history.point(self.simulation.traced(pace.sweep));
            self.history.trace.push(point);
        }
        drawn?;
        self.context.cancel.check()?;
        if let Some(store) = &self.context.store
            && self.last_saved.elapsed() >= store.interval
        {
            self.save()?;
        }
        Ok(sweeps)
    }

    fn push_draws(&mut self) -> Result<()> {
        let Some(draws) = &mut self.draws else { return Ok(()) };
        for chain in 0..self.chains {
            self.draw.clear();
            self.simulation.draw(chain, &mut self.draw);
            draws.sink.push(chain, &self.draw)?;
        }
        Ok(())
    }

    fn save(&mut self) -> Result<()> {
        let Some(store) = &self.context.store else { return Ok(()) };
        if let Some(draws) = &mut self.draws {
            draws.sink.sync()?;
        }
        store.save(self.simulation.identity(), |archive| {
            archive.write_json(self.simulation.decisions())?;
            self.history.persist(archive)?;
            self.simulation.persist(archive)
        })?;
        self.last_saved = Instant::now();
        Ok(())
    }
}

fn restore(saved: &Saved, history: &mut History, simulation: &mut impl Simulation) -> Result<()> {
    let bytes = saved.bytes();
    let mut archive = Archive::Reading(bytes);
    history.persist(&mut archive)?;
    let rest = simulation.upgrade(saved.version, &bytes[bytes.len() - archive.unread()..])?;
    let mut archive = Archive::Reading(&rest);
    simulation.persist(&mut archive)?;
    archive.finish()
}

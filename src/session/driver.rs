//! The loop of every run: legs of sweeps, the trace, draws, checkpoints and the decision to stop.

use std::time::{Duration, Instant};

use super::options::Options;
use super::pace::{Needs, Pace};
use super::store::{Identity, Store};
use super::{Progress, Session};
use crate::error::{Result, ensure};
use crate::estimate::{Batches, Point, Trace};
use crate::io::archive::Archive;
use crate::io::checkpoint;
use crate::io::npy::{DrawShape, Npy};
use crate::machine::signals;
use crate::sampler::Leg;

/// Markov chains, as the driver sees them.
pub trait Chains {
    fn needs(&self) -> Needs;

    fn advance(&mut self, leg: Leg);

    /// Called before the first kept sweep, and again on resuming after it. May return a note.
    fn end_burn_in(&mut self) -> Option<String> {
        None
    }

    /// The values for a point of the trace.
    fn traced(&mut self) -> Vec<f64>;

    fn updates(&self) -> u64;

    /// Asked only when every batch is closed.
    fn precision(&self, history: &History) -> Precision;

    fn draw_shape(&self) -> DrawShape;

    /// Appends the current draw of each chain.
    fn draw(&self, bytes: &mut Vec<u8>);

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Precision {
    Enough,
    Lacking,
    /// The chains disagree, so more sweeps may never be enough.
    Stuck,
}

/// What a run has done, over all its resumptions.
pub struct History {
    pub pace: Pace,
    pub batches: Batches,
    pub trace: Trace,
    earlier_seconds: f64,
    started: Instant,
}

impl History {
    /// The time spent sampling.
    pub fn seconds(&self) -> f64 {
        self.earlier_seconds + self.started.elapsed().as_secs_f64()
    }

    pub fn point(&self, values: Vec<f64>) -> Point {
        Point { sweep: self.pace.sweep, seconds: self.seconds(), values }
    }

    fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        (self.earlier_seconds, self.started) = (self.seconds(), Instant::now());
        archive.value(&mut self.earlier_seconds)?;
        self.pace.persist(archive)?;
        archive.json(&mut self.batches)?;
        ensure!(
            self.batches.is_sound() && self.batches.kept() == self.pace.kept(),
            "its counts disagree"
        );
        self.trace.persist(archive)
    }
}

pub struct Driver<'a, C> {
    pub chains: &'a mut C,
    pub options: &'a Options,
    pub session: &'a Session<'a>,
    pub identity: &'a dyn Fn(&Store) -> Identity,
    /// Written ahead of the history in a checkpoint. The caller reads it back before it has chains.
    pub preamble: serde_json::Value,
    /// The time to leave for the results.
    pub closing: Duration,
}

impl<C: Chains> Driver<'_, C> {
    /// Runs the chains to their end, from the rest of a checkpoint if one is given.
    pub fn drive(mut self, mut trace: Trace, resumed: Option<Archive<'_>>) -> Result<History> {
        let (options, session) = (self.options, self.session);
        let deadline = options
            .time
            .and_then(|time| session.started.checked_add(time.saturating_sub(self.closing)));
        trace.push(Point { sweep: 0, seconds: 0.0, values: self.chains.traced() });
        let pace = Pace::new(options, deadline, self.chains.needs());
        let mut history = History {
            pace,
            batches: Batches::default(),
            trace,
            earlier_seconds: 0.0,
            started: Instant::now(),
        };
        if let (Some(mut archive), Some(store)) = (resumed, session.store) {
            let restored =
                history.persist(&mut archive).and_then(|()| self.chains.persist(&mut archive));
            restored.and_then(|()| archive.finish()).map_err(|error| store.refusal(error))?;
            session.observer.note(&format!("resuming at sweep {}", history.pace.sweep));
        }
        let draws = session.store.and_then(|store| store.draws.as_ref());
        let draws = draws.map(|(path, thin)| {
            Npy::open(path, self.chains.draw_shape(), history.pace.kept() / thin)
                .map(|file| (file, *thin))
        });
        let mut outlets =
            Outlets { draws: draws.transpose()?, bytes: Vec::new(), saved: Instant::now() };

        let outcome = self.sample(&mut history, &mut outlets);
        session.observer.finished();
        outcome?;
        // Before the last batch is closed early, so that a longer run can go on from here.
        let seconds = history.seconds();
        session.store.map(|store| self.save(store, &mut history, &mut outlets)).transpose()?;
        (history.earlier_seconds, history.started) = (seconds, Instant::now());
        self.chains.advance(Leg::kept(0, history.batches.finish()));
        Ok(history)
    }

    fn sample(&mut self, history: &mut History, outlets: &mut Outlets) -> Result<()> {
        while let Some(longest) = history.pace.next_burn_in_leg() {
            self.run_leg(longest, history, outlets)?;
        }
        let burn_in = history.pace.burn_in;
        if self.options.burn_in.is_some_and(|asked| burn_in < asked) {
            self.session
                .observer
                .note(&format!("the time limit cut burn-in short, at {burn_in} sweeps"));
        }
        self.chains.end_burn_in().inspect(|note| self.session.observer.note(note));
        history.pace.set_cost(self.chains.needs().sweep_cost);

        while let Some(longest) = history.pace.next_kept_leg() {
            if history.batches.is_closed() && history.pace.is_check_due() {
                match self.chains.precision(history) {
                    Precision::Enough => break,
                    Precision::Stuck if history.pace.is_long() => break,
                    _ => history.pace.fail_check(),
                }
            }
            self.run_leg(longest, history, outlets)?;
        }
        Ok(())
    }

    fn run_leg(
        &mut self,
        longest: u64,
        history: &mut History,
        outlets: &mut Outlets,
    ) -> Result<()> {
        let History { pace, batches, trace, .. } = history;
        let (kept, mut sweeps) = (pace.is_keeping(), longest.min(trace.room(pace.sweep)));
        if kept {
            let until_draw =
                outlets.draws.as_ref().map_or(u64::MAX, |(_, thin)| thin - pace.kept() % thin);
            sweeps = sweeps.min(batches.room()).min(until_draw);
        }
        let (settle, clock) = (if kept { batches.keep(sweeps) } else { None }, Instant::now());
        self.chains.advance(Leg { sweeps, kept, settle, deadline: pace.deadline });
        if let Some((file, _)) = outlets
            .draws
            .as_mut()
            .filter(|(_, thin)| kept && (pace.kept() + sweeps).is_multiple_of(*thin))
        {
            outlets.bytes.clear();
            self.chains.draw(&mut outlets.bytes);
            file.push(&outlets.bytes)?;
        }
        pace.record(sweeps, clock.elapsed());
        let progress = Progress {
            fraction: pace.fraction(),
            sweep: pace.sweep,
            burning_in: !kept,
            updates: self.chains.updates(),
        };
        self.session.observer.progress(&progress);
        if trace.is_due(pace.sweep) {
            let point = history.point(self.chains.traced());
            history.trace.push(point);
        }

        let Some(store) = self.session.store else { return Ok(()) };
        let is_stopping = signals::is_stopping();
        if is_stopping || outlets.saved.elapsed() >= store.interval {
            self.save(store, history, outlets)?;
        }
        if is_stopping { Err(store.interruption(history.pace.sweep)) } else { Ok(()) }
    }

    fn save(&mut self, store: &Store, history: &mut History, outlets: &mut Outlets) -> Result<()> {
        outlets.draws.as_mut().map(|(file, _)| file.sync()).transpose()?;
        checkpoint::write(&store.checkpoint, |archive| {
            (self.identity)(store).persist(archive)?;
            archive.json(&mut self.preamble)?;
            history.persist(archive)?;
            self.chains.persist(archive)
        })?;
        outlets.saved = Instant::now();
        Ok(())
    }
}

struct Outlets {
    /// With the kept sweeps from one draw to the next.
    draws: Option<(Npy, u64)>,
    bytes: Vec<u8>,
    saved: Instant,
}

//! Sampling and searching, with their results and reports.

use super::call::Monitor;
use super::draws::{DrawStore, WantedDraws};
use super::models::joint_states;
use super::record::{Field, Record, written};
use crate::error::{Error, Result, ensure};
use crate::estimate::{Point, Trace};
use crate::model::generate::Grid;
use crate::model::{Lists, Model};
use crate::report::{best, results};
use crate::session::{Context, DrawSink, MapRun, Options, PairMarginals, Posterior, Session};

pub struct RunRequest {
    pub options: Options,
    pub pairs: WantedPairs,
    /// A row for each of `start_count` joint states.
    pub starts: Vec<u32>,
    pub start_count: usize,
    pub draws: WantedDraws,
}

pub enum WantedPairs {
    Listed(Vec<[usize; 2]>),
    Edges,
}

impl RunRequest {
    pub(super) fn resolve(self, model: &Model) -> Result<Options> {
        let mut options = self.options;
        options.imply_method();
        let starts = joint_states(model, &self.starts, self.start_count)?;
        options.starts = starts.into_iter().map(<[u32]>::to_vec).collect();

        let mut is_estimated = vec![options.targets.is_empty(); model.variable_count()];
        for &(variable, weight) in &options.targets {
            model.check_observation(variable, 0)?;
            is_estimated[variable] |= weight > 0.0;
        }
        options.pairs = match self.pairs {
            WantedPairs::Listed(pairs) => pairs,
            WantedPairs::Edges => model.graph.edges_among(&is_estimated)?,
        };
        for &[first, second] in &options.pairs {
            let name = |variable: usize| model.names.variable(variable);
            ensure!(first != second, "variable {} is paired with itself", name(first));
            for variable in [first, second] {
                model.check_observation(variable, 0)?;
                ensure!(
                    is_estimated[variable],
                    "{} is in a pair, but is no target",
                    name(variable)
                );
            }
        }
        Ok(options)
    }
}

/// A session with its draws. All its calls are made on its own workers.
pub struct LiveRun {
    session: Session<'static>,
    model: Model,
    wanted: WantedDraws,
    store: Option<DrawStore>,
}

impl LiveRun {
    pub fn new(model: Model, request: RunRequest, context: Context<'static>) -> Result<Self> {
        let wanted = request.draws;
        let (options, store) = (request.resolve(&model)?, asked_store(wanted, &model));
        let sink = store.as_ref().map(DrawStore::sink);
        let session = Session::in_context(&model, &options, context, sink)?;
        if let (WantedDraws::Every(thin), Some(store), None) = (wanted, &store, options.time) {
            store.reserve(options.sweeps.unwrap_or(0) / thin, session.draw_shape())?;
        }
        let mut run = Self { session, model, wanted, store };
        run.select_draws();
        Ok(run)
    }

    /// A solved model has no need of a selection, since its draws can be made at any time.
    fn select_draws(&mut self) {
        if matches!(self.wanted, WantedDraws::Selection) && !self.session.is_exact() {
            self.store = DrawStore::selection(&self.model, self.session.draw_shape());
            if let Some(store) = &self.store {
                self.session.set_draws(store.sink());
            }
        }
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn is_exact(&self) -> bool {
        self.session.is_exact()
    }

    pub fn chains(&self) -> usize {
        self.session.draw_shape()[0]
    }

    /// By this many kept sweeps, or else to the limits.
    pub fn advance(&mut self, sweeps: Option<u64>) -> Result<()> {
        match sweeps {
            Some(sweeps) => self.session.advance(sweeps),
            None => self.session.run(),
        }
    }

    /// The states of all variables after each of `count` stretches of `thin` sweeps. With stretches
    /// of none, nothing moves.
    pub fn draw(&mut self, count: u64, thin: u64, monitor: &Monitor) -> Result<Record> {
        let (mut store, mut record) = (DrawStore::every(thin, &self.model), Record::default());
        store.reserve(count, [self.chains(), self.model.variable_count()])?;
        for done in 0..count {
            if count > 1 {
                monitor.set_fraction(done as f64 / count as f64);
            }
            if thin > 0 {
                self.session.advance(thin)?;
            }
            for (chain, states) in self.session.states().iter().enumerate() {
                store.push(chain, states)?;
            }
        }
        store.add_to(&mut record, true);
        Ok(record)
    }

    /// Returns whether the plan was kept.
    pub fn reweigh(&mut self, model: Model, burn_in: u64, may_keep_plan: bool) -> Result<bool> {
        let store = asked_store(self.wanted, &model);
        let sink = store.as_ref().map(DrawStore::sink);
        let is_kept = self.session.reweigh(&model, burn_in, may_keep_plan, sink)?;
        (self.model, self.store) = (model, store);
        self.select_draws();
        Ok(is_kept)
    }

    pub fn posterior(&self) -> Result<Record> {
        let mut record = record_of(self.session.posterior(), &self.model)?;
        if let Some(store) = &self.store {
            store.add_to(&mut record, false);
        }
        Ok(record)
    }

    pub fn finish(self) -> Result<Record> {
        let mut record = record_of(self.session.finish(), &self.model)?;
        if let Some(store) = &self.store {
            store.add_to(&mut record, true);
        }
        Ok(record)
    }
}

fn asked_store(wanted: WantedDraws, model: &Model) -> Option<DrawStore> {
    match wanted {
        WantedDraws::Every(thin) => Some(DrawStore::every(thin.max(1), model)),
        WantedDraws::None | WantedDraws::Selection => None,
    }
}

fn record_of(posterior: Posterior, model: &Model) -> Result<Record> {
    let Posterior { marginals, errors, pairs, trace, summary } = posterior;
    let mut record = Record::default();
    record.add("summary", Field::json(&summary)?);
    record.add("grid", Field::Count(Grid::width_of(&model.graph).unwrap_or(0) as u64));

    let (offsets, probabilities) = marginals.into_parts();
    record.add("offsets", Field::Indices(offsets));
    record.add("probabilities", Field::Doubles(probabilities));
    record.add("errors", Field::Singles(errors));

    let (offsets, probabilities) = pairs.probabilities.into_parts();
    record.add("pairs", Field::indices(pairs.pairs.as_flattened()));
    record.add("pair_offsets", Field::Indices(offsets));
    record.add("pair_probabilities", Field::Doubles(probabilities));
    record.add("pair_errors", Field::Singles(pairs.errors));

    let mut rows = Vec::new();
    for point in &trace.points {
        rows.push(point.sweep as f64);
        rows.extend(&point.values[..summary.chains.len()]);
    }
    record.add("trace", Field::Doubles(rows));
    record.add("trace_stride", Field::Count(trace.stride));
    Ok(record)
}

/// What the report needs of a posterior's record.
pub struct ReportFields {
    pub summary: String,
    /// The model's width, or 0 if it is no grid.
    pub grid: usize,
    pub offsets: Vec<u32>,
    pub probabilities: Vec<f64>,
    /// A row for each point: the sweep, and each chain's log-weight.
    pub trace: Vec<f64>,
    pub trace_stride: u64,
}

/// The page takes longer than a small run, so it is made only when it is asked for.
pub fn report(fields: ReportFields) -> Result<String> {
    let mut posterior = Posterior {
        marginals: Lists::from_parts(fields.offsets, fields.probabilities),
        errors: Vec::new(),
        pairs: PairMarginals::default(),
        trace: Trace::new(fields.trace_stride, usize::MAX),
        summary: serde_json::from_str(&fields.summary).map_err(Error::new)?,
    };
    for row in fields.trace.chunks_exact(1 + posterior.summary.chains.len()) {
        posterior.trace.push(Point { sweep: row[0] as u64, seconds: 0.0, values: row[1..].into() });
    }
    let grid = Some(fields.grid).filter(|&width| width > 0);
    written(|out| results::write_report(&posterior, grid, out))
}

/// The most probable state.
pub fn search(model: &Model, request: RunRequest, context: Context<'_>) -> Result<Record> {
    let found = MapRun::new(model, &request.resolve(model)?, context)?.run(&mut |_| Ok(()))?;
    let sections = best::picture_of_grid(&found, model, Grid::width_of(&model.graph))?;
    let mut record = Record::default();
    record.add("summary", Field::json(&found.summary)?);
    record.add("state", Field::indices(&found.state));
    record.add("report", Field::Text(written(|out| best::write_report(&found, &sections, out))?));
    Ok(record)
}

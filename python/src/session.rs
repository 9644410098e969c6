//! Runs on a factor graph: whole ones, and sessions.

use std::sync::{Mutex, MutexGuard};

use heatbath::Options;
use heatbath::bindings::Monitor;
use heatbath::bindings::cases::{self, CaseTable};
use heatbath::bindings::runs::{self, LiveRun, ReportFields};
use numpy::{PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Error, Settings, dictionary};
use crate::model::Model;
use crate::waiting::{Crew, Watcher, run};

#[pyfunction]
pub fn sample<'py>(
    py: Python<'py>,
    model: &Model,
    settings: Settings<'_>,
    watcher: &Watcher<'_>,
) -> PyResult<Bound<'py, PyDict>> {
    let (model, request) = (model.0.clone(), settings.request()?);
    let record = run(py, &settings.options()?, Some(watcher), move |context| {
        let mut run = LiveRun::new(model, request, context)?;
        run.advance(None)?;
        run.finish()
    })?;
    dictionary(py, record)
}

#[pyfunction]
pub fn search<'py>(
    py: Python<'py>,
    model: &Model,
    settings: Settings<'_>,
    watcher: &Watcher<'_>,
) -> PyResult<Bound<'py, PyDict>> {
    let (model, request) = (model.0.clone(), settings.request()?);
    let search = move |context| runs::search(&model, request, context);
    dictionary(py, run(py, &settings.options()?, Some(watcher), search)?)
}

#[pyfunction]
pub fn answer_cases<'py>(
    py: Python<'py>,
    model: &Model,
    columns: Vec<u32>,
    states: PyReadonlyArray2<'_, i64>,
    shown: Vec<u32>,
    settings: Settings<'_>,
    watcher: &Watcher<'_>,
) -> PyResult<Bound<'py, PyDict>> {
    let table = CaseTable { count: states.shape()[0], columns, states: states.to_vec()?, shown };
    let (model, request) = (model.0.clone(), settings.request()?);
    let answer = move |context| cases::answer(&model, &table, request, context);
    dictionary(py, run(py, &settings.options()?, Some(watcher), answer)?)
}

/// Those of a posterior's record that its report needs.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct PosteriorFields<'py> {
    summary: String,
    grid: usize,
    offsets: PyReadonlyArray1<'py, u32>,
    probabilities: PyReadonlyArray1<'py, f64>,
    trace: PyReadonlyArray1<'py, f64>,
    trace_stride: u64,
}

#[pyfunction]
pub fn report(py: Python<'_>, record: PosteriorFields<'_>) -> PyResult<String> {
    let fields = ReportFields {
        summary: record.summary,
        grid: record.grid,
        offsets: record.offsets.to_vec()?,
        probabilities: record.probabilities.to_vec()?,
        trace: record.trace.to_vec()?,
        trace_stride: record.trace_stride,
    };
    run(py, &Options::default(), None, move |_| runs::report(fields))
}

#[pyclass(frozen, module = "heatbath._core")]
pub struct Session(Mutex<SessionState>);

struct SessionState {
    /// Away while a call has it. It goes before its workers are given back.
    run: Option<Box<LiveRun>>,
    crew: Crew,
}

impl Session {
    fn state(&self) -> PyResult<MutexGuard<'_, SessionState>> {
        self.0
            .try_lock()
            .map_err(|_| Error::new_err("the session is in the middle of another call"))
    }

    fn call<T: Send + 'static>(
        &self,
        py: Python<'_>,
        watcher: Option<&Watcher<'_>>,
        work: impl FnOnce(&mut LiveRun, &Monitor) -> heatbath::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let SessionState { run, crew } = &mut *self.state()?;
        crew.lend(py, run, watcher, |run, monitor| work(run, monitor))
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(
        py: Python<'_>,
        model: &Model,
        settings: Settings<'_>,
        watcher: &Watcher<'_>,
    ) -> PyResult<Self> {
        let (model, request) = (model.0.clone(), settings.request()?);
        let mut crew = Crew::new(&request.options)?;
        let run =
            crew.run(py, Some(watcher), move |context| LiveRun::new(model, request, context))?;
        Ok(Self(Mutex::new(SessionState { run: Some(run.into()), crew })))
    }

    /// Its model, its chains, and whether it is exact.
    fn describe(&self, py: Python<'_>) -> PyResult<(Model, usize, bool)> {
        self.call(py, None, |run, _| Ok((Model(run.model().clone()), run.chains(), run.is_exact())))
    }

    fn advance(&self, py: Python<'_>, sweeps: Option<u64>, watcher: &Watcher<'_>) -> PyResult<()> {
        self.call(py, Some(watcher), move |run, _| run.advance(sweeps))
    }

    fn draw<'py>(
        &self,
        py: Python<'py>,
        count: u64,
        thin: u64,
        watcher: &Watcher<'_>,
    ) -> PyResult<Bound<'py, PyDict>> {
        dictionary(
            py,
            self.call(py, Some(watcher), move |run, monitor| run.draw(count, thin, monitor))?,
        )
    }

    fn reweigh(
        &self,
        py: Python<'_>,
        model: &Model,
        burn_in: u64,
        may_keep_plan: bool,
        watcher: &Watcher<'_>,
    ) -> PyResult<bool> {
        let model = model.0.clone();
        self.call(py, Some(watcher), move |run, _| run.reweigh(model, burn_in, may_keep_plan))
    }

    fn posterior<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        dictionary(py, self.call(py, None, |run, _| run.posterior())?)
    }
}

//! Models, which never change, and the drafts in which factors are added.

use std::path::PathBuf;

use heatbath::Options;
use heatbath::bindings::models::{self, FactorBlock};
use numpy::{
    IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::convert::{Error, dictionary, exception};
use crate::waiting::{Crew, Watcher, run};

#[pyclass(frozen, module = "heatbath._core")]
pub struct Model(pub heatbath::Model);

impl Model {
    /// For work that may take long, or that uses several threads.
    fn on_workers<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&heatbath::Model) -> heatbath::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let model = self.0.clone();
        run(py, &Options::default(), None, move |_| work(&model))
    }
}

#[pymethods]
impl Model {
    #[getter]
    fn factor_count(&self) -> usize {
        self.0.factor_count()
    }

    fn cardinalities<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<u32>> {
        PyArray1::from_slice(py, models::cardinalities(&self.0))
    }

    fn names(&self) -> (&[String], &[Vec<String>]) {
        models::names(&self.0)
    }

    fn evidence<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        dictionary(py, models::evidence(&self.0))
    }

    fn observed(
        &self,
        py: Python<'_>,
        variables: PyReadonlyArray1<'_, u32>,
        states: PyReadonlyArray1<'_, u32>,
    ) -> PyResult<Self> {
        let (variables, states) = (variables.as_slice()?, states.as_slice()?);
        py.detach(|| models::observed(&self.0, variables, states)).map(Self).map_err(exception)
    }

    fn scaled(&self, py: Python<'_>, beta: f64) -> PyResult<Self> {
        self.on_workers(py, move |model| models::scaled(model, beta)).map(Self)
    }

    fn log_weights<'py>(
        &self,
        py: Python<'py>,
        states: PyReadonlyArray2<'_, u32>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (count, states) = (states.shape()[0], states.to_vec()?);
        let logs = self.on_workers(py, move |model| models::log_weights(model, &states, count))?;
        Ok(logs.into_pyarray(py))
    }

    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.on_workers(py, move |model| model.write(path))
    }

    fn draft(&self, py: Python<'_>) -> Draft {
        Draft(Some(py.detach(|| models::Draft::extending(&self.0))))
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, (Bound<'py, PyBytes>,))> {
        let bytes = self.on_workers(py, models::to_bytes)?;
        Ok((py.import("heatbath._core")?.getattr("from_bytes")?, (PyBytes::new(py, &bytes),)))
    }
}

/// Empty once it is finished.
#[pyclass(module = "heatbath._core")]
pub struct Draft(Option<models::Draft>);

fn finished() -> PyErr {
    Error::new_err("the draft is finished")
}

#[pymethods]
impl Draft {
    fn add(
        &mut self,
        py: Python<'_>,
        blocks: Vec<(PyReadonlyArray2<'_, i64>, PyReadonlyArray1<'_, f64>)>,
        are_logs: bool,
    ) -> PyResult<()> {
        let (draft, mut borrowed) = (self.0.as_mut().ok_or_else(finished)?, Vec::new());
        for (scopes, tables) in &blocks {
            let count = scopes.shape()[0];
            borrowed.push(FactorBlock {
                count,
                scopes: scopes.as_slice()?,
                tables: tables.as_slice()?,
            });
        }
        py.detach(|| draft.add(&borrowed, are_logs)).map_err(exception)
    }

    fn finish(&mut self, py: Python<'_>) -> PyResult<Model> {
        let draft = self.0.take().ok_or_else(finished)?;
        Ok(Model(py.detach(|| draft.finish())))
    }
}

#[pyfunction]
pub fn of_variables(
    py: Python<'_>,
    cardinalities: PyReadonlyArray1<'_, i64>,
    variables: Vec<String>,
    states: Vec<Vec<String>>,
) -> PyResult<Model> {
    let cardinalities = cardinalities.as_slice()?;
    py.detach(|| models::of_variables(cardinalities, variables, states))
        .map(Model)
        .map_err(exception)
}

#[pyfunction]
pub fn read(
    py: Python<'_>,
    path: PathBuf,
    format: Option<String>,
    evidence: Option<Vec<PathBuf>>,
    query: Option<String>,
    watcher: &Watcher<'_>,
) -> PyResult<Model> {
    let mut crew = Crew::new(&Options::default())?;
    let monitor = crew.monitor.clone();
    let read = move |_| {
        models::read(&path, format.as_deref(), evidence.as_deref(), query.as_deref(), &monitor)
    };
    crew.run(py, Some(watcher), read).map(Model)
}

#[pyfunction]
pub fn from_bytes(py: Python<'_>, bytes: &[u8]) -> PyResult<Model> {
    let bytes = bytes.to_vec();
    run(py, &Options::default(), None, move |_| models::from_bytes(&bytes)).map(Model)
}

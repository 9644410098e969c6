//! The models of `fit`.

use heatbath::bindings::Record;
use heatbath::bindings::fits::{Column, FitRun, LdaSettings, WordCounts};
use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Settings, dictionary, exception};
use crate::waiting::{Watcher, run};

type NamedColumn<'py> = (String, PyReadonlyArray1<'py, f64>);
type Indices<'py> = PyReadonlyArray1<'py, u32>;
type Fields<'py> = PyResult<Bound<'py, PyDict>>;

/// The settings, the batch size as text, and the watcher.
#[derive(FromPyObject)]
pub struct FitTerms<'py>(Settings<'py>, String, Watcher<'py>);

impl<'py> FitTerms<'py> {
    fn run(
        self,
        work: impl FnOnce(FitRun) -> heatbath::Result<Record> + Send + 'static,
    ) -> Fields<'py> {
        let Self(settings, batch, watcher) = self;
        let (py, options) = (watcher.py(), settings.options()?);
        let batch = batch.parse().map_err(exception)?;
        let fit = move |context| work(FitRun { batch, options, context });
        dictionary(py, run(py, &settings.options()?, Some(&watcher), fit)?)
    }
}

fn column((name, values): NamedColumn<'_>) -> PyResult<Column> {
    Ok(Column { name, values: values.to_vec()? })
}

fn columns(named: Vec<NamedColumn<'_>>) -> PyResult<Vec<Column>> {
    named.into_iter().map(column).collect()
}

#[pyfunction]
pub fn lasso<'py>(
    predictors: Vec<NamedColumn<'py>>,
    response: NamedColumn<'py>,
    penalty: Option<f64>,
    terms: FitTerms<'py>,
) -> Fields<'py> {
    let (predictors, response) = (columns(predictors)?, column(response)?);
    terms.run(move |run| run.lasso(predictors, response, penalty))
}

#[pyfunction]
pub fn probit<'py>(
    predictors: Vec<NamedColumn<'py>>,
    signs: PyReadonlyArray1<'py, f64>,
    penalty: Option<f64>,
    terms: FitTerms<'py>,
) -> Fields<'py> {
    let (predictors, signs) = (columns(predictors)?, signs.to_vec()?);
    terms.run(move |run| run.probit(predictors, signs, penalty))
}

#[pyfunction]
pub fn dpmm<'py>(
    coordinates: Vec<NamedColumn<'py>>,
    alpha: f64,
    collapsed: bool,
    terms: FitTerms<'py>,
) -> Fields<'py> {
    let coordinates = columns(coordinates)?;
    terms.run(move |run| run.dpmm(coordinates, alpha, collapsed))
}

#[pyfunction]
pub fn lda<'py>(
    counts: (Indices<'py>, Indices<'py>, Indices<'py>),
    vocabulary: Vec<String>,
    model: (usize, f64, f64, bool),
    holdout: f64,
    terms: FitTerms<'py>,
) -> Fields<'py> {
    let (row_starts, words, counts) = (counts.0.to_vec()?, counts.1.to_vec()?, counts.2.to_vec()?);
    let corpus = WordCounts { row_starts, words, counts, vocabulary };
    let (topics, alpha, eta, collapsed) = model;
    terms.run(move |run| run.lda(&corpus, LdaSettings { topics, alpha, eta, collapsed }, holdout))
}

#[pyfunction]
pub fn gaussian<'py>(
    rows: Indices<'py>,
    columns: Indices<'py>,
    values: PyReadonlyArray1<'py, f64>,
    mean: PyReadonlyArray1<'py, f64>,
    terms: FitTerms<'py>,
) -> Fields<'py> {
    let entries = rows.as_slice()?.iter().zip(columns.as_slice()?).zip(values.as_slice()?);
    let triangle = Vec::from_iter(entries.map(|((&row, &column), &value)| (row, column, value)));
    let mean = mean.to_vec()?;
    terms.run(move |run| run.gaussian(&triangle, mean))
}

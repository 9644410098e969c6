//! Settings on their way in, and results and errors on their way out.

use std::time::Duration;

use heatbath::bindings::runs::{RunRequest, WantedPairs};
use heatbath::bindings::{Field, Record, WantedDraws};
use heatbath::{ErrorKind, Growth, Method, Options, Placement};
use numpy::{
    IntoPyArray, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pyo3::{IntoPyObjectExt, import_exception};

import_exception!(heatbath._errors, Error);
import_exception!(heatbath._errors, FileError);
import_exception!(heatbath._errors, ImpossibleEvidenceError);
import_exception!(heatbath._errors, InputError);
import_exception!(heatbath._errors, LimitError);

const METHODS: [(&str, Method); 8] = [
    ("auto", Method::Auto),
    ("chromatic", Method::Chromatic),
    ("splash", Method::Splash),
    ("tempering", Method::Tempering),
    ("dogs", Method::Dogs),
    ("sequential", Method::Sequential),
    ("random", Method::Random),
    ("synchronous", Method::Synchronous),
];
const GROWTHS: [(&str, Growth); 4] = [
    ("breadth-first", Growth::BreadthFirst),
    ("random", Growth::Random),
    ("coupling", Growth::Coupling),
    ("adaptive", Growth::Adaptive),
];
const PLACEMENTS: [(&str, Placement); 3] =
    [("none", Placement::None), ("compact", Placement::Compact), ("spread", Placement::Spread)];

/// `heatbath._settings.Settings`, whose numbers are in range.
#[derive(FromPyObject)]
pub struct Settings<'py> {
    sampler: String,
    sweeps: Option<u64>,
    burn_in: Option<u64>,
    time: Option<f64>,
    mcse: Option<f64>,
    chains: Option<usize>,
    threads: Option<usize>,
    placement: String,
    seed: u64,
    treewidth: Option<usize>,
    splash_size: Option<usize>,
    growth: Option<String>,
    adapt: Option<u64>,
    targets: Vec<(usize, f64)>,
    epsilon: Option<f64>,
    rungs: Option<usize>,
    log_z: bool,
    pairs: Option<PyReadonlyArray1<'py, u32>>,
    pairs_are_edges: bool,
    starts: Option<PyReadonlyArray2<'py, u32>>,
    save_draws: Option<bool>,
    thin: u64,
}

impl Settings<'_> {
    pub fn options(&self) -> PyResult<Options> {
        let mut options = Options::default();
        options.method = named("sampler", &self.sampler, &METHODS)?;
        options.placement = named("placement", &self.placement, &PLACEMENTS)?;
        if let Some(growth) = &self.growth {
            options.growth = Some(named("growth", growth, &GROWTHS)?);
        }
        options.sweeps = self.sweeps;
        options.burn_in = self.burn_in;
        options.time = self.time.map(Duration::from_secs_f64);
        options.mcse = self.mcse;
        options.chains = self.chains;
        options.threads = self.threads;
        options.seed = self.seed;
        options.treewidth = self.treewidth;
        options.splash_size = self.splash_size;
        options.adapt = self.adapt;
        options.targets = self.targets.clone();
        options.epsilon = self.epsilon;
        options.rungs = self.rungs;
        options.log_z = self.log_z;
        Ok(options)
    }

    pub fn request(&self) -> PyResult<RunRequest> {
        let mut listed = Vec::new();
        if let Some(pairs) = &self.pairs {
            let pairs = pairs.as_slice()?.as_chunks::<2>().0;
            listed.extend(pairs.iter().map(|pair| pair.map(|variable| variable as usize)));
        }
        let (starts, start_count) = match &self.starts {
            Some(starts) => (starts.to_vec()?, starts.shape()[0]),
            None => (Vec::new(), 0),
        };
        Ok(RunRequest {
            options: self.options()?,
            pairs: if self.pairs_are_edges {
                WantedPairs::Edges
            } else {
                WantedPairs::Listed(listed)
            },
            starts,
            start_count,
            draws: match self.save_draws {
                Some(true) => WantedDraws::Every(self.thin),
                Some(false) => WantedDraws::None,
                None => WantedDraws::Selection,
            },
        })
    }
}

/// In either letter case, and with `_` for `-`.
fn named<T: Copy>(keyword: &str, name: &str, choices: &[(&str, T)]) -> PyResult<T> {
    let plain = name.to_lowercase().replace('_', "-");
    if let Some(&(_, choice)) = choices.iter().find(|(own, _)| *own == plain) {
        return Ok(choice);
    }
    let known = Vec::from_iter(choices.iter().map(|choice| choice.0)).join(", ");
    Err(InputError::new_err(format!("{keyword} must be one of {known}, and not {name:?}")))
}

pub fn exception(error: heatbath::Error) -> PyErr {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::BadInput => InputError::new_err(message),
        ErrorKind::ImpossibleEvidence => ImpossibleEvidenceError::new_err(message),
        ErrorKind::Limit => LimitError::new_err(message),
        ErrorKind::Io => FileError::new_err(message),
        _ => Error::new_err(message),
    }
}

/// Its arrays take over their memory, with no copy.
pub fn dictionary(py: Python<'_>, record: Record) -> PyResult<Bound<'_, PyDict>> {
    let fields = PyDict::new(py);
    for (name, field) in record.0 {
        let value = match field {
            Field::Text(text) => text.into_bound_py_any(py)?,
            Field::Texts(texts) => texts.into_bound_py_any(py)?,
            Field::Count(count) => count.into_bound_py_any(py)?,
            Field::Bytes(items) => items.into_pyarray(py).into_any(),
            Field::Indices(items) => items.into_pyarray(py).into_any(),
            Field::Singles(items) => items.into_pyarray(py).into_any(),
            Field::Doubles(items) => items.into_pyarray(py).into_any(),
        };
        fields.set_item(name, value)?;
    }
    Ok(fields)
}

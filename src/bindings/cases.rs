//! Many cases of evidence, from a table and into tables.

use super::record::{Field, Record};
use super::runs::RunRequest;
use crate::error::{Result, ensure};
use crate::machine::limits;
use crate::model::{Lists, Model};
use crate::session::{Answer, CaseSolver, Context, Progress};

pub struct CaseTable {
    pub count: usize,
    /// The variable of each column.
    pub columns: Vec<u32>,
    /// A row for each case. A negative state is no observation.
    pub states: Vec<i64>,
    /// The variables whose marginals are wanted.
    pub shown: Vec<u32>,
}

/// As the package reads it.
#[derive(Clone, Copy)]
enum CaseStatus {
    Exact,
    Converged,
    Unknown,
    NotConverged,
    Impossible,
    Unanswered,
}

/// Each has a row for each case.
#[derive(Default)]
struct CaseAnswers {
    probabilities: Vec<f64>,
    errors: Vec<f32>,
    statuses: Vec<u8>,
    /// With its standard error.
    log_z: Vec<f64>,
}

impl CaseAnswers {
    /// `shown` has places among all states.
    fn add(&mut self, answer: &Answer, shown: &[usize]) {
        let (status, (log_z, log_z_error)) = match answer {
            Answer::Exact { probabilities, log_z } => {
                self.probabilities.extend(shown.iter().map(|&state| probabilities[state]));
                self.errors.resize(self.probabilities.len(), 0.0);
                (CaseStatus::Exact, log_z.map_or((f64::NAN, f64::NAN), |log_z| (log_z, 0.0)))
            }
            Answer::Estimated { probabilities, errors, converged, log_z } => {
                self.probabilities.extend(shown.iter().map(|&state| probabilities[state]));
                self.errors.extend(shown.iter().map(|&state| errors[state]));
                let status = match converged {
                    Some(true) => CaseStatus::Converged,
                    Some(false) => CaseStatus::NotConverged,
                    None => CaseStatus::Unknown,
                };
                (status, log_z.unwrap_or((f64::NAN, f64::NAN)))
            }
            Answer::Impossible => (CaseStatus::Impossible, (f64::NEG_INFINITY, 0.0)),
            Answer::Unanswered(_) => (CaseStatus::Unanswered, (f64::NAN, f64::NAN)),
        };
        self.statuses.push(status as u8);
        self.log_z.extend([log_z, log_z_error]);
        self.probabilities.resize(self.statuses.len() * shown.len(), f64::NAN);
        self.errors.resize(self.probabilities.len(), f32::NAN);
    }
}

pub fn answer(
    model: &Model,
    table: &CaseTable,
    request: RunRequest,
    mut context: Context<'_>,
) -> Result<Record> {
    let (options, cases) = (request.resolve(model)?, observations(model, table)?);
    let (starts, mut shown) = (model.graph.state_starts(), Vec::new());
    for variable in table.shown.iter().map(|&variable| variable as usize) {
        model.check_observation(variable, 0)?;
        shown.extend(starts[variable]..starts[variable + 1]);
    }
    limits::reserve(12.0 * table.count as f64 * shown.len() as f64, "keeping these answers")?;
    let mut answers = CaseAnswers::default();
    answers.probabilities.reserve_exact(table.count * shown.len());
    answers.errors.reserve_exact(table.count * shown.len());

    if table.count > 0 {
        let solver = CaseSolver::new(model, &cases, &options, &context)?;
        let mut has_warned = false;
        while answers.statuses.len() < table.count {
            let fraction = answers.statuses.len() as f64 / table.count as f64;
            (context.on_progress)(&Progress { fraction, sweep: 0, burning_in: false, updates: 0 });
            for answer in solver.answer(solver.batch(answers.statuses.len()))? {
                if let (Answer::Unanswered(cause), false) = (&answer, has_warned) {
                    let case = answers.statuses.len();
                    context.note(&format!("warning: case {case} has no answer: {cause}"));
                    has_warned = true;
                }
                answers.add(&answer, &shown);
            }
            context.cancel.check()?;
        }
    }
    let mut record = Record::default();
    record.add("probabilities", Field::Doubles(answers.probabilities));
    record.add("errors", Field::Singles(answers.errors));
    record.add("statuses", Field::Bytes(answers.statuses));
    record.add("log_z", Field::Doubles(answers.log_z));
    Ok(record)
}

fn observations(model: &Model, table: &CaseTable) -> Result<Lists<[u32; 2]>> {
    let (width, mut cases, mut case) = (table.columns.len(), Lists::default(), Vec::new());
    ensure!(table.states.len() == table.count * width, "the cases are no table");
    for row in 0..table.count {
        for (&variable, &state) in table.columns.iter().zip(&table.states[row * width..]) {
            if state >= 0 {
                let checked = model.check_observation(variable as usize, state as usize);
                checked.map_err(|error| error.about(format_args!("case {row}")))?;
                case.push([variable, state as u32]);
            }
        }
        cases.push(case.drain(..));
    }
    Ok(cases)
}

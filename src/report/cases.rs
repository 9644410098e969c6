//! `cases.csv`, which is written as the cases are answered, and the count that a checkpoint keeps.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::folder::{CASES, Folder};
use crate::error::{Result, ensure, with_file};
use crate::io::line::{Line, write_items};
use crate::io::staged::sync_folder;
use crate::model::Model;
use crate::session::Answer;

pub const HEADER: &str = "case,variable,state,probability,mcse,converged\n";
/// The table's name until it is whole.
const PARTIAL: &str = "cases.partial";

/// Whether the folder has a table of answers, and not a user's cases under the same name.
pub fn are_in(folder: &Folder) -> bool {
    let mut start = [0; HEADER.len()];
    let read = |mut file: File| file.read_exact(&mut start);
    File::open(folder.path.join(CASES)).and_then(read).is_ok() && start == HEADER.as_bytes()
}

/// What is known of the cases that are answered so far, which are the first ones.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CaseCounts {
    pub cases: usize,
    pub exact_cases: usize,
    pub impossible_cases: Vec<usize>,
    pub unconverged_cases: Vec<usize>,
    /// Those that met a limit on time or effort before there was any estimate.
    pub unanswered_cases: Vec<usize>,
    pub max_mcse: f32,
    /// The length of the table up to there.
    pub bytes: u64,
}

impl CaseCounts {
    pub fn add(&mut self, answer: &Answer) {
        match answer {
            Answer::Exact { .. } => self.exact_cases += 1,
            Answer::Estimated { errors, converged, .. } => {
                self.max_mcse = errors.iter().copied().fold(self.max_mcse, f32::max).min(f32::MAX);
                if *converged != Some(true) {
                    self.unconverged_cases.push(self.cases);
                }
            }
            Answer::Impossible => self.impossible_cases.push(self.cases),
            Answer::Unanswered(_) => self.unanswered_cases.push(self.cases),
        }
        self.cases += 1;
    }
}

/// The rows that each case has.
pub struct CaseRows {
    /// For each state that is shown: its place among all states, and its cells of names.
    states: Vec<(usize, Line)>,
}

impl CaseRows {
    pub fn new(model: &Model, is_shown: &[bool]) -> Self {
        let (starts, mut states) = (model.graph.state_starts(), Vec::new());
        for variable in (0..model.variable_count()).filter(|&variable| is_shown[variable]) {
            for state in 0..model.cardinality(variable) {
                let mut cells = Line::default();
                cells.text(",").field(&model.names.variable(variable)).text(",");
                cells.field(&model.names.state(variable, state)).text(",");
                states.push((starts[variable] + state, cells));
            }
        }
        Self { states }
    }

    /// A case with no marginals has one row, which is empty but for its number and `false`.
    pub fn write(&self, first: usize, answers: &[Answer], out: &mut dyn Write) -> Result<()> {
        let count = self.states.len();
        Ok(write_items(out, answers.len() * count, |item, line| {
            let (case, (state, names)) = (item / count, &self.states[item % count]);
            match &answers[case] {
                Answer::Exact { probabilities, .. } => {
                    line.integer(first + case).text(names.as_str());
                    line.probability(probabilities[*state]).text(",0.0,true\n");
                }
                Answer::Estimated { probabilities, errors, converged, .. } => {
                    line.integer(first + case).text(names.as_str());
                    line.probability(probabilities[*state]).text(",");
                    if errors[*state].is_finite() {
                        line.number(errors[*state]);
                    }
                    line.text(if *converged == Some(true) { ",true\n" } else { ",false\n" });
                }
                _ if item % count == 0 => _ = line.integer(first + case).text(",,,,,false\n"),
                _ => {}
            }
        })?)
    }
}

/// The table in a folder, while it grows.
pub struct PartialTable {
    pub path: PathBuf,
    pub file: File,
}

impl PartialTable {
    /// Keeps the first `bytes` of the table, and goes on after them.
    pub fn open(folder: &Folder, bytes: u64) -> Result<Self> {
        let path = folder.path.join(PARTIAL);
        let file = with_file(&path, || {
            if bytes > 0 && !path.exists() && are_in(folder) {
                fs::copy(folder.path.join(CASES), &path)?;
            }
            let mut file = File::options().write(true).create(true).truncate(false).open(&path)?;
            ensure!(
                file.metadata()?.len() >= bytes,
                "the file lacks cases that the checkpoint counts: start again with --overwrite"
            );
            file.set_len(bytes)?;
            file.seek(SeekFrom::End(0))?;
            if bytes == 0 {
                file.write_all(HEADER.as_bytes())?;
            }
            Ok(file)
        })?;
        Ok(Self { path, file })
    }

    /// Puts the rows so far on disk, and returns their bytes.
    pub fn sync(&mut self) -> Result<u64> {
        with_file(&self.path, || {
            self.file.sync_all()?;
            Ok(self.file.stream_position()?)
        })
    }

    /// Gives the synced table its name.
    pub fn commit(self, folder: &Folder) -> Result<()> {
        with_file(&self.path, || Ok(fs::rename(&self.path, folder.path.join(CASES))?))?;
        sync_folder(&folder.path)
    }
}

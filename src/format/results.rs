//! The files of a result folder.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::mar;
use super::output::{Staged, write_items};
use crate::diagnostics::Trace;
use crate::error::{Error, Result};
use crate::model::Names;
use crate::run::Posterior;

pub struct Folder {
    path: PathBuf,
}

impl Folder {
    /// Makes the folder, and makes sure now that it can be written later.
    pub fn open(path: &Path) -> Result<Self> {
        let refused =
            |error| Error::new(error).about("cannot make the output folder").in_file(path);
        fs::create_dir_all(path).map_err(refused)?;
        let folder = Self { path: path.into() };
        for name in ["marginals.MAR", "marginals.csv", "trace.csv", "summary.json"] {
            folder.stage(name, |out| Ok(writeln!(out)?))?;
        }
        Ok(folder)
    }

    fn stage(
        &self,
        name: &str,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<Staged> {
        Staged::create(&self.path.join(name))?.fill(write)
    }

    /// No file is replaced until all are written, and the summary appears last.
    pub fn write(&self, posterior: &Posterior, names: &Names) -> Result<()> {
        let files = [
            self.stage("marginals.MAR", |out| mar::write(&posterior.marginals, out))?,
            self.stage("marginals.csv", |out| write_marginals(posterior, names, out))?,
            self.stage("trace.csv", |out| write_trace(&posterior.trace, out))?,
            self.stage("summary.json", |out| write_json(&posterior.summary, out))?,
        ];
        files.into_iter().try_for_each(Staged::commit)
    }
}

pub fn write_json(value: &impl Serialize, out: &mut dyn Write) -> Result<()> {
    serde_json::to_writer_pretty(&mut *out, value).map_err(Error::new)?;
    Ok(writeln!(out)?)
}

fn write_marginals(posterior: &Posterior, names: &Names, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "variable,state,probability,mcse")?;
    Ok(write_items(out, posterior.marginals.len(), |variable, line| {
        let name = names.variable(variable);
        let errors = &posterior.errors[posterior.marginals.range(variable)];
        for (state, (&probability, &error)) in
            posterior.marginals[variable].iter().zip(errors).enumerate()
        {
            line.field(&name).text(",").field(&names.state(variable, state));
            line.text(",").probability(probability).text(",");
            if error.is_finite() {
                line.number(error);
            }
            line.text("\n");
        }
    })?)
}

fn write_trace(trace: &Trace, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "chain,sweep,seconds,log_weight")?;
    for chain in 0..trace.width() {
        for point in &trace.points {
            writeln!(out, "{chain},{},{:.6},{}", point.sweep, point.seconds, point.values[chain])?;
        }
    }
    Ok(())
}

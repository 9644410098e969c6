//! What the commands of `heatbath fit` share: arguments, the run, and its results.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::cli::args::RunArgs;
use crate::cli::job::JobArgs;
use crate::cli::signals::{self, JobStage};
use crate::cli::terminal::{print, say, summarize};
use crate::error::{Result, with_file};
use crate::format::sheet::Sheet;
use crate::io::text::parse_file;
use crate::minibatch::regression::Column;
use crate::minibatch::{self, Batch, FitRequest, LocalGlobal};
use crate::report::fitted;
use crate::report::folder::{Folder, ResultFile};
use crate::report::page::Section;
use crate::session::{Context, Options};

#[derive(Args)]
pub struct FitArgs {
    /// The data, gzipped or not
    pub data: PathBuf,
    /// Local updates between global ones: auto, full, a number, or a fraction such as 1/4
    /// [default: auto; for lda, the collapsed sampler; gaussian has no batches]
    #[arg(long, value_name = "auto|full|M")]
    pub batch: Option<Batch>,
    #[command(flatten)]
    pub run: RunArgs,
    #[command(flatten)]
    job: JobArgs,
}

/// A run that is ready but for its model.
pub struct FitSetup {
    name: &'static str,
    pub batch: Batch,
    pub options: Options,
    pub grain: u64,
    fingerprint: crc32fast::Hasher,
}

pub struct Outcome<State> {
    pub fit: minibatch::Fit<State>,
    folder: Option<Folder>,
}

impl FitArgs {
    /// Starts the job's clock and workers, and runs `work` on them.
    pub fn enter(&self, work: impl FnOnce(Context<'_>) -> Result<()> + Send) -> Result<()> {
        self.job.listen()?;
        self.run.enter(work)
    }

    pub fn setup(&self, name: &'static str) -> FitSetup {
        FitSetup {
            name,
            batch: self.batch.unwrap_or_default(),
            options: self.run.options(),
            grain: 1,
            fingerprint: crc32fast::Hasher::new(),
        }
    }

    /// The table's columns as numbers, but for those that are named, and what `read` makes of the
    /// table.
    pub fn columns<T>(
        &self,
        skipped: &[&String],
        setup: &mut FitSetup,
        read: impl FnOnce(&Sheet) -> Result<T>,
    ) -> Result<(Vec<Column>, T)> {
        setup.read(&self.data, |text| {
            let sheet = Sheet::parse(text, |_| false)?;
            let skipped: Vec<usize> =
                skipped.iter().map(|name| sheet.column(name)).collect::<Result<_>>()?;
            let column = |column: usize| {
                Ok(Column { name: sheet.name(column), values: sheet.numbers(column)? })
            };
            Ok((
                (0..sheet.width)
                    .filter(|column| !skipped.contains(column))
                    .map(column)
                    .collect::<Result<_>>()?,
                read(&sheet)?,
            ))
        })
    }

    pub fn fit<M: LocalGlobal>(
        &self,
        model: &M,
        updates_per_sweep: usize,
        setup: FitSetup,
        mut context: Context<'_>,
    ) -> Result<Outcome<M::State>> {
        let job = self.job.open(&mut context)?;
        // The tuner heeds the token.
        signals::enter(JobStage::Running);
        let (options, fingerprint) = (
            Options { rank: job.rank, ..setup.options },
            format!("{}-{:08x}", setup.name, setup.fingerprint.finalize()),
        );
        let request = FitRequest {
            batch: setup.batch,
            options: &options,
            fingerprint,
            updates_per_sweep,
            grain: setup.grain,
        };
        let mut fit = with_file(&self.data, || minibatch::run(model, &request, context))?;
        (fit.summary.sampler, fit.summary.fingerprint) =
            (setup.name.into(), Some(request.fingerprint));
        Ok(Outcome { fit, folder: job.folder })
    }
}

impl FitSetup {
    /// Parses a file, and ties the checkpoint to it.
    pub fn read<T>(&mut self, path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
        parse_file(path, |text| {
            self.fingerprint.update(text.as_bytes());
            parse(text)
        })
    }

    /// Ties the checkpoint to the model's settings.
    pub fn depend_on(&mut self, settings: serde_json::Value) {
        self.fingerprint.update(settings.to_string().as_bytes());
    }
}

impl<State> Outcome<State> {
    pub fn note(&mut self, key: &str, value: impl Into<serde_json::Value>) {
        self.fit.summary.extra.insert(key.into(), value.into());
    }

    /// Writes the folder, or else the parameters on standard output. `findings` are for a person.
    pub fn deliver(
        &self,
        files: &[ResultFile<'_>],
        sections: Vec<Section>,
        findings: &[String],
    ) -> Result<()> {
        match &self.folder {
            Some(folder) => fitted::write(folder, &self.fit, files, sections)?,
            None => print(|out| fitted::write_parameters(&self.fit.parameters, out))?,
        }
        summarize(&self.fit.summary);
        findings.iter().for_each(say);
        if let Some(folder) = &self.folder {
            say(format_args!("results  {}", folder.path.display()));
        }
        Ok(())
    }
}

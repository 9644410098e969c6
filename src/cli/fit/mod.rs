//! `heatbath fit`: what its models share.

mod dpmm;
mod gaussian;
mod lda;
mod regression;

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};

use super::args::RunArgs;
use super::job::JobArgs;
use super::terminal::{print, say, summarize};
use crate::error::{Result, with_file};
use crate::format::fitted;
use crate::format::folder::{Entry, Folder};
use crate::format::report::Section;
use crate::format::sheet::Sheet;
use crate::format::text::parse_file;
use crate::minibatch::regression::Column;
use crate::minibatch::{self, Batch, LocalGlobal, Request};
use crate::run::{Options, Session};

/// Fit a Bayesian model to data, with a tuned mini-batch Gibbs sampler
#[derive(Args)]
pub struct Fit {
    #[command(subcommand)]
    model: Kind,
}

#[derive(Subcommand)]
enum Kind {
    /// Linear regression with a Laplace prior
    Lasso(regression::Regression),
    /// Probit regression with a Laplace prior, for a response with two values
    Probit(regression::Regression),
    /// A Dirichlet-process mixture of Gaussians
    Dpmm(dpmm::Mixture),
    /// Latent Dirichlet allocation
    Lda(lda::Topics),
    /// A Gaussian Markov random field, from its precision matrix
    Gaussian(gaussian::Field),
}

impl Fit {
    pub fn run(&self) -> Result<()> {
        match &self.model {
            Kind::Lasso(command) => command.common.run.enter(|session| command.lasso(session)),
            Kind::Probit(command) => command.common.run.enter(|session| command.probit(session)),
            Kind::Dpmm(command) => command.common.run.enter(|session| command.run(session)),
            Kind::Lda(command) => command.common.run.enter(|session| command.run(session)),
            Kind::Gaussian(command) => command.common.run.enter(|session| command.run(session)),
        }
    }
}

#[derive(Args)]
struct Common {
    /// The data, gzipped or not
    data: PathBuf,
    /// Local updates between global ones: auto, full, a number, or a fraction such as 1/4
    /// [default: auto; for lda, the collapsed sampler]
    #[arg(long, value_name = "auto|full|M")]
    batch: Option<Batch>,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    job: JobArgs,
}

/// A run that is ready but for its model.
struct Plan {
    name: &'static str,
    batch: Batch,
    options: Options,
    grain: u64,
    fingerprint: crc32fast::Hasher,
}

struct Outcome<State> {
    fit: minibatch::Fit<State>,
    folder: Option<Folder>,
}

impl Common {
    fn plan(&self, name: &'static str) -> Plan {
        Plan {
            name,
            batch: self.batch.unwrap_or_default(),
            options: self.run.options(),
            grain: 1,
            fingerprint: crc32fast::Hasher::new(),
        }
    }

    /// The table's columns as numbers, but for those that are named, and what `read` makes of the
    /// table.
    fn columns<T>(
        &self,
        skipped: &[&String],
        plan: &mut Plan,
        read: impl FnOnce(&Sheet) -> Result<T>,
    ) -> Result<(Vec<Column>, T)> {
        plan.read(&self.data, |text| {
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

    fn fit<M: LocalGlobal>(
        &self,
        model: &M,
        updates_per_sweep: usize,
        plan: Plan,
        session: &Session<'_>,
    ) -> Result<Outcome<M::State>> {
        let job = self.job.open()?;
        let (options, fingerprint) = (
            Options { rank: job.rank, ..plan.options },
            format!("{}-{:08x}", plan.name, plan.fingerprint.finalize()),
        );
        let request = Request {
            batch: plan.batch,
            options: &options,
            fingerprint,
            updates_per_sweep,
            grain: plan.grain,
        };
        let mut fit = with_file(&self.data, || {
            minibatch::run(model, &request, &Session { store: job.store.as_ref(), ..*session })
        })?;
        (fit.summary.sampler, fit.summary.fingerprint) =
            (plan.name.into(), Some(request.fingerprint));
        Ok(Outcome { fit, folder: job.folder })
    }
}

impl Plan {
    /// Parses a file, and ties the checkpoint to it.
    fn read<T>(&mut self, path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
        parse_file(path, |text| {
            self.fingerprint.update(text.as_bytes());
            parse(text)
        })
    }

    /// Ties the checkpoint to the model's settings.
    fn depend_on(&mut self, settings: serde_json::Value) {
        self.fingerprint.update(settings.to_string().as_bytes());
    }
}

impl<State> Outcome<State> {
    fn note(&mut self, key: &str, value: impl Into<serde_json::Value>) {
        self.fit.summary.extra.insert(key.into(), value.into());
    }

    /// Writes the folder, or else the parameters on standard output. `findings` are for a person.
    fn deliver(
        &self,
        files: &[Entry<'_>],
        sections: Vec<Section>,
        findings: &[String],
    ) -> Result<()> {
        match &self.folder {
            Some(folder) => fitted::write(folder, &self.fit, files, sections)?,
            None => print(|out| fitted::write_parameters(&self.fit.parameters, out))?,
        }
        summarize(&self.fit.summary);
        findings.iter().for_each(say);
        self.folder
            .as_ref()
            .inspect(|folder| say(format_args!("results  {}", folder.path.display())));
        Ok(())
    }
}

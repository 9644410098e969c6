//! `heatbath sample`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::args::{RunArgs, SamplerArgs, TargetArgs, parse_list_or_file};
use super::cases::CaseRun;
use super::job::JobArgs;
use super::model::{ModelArgs, warn_about};
use super::signals::{self, JobStage};
use super::terminal::{print, say, summarize};
use crate::error::{Result, with_file};
use crate::format::loading::OwnEvidence;
use crate::format::variables::parse_pairs;
use crate::format::{cases, mar, selection};
use crate::io::text::parse_file;
use crate::model::Model;
use crate::model::generate::Grid;
use crate::report::results;
use crate::session::{Context, Options, Session};

/// Estimate a model's marginals, and its log Z
#[derive(Args)]
pub struct SampleCommand {
    #[command(flatten)]
    model: ModelArgs,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    sampler: SamplerArgs,
    #[command(flatten)]
    targets: TargetArgs,
    #[command(flatten)]
    job: JobArgs,
    /// Also estimate log Z, with most of the work. A run that is exact gives it anyway
    #[arg(long, conflicts_with = "cases", help_heading = "Output")]
    log_z: bool,
    /// Write joint marginals to pairs.csv: of the two variables on each line of a file, or with
    /// `edges` of every two that share a factor
    #[arg(long, value_name = "FILE|edges", requires = "out", help_heading = "Output")]
    pairs: Option<PathBuf>,
    /// Answer many cases of evidence, into cases.csv: a CSV file with a column a variable and a
    /// row a case, or a UAI evidence file with several samples
    #[arg(long, value_name = "FILE", help_heading = None)]
    #[arg(conflicts_with_all = ["pairs", "targets", "epsilon", "save_draws"])]
    cases: Option<PathBuf>,
    /// Show only these variables, predicates or atoms, between commas or in a file. All are still
    /// sampled
    #[arg(long, value_name = "PREDICATES|ATOMS|FILE", help_heading = "Output")]
    report: Option<String>,
}

impl SampleCommand {
    pub fn run(&self) -> Result<()> {
        self.job.listen()?;
        self.run.enter(|context| match &self.cases {
            Some(path) => self.answer_cases(path, context),
            None => self.sample(context),
        })
    }

    fn sample(&self, mut context: Context<'_>) -> Result<()> {
        let mut model = self.model.load()?;
        let (is_shown, targets) = (self.read_report(&mut model)?, self.targets.read(&model)?);
        let pairs = self.read_pairs(&model, &targets, &is_shown)?;
        let job = self.job.open(&mut context)?;
        let mut options = Options {
            targets,
            pairs,
            log_z: self.log_z,
            epsilon: self.targets.epsilon,
            rank: job.rank,
            ..self.sampler.options(&self.run)
        };
        options.imply_method();
        let grid = Grid::width_of(&model.graph);
        let mut posterior = with_file(&self.model.path, || {
            let mut session = Session::in_context(&model, &options, context, None)?;
            signals::enter(JobStage::Running);
            session.run()?;
            Ok(session.finish())
        })?;
        posterior.keep_only(&is_shown);
        match &job.folder {
            Some(folder) => results::write(folder, &posterior, &model.names, grid)?,
            None => print(|out| mar::write(&posterior.marginals, out))?,
        }
        summarize(&posterior.summary);
        if let Some(folder) = &job.folder {
            say(format_args!("results  {}", folder.path.display()));
        }
        Ok(())
    }

    fn answer_cases(&self, path: &Path, mut context: Context<'_>) -> Result<()> {
        let mut model = self.model.load_with(OwnEvidence::Replaced)?;
        let is_shown = self.read_report(&mut model)?;
        let cases = cases::read(path, &mut model)?;
        warn_about(path, &mut model);
        let job = self.job.open(&mut context)?;
        let options = Options { rank: job.rank, ..self.sampler.options(&self.run) };
        let run = CaseRun { model: &model, cases: &cases, is_shown: &is_shown, options: &options };
        run.answer_all(job.folder.as_ref(), &context)
    }

    /// By variable: whether it is shown.
    fn read_report(&self, model: &mut Model) -> Result<Vec<bool>> {
        let Some(report) = &self.report else { return Ok(vec![true; model.variable_count()]) };
        let is_shown =
            parse_list_or_file("--report", report, |text| selection::parse(text, model))?;
        warn_about(Path::new("--report"), model);
        Ok(is_shown)
    }

    /// A run with targets estimates no other variables, so its pairs are of targets. They are of
    /// variables that are shown, too.
    fn read_pairs(
        &self,
        model: &Model,
        targets: &[(usize, f64)],
        is_shown: &[bool],
    ) -> Result<Vec<[usize; 2]>> {
        let Some(path) = &self.pairs else { return Ok(Vec::new()) };
        let mut is_estimated = is_shown.to_vec();
        if !targets.is_empty() {
            is_estimated.fill(false);
        }
        for &(variable, weight) in targets {
            is_estimated[variable] |= weight > 0.0 && is_shown[variable];
        }
        if !path.as_os_str().eq_ignore_ascii_case("edges") {
            return parse_file(path, |text| parse_pairs(text, model, &is_estimated));
        }
        model.graph.edges_among(&is_estimated).map_err(|error| error.about("--pairs edges"))
    }
}

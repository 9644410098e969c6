//! `heatbath sample`.

use std::path::PathBuf;

use clap::Args;

use super::args::{ModelArgs, RunArgs, SamplerArgs, TargetArgs};
use super::job::JobArgs;
use super::terminal::{print, say, summarize};
use crate::error::{Result, ensure, with_file};
use crate::format::mar;
use crate::format::variables::parse_pairs;
use crate::io::text::parse_file;
use crate::machine::limits;
use crate::model::Model;
use crate::model::generate::Grid;
use crate::report::results;
use crate::session::{Method, Options, Session};

/// Estimate a model's marginals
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
    /// Write joint marginals to pairs.csv: of the two variables on each line of a file, or with
    /// `edges` of every two that share a factor
    #[arg(long, value_name = "FILE|edges", requires = "out", help_heading = "Output")]
    pairs: Option<PathBuf>,
}

impl SampleCommand {
    pub fn run(&self) -> Result<()> {
        self.run.enter(|mut context| {
            let model = self.model.load()?;
            let targets = self.targets.read(&model)?;
            let pairs = self.read_pairs(&model, &targets)?;
            let job = self.job.open(&mut context)?;
            let mut options = Options {
                targets,
                pairs,
                epsilon: self.targets.epsilon,
                rank: job.rank,
                ..self.sampler.options(&self.run)
            };
            if options.method == Method::Auto
                && (!options.targets.is_empty() || options.epsilon.is_some())
            {
                options.method = Method::Dogs;
            }
            let grid = Grid::width_of(&model.graph);
            let posterior = with_file(&self.model.path, || {
                let mut session = Session::in_context(&model, &options, context, None)?;
                session.run()?;
                Ok(session.posterior())
            })?;
            match &job.folder {
                Some(folder) => results::write(folder, &posterior, &model.names, grid)?,
                None => print(|out| mar::write(&posterior.marginals, out))?,
            }
            summarize(&posterior.summary);
            if let Some(folder) = &job.folder {
                say(format_args!("results  {}", folder.path.display()));
            }
            Ok(())
        })
    }

    /// A run with targets estimates no other variables, so its pairs are of targets.
    fn read_pairs(&self, model: &Model, targets: &[(usize, f64)]) -> Result<Vec<[usize; 2]>> {
        let Some(path) = &self.pairs else { return Ok(Vec::new()) };
        let mut is_estimated = vec![targets.is_empty(); model.variable_count()];
        for &(variable, weight) in targets {
            is_estimated[variable] |= weight > 0.0;
        }
        if !path.as_os_str().eq_ignore_ascii_case("edges") {
            return parse_file(path, |text| parse_pairs(text, model, &is_estimated));
        }
        limits::reserve(8.0 * model.graph.scope_pairs(), "listing every edge")?;
        let (mut pairs, mut blanket) = (Vec::new(), Vec::new());
        for first in (0..model.variable_count()).filter(|&first| is_estimated[first]) {
            model.graph.blanket(first as u32, &mut blanket);
            let later =
                blanket.iter().map(|&second| second as usize).filter(|&second| second > first);
            pairs
                .extend(later.filter(|&second| is_estimated[second]).map(|second| [first, second]));
        }
        ensure!(!pairs.is_empty(), "--pairs edges: no two of the variables share a factor");
        Ok(pairs)
    }
}

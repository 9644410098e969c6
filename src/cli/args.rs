//! Arguments that several commands share, and how they become settings.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};

use super::progress::show_progress;
use super::terminal::say;
use crate::error::{Error, Result, ensure};
use crate::format::variables::parse_targets;
use crate::format::{self, Format};
use crate::io::text::parse_file;
use crate::logic::{self, Grounding};
use crate::machine::{MAX_THREADS, Placement};
use crate::model::Model;
use crate::session::{Context, MAX_CHAINS, Method, Options};
use crate::splash::Growth;
use crate::tempering::MAX_RUNGS;

#[derive(Args)]
pub struct ModelArgs {
    /// The model: .uai, .hbg, .fg, .alchemy, .bif or .mln, gzipped or not
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    /// A UAI evidence file, or a .db file for a .mln; may be repeated
    /// [default: MODEL.evid beside a UAI model, or what a .hbg holds]
    #[arg(long, value_name = "FILE")]
    evidence: Vec<PathBuf>,
    /// For a .mln: the predicates to infer, between commas, or a file of atoms
    #[arg(long, value_name = "PREDICATES|FILE")]
    query: Option<String>,
    /// Observe a variable, by name or number; may be repeated
    #[arg(long, value_name = "NAME=STATE", value_parser = observation)]
    observe: Vec<(String, String)>,
}

impl ModelArgs {
    fn read(&self) -> Result<Model> {
        if Format::of(&self.path) == Some(Format::Logic) {
            let Grounding { model, hidden } =
                logic::ground_files(&self.path, &self.evidence, self.query.as_deref())?;
            if !hidden.is_empty() {
                say(format_args!(
                    "also sampling the open predicates outside the query: {}",
                    hidden.join(", ")
                ));
            }
            return Ok(model);
        }
        ensure!(self.query.is_none(), "--query is for Markov logic programs (.mln)");
        let mut model = Model::read(&self.path)?;
        if !self.evidence.is_empty() {
            model.evidence.clear();
            for path in &self.evidence {
                model.read_evidence(path)?;
            }
        } else if let Some(path) = format::evidence_beside(&self.path) {
            model.read_evidence(&path)?;
            say(format_args!(
                "using the evidence in {} ({} observed)",
                path.display(),
                model.evidence.len()
            ));
        }
        Ok(model)
    }

    pub fn load(&self) -> Result<Model> {
        let mut model = self.read()?;
        for (name, state) in &self.observe {
            let observe = |model: &mut Model| {
                let variable = model.resolve_variable(name)?;
                model.observe(variable, model.resolve_state(variable, state)?)
            };
            observe(&mut model)
                .map_err(|e: Error| e.about(format_args!("--observe {name}={state}")))?;
        }
        Ok(model)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Run")]
pub struct RunArgs {
    /// Sweeps kept in each chain [default: stop when the estimates are precise]
    #[arg(long, value_name = "N", value_parser = between::<u64>(1, 1 << 60))]
    pub sweeps: Option<u64>,
    /// Sweeps discarded first [default: about a tenth of the run]
    #[arg(long, value_name = "N", value_parser = between::<u64>(0, 1 << 60))]
    burn_in: Option<u64>,
    /// A bound on the whole run, loading and writing included
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time: Option<Duration>,
    /// Independent chains, from different random starts [default: 1 to 16, by the size of the
    /// model]
    #[arg(long, value_name = "N", value_parser = between::<usize>(1, MAX_CHAINS))]
    chains: Option<usize>,
    /// Stop once no Monte Carlo standard error is over this [default with no other limit: 0.005]
    #[arg(long, value_name = "E", value_parser = positive)]
    mcse: Option<f64>,
    /// The source of every random number
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    #[command(flatten)]
    workers: WorkerArgs,
}

impl RunArgs {
    pub fn options(&self) -> Options {
        let &Self { sweeps, burn_in, time, chains, mcse, seed, .. } = self;
        Options { sweeps, burn_in, time, mcse, chains, seed, ..Options::default() }
    }

    /// Starts the clock and the workers, and runs `work` on them.
    pub fn enter<T: Send>(&self, work: impl FnOnce(Context<'_>) -> Result<T> + Send) -> Result<T> {
        let mut context = self.workers.start()?;
        show_progress(&mut context);
        let workers = context.workers.clone();
        workers.install(|| work(context))
    }
}

#[derive(Args)]
pub struct WorkerArgs {
    /// Worker threads [default: the CPUs that this job may use]
    #[arg(long, value_name = "N", value_parser = between::<usize>(1, MAX_THREADS))]
    threads: Option<usize>,
    /// How the workers are pinned
    #[arg(long, value_enum, default_value = "compact", ignore_case = true)]
    pub placement: PlacementName,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum PlacementName {
    /// Fill one NUMA node before the next.
    Compact,
    /// Share the workers evenly among the nodes, for their memory bandwidth.
    Spread,
    /// Leave the threads to the kernel.
    None,
}

impl WorkerArgs {
    pub fn start(&self) -> Result<Context<'static>> {
        let placement = match self.placement {
            PlacementName::Compact => Placement::Compact,
            PlacementName::Spread => Placement::Spread,
            PlacementName::None => Placement::None,
        };
        let context =
            Context::new(&Options { threads: self.threads, placement, ..Options::default() })?;
        if let Some(refusal) = &context.workers.refusal {
            say(format_args!("warning: cannot pin threads ({refusal}), so they run unpinned"));
        }
        Ok(context)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Sampler")]
pub struct SamplerArgs {
    /// The sampling method
    #[arg(long, value_enum, default_value = "auto", ignore_case = true)]
    sampler: SamplerName,
    /// Tempering: the temperatures in each chain's ladder [default: tuned in burn-in]
    #[arg(long, value_name = "N", value_parser = between::<usize>(2, MAX_RUNGS))]
    rungs: Option<usize>,
    /// Splash: the most variables in a clique, less one [default: 3, or the largest factor's arity]
    #[arg(long, value_name = "W")]
    treewidth: Option<usize>,
    /// Splash: the most variables in a block [default: 1000, or a hub with all its neighbors]
    #[arg(long, value_name = "N", value_parser = between::<usize>(1, usize::MAX))]
    splash_size: Option<usize>,
    /// Splash: the order in which a block grows [default: breadth-first]
    #[arg(long, value_enum, value_name = "ORDER", ignore_case = true)]
    growth: Option<GrowthName>,
    /// Splash: grow by the adaptive score for this many sweeps, none of them tallied
    /// [default: 10 with --growth adaptive, else 0]
    #[arg(long, value_name = "SWEEPS", value_parser = between::<u64>(0, 1 << 60))]
    adapt: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum SamplerName {
    Auto,
    Chromatic,
    Splash,
    Tempering,
    Dogs,
    Sequential,
    Random,
    Synchronous,
}

#[derive(Clone, Copy, ValueEnum)]
enum GrowthName {
    BreadthFirst,
    Random,
    Coupling,
    Adaptive,
}

impl SamplerArgs {
    pub fn options(&self, run: &RunArgs) -> Options {
        let method = match self.sampler {
            SamplerName::Auto if self.rungs.is_some() => Method::Tempering,
            SamplerName::Auto => Method::Auto,
            SamplerName::Tempering => Method::Tempering,
            SamplerName::Chromatic => Method::Chromatic,
            SamplerName::Splash => Method::Splash,
            SamplerName::Dogs => Method::Dogs,
            SamplerName::Sequential => Method::Sequential,
            SamplerName::Random => Method::Random,
            SamplerName::Synchronous => Method::Synchronous,
        };
        let growth = self.growth.map(|name| match name {
            GrowthName::BreadthFirst => Growth::BreadthFirst,
            GrowthName::Random => Growth::Random,
            GrowthName::Coupling => Growth::Coupling,
            GrowthName::Adaptive => Growth::Adaptive,
        });
        let &Self { treewidth, splash_size, adapt, rungs, .. } = self;
        Options { method, treewidth, splash_size, growth, adapt, rungs, ..run.options() }
    }
}

#[derive(Args)]
#[command(next_help_heading = "DoGS")]
pub struct TargetArgs {
    /// The variables that matter, as in 0,7-9,rain=2.5 or a file of them [default: all]
    #[arg(long, value_name = "LIST|FILE")]
    targets: Option<String>,
    /// The bound to certify on the targets' weighted total variation [default for sampling: 0.01]
    #[arg(long, value_name = "E", value_parser = positive)]
    pub epsilon: Option<f64>,
}

impl TargetArgs {
    pub fn read(&self, model: &Model) -> Result<Vec<(usize, f64)>> {
        match &self.targets {
            None => Ok(Vec::new()),
            Some(name) if Path::new(name).is_file() || name.starts_with("/dev/") => {
                parse_file(Path::new(name), |text| parse_targets(text, model))
            }
            Some(list) => parse_targets(list, model)
                .map_err(|error| error.without_line().about("--targets is no file, and as a list")),
        }
    }
}

pub fn between<T: TryFrom<u64>>(least: usize, most: usize) -> RangedU64ValueParser<T> {
    RangedU64ValueParser::new().range(least as u64..=most as u64)
}

pub fn finite(text: &str) -> Result<f64, String> {
    text.parse().ok().filter(|value: &f64| value.is_finite()).ok_or("expected a number".into())
}

pub fn positive(text: &str) -> Result<f64, String> {
    finite(text).ok().filter(|&value| value > 0.0).ok_or("expected a positive number".into())
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    Ok(Duration::from_secs_f64(positive(text)?.min(1e9)))
}

fn observation(text: &str) -> Result<(String, String), String> {
    let (name, state) = text.rsplit_once('=').ok_or("expected NAME=STATE")?;
    Ok((name.trim().into(), state.trim().into()))
}

//! Arguments that several commands share, and how they become settings.

use std::path::Path;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueEnum};

use super::progress::show_progress;
use super::terminal::say;
use crate::error::Result;
use crate::format::variables::parse_targets;
use crate::io::text::parse_file;
use crate::machine::{MAX_THREADS, Placement, limits, rank};
use crate::model::Model;
use crate::session::{Context, MAX_CHAINS, Method, Options};
use crate::splash::Growth;
use crate::tempering::MAX_RUNGS;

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
    /// model; for fit 4, and for lda 1]
    #[arg(long, value_name = "N", value_parser = between::<usize>(1, MAX_CHAINS))]
    chains: Option<usize>,
    /// Stop once no Monte Carlo standard error is over this [default with no other limit: 0.005;
    /// for denoise 0.015, and for fit 1000 effective draws]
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

    pub fn enter<T: Send>(&self, work: impl FnOnce(Context<'_>) -> Result<T> + Send) -> Result<T> {
        self.workers.enter(work)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Run")]
pub struct SearchArgs {
    /// Sweeps of each replica [default: stop when the search has long stopped gaining]
    #[arg(long, value_name = "N", value_parser = between::<u64>(1, 1 << 60))]
    sweeps: Option<u64>,
    /// A bound on the whole run, loading and writing included
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time: Option<Duration>,
    /// The source of every random number
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    pub workers: WorkerArgs,
}

impl SearchArgs {
    pub fn options(&self) -> Options {
        Options { sweeps: self.sweeps, time: self.time, seed: self.seed, ..Options::default() }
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
    /// Starts the clock and the workers, and runs `work` on them.
    pub fn enter<T: Send>(&self, work: impl FnOnce(Context<'_>) -> Result<T> + Send) -> Result<T> {
        let mut context = self.start()?;
        show_progress(&mut context);
        let workers = context.workers.clone();
        workers.install(|| work(context))
    }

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
        let cpus = &context.workers.topology.cpus;
        let is_bound = || {
            cpus.iter().all(|cpu| cpu.core == cpus[0].core) && cpus.len() < limits::online_cpus()
        };
        if rank::is_under_mpirun() && self.threads != Some(1) && is_bound() {
            say(format_args!(
                "warning: mpirun has bound this rank to one core, on a node of {} CPUs. For more, \
                 give mpirun --bind-to none or --map-by slot:PE=CORES; if one is meant, give \
                 --threads 1",
                limits::online_cpus()
            ));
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
        let mut options =
            Options { method, treewidth, splash_size, growth, adapt, rungs, ..run.options() };
        options.imply_method();
        options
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
        let Some(targets) = &self.targets else { return Ok(Vec::new()) };
        parse_list_or_file("--targets", targets, |text| parse_targets(text, model))
    }
}

/// Parses the file that a flag's value names, or else the value itself.
pub fn parse_list_or_file<T>(
    flag: &str,
    value: &str,
    parse: impl FnOnce(&str) -> Result<T>,
) -> Result<T> {
    if Path::new(value).is_file() || value.starts_with("/dev/") {
        return parse_file(Path::new(value), parse);
    }
    parse(value).map_err(|error| {
        error.without_line().about(format_args!("{flag} is no file, and as a list"))
    })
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

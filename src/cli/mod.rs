//! The command line: arguments, progress and the files written. No inference happens here.

mod allocator;
mod args;
mod cases;
mod convert;
mod denoise;
#[cfg(feature = "fit")]
mod fit;
mod generate;
mod info;
mod job;
mod learn;
mod map;
mod merge;
mod model;
mod progress;
mod sample;
mod scan;
mod score;
mod signals;
mod terminal;
mod topology;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

pub use self::allocator::ExitWhenFull;
use crate::error::{ErrorKind, Result, bail};

/// A fast, exact, parallel Gibbs sampler for large discrete factor graphs.
#[derive(Parser)]
#[command(name = "heatbath", version, max_term_width = 100)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Sample(sample::SampleCommand),
    Map(map::MapCommand),
    Generate(generate::GenerateCommand),
    Convert(convert::ConvertCommand),
    Info(info::InfoCommand),
    Denoise(denoise::DenoiseCommand),
    Score(score::ScoreCommand),
    Scan(scan::ScanCommand),
    Learn(learn::LearnCommand),
    #[cfg(feature = "fit")]
    Fit(fit::FitCommand),
    Merge(merge::MergeCommand),
    Topology(topology::TopologyCommand),
    /// Print a shell's completion script
    Completions {
        shell: clap_complete::Shell,
    },
    /// Print the man page of heatbath, or of one of its commands
    Man {
        command: Option<String>,
    },
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    run_command(std::env::args_os().collect()).into()
}

/// Returns the exit status. Bad usage exits with status 2, inside clap.
pub fn run_command(arguments: Vec<OsString>) -> u8 {
    let outcome = match Arguments::parse_from(arguments).command {
        Command::Sample(command) => command.run(),
        Command::Map(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Convert(command) => command.run(),
        Command::Info(command) => command.run(),
        Command::Denoise(command) => command.run(),
        Command::Score(command) => command.run(),
        Command::Scan(command) => command.run(),
        Command::Learn(command) => command.run(),
        #[cfg(feature = "fit")]
        Command::Fit(command) => command.run(),
        Command::Merge(command) => command.run(),
        Command::Topology(command) => command.run(),
        Command::Completions { shell } => completions(shell),
        Command::Man { command } => man(command.as_deref()),
    };
    match outcome {
        Ok(()) => 0,
        Err(error) if error.kind() == ErrorKind::Canceled => {
            terminal::say(error);
            signals::TEMPORARY_FAILURE
        }
        Err(error) => {
            terminal::say(format_args!("error: {error}"));
            1
        }
    }
}

fn completions(shell: clap_complete::Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "heatbath", &mut script);
    terminal::print(|out| Ok(out.write_all(&script)?))
}

fn man(name: Option<&str>) -> Result<()> {
    let mut root = Arguments::command();
    root.build();
    let Some(command) = name.map_or(Some(&root), |name| root.find_subcommand(name)) else {
        bail!("there is no command `{}`", name.unwrap_or_default());
    };
    terminal::print(|out| Ok(clap_mangen::Man::new(command.clone()).render(out)?))
}

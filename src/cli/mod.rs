//! The command line: arguments, progress and the files written. No inference happens here.

mod args;
mod convert;
mod denoise;
mod generate;
mod info;
mod sample;
mod score;
mod terminal;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A fast, exact, parallel Gibbs sampler for large discrete factor graphs.
#[derive(Parser)]
#[command(name = "heatbath", version, max_term_width = 100)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Sample(sample::Sample),
    Generate(generate::Generate),
    Convert(convert::Convert),
    Info(info::Info),
    Denoise(denoise::Denoise),
    Score(score::Score),
}

/// Runs the command in the process's arguments. Bad usage exits with status 2, inside clap.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Sample(command) => command.run(),
        Command::Generate(command) => command.run(),
        Command::Convert(command) => command.run(),
        Command::Info(command) => command.run(),
        Command::Denoise(command) => command.run(),
        Command::Score(command) => command.run(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::say(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

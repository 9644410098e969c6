//! The `heatbath` command.

use std::process::ExitCode;

use heatbath::ExitWhenFull;

#[global_allocator]
static ALLOCATOR: ExitWhenFull = ExitWhenFull;

fn main() -> ExitCode {
    heatbath::command_line()
}

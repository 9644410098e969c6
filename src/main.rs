//! The `heatbath` command.

fn main() -> std::process::ExitCode {
    heatbath::command_line()
}

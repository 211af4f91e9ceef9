//! The `rulecache` command.

fn main() -> std::process::ExitCode {
    rulecache::run_command_line()
}

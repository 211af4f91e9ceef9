//! The command line: arguments, progress and exit codes. One file for each command.
//!
//! Results go to standard output and everything else to standard error. The exit code is 0 when
//! done, 1 on failure and 2 on wrong usage.

mod daemon;
mod demo;
mod destination;
mod entries;
mod export;
mod fabric;
mod generate;
mod output;
mod progress;
mod replay;
mod routes;
mod run;
mod sizes;
mod status;
#[cfg(target_os = "linux")]
mod watch;

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::config::ConfigError;
use crate::log;
use crate::printable;

/// Run a full Internet routing table on a switch that is too small for it
#[derive(Parser)]
#[command(name = "rulecache", version, after_help = "Start with:\n  rulecache demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Replay(Box<replay::Args>),
    Routes(routes::Args),
    Generate(generate::Args),
    #[cfg(target_os = "linux")]
    Watch(watch::Args),
    Run(run::Args),
    Status(status::StatusArgs),
    Explain(status::ExplainArgs),
    Entries(entries::Args),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  rulecache completions bash > ~/.local/share/bash-completion/completions/rulecache"
    )]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = "Example:\n  rulecache man | man -l -")]
    Man,
}

/// Runs the `rulecache` command with the arguments of this process.
pub fn run_command_line() -> ExitCode {
    let code = match run(parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => match error.downcast::<clap::Error>() {
            Ok(usage) => usage.exit(),
            Err(error) => {
                let text = format!("error: {error:#}");
                match error.downcast_ref() {
                    Some(ConfigError::Line { .. }) => output::tell_lines(&text),
                    _ => output::tell(text),
                }
                ExitCode::FAILURE
            }
        },
    };
    log::flush();
    code
}

/// An error of the parser quotes its argument raw, so it is made anew from escaped arguments.
fn parse() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        let escaped = std::env::args_os().map(|argument| {
            argument.to_str().map(|text| printable::line(text).into()).unwrap_or(argument)
        });
        Cli::try_parse_from(escaped).err().unwrap_or(error).exit()
    })
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Routes(args) => routes::run(&args),
        Command::Generate(args) => generate::run(&args),
        #[cfg(target_os = "linux")]
        Command::Watch(args) => watch::run(&args),
        Command::Run(args) => run::run(&args),
        Command::Status(args) => status::status(&args),
        Command::Explain(args) => status::explain(&args),
        Command::Entries(args) => entries::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rulecache", &mut script);
            output::print(|out| out.write_all(&script))
        }
        Command::Man => output::print(|out| clap_mangen::Man::new(Cli::command()).render(out)),
    }
}

/// An error in the arguments that the parser cannot see. It exits with 2.
fn wrong_usage(message: &str) -> anyhow::Error {
    let message = printable::line(message) + "\n";
    clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, message).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_an_example_that_parses() {
        for command in Cli::command().get_subcommands() {
            let help = command.get_after_help().unwrap().to_string().replace("\\\n", " ");
            let examples: Vec<_> =
                help.lines().filter_map(|line| line.split_once("rulecache ")).collect();
            assert!(!examples.is_empty(), "{}", command.get_name());
            for (_, example) in examples {
                let words =
                    example.split_whitespace().take_while(|word| !matches!(*word, "|" | ">"));
                Cli::try_parse_from(["rulecache"].into_iter().chain(words)).unwrap();
            }
        }
    }
}

//! `tidelab completions` and `tidelab man`.

use std::io::Write;

use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

use super::CommandLine;
use crate::support::output::Output;
use crate::support::problem::Result;

#[derive(clap::Args)]
pub struct Arguments {
    /// The shell to write the script for
    shell: Shell,
}

/// Prints the completion script for a shell.
pub fn completions(arguments: Arguments) -> Result<()> {
    // The script is made in memory first, since the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(
        arguments.shell,
        &mut CommandLine::command(),
        "tidelab",
        &mut script,
    );
    print(|output| output.write_all(&script))
}

/// Prints one man page, with a section for each command.
pub fn man() -> Result<()> {
    let mut command = CommandLine::command().disable_help_subcommand(true);
    command.build();
    print(|output| {
        let page = Man::new(command.clone());
        page.render_title(output)?;
        page.render_name_section(output)?;
        page.render_synopsis_section(output)?;
        page.render_options_section(output)?;
        command
            .get_subcommands()
            .try_for_each(|command| section(command, output))
    })
}

fn section(command: &Command, output: &mut Output) -> std::io::Result<()> {
    if command.has_subcommands() {
        return command
            .get_subcommands()
            .try_for_each(|command| section(command, output));
    }
    let page = Man::new(command.clone());
    let mut parts = Vec::new();
    page.render_description_section(&mut parts)?;
    page.render_synopsis_section(&mut parts)?;
    page.render_options_section(&mut parts)?;
    let name = command.get_bin_name().unwrap_or(command.get_name());
    writeln!(output, ".SH \"{}\"", name.to_uppercase())?;
    for line in String::from_utf8_lossy(&parts).lines() {
        // The command's own headings become paragraphs of its section.
        let line = if line.starts_with(".SH ") {
            ".PP"
        } else {
            line
        };
        writeln!(output, "{line}")?;
    }
    Ok(())
}

fn print(write: impl FnOnce(&mut Output) -> std::io::Result<()>) -> Result<()> {
    let mut output = Output::stdout();
    write(&mut output).map_err(output.failure())?;
    output.finish()
}

//! Builds the benchmarks and what they measure, installs their peers from PyPI, and runs them.

use std::process::Command;

use crate::{Outcome, repository, target_folder};

#[derive(clap::Args)]
#[command(disable_help_flag = true)]
pub struct Arguments {
    /// For the benchmarks, which explain them under --help
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<String>,
}

pub fn run(Arguments { arguments }: Arguments) -> Outcome {
    let target = target_folder()?;
    let cargo = std::env::var_os("CARGO").unwrap_or("cargo".into());
    let packages =
        ["tidelab", "tidelab-agent", "tidelab-bench"].map(|name| format!("--package={name}"));
    succeed(
        Command::new(cargo)
            .args(["build", "--release", "--locked"])
            .args(packages)
            .current_dir(repository()),
    )?;
    let mut bench = Command::new(target.join("release/tidelab-bench"));
    if !arguments
        .iter()
        .any(|argument| argument.starts_with("--python") || argument == "--help")
    {
        let python = target.join("python/bin/python3");
        if !python.exists() {
            succeed(
                Command::new("python3")
                    .args(["-m", "venv"])
                    .arg(target.join("python")),
            )?;
        }
        let install = [
            "-m",
            "pip",
            "install",
            "--quiet",
            "--disable-pip-version-check",
            "--requirement",
        ];
        succeed(
            Command::new(&python)
                .args(install)
                .arg(repository().join("bench/requirements.txt")),
        )?;
        bench.arg("--python").arg(python);
    }
    succeed(bench.args(arguments))
}

fn succeed(command: &mut Command) -> Outcome {
    let name = command.get_program().display().to_string();
    let status = command
        .status()
        .map_err(|cause| format!("{name} does not start: {cause}"))?;
    if status.success() {
        Ok(())
    } else {
        Err(format!("{name} failed").into())
    }
}

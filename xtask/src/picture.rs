//! `cargo xtask picture`: the README's picture of the dashboard, drawn by the real program.

use std::fs;
use std::process::{Command, Stdio};

use crate::{Outcome, repository, target_folder};

const PICTURE: &str = "docs/dashboard.svg";

pub fn run() -> Outcome {
    let recording = target_folder()?.join("picture.tidelab");
    if recording.exists() {
        fs::remove_file(&recording)?;
    }
    let tidelab = |before: &[&str], after: &[&str]| -> Outcome {
        let mut command = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
        command
            .args(["run", "--quiet", "--package", "tidelab", "--"])
            .args(before)
            .arg(&recording)
            .args(after);
        let status = command
            .current_dir(repository())
            .stdout(Stdio::null())
            .status()?;
        if status.success() {
            Ok(())
        } else {
            Err(format!("tidelab {} failed", before[0]).into())
        }
    };
    tidelab(&["demo", "--headless", "-o"], &[])?;
    tidelab(
        &["replay"],
        &[
            "--at",
            "2025-06-11 17:00",
            "--size",
            "104x28",
            "-o",
            PICTURE,
        ],
    )?;
    println!("Wrote {PICTURE}");
    Ok(())
}

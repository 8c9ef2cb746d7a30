//! Runs a flasher, with no shell, and says why it failed.

use std::fs::{self, File};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::Command;

pub const TIMEOUT: Duration = Duration::from_secs(180);
/// How much of the end of its output goes into a message.
const QUOTED_BYTES: usize = 400;

/// Runs the command `words` with its placeholders filled in. Its output stays in `log`.
pub async fn run(words: &[String], port: &Path, image: &Path, log: &Path) -> Result<(), String> {
    let (program, arguments) = words.split_first().ok_or("the flasher names no program")?;
    let fill = |word: &String| {
        word.replace("{image}", &image.to_string_lossy())
            .replace("{port}", &port.to_string_lossy())
    };
    // A file and not a pipe, which a child that the flasher leaves behind would hold open.
    let streams = File::create(log).and_then(|file| Ok((file.try_clone()?, file)));
    let (out, errors) =
        streams.map_err(|cause| format!("{} cannot be written: {cause}", log.display()))?;
    let mut command = Command::new(program);
    command
        .args(arguments.iter().map(fill))
        .stdin(Stdio::null())
        .stdout(out)
        .stderr(errors)
        .kill_on_drop(true);
    let failure = match tokio::time::timeout(TIMEOUT, command.status()).await {
        Ok(Ok(status)) if status.success() => return Ok(()),
        Ok(Ok(status)) => format!("failed ({status})"),
        Ok(Err(cause)) => {
            return Err(format!(
                "the flasher {program} does not start: {cause}. Install it, \
                 or correct the agent's settings"
            ));
        }
        Err(_) => format!("was stopped after {} s", TIMEOUT.as_secs()),
    };
    let output = fs::read(log).unwrap_or_default();
    let said = String::from_utf8_lossy(&output[output.len().saturating_sub(QUOTED_BYTES)..]);
    let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
    Err(format!(
        "the flasher {program} {failure}, saying {said:?}. All of its output is in {}",
        log.display()
    ))
}

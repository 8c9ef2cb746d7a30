//! The agent's own `settings.toml`, which alone decides what may be run to flash a board.

use std::io;
use std::path::Path;

use toml_edit::Document;

/// The name of the settings file in the state folder.
pub const FILE: &str = "settings.toml";

/// A line that suits the board, for the message that says it is missing.
fn example(board: &str) -> String {
    let command = match board {
        "rak4631" => r#""flash-rak4631", "{port}", "{image}""#,
        "esp32c3" => r#""espflash", "flash", "--chip", "esp32c3", "--port", "{port}", "{image}""#,
        "qemu" => r#""tidelab", "emulate", "--restart", "{port}", "--image", "{image}""#,
        _ => r#""PROGRAM", "{port}", "{image}""#,
    };
    format!("flashers.{board} = [{command}]")
}

/// Returns the board's flasher, as a program and its arguments. The file is read each time, so a
/// change needs no restart.
pub fn flasher(state: &Path, board: &str) -> Result<Option<Vec<String>>, String> {
    let path = state.join(FILE);
    let text = match std::fs::read_to_string(&path) {
        Ok(text) => text,
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(cause) => {
            return Err(format!(
                "{} cannot be read: {cause}. It must be UTF-8 text",
                path.display()
            ));
        }
    };
    let problem = |place: Option<std::ops::Range<usize>>, what: &str| {
        let line = 1 + text
            .bytes()
            .take(place.unwrap_or_default().start)
            .filter(|byte| *byte == b'\n')
            .count();
        format!(
            "{}, line {line}: {}. Write it as {}",
            path.display(),
            what.trim_end(),
            example(board)
        )
    };
    let document =
        Document::parse(text.as_str()).map_err(|error| problem(error.span(), error.message()))?;
    if let Some(key) = document
        .iter()
        .find(|(key, _)| *key != "flashers")
        .and_then(|(key, _)| document.key(key))
    {
        return Err(problem(
            key.span(),
            &format!("there is no setting {:?}", key.get()),
        ));
    }
    let Some(item) = document
        .get("flashers")
        .and_then(|flashers| flashers.get(board))
    else {
        return Ok(None);
    };
    let words: Option<Vec<String>> = item.as_array().and_then(|words| {
        words
            .iter()
            .map(|word| word.as_str().map(String::from))
            .collect()
    });
    match words {
        Some(words) if words.iter().skip(1).any(|word| word.contains("{image}")) => Ok(Some(words)),
        _ => Err(problem(
            item.span(),
            "a flasher is a list of a program and its arguments, with {image} among them",
        )),
    }
}

/// The message that tells the user how to set a flasher for the board.
pub fn lacks_flasher(state: &Path, board: &str) -> String {
    let path = state.join(FILE);
    format!(
        "no flasher is set for the board {board}. At the top of {}, add the line {}",
        path.display(),
        example(board)
    )
}

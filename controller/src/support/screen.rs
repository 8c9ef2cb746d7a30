//! Formats text for a terminal. Control characters from users and devices never reach it.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

/// Whether a character can move the cursor, start an escape sequence or reverse the text.
fn controls_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Returns the text as one line, with each control character replaced.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|character| {
            if controls_terminal(character) {
                '\u{fffd}'
            } else {
                character
            }
        })
        .collect()
}

/// Replaces control characters as [`printable`] does, but keeps line ends and tabs. Every character
/// stays at its byte offset, so that spans into the text still hold.
pub fn masked(text: &str) -> String {
    let mask = |(place, character): (usize, char)| match character {
        '\n' | '\t' => character,
        '\r' if text[place..].starts_with("\r\n") => character,
        _ if controls_terminal(character) => ['?', '¿', '\u{fffd}'][character.len_utf8() - 1],
        _ => character,
    };
    text.char_indices().map(mask).collect()
}

/// Prints a line on stderr. Errors are ignored, since a closed stderr must not end a campaign.
pub fn say(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

/// Prints a warning on stderr.
pub fn warn(line: impl Display) {
    say(format_args!("warning: {line}"));
}

/// Formats a duration with up to two units, such as `1 h 05 min`.
pub fn span(duration: Duration) -> String {
    let seconds = duration.as_secs();
    match seconds {
        0 if !duration.is_zero() => format!("{} ms", (duration.as_secs_f64() * 1e4).round() / 10.0),
        0..10 => format!("{} s", (duration.as_secs_f64() * 100.0).round() / 100.0),
        10..120 => format!("{seconds} s"),
        120..3600 => format!("{} min {:02} s", seconds / 60, seconds % 60),
        3600..172_800 => format!("{} h {:02} min", seconds / 3600, seconds / 60 % 60),
        _ => format!("{} d {} h", seconds / 86_400, seconds / 3600 % 24),
    }
}

/// Formats a duration as [`span`] does, but leaves out a trailing `00 s` or `00 min`.
pub fn brief_span(duration: Duration) -> String {
    span(duration).replace(" 00 s", "").replace(" 00 min", "")
}

/// Formats a number with this many decimals, or a dash if it is unknown.
pub fn figure(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(
        || "-".into(),
        |value| format!("{:.decimals$}", rounded(value, decimals)),
    )
}

/// Formats a ratio in percent. It shows as 100.0 only if it is exactly 1, and as 0.0 only if it is
/// exactly 0.
pub fn percent(ratio: Option<f64>) -> String {
    let shown = |ratio: f64| {
        if ratio.fract() == 0.0 {
            ratio
        } else {
            ratio.clamp(0.001, 0.999)
        }
    };
    figure(ratio.map(|ratio| 100.0 * shown(ratio)), 1)
}

/// Formats a count with its noun, as in `1 flow` and `2 flows`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Rounds to this many decimals. The result is never negative zero.
pub fn rounded(value: f64, decimals: usize) -> f64 {
    let scale = 10f64.powi(decimals as i32);
    (value * scale).round() / scale + 0.0
}

/// Formats rows as aligned columns. The first `labels` columns are aligned left, and the others
/// right.
pub fn columns(rows: &[Vec<String>], labels: usize) -> Vec<String> {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..rows.iter().map(Vec::len).max().unwrap_or(0))
        .map(width)
        .collect();
    let cell = |(column, cell): (usize, &String)| {
        let width = widths[column].unwrap_or(0).min(200);
        if column < labels {
            format!("{cell:width$}")
        } else {
            format!("{cell:>width$}")
        }
    };
    let line = |row: &Vec<String>| {
        let cells: Vec<String> = row.iter().enumerate().map(cell).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escape_sequences_and_reversals_are_taken_out() {
        let text = "a\u{1b}[2J\u{9b}\u{202e}é\r\nb\r";
        assert_eq!(printable(text), "a�[2J��é��b�");
        assert_eq!(masked(text), "a?[2J¿�é\r\nb?");
        assert_eq!(masked(text).len(), text.len());
    }
}

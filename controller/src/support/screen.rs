//! Text for a terminal. What users and devices wrote can never steer it.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

fn steers(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// One line with no control characters.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|character| {
            if steers(character) {
                '\u{fffd}'
            } else {
                character
            }
        })
        .collect()
}

/// As [`printable`], but it keeps lines, and every character stays at its byte.
pub fn masked(text: &str) -> String {
    let mask = |(place, character): (usize, char)| match character {
        '\n' | '\t' => character,
        '\r' if text[place..].starts_with("\r\n") => character,
        _ if steers(character) => ['?', '¿', '\u{fffd}'][character.len_utf8() - 1],
        _ => character,
    };
    text.char_indices().map(mask).collect()
}

/// A line on stderr. A closed stderr must not end a campaign.
pub fn say(line: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}

pub fn warn(line: impl Display) {
    say(format_args!("warning: {line}"));
}

/// A duration to two units, such as `1 h 05 min`.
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

/// The same, without a second unit that is zero.
pub fn brief_span(duration: Duration) -> String {
    span(duration).replace(" 00 s", "").replace(" 00 min", "")
}

/// A number, or a dash for an unknown one.
pub fn figure(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(
        || "-".into(),
        |value| format!("{:.decimals$}", rounded(value, decimals)),
    )
}

/// A ratio in percent, which shows as 100.0 only if it is whole, and as 0.0 only if it is nil.
pub fn percent(ratio: Option<f64>) -> String {
    figure(
        ratio.map(|ratio| {
            100.0
                * if ratio.fract() == 0.0 {
                    ratio
                } else {
                    ratio.clamp(0.001, 0.999)
                }
        }),
        1,
    )
}

/// As in `1 flow` and `2 flows`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Never negative zero.
pub fn rounded(value: f64, decimals: usize) -> f64 {
    let scale = 10f64.powi(decimals as i32);
    (value * scale).round() / scale + 0.0
}

/// Rows as aligned columns. The first `labels` columns are set left, and the others right.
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
    rows.iter()
        .map(|row| {
            row.iter()
                .enumerate()
                .map(cell)
                .collect::<Vec<_>>()
                .join("  ")
                .trim_end()
                .into()
        })
        .collect()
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

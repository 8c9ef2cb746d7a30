//! The looser ways in which programs and people spell a time in a table.

use std::sync::LazyLock;

use regex_lite::Regex;

use super::time::{DateOrder, Written};

/// The abbreviations of time zones that have only one meaning, with their offsets.
const ZONES: [(&str, &str); 20] = [
    ("WET", "+00"),
    ("WEST", "+01"),
    ("CET", "+01"),
    ("MEZ", "+01"),
    ("CEST", "+02"),
    ("MESZ", "+02"),
    ("EET", "+02"),
    ("EEST", "+03"),
    ("JST", "+09"),
    ("AEST", "+10"),
    ("AEDT", "+11"),
    ("NZST", "+12"),
    ("NZDT", "+13"),
    ("BRT", "-03"),
    ("EDT", "-04"),
    ("EST", "-05"),
    ("MDT", "-06"),
    ("MST", "-07"),
    ("PDT", "-07"),
    ("PST", "-08"),
];

/// Patterns and their replacements, which are applied in turn to make a time's text regular.
const REWRITES: [(&str, &str); 13] = [
    // This removes brackets, a spreadsheet's mark for text, and the zone's long name that
    // JavaScript puts after the offset.
    (r"^[\['(]|[\]']$|\s\(.*\)$", ""),
    (r"\s+|\u{a0}|\u{202f}", " "),
    (r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
    (r"(?i)(\d)(?:st|nd|rd|th)\b(?: of)?", "$1"),
    (r"(?i)\b(sep)t\b\.?|\b([a-z]{3})\.", "$1$2"),
    (r"(?i)\b([ap])\. ?m\.", "${1}m"),
    (r"(?i),? (?:at|@|-) (\d+:)", " $1"),
    (
        r"^(\d{4}) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일]",
        "$1-$2-$3 ",
    ),
    // This moves the year forward, in the form that C's `ctime` and the `date` command print.
    (
        r"^([A-Za-z]{3} \d+) ([\d:.]+(?: [AP]M)?(?: [A-Z]+| [+-]\d+)?) (\d{4})$",
        "$1 $3 $2",
    ),
    // These mean several zones each, so the time is a local one.
    (r" (?:BST|CST|CDT|IST)$", ""),
    (r"^(\d+/[A-Za-z]{3}/\d{4}):", "$1 "),
    (r"([ _T]\d\d)-(\d\d)-(\d\d)$", "$1:$2:$3"),
    (r" (\d\d?) ?h ?(\d\d)$", " $1:$2"),
];

/// Parses a time as [`Written::parse`] does, and failing that, after rewriting its text.
pub fn parse(text: &str, order: Option<DateOrder>) -> Option<Written> {
    static RULES: LazyLock<Vec<Regex>> = LazyLock::new(|| {
        REWRITES
            .iter()
            .map(|(rule, _)| Regex::new(rule).expect("the tests compile it"))
            .collect()
    });
    // A date of plain digits needs no rewriting, and a log may have millions of them.
    let is_plain = |byte: u8| byte.is_ascii_digit() || b"/:. APM".contains(&byte);
    let may_be_time = (8..80).contains(&text.len())
        && !text.bytes().all(is_plain)
        && text.parse::<f64>().is_err();
    Written::parse(text, order).or_else(|| {
        let rewrite = |text: String, (rule, (_, to)): (&Regex, (&str, &str))| {
            rule.replace_all(&text, to).into_owned()
        };
        let text = RULES
            .iter()
            .zip(REWRITES)
            .fold(may_be_time.then(|| text.to_owned())?, rewrite);
        let named = ZONES.iter().find_map(|(name, offset)| {
            Some(format!(
                "{} {offset}",
                text.strip_suffix(name)?.strip_suffix(' ')?
            ))
        });
        Written::parse(&named.unwrap_or(text), order)
    })
}

#[cfg(test)]
mod tests {
    use chrono_tz::Tz;
    use tidelab_models::time::UtcTime;

    use super::*;

    #[test]
    fn loose_spellings_of_one_moment_agree() {
        for text in [
            "Sun Jun 30 14:30:00 2024",
            "Sun Jun 30 15:30:00 CEST 2024",
            "Sun Jun 30 2024 14:30:00 GMT+0100 (Western European Summer Time)",
            "Sunday, June 30th, 2024 at 2:30 p.m.",
            "6/30/2024 2:30\u{202f}PM",
            "[30/Jun/2024:13:30:00 +0000]",
            "30-Jun-24 14:30",
            "30.06.24 14.30.00",
            "2024-06-30_14-30-00",
            "2024-06-30 14h30",
            "2024-06-30 14:30:00:000",
            "2024-06-30 06:30:00 PDT",
            "2024年6月30日 14:30",
        ] {
            let time = parse(text, None).or(parse(text, Some(DateOrder::Mdy)));
            // `date -u -d '2024-06-30 13:30' +%s`
            let expected = Some(UtcTime(1_719_754_200_000_000));
            assert_eq!(
                time.and_then(|time| time.in_zone(Tz::Europe__Lisbon).single()),
                expected,
                "{text}"
            );
        }
    }
}

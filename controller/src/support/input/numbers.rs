//! Reads the numbers in a table's cells, as different countries and programs write them.

/// With a decimal point or comma. Where there are both, the first groups thousands.
pub fn number(cell: &str) -> Option<f64> {
    let plain = cell.parse().ok().or_else(|| {
        // Every cell of a time comes by here.
        if cell.contains(':') {
            return None;
        }
        let mut text = cell
            .trim_start_matches('\'')
            .replace('−', "-")
            .replace([' ', '\u{a0}', '\u{202f}'], "");
        // An East Asian keyboard types wide ones.
        text = text
            .chars()
            .map(|it| {
                if ('＋'..='９').contains(&it) {
                    char::from((it as u32 - 0xFEE0) as u8)
                } else {
                    it
                }
            })
            .collect();
        if let (Some(point), Some(comma)) = (text.rfind('.'), text.rfind(',')) {
            text = text.replace(if point < comma { '.' } else { ',' }, "");
        }
        text.replace(',', ".").parse().ok()
    });
    plain.filter(|number: &f64| number.is_finite())
}

/// The decimal mark that a number shows beyond doubt. `1,990` and `1.990` show none.
pub fn decimal_mark(cell: &str) -> Option<char> {
    let place = cell.rfind(['.', ',']).filter(|_| number(cell).is_some())?;
    let (whole, fraction) = (
        cell[..place].trim_start_matches(['-', '+']),
        &cell[place + 1..],
    );
    let may_group =
        fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
    cell[place..].chars().next().filter(|_| !may_group)
}

/// The decimal mark of a table, if all its numbers that show one agree.
pub fn agreed_mark(marks: impl IntoIterator<Item = char>) -> Option<char> {
    let mut marks = marks.into_iter();
    marks
        .next()
        .filter(|first| marks.all(|other| other == *first))
}

/// In a table whose decimal mark may be known, so that `1,990` can be a thousand and more.
pub fn marked_number(cell: &str, mark: Option<char>) -> Option<f64> {
    match mark.filter(|_| decimal_mark(cell).is_none()) {
        Some(mark) => number(&cell.replace(if mark == '.' { ',' } else { '.' }, "")),
        None => number(cell),
    }
}

/// A number, and the letters after it.
pub fn with_unit(cell: &str) -> (&str, &str) {
    let (figure, unit) = cell.split_at(cell.trim_end_matches(char::is_alphabetic).len());
    (figure.trim(), unit)
}

/// A number, with or without a unit.
pub fn is_figure(cell: &str) -> bool {
    number(with_unit(cell).0).is_some()
}

/// The ways in which programs write that they have no value.
pub fn is_missing(cell: &str) -> bool {
    [
        "", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "\\n", "?",
    ]
    .iter()
    .any(|mark| cell.eq_ignore_ascii_case(mark))
}

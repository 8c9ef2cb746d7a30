//! Reads the numbers in a table's cells, as different countries and programs write them.

/// Parses a finite number with a decimal point or comma. Where there are both, the first groups
/// thousands.
pub fn number(cell: &str) -> Option<f64> {
    let number = cell.parse().ok().or_else(|| localised_number(cell));
    number.filter(|number| number.is_finite())
}

/// Parses a number that has a decimal comma, grouped thousands or characters beyond ASCII.
fn localised_number(cell: &str) -> Option<f64> {
    // Every cell that holds a time is tried as a number too, so those are refused early.
    if cell.contains(':') {
        return None;
    }
    let text = cell
        .trim_start_matches('\'')
        .replace('−', "-")
        .replace([' ', '\u{a0}', '\u{202f}'], "");
    let mut text: String = text.chars().map(from_full_width).collect();
    if let (Some(point), Some(comma)) = (text.rfind('.'), text.rfind(',')) {
        text = text.replace(if point < comma { '.' } else { ',' }, "");
    }
    text.replace(',', ".").parse().ok()
}

/// Turns a full-width digit or sign, as an East Asian keyboard types it, into ASCII.
fn from_full_width(character: char) -> char {
    if ('＋'..='９').contains(&character) {
        char::from((character as u32 - 0xFEE0) as u8)
    } else {
        character
    }
}

/// Returns the decimal mark that a number shows beyond doubt. `1,990` and `1.990` show none.
pub fn decimal_mark(cell: &str) -> Option<char> {
    let place = cell.rfind(['.', ',']).filter(|_| number(cell).is_some())?;
    let whole = cell[..place].trim_start_matches(['-', '+']);
    let fraction = &cell[place + 1..];
    let may_group =
        fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
    cell[place..].chars().next().filter(|_| !may_group)
}

/// Returns the decimal mark of a table, if all its numbers that show one agree.
pub fn agreed_mark(marks: impl IntoIterator<Item = char>) -> Option<char> {
    let mut marks = marks.into_iter();
    marks
        .next()
        .filter(|first| marks.all(|other| other == *first))
}

/// Parses a number from a table whose decimal mark may be known. With a point as the mark, `1,990`
/// is 1990.
pub fn marked_number(cell: &str, mark: Option<char>) -> Option<f64> {
    match mark.filter(|_| decimal_mark(cell).is_none()) {
        Some(mark) => number(&cell.replace(if mark == '.' { ',' } else { '.' }, "")),
        None => number(cell),
    }
}

/// Splits a cell into its number and the letters after that.
pub fn with_unit(cell: &str) -> (&str, &str) {
    let (figure, unit) = cell.split_at(cell.trim_end_matches(char::is_alphabetic).len());
    (figure.trim(), unit)
}

/// Whether a cell is a number, with or without a unit.
pub fn is_figure(cell: &str) -> bool {
    number(with_unit(cell).0).is_some()
}

/// Whether a cell is one of the ways in which programs write that they have no value.
pub fn is_missing(cell: &str) -> bool {
    [
        "", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "\\n", "?",
    ]
    .iter()
    .any(|mark| cell.eq_ignore_ascii_case(mark))
}

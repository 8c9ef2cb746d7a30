//! Reads the rows of a table of any size, and the numbers in their cells.

use crate::support::input::stored::InputFile;
use crate::support::input::table::{Row, Table, is_missing, number, with_unit};
use crate::support::input::text::Text;
use crate::support::problem::Result;

/// Streams the rows of the whole file, under a header that was found in its first block.
pub fn rows<'a>(log: &'a InputFile, table: &'a Table) -> Result<impl Iterator<Item = Result<Row>>> {
    let mut text = Text::new(log)?;
    let blocks = std::iter::from_fn(move || text.lines().transpose());
    Ok(blocks.flat_map(|block| match block {
        Ok((first, text)) => table
            .rows_of(&text, first)
            .filter(|row| row.line > table.header_line())
            .map(Ok)
            .collect(),
        Err(problem) => vec![Err(problem)],
    }))
}

/// Reads a number that may be followed by one of `units`. Returns `Ok(None)` if the value is
/// missing, and `Err` if the cell holds something else.
pub fn value(cell: &str, units: &[&str]) -> Result<Option<f64>, ()> {
    let (figure, unit) = with_unit(cell);
    let is_known = unit.is_empty() || units.iter().any(|known| unit.eq_ignore_ascii_case(known));
    if is_missing(cell) {
        Ok(None)
    } else {
        number(figure).filter(|_| is_known).map(Some).ok_or(())
    }
}

/// Reads a count that fits in 32 bits. Points or commas may group its thousands, and `4.0` is 4.
pub fn whole(cell: &str) -> Option<i64> {
    let is_grouped = |mark| {
        cell.split(mark)
            .skip(1)
            .all(|group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let grouped = || {
        [',', '.']
            .into_iter()
            .find(|mark| cell.contains(*mark) && is_grouped(*mark))
            .and_then(|mark| cell.replace(mark, "").parse().ok())
    };
    let count = cell.parse().ok().or_else(grouped).or_else(|| {
        number(cell)
            .filter(|count| count.fract() == 0.0)
            .map(|count| count as i64)
    });
    count.filter(|count| (0..=u32::MAX.into()).contains(count))
}

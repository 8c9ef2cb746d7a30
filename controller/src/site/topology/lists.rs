//! Tables of links and of flows. The header may be left out.

use std::collections::HashMap;

use tidelab_models::net::Flow;
use tidelab_models::net::edf::{LONGEST_SLOTFRAME, hyperperiod};

use super::{MOST_NODES, Topology};
use crate::support::input::table::{
    DELIMITERS, Row, cells, column, ignored, is_missing, key, number,
};
use crate::support::problem::{Problem, Result, Source, suggest};
use crate::support::screen::warn;

const ENDS: [&[&str]; 2] = [
    &["a", "src", "source", "from", "tx", "node1", "nodea"],
    &[
        "b",
        "dst",
        "target",
        "to",
        "rx",
        "node2",
        "nodeb",
        "destination",
    ],
];
const DELIVERY: [&str; 3] = ["pdr", "deliveryratio", "quality"];
const FLOWS: [&[&str]; 2] = [
    &["source", "src", "from", "node"],
    &["periodslots", "period"],
];
const MOST_FLOWS: usize = 2000;
/// How far down a header is looked for.
const PREAMBLE: usize = 20;

/// A table with two main columns, which has been read whole.
pub(super) struct List {
    pub header: Vec<String>,
    /// The places of the two main columns.
    pub columns: [Option<usize>; 2],
    pub rows: Vec<Row>,
}

pub(super) fn problem(source: &Source, row: &Row, what: impl std::fmt::Display) -> Problem {
    Problem::new(format!("{}:{}: {what}", source.name, row.line))
}

/// Where a list's rows begin, and how they are split.
struct Shape {
    /// The number of the header's line, or 0 if there is none.
    header_line: usize,
    delimiter: u8,
    header: Vec<String>,
    columns: [Option<usize>; 2],
}

/// Returns the lines that are not blank, with their numbers. A header may be written as a comment.
fn lines(source: &Source) -> impl Iterator<Item = (&str, usize)> {
    let numbered = source.text.lines().zip(1..);
    numbered.filter(|(line, _)| line.starts_with('#') || !ignored(line))
}

/// Returns the lines below the one with the number `after`, without comments.
fn body(source: &Source, after: usize) -> impl Iterator<Item = (&str, usize)> {
    lines(source).filter(move |(line, number)| *number > after && !line.starts_with('#'))
}

impl Shape {
    /// Looks for a header that has one name from each of `keys`.
    fn with_header(source: &Source, keys: [&[&str]; 2]) -> Option<Self> {
        let as_header = |line: &str, header_line: usize, delimiter: u8| {
            let names = cells(line.trim_start_matches('#'), delimiter);
            let header: Vec<String> = names.iter().map(|name| key(name)).collect();
            let columns = keys.map(|keys| column(&header, keys));
            // Further down, `a,b` is a link unless all above it is a title or a remark.
            let is_row = |line: &str| {
                let cells = cells(line, delimiter);
                let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
                !line.starts_with(['#', '{']) && filled == header.len() && !line.starts_with("sep=")
            };
            let mut above = lines(source).take_while(|(_, number)| *number < header_line);
            let is_first = !above.any(|(line, _)| is_row(line));
            let is_sentence = delimiter == b' ' && header.len() > 4;
            (!columns.contains(&None) && is_first && !is_sentence).then_some(Self {
                header_line,
                delimiter,
                header,
                columns,
            })
        };
        lines(source).take(PREAMBLE).find_map(|(line, number)| {
            DELIMITERS
                .into_iter()
                .find_map(|delimiter| as_header(line, number, delimiter))
        })
    }

    /// Takes the first two columns, split at the first delimiter that the first row has.
    fn without_header(source: &Source) -> Self {
        let first = body(source, 0).next();
        let splits =
            |delimiter: &u8| first.is_some_and(|(line, _)| cells(line, *delimiter).len() > 1);
        Self {
            header_line: 0,
            delimiter: DELIMITERS.into_iter().find(splits).unwrap_or(b','),
            header: Vec::new(),
            columns: [Some(0), Some(1)],
        }
    }
}

impl List {
    /// Reads a list whose two main columns have names among `keys`. `example` is for messages.
    pub(super) fn read(source: &Source, keys: [&[&str]; 2], example: &str) -> Result<Self> {
        let Shape {
            header_line,
            delimiter,
            header,
            columns,
        } = Shape::with_header(source, keys).unwrap_or_else(|| Shape::without_header(source));
        let rows = body(source, header_line).map(|(text, line)| Row {
            line,
            cells: cells(text, delimiter),
            unterminated: false,
        });
        let is_header = |row: &Row| {
            header.len() > 2
                && row
                    .cells
                    .iter()
                    .map(|cell| key(cell))
                    .eq(header.iter().cloned())
        };
        // A row of units or of totals lacks a cell that every true row has.
        let is_units_or_total = |row: &Row| {
            (row.is_units() || row.is_summary())
                && columns
                    .iter()
                    .any(|column| key(row.cell(*column)).is_empty())
        };
        let rows: Vec<Row> = rows
            .filter(|row| !is_units_or_total(row) && !is_header(row))
            .collect();
        if rows.is_empty() {
            let problem = Problem::new(format!("{} has no rows", source.name));
            return Err(problem.fix(format!("write it as {example}")));
        }
        Ok(Self {
            header,
            columns,
            rows,
        })
    }

    fn pair<'a>(&self, source: &Source, row: &'a Row, example: &str) -> Result<[&'a str; 2]> {
        let pair = self.columns.map(|column| row.cell(column));
        let lacks =
            || problem(source, row, "the row lacks a cell").fix(format!("write it as {example}"));
        Some(pair)
            .filter(|pair| !pair.contains(&""))
            .ok_or_else(lacks)
    }
}

/// Reads a delivery ratio, from 0 to 1, in a cell of `row`. Returns `None` if it is missing.
pub(super) fn ratio(source: &Source, row: &Row, cell: &str) -> Result<Option<f64>> {
    if is_missing(cell) {
        return Ok(None);
    }
    let ratio = number(cell).filter(|ratio| (0.0..=1.0).contains(ratio));
    ratio.map(Some).ok_or_else(|| {
        problem(source, row, format!("{cell:?} is no delivery ratio"))
            .fix("give a number from 0 to 1")
    })
}

/// Reads a list of links, each of which works both ways. A column `pdr` may give its delivery.
pub(super) fn links(source: &Source, quality: Option<f64>) -> Result<Topology> {
    const EXAMPLE: &str = "a header a,b and then rows such as pier,buoy";
    let list = List::read(source, ENDS, EXAMPLE)?;
    let mut topology = Topology::default();
    let mut known = HashMap::new();
    let delivery = column(&list.header, &DELIVERY);
    let mut deliveries = HashMap::new();
    // Under a header that lacks one end, the ratios would pass for nodes.
    if list.header.is_empty()
        && list.rows[0]
            .cells
            .iter()
            .any(|cell| DELIVERY.contains(&key(cell).as_str()))
    {
        return Err(
            problem(source, &list.rows[0], "the header does not name both ends")
                .fix(format!("write it as {EXAMPLE}")),
        );
    }
    for row in &list.rows {
        let [one, other] = list
            .pair(source, row, EXAMPLE)?
            .map(|name| topology.node(&mut known, name));
        let ratio = ratio(source, row, row.cell(delivery))?;
        deliveries.insert((one, other), ratio.unwrap_or(1.0));
    }
    if topology.names.len() > MOST_NODES {
        return Ok(topology);
    }
    warn_of_similar_names(source, &topology.names);
    let ends = known.get("a").copied().zip(known.get("b").copied());
    let is_listed = ends
        .is_some_and(|(a, b)| deliveries.contains_key(&(a, b)) || deliveries.contains_key(&(b, a)));
    let has_a_or_b = known.contains_key("a") || known.contains_key("b");
    if list.header == ["a", "b"] && has_a_or_b && !is_listed {
        warn(format_args!(
            "{}: the first a,b is taken as the header; if it is a link, write it twice",
            source.name
        ));
    }
    Ok(Topology::measured(
        topology.names,
        &deliveries,
        quality,
        |_, _| true,
    ))
}

/// Warns of names that differ only in case, accents or punctuation.
fn warn_of_similar_names(source: &Source, names: &[String]) {
    let mut spellings = HashMap::new();
    for name in names.iter().filter(|name| !key(name).is_empty()) {
        if let Some(other) = spellings.insert(key(&deunicode::deunicode(name)), name) {
            warn(format_args!(
                "{}: {other:?} and {name:?} are taken as two nodes; \
                 if they are one, spell them alike",
                source.name
            ));
        }
    }
}

/// Reads a list of flows, each with its source and its period in slots. `names` are the nodes'.
pub fn flows(source: &Source, names: &[String]) -> Result<Vec<Flow>> {
    const EXAMPLE: &str = "a header source,period_slots and then rows such as buoy,64";
    let list = List::read(source, FLOWS, EXAMPLE)?;
    let mut slotframe = 1;
    if let Some(row) = list.rows.get(MOST_FLOWS) {
        return Err(
            problem(source, row, format!("the planner takes {MOST_FLOWS} flows"))
                .fix("split the network"),
        );
    }
    let flow = |row: &Row| {
        let [name, period] = list.pair(source, row, EXAMPLE)?;
        let slots = number(period).filter(|slots| {
            slots.fract() == 0.0 && (1.0..=f64::from(LONGEST_SLOTFRAME)).contains(slots)
        });
        let period = slots.ok_or_else(|| {
            problem(source, row, format!("{period:?} is no period")).fix(format!(
                "give a whole number of slots, from 1 to {LONGEST_SLOTFRAME}"
            ))
        })? as u32;
        slotframe = hyperperiod([slotframe, period]).ok_or_else(|| {
            let what = format!(
                "with this period, the schedule repeats only after over {LONGEST_SLOTFRAME} slots"
            );
            problem(source, row, what).fix("take powers of two")
        })?;
        let unknown = || {
            problem(source, row, format!("no link has a node {name:?}"))
                .fix(suggest(name, names.iter().map(String::as_str)))
        };
        Ok(Flow {
            source: names
                .iter()
                .position(|known| known == name)
                .ok_or_else(unknown)?,
            period,
        })
    };
    list.rows.iter().map(flow).collect()
}

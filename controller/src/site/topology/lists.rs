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

pub(super) struct List {
    pub header: Vec<String>,
    /// Of the two columns that were asked for.
    pub columns: [Option<usize>; 2],
    pub rows: Vec<Row>,
}

pub(super) fn problem(source: &Source, row: &Row, what: impl std::fmt::Display) -> Problem {
    Problem::new(format!("{}:{}: {what}", source.name, row.line))
}

impl List {
    pub(super) fn read(source: &Source, keys: [&[&str]; 2], example: &str) -> Result<Self> {
        let lines = || {
            source
                .text
                .lines()
                .zip(1..)
                .filter(|(line, _)| line.starts_with('#') || !ignored(line))
        };
        let headed = lines().take(PREAMBLE).find_map(|(line, at)| {
            DELIMITERS.into_iter().find_map(|delimiter| {
                let header: Vec<String> = cells(line.trim_start_matches('#'), delimiter)
                    .iter()
                    .map(|cell| key(cell))
                    .collect();
                let columns = keys.map(|keys| column(&header, keys));
                // Further down, `a,b` is a link unless all above it is a title or a remark.
                let is_row = |line: &str| {
                    !line.starts_with(['#', '{'])
                        && cells(line, delimiter)
                            .iter()
                            .filter(|it| !it.is_empty())
                            .count()
                            == header.len()
                        && !line.starts_with("sep=")
                };
                let is_first = !lines()
                    .take_while(|(_, number)| *number < at)
                    .any(|(line, _)| is_row(line));
                (!columns.contains(&None) && is_first && (delimiter != b' ' || header.len() <= 4))
                    .then_some((at, delimiter, header, columns))
            })
        });
        let body = |after: usize| {
            lines().filter(move |(line, number)| *number > after && !line.starts_with('#'))
        };
        let splits = |delimiter: &u8| {
            body(0)
                .next()
                .is_some_and(|(line, _)| cells(line, *delimiter).len() > 1)
        };
        let bare = || {
            (
                0,
                DELIMITERS.into_iter().find(splits).unwrap_or(b','),
                Vec::new(),
                [Some(0), Some(1)],
            )
        };
        let (at, delimiter, header, columns) = headed.unwrap_or_else(bare);
        let rows = body(at).map(|(text, line)| Row {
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
        let is_trimming = |row: &Row| {
            (row.is_units() || row.is_summary())
                && columns
                    .iter()
                    .any(|column| key(row.cell(*column)).is_empty())
        };
        let rows: Vec<Row> = rows
            .filter(|row| !is_trimming(row) && !is_header(row))
            .collect();
        match rows.is_empty() {
            true => Err(Problem::new(format!("{} has no rows", source.name))
                .fix(format!("write it as {example}"))),
            false => Ok(Self {
                header,
                columns,
                rows,
            }),
        }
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

/// From 0 to 1.
pub(super) fn ratio(source: &Source, row: &Row, column: Option<usize>) -> Result<Option<f64>> {
    let cell = row.cell(column);
    let wrong = || {
        problem(source, row, format!("{cell:?} is no delivery ratio"))
            .fix("give a number from 0 to 1")
    };
    (!is_missing(cell))
        .then(|| {
            number(cell)
                .filter(|ratio| (0.0..=1.0).contains(ratio))
                .ok_or_else(wrong)
        })
        .transpose()
}

/// Each works both ways. A column `pdr` may say how well.
pub(super) fn links(source: &Source, quality: Option<f64>) -> Result<Topology> {
    const EXAMPLE: &str = "a header a,b and then rows such as pier,buoy";
    let (list, mut topology, mut known) = (
        List::read(source, ENDS, EXAMPLE)?,
        Topology::default(),
        HashMap::new(),
    );
    let (delivery, mut deliveries) = (column(&list.header, &DELIVERY), HashMap::new());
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
        deliveries.insert((one, other), ratio(source, row, delivery)?.unwrap_or(1.0));
    }
    if topology.names.len() > MOST_NODES {
        return Ok(topology);
    }
    let mut spellings = HashMap::new();
    for name in topology.names.iter().filter(|name| !key(name).is_empty()) {
        if let Some(other) = spellings.insert(key(&deunicode::deunicode(name)), name) {
            warn(format_args!(
                "{}: {other:?} and {name:?} are taken as two nodes; if they are one, spell them alike",
                source.name
            ));
        }
    }
    let ends = known.get("a").copied().zip(known.get("b").copied());
    let is_listed = ends.is_some_and(|(a, b)| {
        [(a, b), (b, a)]
            .iter()
            .any(|link| deliveries.contains_key(link))
    });
    if list.header == ["a", "b"]
        && ["a", "b"].iter().any(|name| known.contains_key(*name))
        && !is_listed
    {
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

pub fn flows(source: &Source, names: &[String]) -> Result<Vec<Flow>> {
    const EXAMPLE: &str = "a header source,period_slots and then rows such as buoy,64";
    let (list, mut slotframe) = (List::read(source, FLOWS, EXAMPLE)?, 1);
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
            problem(
                source,
                row,
                format!("with this period, the schedule repeats only after over {LONGEST_SLOTFRAME} slots"),
            )
            .fix("take powers of two")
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

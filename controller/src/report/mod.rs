//! One HTML page about a recording. It loads nothing and runs nothing, and all text in it is
//! escaped.

mod links;
mod samples;
mod sections;
mod site;
pub mod svg;
mod tables;
pub mod ticks;

use base64::prelude::{BASE64_STANDARD, Engine};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use self::sections::Page;
use self::svg::Figure;
use self::tables::Rows;
use crate::analysis::compare::Comparison;
use crate::analysis::fit::Fit;
use crate::analysis::predict::Predictor;
use crate::recording::View;
use crate::support::problem::Result;
use crate::support::screen::printable;

/// A table shows no more rows than this.
const MOST_ROWS: usize = 1000;

/// Returns the HTML of a recording's report.
pub fn page(
    view: &View,
    predictor: &Predictor,
    comparison: &Comparison,
    fit: Option<&Fit>,
) -> Result<String> {
    let body = Page::read(view, predictor, comparison)?.body(fit)?;
    Ok(frame(
        &printable(&comparison.name),
        comparison.simulated,
        &body,
    ))
}

/// Wraps a body in a whole page, which loads nothing.
pub fn frame(name: &str, simulated: bool, body: &Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { (name) @if simulated { " (SIMULATED)" } }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { (name) }
                (body)
            }
        }
        "\n"
    };
    page.into_string()
}

/// Renders a table whose first row is its header. The columns from `labels` on hold numbers.
pub fn table(rows: &Rows, labels: usize) -> Markup {
    html! {
        div.table { table {
            @if rows[0].iter().any(|cell| !cell.is_empty()) {
                tr { @for (column, cell) in rows[0].iter().enumerate() {
                    th.number[column >= labels] { (cell) }
                } }
            }
            @for row in rows.iter().skip(1).take(MOST_ROWS) {
                tr { @for (column, cell) in row.iter().enumerate() {
                    td.number[column >= labels] { (printable(cell)) }
                } }
            }
        } }
        @if rows.len() > MOST_ROWS + 1 {
            p {
                "And " (rows.len() - MOST_ROWS - 1) " more, which "
                code { "tidelab export" } " has."
            }
        }
    }
}

/// Renders a figure with its caption, and a link that saves it as a file.
pub fn figure(figure: &Figure, simulated: bool) -> Markup {
    let svg = figure.svg(simulated);
    let file = figure
        .name
        .split(|character: char| !character.is_alphanumeric())
        .collect::<Vec<_>>()
        .join("-");
    html! {
        figure {
            (svg)
            figcaption {
                (printable(&figure.caption)) " "
                a download={ (file) ".svg" }
                    href={ "data:image/svg+xml;base64," (BASE64_STANDARD.encode(&svg.0)) }
                    { "Save as SVG" }
            }
        }
    }
}

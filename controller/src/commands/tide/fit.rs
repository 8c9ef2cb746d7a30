//! `tidelab tide fit`.

use std::path::{Path, PathBuf};

use tidelab_models::tide::fit::{Fit, SHORTEST_HOURS, fit};

use super::FileOptions;
use crate::site::tide::levels::{Record, time_span};
use crate::site::tide::{File, write_fit};
use crate::support::input;
use crate::support::output::{Output, refuse_other_format};
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};

#[derive(clap::Args)]
pub struct Arguments {
    /// A table of times and levels. A month of them is enough to separate the main constituents
    levels: PathBuf,
    /// The file to write [default: stdout]
    #[arg(short, long, value_name = "CONSTITUENTS.json")]
    output: Option<PathBuf>,
    #[command(flatten)]
    file_options: FileOptions,
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let Arguments {
        levels,
        output,
        file_options,
    } = arguments;
    let source = input::read(&levels)?;
    let File::Levels(record) = File::parse(&source, &file_options.hints())? else {
        return Err(
            Problem::new(format!("{} holds constituents already", source.name))
                .fix("give a table of times and levels"),
        );
    };
    record.notes.iter().for_each(warn);
    let fit = fit(&record.levels).ok_or_else(|| {
        let problem = Problem::new(format!(
            "{} runs from {}, with too few levels for a fit",
            source.name,
            time_span(&record.levels)
        ));
        problem.fix(format!(
            "give {SHORTEST_HOURS} hours at least, with a level every three"
        ))
    })?;
    let file = write_fit(&fit, &record);
    let Some(path) = output else {
        return Output::stdout().json(&file);
    };
    Output::refuse_precious(&path, &[&levels])?;
    refuse_other_format(&path, &["json"], "JSON")?;
    Output::save(&path, &[], format!("{file:#}\n"))?;
    warn_of_inference(&inferred(&fit));
    if json {
        return Output::stdout().json(&file);
    }
    Output::stdout().lines(summary(&fit, &record, &path))
}

/// Returns the names of the constituents that were inferred from others, and not fitted.
fn inferred(fit: &Fit) -> Vec<&'static str> {
    fit.harmonics
        .iter()
        .filter(|(_, from)| from.is_some())
        .map(|(one, _)| one.constituent.name)
        .collect()
}

fn warn_of_inference(inferred: &[&str]) {
    if ["S2", "O1", "N2"]
        .iter()
        .any(|name| inferred.contains(name))
    {
        warn(
            "the record is under a month long, so the monthly cycle of the tide is guessed; \
             trust the fit only near its dates",
        );
    }
    if !inferred.is_empty() {
        say(format_args!(
            "The record is too short for {}, so they are inferred from their neighbours.",
            inferred.join(", ")
        ));
    }
}

fn summary(fit: &Fit, record: &Record, path: &Path) -> [String; 3] {
    let fitted = fit.harmonics.len() - inferred(fit).len();
    [
        format!(
            "Fitted {fitted} constituents to {}. They leave {:.3} m RMS.",
            time_span(&record.levels),
            fit.residual.0
        ),
        format!(
            "The mean level is {:.3} m above the file's datum. \
             Predictions are above that mean, unless --datum is ZERO.",
            fit.mean.0
        ),
        format!("Wrote {}.", path.display()),
    ]
}

//! A year of San Francisco's tide at six minutes: predicted, and fitted again.

use std::hint::black_box;

use tidelab::site::tide::{File, Hints};
use tidelab_models::time::UtcTime;

use super::Outcome;
use super::lab::{Lab, number};
use super::process::{Cost, median, timed};
use super::table::Goal;

/// 2025-01-01 00:00 UTC.
const START: UtcTime = UtcTime(1_735_689_600_000_000);
const STEP_US: i64 = 360_000_000;

pub fn run(lab: &mut Lab) -> Outcome {
    let (end, steps) = lab.size(("2026-01-01", 365 * 240), ("2025-02-01", 31 * 240));
    let predict = |source: &str, to: &str, output: &str| {
        median(lab.runs(), || {
            lab.run(
                &format!("tidelab tide predict {source} --from 2025-01-01 --to {to}"),
                output,
            )
        })
    };
    predict("--station noaa/9414290", end, "year.csv")?;
    let fit = median(lab.runs(), || {
        lab.run("tidelab tide fit year.csv", "fit.json")
    })?;
    // With the fit's constituents, which are about as many as utide's, and twice NOAA's.
    let command = predict("--file fit.json", end, "again.csv")?;
    let decade = predict(
        "--file fit.json",
        lab.size("2035-01-01", "2025-11-06"),
        "decade.csv",
    )?;
    let File::Constituents(gauge) = File::parse(
        &tidelab::support::input::read(&lab.path("fit.json"))?,
        &Hints::default(),
    )?
    else {
        return Err("the fit has no constituents".into());
    };
    let levels = || {
        let tide = gauge.tide();
        black_box(Vec::from_iter(
            (0..=steps).map(|step| tide.level(START.offset(step * STEP_US))),
        ))
    };
    let call = median(lab.runs(), || {
        Ok(Cost {
            cpu: timed(levels)?.1,
            ..Cost::default()
        })
    })?;
    let (solve, peer) = lab.python("tides.py year.csv again.csv")?;
    let reconstruct = number(&peer["reconstruct"])?;
    let table = &mut lab.table;
    table.add(
        "the year's levels, by `Tide::level`",
        1e3 * call.cpu,
        "ms",
        Goal::None,
    );
    table.add(
        "by `tide predict`, which starts and writes a CSV",
        1e3 * command.cpu,
        "ms",
        Goal::None,
    );
    table.add(
        "by utide's `reconstruct`",
        1e3 * reconstruct,
        "ms",
        Goal::None,
    );
    table.add(
        "utide over `Tide::level`",
        reconstruct / call.cpu,
        "times",
        Goal::AtLeast(50.0),
    );
    table.add(
        "utide over `tide predict`",
        reconstruct / command.cpu,
        "times",
        Goal::None,
    );
    table.add(
        "the two differ by, as RMS",
        1e3 * number(&peer["difference_m"])?,
        "mm",
        Goal::None,
    );
    table.scaling("tide predict", command, decade);
    table.add(
        "`tide fit`, which starts and reads the CSV",
        1e3 * fit.cpu,
        "ms",
        Goal::None,
    );
    table.add("utide's `solve`", 1e3 * solve.cpu, "ms", Goal::None);
    table.add(
        "utide over `tide fit`",
        solve.cpu / fit.cpu,
        "times",
        Goal::AtLeast(15.0),
    );
    table.add(
        "the memory of `tide fit`",
        fit.megabytes,
        "MB",
        Goal::AtMost(100.0),
    );
    table.add("utide's", solve.megabytes, "MB", Goal::None);
    Ok(())
}

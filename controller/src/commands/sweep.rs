//! `tidelab sweep`.

use std::io::Write;
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Map, Value, json};

use crate::campaign::sweep::store::Store;
use crate::campaign::sweep::summary::{self, Sample};
use crate::campaign::sweep::{Sweep, page};
use crate::export::Format;
use crate::plan::experiments::{self, Experiment};
use crate::plan::vary::Vary;
use crate::support::input;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result, suggest};
use crate::support::screen::{columns, figure, say, warn};

const FILES: [&str; 3] = ["summary.csv", "runs.csv", "index.html"];

#[derive(Clone, clap::Args)]
pub struct Arguments {
    plan: PathBuf,
    /// A key and its values, such as nodes.buoy.count=20,50 or steps.NAME.interval=1s,2s. With
    /// several, every combination
    #[arg(long, value_name = "KEY=a,b,…")]
    vary: Vec<Vary>,
    /// Run each combination with the seeds 1 to N [default: an experiment's own, or 10]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    seeds: Option<u32>,
    /// Only these of the plan's experiments. Without --vary, all of them run
    #[arg(
        long,
        value_name = "NAME,…",
        value_delimiter = ',',
        conflicts_with = "vary"
    )]
    only: Vec<String>,
    /// Do only the I-th of N parts, counted from 0 or from 1
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// Take the runs that shards have left in other folders
    #[arg(long, value_name = "DIR", num_args = 1..)]
    merge: Vec<PathBuf>,
    /// How many runs at once [default: as many as there are cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    jobs: Option<u16>,
    /// The folder for the results. Runs that it has already are not done again
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

fn shard(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text
        .split_once('/')
        .and_then(|(one, all)| one.trim().parse().ok().zip(all.trim().parse().ok()));
    numbers
        .filter(|(one, all)| one <= all && *all > 0)
        .ok_or("write it as 2/8, for the second of eight")
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let known = if arguments.vary.is_empty() {
        experiments::of(&input::read(&arguments.plan)?)?
    } else {
        Vec::new()
    };
    if let Some(name) = arguments
        .only
        .iter()
        .find(|name| known.iter().all(|it| it.name != **name))
    {
        let fix = if known.is_empty() {
            "use --vary".into()
        } else {
            suggest(name, known.iter().map(|it| &it.name[..]))
        };
        return Err(Problem::wrong_call(format!(
            "{} has no experiment {name:?}",
            arguments.plan.display()
        ))
        .fix(fix));
    }
    let prepare =
        |it: &Arguments| Sweep::new(&it.plan, it.vary.clone(), it.seeds.unwrap_or(10) as usize);
    if known.is_empty() {
        let (result, lines) = work(&arguments, &prepare(&arguments)?)?;
        return if json {
            Output::stdout().json(&result)
        } else {
            Output::stdout().lines(lines)
        };
    }
    let (mut all, mut results) = (Vec::new(), Map::new());
    for Experiment { name, vary, seeds } in known
        .into_iter()
        .filter(|it| arguments.only.is_empty() || arguments.only.contains(&it.name))
    {
        let merge = arguments
            .merge
            .iter()
            .map(|folder| folder.join(&name))
            .collect();
        let own = Arguments {
            vary,
            seeds: arguments.seeds.or(seeds),
            merge,
            output: arguments.output.join(&name),
            ..arguments.clone()
        };
        let mut sweep = prepare(&own)?;
        sweep.name = format!("{}: {name}", sweep.name);
        all.push((name, own, sweep));
    }
    for (name, arguments, sweep) in all {
        say(format_args!("Experiment {name}"));
        let (result, lines) = work(&arguments, &sweep)?;
        results.insert(name, result);
        if !json {
            Output::stdout().lines(lines)?;
        }
    }
    if json {
        Output::stdout().json(&json!({ "simulated": true, "experiments": results }))
    } else {
        Ok(())
    }
}

/// Returns the result as JSON and as text.
fn work(arguments: &Arguments, sweep: &Sweep) -> Result<(Value, Vec<String>)> {
    sweep.warnings.iter().for_each(warn);
    let others = arguments
        .merge
        .iter()
        .map(|folder| Store::open(folder))
        .collect::<Result<Vec<_>>>()?;
    let (store, (one, all)) = (
        Store::create(&arguments.output)?,
        arguments.shard.unwrap_or((1, 1)),
    );
    let (mut left, mut ours) = (Vec::new(), 0);
    for (number, run @ (point, seed)) in sweep.runs().enumerate() {
        let mut found = store.load(&point.fingerprint, seed)?;
        for other in &others {
            if found.is_none() {
                found = other.load(&point.fingerprint, seed)?;
                found
                    .iter()
                    .try_for_each(|steps| sweep.keep(&store, run, steps))?;
            }
        }
        let is_ours = (number + 1) % all == one % all;
        ours += usize::from(is_ours);
        left.extend((is_ours && found.is_none()).then_some(run));
    }
    say(format_args!(
        "{} of {ours} SIMULATED runs are to do.",
        left.len()
    ));
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left");
    let bar = ProgressBar::new(left.len() as u64)
        .with_style(style.unwrap_or(ProgressStyle::default_bar()));
    let jobs = arguments.jobs.map_or(
        std::thread::available_parallelism().map_or(1, usize::from),
        usize::from,
    );
    let tell = || {
        bar.inc(1);
        let (done, all) = (bar.position() as usize, left.len());
        if bar.is_hidden() && (10 * done) % all < 10 {
            say(format_args!("{done} of {all} done"));
        }
    };
    let worked = sweep.work(&left, &store, jobs, tell);
    bar.finish_and_clear();
    worked?;
    conclude(arguments, sweep, &store, left.len())
}

/// Writes the results, if every run is in.
fn conclude(
    arguments: &Arguments,
    sweep: &Sweep,
    store: &Store,
    ran: usize,
) -> Result<(Value, Vec<String>)> {
    let runs = sweep
        .runs()
        .map(|(point, seed)| store.load(&point.fingerprint, seed))
        .collect::<Result<Vec<_>>>()?;
    let (all, runs): (_, Vec<Value>) = (runs.len(), runs.into_iter().flatten().collect());
    let (missing, paths) = (
        all - runs.len(),
        FILES.map(|file| arguments.output.join(file)),
    );
    let names = paths
        .iter()
        .filter(|_| missing == 0)
        .map(|path| path.display().to_string())
        .collect::<Vec<_>>();
    let mut lines = vec![format!(
        "{missing} of {all} runs are left to other shards. When they are done, run it without --shard."
    )];
    if missing == 0 {
        let samples = summary::samples(sweep, &runs);
        for (place, path) in paths.iter().enumerate() {
            let mut output = Output::replacing(path, &[&arguments.plan])?;
            match place {
                0 | 1 => summary::write(sweep, &samples, place == 1, Format::Csv, &mut output)?,
                _ => output
                    .write_all(page(sweep, &samples).as_bytes())
                    .and_then(|()| output.flush())
                    .map_err(output.failure())?,
            }
            output.finish()?;
        }
        lines = deliveries(sweep, &samples);
        lines.push(format!("Wrote {} (SIMULATED)", names.join(", ")));
    }
    Ok((
        json!({ "simulated": true, "runs": all, "ran": ran, "missing": missing, "files": names }),
        lines,
    ))
}

fn deliveries(sweep: &Sweep, samples: &[Sample]) -> Vec<String> {
    let header =
        sweep
            .keys
            .iter()
            .map(|key| &key.key[..])
            .chain(["step", "delivery %", "± (95 %)"]);
    let row = |sample: &Sample| {
        let (mean, ends) = sample.estimate();
        let numbers = [Some(mean), ends.map(|[_, high]| high - mean)]
            .map(|ratio| figure(ratio.map(|ratio| 100.0 * ratio), 2));
        let values = sweep
            .values(&sample.point.choice)
            .map(|(_, value)| value.into());
        values.chain([sample.step.clone()]).chain(numbers).collect()
    };
    let rows = samples
        .iter()
        .filter(|sample| sample.metric == "delivery_ratio")
        .map(row);
    columns(
        &[header.map(String::from).collect()]
            .into_iter()
            .chain(rows)
            .collect::<Vec<_>>(),
        sweep.keys.len() + 1,
    )
}

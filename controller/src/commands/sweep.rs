//! `tidelab sweep`.

use std::io::Write;
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Map, Value, json};

use crate::campaign::sweep::store::Store;
use crate::campaign::sweep::summary::{self, Sample};
use crate::campaign::sweep::{Point, Sweep, page};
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
    /// The plan to simulate
    plan: PathBuf,
    /// A key and its values, such as nodes.buoy.count=20,50 or steps.NAME.interval=1s,2s. If this
    /// is repeated, every combination is run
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

impl Arguments {
    fn sweep(&self) -> Result<Sweep> {
        Sweep::new(
            &self.plan,
            self.vary.clone(),
            self.seeds.unwrap_or(10) as usize,
        )
    }
}

/// How far a sweep has got after this program's part of it.
struct Outcome {
    /// The number of runs in the whole sweep.
    runs: usize,
    /// How many of them this program has just done.
    ran: usize,
    /// How many are left to other shards.
    missing: usize,
    /// The files that were written. There are none while runs are missing.
    files: Vec<String>,
    /// The table of delivery ratios, which is empty while runs are missing.
    deliveries: Vec<String>,
}

impl Outcome {
    fn json(&self) -> Value {
        json!({
            "simulated": true,
            "runs": self.runs,
            "ran": self.ran,
            "missing": self.missing,
            "files": self.files,
        })
    }

    fn lines(&self) -> Vec<String> {
        let Self { runs, missing, .. } = self;
        if *missing > 0 {
            return vec![format!(
                "{missing} of {runs} runs are left to other shards. \
                 When they are done, run it without --shard."
            )];
        }
        let mut lines = self.deliveries.clone();
        lines.push(format!("Wrote {} (SIMULATED)", self.files.join(", ")));
        lines
    }
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let experiments = chosen_experiments(&arguments)?;
    if !experiments.is_empty() {
        return run_experiments(&arguments, experiments, json);
    }
    let outcome = work(&arguments, &arguments.sweep()?)?;
    if json {
        Output::stdout().json(&outcome.json())
    } else {
        Output::stdout().lines(outcome.lines())
    }
}

/// Returns those of the plan's experiments that are to run. With `--vary` there are none.
fn chosen_experiments(arguments: &Arguments) -> Result<Vec<Experiment>> {
    let mut known = if arguments.vary.is_empty() {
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
    known.retain(|it| arguments.only.is_empty() || arguments.only.contains(&it.name));
    Ok(known)
}

/// Runs each experiment as a sweep of its own, in a folder of its name.
fn run_experiments(arguments: &Arguments, experiments: Vec<Experiment>, json: bool) -> Result<()> {
    // All are prepared first, so that a fault in the last is found before the first has run.
    let mut all = Vec::new();
    for Experiment { name, vary, seeds } in experiments {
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
        let mut sweep = own.sweep()?;
        sweep.name = format!("{}: {name}", sweep.name);
        all.push((name, own, sweep));
    }
    let mut results = Map::new();
    for (name, arguments, sweep) in all {
        say(format_args!("Experiment {name}"));
        let outcome = work(&arguments, &sweep)?;
        results.insert(name, outcome.json());
        if !json {
            Output::stdout().lines(outcome.lines())?;
        }
    }
    if json {
        Output::stdout().json(&json!({ "simulated": true, "experiments": results }))?;
    }
    Ok(())
}

/// Takes over the runs of other folders, does this shard's remaining runs, and writes the results.
fn work(arguments: &Arguments, sweep: &Sweep) -> Result<Outcome> {
    sweep.warnings.iter().for_each(warn);
    let others = arguments
        .merge
        .iter()
        .map(|folder| Store::open(folder))
        .collect::<Result<Vec<_>>>()?;
    let store = Store::create(&arguments.output)?;
    let (one, all) = arguments.shard.unwrap_or((1, 1));
    let mut left = Vec::new();
    let mut ours = 0;
    for (number, run @ (point, seed)) in sweep.runs().enumerate() {
        let mut found = store.load(&point.fingerprint, seed)?;
        for other in &others {
            if found.is_none() {
                found = other.load(&point.fingerprint, seed)?;
                if let Some(steps) = &found {
                    sweep.keep(&store, run, steps)?;
                }
            }
        }
        let is_ours = (number + 1) % all == one % all;
        ours += usize::from(is_ours);
        left.extend((is_ours && found.is_none()).then_some(run));
    }
    say(format_args!(
        "{} of {ours} SIMULATED runs are still to be done.",
        left.len()
    ));
    simulate(sweep, &left, &store, arguments.jobs)?;
    conclude(arguments, sweep, &store, left.len())
}

/// Does these runs, `jobs` at a time, and shows their progress.
fn simulate(sweep: &Sweep, left: &[(&Point, u64)], store: &Store, jobs: Option<u16>) -> Result<()> {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left");
    let bar = ProgressBar::new(left.len() as u64)
        .with_style(style.unwrap_or(ProgressStyle::default_bar()));
    let jobs = jobs.map_or(
        std::thread::available_parallelism().map_or(1, usize::from),
        usize::from,
    );
    let tell = || {
        bar.inc(1);
        let done = bar.position() as usize;
        let all = left.len();
        if bar.is_hidden() && (10 * done) % all < 10 {
            say(format_args!("{done} of {all} done"));
        }
    };
    let worked = sweep.work(left, store, jobs, tell);
    bar.finish_and_clear();
    worked
}

/// Writes the results if all runs are done. `ran` is how many this program has just done.
fn conclude(arguments: &Arguments, sweep: &Sweep, store: &Store, ran: usize) -> Result<Outcome> {
    let runs = sweep
        .runs()
        .map(|(point, seed)| store.load(&point.fingerprint, seed))
        .collect::<Result<Vec<_>>>()?;
    let all = runs.len();
    let done: Vec<Value> = runs.into_iter().flatten().collect();
    let mut outcome = Outcome {
        runs: all,
        ran,
        missing: all - done.len(),
        files: Vec::new(),
        deliveries: Vec::new(),
    };
    if outcome.missing == 0 {
        let samples = summary::samples(sweep, &done);
        outcome.files = write_results(arguments, sweep, &samples)?;
        outcome.deliveries = deliveries(sweep, &samples);
    }
    Ok(outcome)
}

/// Writes the summary, the table of runs and the page, and returns their paths.
fn write_results(arguments: &Arguments, sweep: &Sweep, samples: &[Sample]) -> Result<Vec<String>> {
    let paths = FILES.map(|file| arguments.output.join(file));
    let [summary_path, runs_path, page_path] = &paths;
    for (path, has_each_run) in [(summary_path, false), (runs_path, true)] {
        let mut output = Output::replacing(path, &[&arguments.plan])?;
        summary::write(sweep, samples, has_each_run, Format::Csv, &mut output)?;
        output.finish()?;
    }
    let mut output = Output::replacing(page_path, &[&arguments.plan])?;
    output
        .write_all(page(sweep, samples).as_bytes())
        .and_then(|()| output.flush())
        .map_err(output.failure())?;
    output.finish()?;
    Ok(paths
        .iter()
        .map(|path| path.display().to_string())
        .collect())
}

/// Returns a table of the delivery ratio for each combination and step.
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

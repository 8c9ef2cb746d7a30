//! Many simulated runs of one plan: every combination of some keys' values, with each seed.

mod page;
pub mod store;
pub mod summary;

use std::path::Path;

use rayon::iter::{ParallelBridge, ParallelIterator};
use serde_json::{Map, Value, json};
use toml_edit::DocumentMut;

pub use self::page::page;
use self::store::{Store, fingerprint};
use crate::analysis::predict::Predictor;
use crate::analysis::steps::{Step, steps};
use crate::campaign::simulated;
use crate::plan::Plan;
pub use crate::plan::vary;
use crate::plan::vary::Vary;
use crate::support::input;
use crate::support::problem::{Problem, Result, Source};
use crate::support::screen::say;

const MOST_RUNS: usize = 1_000_000;

/// One combination of values.
pub struct Point {
    /// For each key, which of its values.
    pub choice: Vec<usize>,
    plan: Plan,
    pub fingerprint: String,
}

/// A plan with the keys that are varied, and each combination of their values.
pub struct Sweep {
    pub name: String,
    pub source: Source,
    pub keys: Vec<Vary>,
    pub points: Vec<Point>,
    pub seeds: usize,
    pub warnings: Vec<String>,
}

impl Sweep {
    /// Every point is checked before any is run.
    pub fn new(path: &Path, keys: Vec<Vary>, seeds: usize) -> Result<Self> {
        let source = input::read(path)?;
        let own = || {
            Plan::parse_beside(source.clone(), path)
                .err()
                .unwrap_or(Problem::new("the plan is no TOML"))
        };
        let mut document: DocumentMut = source.text.parse().map_err(|_| own())?;
        // So that an edit to one experiment costs no run of the others.
        document.remove("experiments");
        let runs = count_runs(&keys, seeds)?;
        let mut sweep = Self {
            name: String::new(),
            source,
            keys,
            points: Vec::new(),
            seeds,
            warnings: Vec::new(),
        };
        for number in 0..runs / seeds {
            let choice = choice_at(&sweep.keys, number);
            let mut document = document.clone();
            for (key, value) in sweep.keys.iter().zip(&choice) {
                key.apply(*value, document.as_item_mut())?;
            }
            let source = Source {
                name: sweep.source.name.clone(),
                text: document.to_string(),
            };
            let (plan, mut warnings) = checked_plan(source, path)
                .inspect_err(|_| say(format_args!("With {}:", sweep.label(&choice, 0))))?;
            warnings.retain(|warning| !sweep.warnings.contains(warning));
            sweep.warnings.extend(warnings);
            sweep.name.clone_from(&plan.name);
            sweep.points.push(Point {
                choice,
                fingerprint: fingerprint(&plan),
                plan,
            });
        }
        Ok(sweep)
    }

    pub fn values<'a>(&'a self, choice: &'a [usize]) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.keys
            .iter()
            .zip(choice)
            .map(|(key, value)| (&key.key[..], &key.values[*value][..]))
    }

    /// Without the first `skip` keys.
    pub fn label(&self, choice: &[usize], skip: usize) -> String {
        let words: Vec<String> = self
            .values(choice)
            .skip(skip)
            .map(|(key, value)| format!("{key} = {value}"))
            .collect();
        if self.keys.is_empty() {
            "the plan as it is".into()
        } else {
            words.join(", ")
        }
    }

    /// Each point with each seed, which count from 1.
    pub fn runs(&self) -> impl Iterator<Item = (&Point, u64)> {
        self.points
            .iter()
            .flat_map(|point| (1..=self.seeds as u64).map(move |seed| (point, seed)))
    }

    pub fn keep(&self, store: &Store, (point, seed): (&Point, u64), steps: &Value) -> Result<()> {
        let values: Map<_, _> = self
            .values(&point.choice)
            .map(|(key, value)| (key.into(), value.into()))
            .collect();
        store.save(&point.fingerprint, seed, values.into(), steps)
    }

    /// On `jobs` threads, until one fails. Each run is kept as it ends, and then `tell` is called.
    pub fn work(
        &self,
        runs: &[(&Point, u64)],
        store: &Store,
        jobs: usize,
        tell: impl Fn() + Sync,
    ) -> Result<()> {
        let threads = jobs.min(runs.len()).max(1);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .map_err(|cause| {
                Problem::new(format!("threads cannot be started: {cause}"))
                    .fix("give fewer with --jobs")
            })?;
        let run = |&(point, seed): &(&Point, u64)| {
            let steps = measure(&point.plan, seed)?;
            self.keep(store, (point, seed), &steps)?;
            tell();
            Ok(())
        };
        // The bridge hands the runs out in their order, however long each takes.
        pool.install(|| runs.iter().par_bridge().try_for_each(run))
    }
}

/// The number of runs, unless there are too many or a key comes twice.
fn count_runs(keys: &[Vary], seeds: usize) -> Result<usize> {
    let product = keys
        .iter()
        .try_fold(seeds, |runs, key| runs.checked_mul(key.values.len()));
    let runs = product.filter(|runs| *runs <= MOST_RUNS).ok_or_else(|| {
        Problem::wrong_call("that is over a million runs").fix("vary less, or take fewer seeds")
    })?;
    for (place, vary) in keys.iter().enumerate() {
        if keys[..place].iter().any(|earlier| earlier.key == vary.key) {
            let problem = Problem::wrong_call(format!("{} is varied twice", vary.key));
            return Err(problem.fix("give all its values in one --vary"));
        }
    }
    Ok(runs)
}

/// Which value each key has at the point with this number. The last key changes fastest.
fn choice_at(keys: &[Vary], mut number: usize) -> Vec<usize> {
    let mut choice = vec![0; keys.len()];
    for (value, key) in choice.iter_mut().zip(keys).rev() {
        *value = number % key.values.len();
        number /= key.values.len();
    }
    choice
}

/// Reads a plan that can be simulated, with the warnings about it.
fn checked_plan(source: Source, path: &Path) -> Result<(Plan, Vec<String>)> {
    let plan = Plan::parse_beside(source, path)?;
    plan.world(1)?;
    let (_, warnings) = simulated::schedule(&plan)?;
    Ok((plan, warnings))
}

/// Simulates one run, and returns its steps' metrics as `compare` would give them.
fn measure(plan: &Plan, seed: u64) -> Result<Value> {
    let recording = simulated::scratch(plan, &simulated::schedule(plan)?.0, seed)?;
    let view = recording.view()?;
    let step = |step: Step| {
        let mut metrics = step.metrics();
        metrics.retain(|_, value| !value.is_array());
        json!({ "name": step.name, "mode": step.mode, "metrics": metrics })
    };
    Ok(steps(&view, &Predictor::new(&view, None)?)?
        .into_iter()
        .map(step)
        .collect())
}

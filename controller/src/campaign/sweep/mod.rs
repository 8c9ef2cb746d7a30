//! Many simulated runs of one plan: every combination of some keys' values, with each seed.

mod page;
pub mod store;
pub mod summary;

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};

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
        let runs = keys
            .iter()
            .try_fold(seeds, |runs, key| runs.checked_mul(key.values.len()))
            .filter(|runs| *runs <= MOST_RUNS);
        let runs = runs.ok_or_else(|| {
            Problem::wrong_call("that is over a million runs").fix("vary less, or take fewer seeds")
        })?;
        if let Some((_, twice)) = keys
            .iter()
            .enumerate()
            .find(|(place, one)| keys[..*place].iter().any(|it| it.key == one.key))
        {
            return Err(
                Problem::wrong_call(format!("{} is varied twice", twice.key))
                    .fix("give all its values in one --vary"),
            );
        }
        let mut sweep = Self {
            name: String::new(),
            source,
            keys,
            points: Vec::new(),
            seeds,
            warnings: Vec::new(),
        };
        for number in 0..runs / seeds {
            let counts = sweep.keys.iter().rev().map(|key| key.values.len());
            let mut choice: Vec<usize> = counts
                .scan(number, |left, count| {
                    Some(std::mem::replace(left, *left / count) % count)
                })
                .collect();
            choice.reverse();
            let mut document = document.clone();
            sweep
                .keys
                .iter()
                .zip(&choice)
                .try_for_each(|(key, value)| key.apply(*value, document.as_item_mut()))?;
            let checked = || {
                let plan = Plan::parse_beside(
                    Source {
                        text: document.to_string(),
                        ..sweep.source.clone()
                    },
                    path,
                )?;
                plan.world(1)
                    .and(simulated::schedule(&plan))
                    .map(|(_, warnings)| (plan, warnings))
            };
            let (plan, mut warnings) = checked()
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
        let next = AtomicUsize::new(0);
        let worker = || {
            while let Some(&(point, seed)) = runs.get(next.fetch_add(1, Ordering::Relaxed)) {
                let kept = measure(&point.plan, seed)
                    .and_then(|steps| self.keep(store, (point, seed), &steps));
                kept.inspect_err(|_| next.store(runs.len(), Ordering::Relaxed))?;
                tell();
            }
            Ok(())
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..jobs.min(runs.len()))
                .map(|_| scope.spawn(worker))
                .collect();
            workers.into_iter().try_for_each(|worker| {
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }
}

/// As `run --sim` and `compare` would.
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

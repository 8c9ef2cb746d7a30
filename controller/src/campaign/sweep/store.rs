//! A sweep's finished runs, one file each. A file is named after all that decides its run, so
//! shards never clash, and no run of another plan is taken for this one's.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tidelab_agent::flash::sha256;

use crate::plan::{Gps, Plan};
use crate::support::problem::{Problem, Result};

const VERSION: u64 = 1;

/// Of a plan, its files and this tidelab's version.
pub fn fingerprint(plan: &Plan) -> String {
    let files = plan
        .tide_source
        .iter()
        .chain(plan.terrain_sources.iter().map(|(_, source)| source));
    let tracks = plan
        .nodes
        .iter()
        .filter_map(|node| node.gps.as_ref().and_then(Gps::track));
    let texts: Vec<_> = [&plan.source]
        .into_iter()
        .chain(files)
        .map(|source| source.text.replace('\r', ""))
        .collect();
    let links = plan
        .steps
        .iter()
        .filter_map(|step| step.network()?.named_file())
        .filter_map(|file| Some(sha256(&fs::read(plan.beside(file)).ok()?)));
    let all = format!(
        "{:?}",
        (
            env!("CARGO_PKG_VERSION"),
            &plan.name,
            texts,
            Vec::from_iter(tracks),
            Vec::from_iter(links)
        )
    );
    sha256(all.as_bytes())[..8]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

pub struct Store(PathBuf);

impl Store {
    pub fn create(folder: &Path) -> Result<Self> {
        let runs = folder.join("runs");
        fs::create_dir_all(&runs)
            .map_err(|cause| Problem::writing(&runs, &cause))
            .map(|()| Self(runs))
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let problem = || {
            Problem::new(format!("{} holds no runs", folder.display()))
                .fix("name a folder that was a shard's -o")
        };
        Some(Self(folder.join("runs")))
            .filter(|store| store.0.is_dir())
            .ok_or_else(problem)
    }

    fn path(&self, fingerprint: &str, seed: u64) -> PathBuf {
        self.0.join(format!("{fingerprint}-{seed}.json"))
    }

    /// A run's steps, as `compare` has them. A damaged file counts as none.
    pub fn load(&self, fingerprint: &str, seed: u64) -> Result<Option<Value>> {
        let path = self.path(fingerprint, seed);
        let mut run: Value = fs::read(&path)
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default();
        match run["tidelab_run"].as_u64() {
            Some(VERSION) => Ok(Some(run["steps"].take()).filter(Value::is_array)),
            Some(_) => Err(
                Problem::new(format!("a newer tidelab wrote {}", path.display()))
                    .fix("update tidelab"),
            ),
            None => Ok(None),
        }
    }

    /// The file appears whole or not at all.
    pub fn save(&self, fingerprint: &str, seed: u64, values: Value, steps: &Value) -> Result<()> {
        let run = json!({ "tidelab_run": VERSION, "simulated": true, "values": values, "seed": seed, "steps": steps });
        let path = self.path(fingerprint, seed);
        let draft = path.with_extension(format!("{}.draft", std::process::id()));
        let written = fs::write(&draft, run.to_string()).and_then(|()| fs::rename(&draft, &path));
        written
            .inspect_err(|_| drop(fs::remove_file(&draft)))
            .map_err(|cause| Problem::writing(&path, &cause))
    }
}

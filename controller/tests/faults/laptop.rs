//! The controller's side: a recording that a user moves, deletes, copies and resumes from an older
//! copy.

use std::fs;
use std::path::{Path, PathBuf};

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use tidelab::recording::{Custody, Origin, Setup, Writer};
use tidelab_agent::spool::Spool;

use crate::{Agent, Faults};

pub struct Laptop {
    /// `None` while no controller runs.
    pub custody: Option<Custody>,
    /// Where the recording was when the controller last ended.
    pub path: PathBuf,
    older_copy: Option<PathBuf>,
    root: PathBuf,
    names_used: usize,
}

impl Laptop {
    pub fn new(root: &Path, setup: &Setup) -> Self {
        let path = root.join("day/run.tidelab");
        fs::create_dir(root.join("day")).unwrap();
        let custody = Custody::new(Writer::create(&path, setup, Origin::Field, None).unwrap());
        Self {
            custody: Some(custody),
            path,
            older_copy: None,
            root: root.into(),
            names_used: 0,
        }
    }

    pub fn crash(&mut self) {
        if let Some(custody) = self.custody.take() {
            self.path = custody.path().into();
        }
    }

    /// The user may pick an older copy. It is refused if an agent has deleted what it lacks.
    pub fn resume(&mut self, agents: &[Agent], random: &mut ChaCha8Rng, faults: &mut Faults) {
        if let Some(older) = self.older_copy.take_if(|_| random.random_bool(0.7)) {
            let writer = Writer::open(&older).unwrap();
            let lacks_records = |agent: &Agent| {
                writer.cursor(agent.place as u64).unwrap()
                    < Spool::inspect(&agent.folder).unwrap().deleted_below()
            };
            if !faults.count("older copies refused", agents.iter().any(lacks_records)) {
                faults.count("older copies resumed", true);
                self.path = older;
            }
        }
        self.custody = Some(Custody::new(Writer::open(&self.path).unwrap()));
    }

    pub fn meddle(&mut self, roughness: f64, random: &mut ChaCha8Rng, faults: &mut Faults) {
        let Some(path) = self
            .custody
            .as_ref()
            .map(|custody| custody.path().to_owned())
        else {
            return;
        };
        if self.older_copy.is_none() && random.random_bool(0.2) {
            let copy = self.new_folder().join("run.tidelab");
            let database = rusqlite::Connection::open(&path).unwrap();
            database
                .backup(rusqlite::MAIN_DB, &copy, None::<fn(_)>)
                .unwrap();
            self.older_copy = Some(copy);
        }
        let mut happens = |what| faults.count(what, random.random_bool(roughness / 4.0));
        if happens("recordings moved") {
            fs::rename(&path, self.new_folder().join("moved.tidelab")).unwrap();
        } else if happens("recordings deleted") {
            fs::remove_file(&path).unwrap();
        } else if happens("folders renamed") && cfg!(target_os = "linux") {
            fs::rename(path.parent().unwrap(), self.new_folder()).unwrap();
        }
    }

    fn new_folder(&mut self) -> PathBuf {
        self.names_used += 1;
        let folder = self.root.join(format!("folder-{}", self.names_used));
        fs::create_dir(&folder).unwrap();
        folder
    }
}

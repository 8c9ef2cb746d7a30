//! What a running campaign tells its display, apart from what it writes to the recording.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::support::problem::Problem;

/// Clones share one status.
#[derive(Debug, Clone, Default)]
pub struct RunStatus(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    trouble: Option<String>,
    moves: Vec<PathBuf>,
    failure: Option<Problem>,
}

impl RunStatus {
    /// Why the recording cannot be written just now.
    pub fn trouble(&self) -> Option<String> {
        self.state().trouble.clone()
    }

    pub fn set_trouble(&self, trouble: Option<String>) {
        self.state().trouble = trouble;
    }

    /// The recording is another file from now on, though its name may be the same.
    pub fn moved_to(&self, path: &Path) {
        self.state().moves.push(path.into());
    }

    /// How often the recording has moved, and where to the last time.
    pub fn moves(&self) -> (usize, Option<PathBuf>) {
        let state = self.state();
        (state.moves.len(), state.moves.last().cloned())
    }

    /// The run must not end with success. The first reason is kept.
    pub fn fail(&self, problem: Problem) {
        self.state().failure.get_or_insert(problem);
    }

    pub fn failure(&self) -> Option<Problem> {
        self.state().failure.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

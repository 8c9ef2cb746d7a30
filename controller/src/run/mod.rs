//! Carries out a campaign, in the field or in the simulator, and fills its recording.

mod desk;
mod discovery;
pub mod field;
pub mod keys;
mod preflight;
mod prepare;
pub mod progress;
mod session;
pub mod simulated;
mod workspace;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use tokio::sync::watch;

use crate::plan::Plan;
use crate::problem::{Problem, Result};

/// What the user wants of a running campaign. It only ever moves down this list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wish {
    CarryOn,
    /// End it, and fetch its last records.
    Stop,
    /// Go away at once. Agents on other machines carry on, and `resume` takes it up.
    Leave,
}

/// Why the recording cannot be written just now. This alone cannot be told through the recording.
#[derive(Debug, Clone, Default)]
struct Trouble(Arc<Mutex<Option<String>>>);

impl Trouble {
    fn set(&self, trouble: Option<String>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = trouble;
    }
}

/// A campaign under way, on a thread of its own, so that no display can hold it up.
pub struct Running {
    pub path: PathBuf,
    /// Nothing is lost by ending it early.
    pub is_simulation: bool,
    wish: watch::Sender<Wish>,
    trouble: Trouble,
    thread: JoinHandle<Result<()>>,
}

impl Running {
    fn spawn(
        path: &Path,
        is_simulation: bool,
        work: impl FnOnce(watch::Receiver<Wish>, Trouble) -> Result<()> + Send + 'static,
    ) -> Self {
        let ((wish, wishes), trouble) = (watch::channel(Wish::CarryOn), Trouble::default());
        let shared = trouble.clone();
        Self { path: path.into(), is_simulation, wish, trouble, thread: thread::spawn(move || work(wishes, shared)) }
    }

    pub fn wish(&self, wish: Wish) {
        self.wish.send_modify(|known| *known = wish.max(*known));
    }

    pub fn wished(&self) -> Wish {
        *self.wish.borrow()
    }

    /// Ctrl-C: the first stops the campaign, and the second does not wait for that.
    pub fn interrupt(&self) {
        self.wish(if self.wished() == Wish::CarryOn { Wish::Stop } else { Wish::Leave });
    }

    pub fn trouble(&self) -> Option<String> {
        self.trouble.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn is_done(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn join(self) -> Result<()> {
        let fix = format!("what was measured is kept; carry on with `tidelab resume {}`", self.path.display());
        self.thread.join().unwrap_or_else(|_| Err(Problem::new("a bug in tidelab ended the run").fix(fix)))
    }
}

/// The tag that a campaign's frames carry on air.
pub fn tag(campaign: u64) -> u16 {
    campaign as u16
}

/// An id whose tag is the one that the plan's nodes with no agent were given, if it has any.
fn campaign_id(plan: &Plan, id: u64) -> u64 {
    plan.fixed_tag().map_or(id, |tag| id >> 16 << 16 | u64::from(tag))
}

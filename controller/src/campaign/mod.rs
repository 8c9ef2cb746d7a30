//! Carries out a campaign, in the field or in the simulator, and fills its recording.

pub mod discover;
mod discovery;
pub mod field;
pub mod firmware;
pub mod keys;
pub mod link;
mod preflight;
pub mod progress;
#[cfg(unix)]
pub mod rehearsal;
pub mod simulated;
mod status;
pub mod study;
pub mod sweep;

use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use tokio::sync::watch;

use self::field::Unsaved;
use self::status::RunStatus;
use crate::plan::Plan;
pub use crate::recording::tag;
use crate::support::problem::{Problem, Result};
use crate::support::signals::Signals;

/// What the user wants of a running campaign. It only ever moves down this list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum StopRequest {
    CarryOn,
    /// End it, and fetch its last records.
    Stop,
    /// Go away at once. Agents on other machines carry on, and `resume` takes it up.
    Leave,
}

/// The released name of [`StopRequest`].
pub use self::StopRequest as Wish;

/// A campaign under way, on a thread of its own, so that no display can hold it up.
pub struct Running {
    /// Where the recording was at the start. [`present_path`](Self::present_path) follows it.
    pub path: PathBuf,
    /// Nothing is lost by ending it early.
    pub is_simulation: bool,
    stop_request: watch::Sender<StopRequest>,
    run_status: RunStatus,
    thread: JoinHandle<Result<Option<Unsaved>>>,
}

impl Running {
    fn spawn(
        path: &Path,
        is_simulation: bool,
        work: impl FnOnce(watch::Receiver<StopRequest>, RunStatus) -> Result<Option<Unsaved>>
        + Send
        + 'static,
    ) -> Self {
        let (stop_request, stop_requests) = watch::channel(StopRequest::CarryOn);
        let run_status = RunStatus::default();
        let shared = run_status.clone();
        Self {
            path: path.into(),
            is_simulation,
            stop_request,
            run_status,
            thread: thread::spawn(move || work(stop_requests, shared)),
        }
    }

    /// Asks the campaign to stop or to be left. A weaker request than the last is ignored.
    pub fn request(&self, request: StopRequest) {
        self.stop_request
            .send_modify(|known| *known = request.max(*known));
    }

    /// The strongest request so far.
    pub fn requested(&self) -> StopRequest {
        *self.stop_request.borrow()
    }

    /// Ctrl-C: the first stops the campaign, and the second does not wait for that.
    pub fn interrupt(&self) {
        self.request(if self.requested() == StopRequest::CarryOn {
            StopRequest::Stop
        } else {
            StopRequest::Leave
        });
    }

    /// Why the recording cannot be written just now.
    pub fn trouble(&self) -> Option<String> {
        self.run_status.trouble()
    }

    /// Where the recording is now. It may have been moved, or written anew.
    pub fn present_path(&self) -> PathBuf {
        self.run_status
            .moves()
            .1
            .unwrap_or_else(|| self.path.clone())
    }

    /// How often the recording has become another file. A reader must open it again when this
    /// changes.
    pub fn moves(&self) -> usize {
        self.run_status.moves().0
    }

    pub fn is_done(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for the end. Records that a full disk has not taken go to another disk, and that is a
    /// failure.
    pub fn join(self) -> Result<()> {
        self.end()?.map_or(Ok(()), |unsaved| Err(unsaved.give_up()))
    }

    /// As [`join`](Self::join), but it keeps trying a full disk, and asks the user what to do.
    pub(crate) fn join_and_save(self, signals: &Signals) -> Result<()> {
        self.end()?.map_or(Ok(()), |unsaved| unsaved.save(signals))
    }

    fn end(self) -> Result<Option<Unsaved>> {
        let fix = format!(
            "what was measured is kept; carry on with `tidelab resume {}`",
            self.present_path().display()
        );
        self.thread
            .join()
            .unwrap_or_else(|_| Err(Problem::new("a bug in tidelab ended the run").fix(fix)))
    }
}

/// An id whose tag is the one that the plan's nodes with no agent were given, if it has any.
fn campaign_id(plan: &Plan, id: u64) -> u64 {
    plan.fixed_tag()
        .map_or(id, |tag| id >> 16 << 16 | u64::from(tag))
}

impl Signals {
    /// Ctrl-C stops the campaign. SIGTERM means that this machine is going down, which is no
    /// reason for the agents on others to stop.
    pub fn pass_to(&self, running: &Running) {
        if self.take_interrupt() {
            running.interrupt();
        }
        if self.is_shutting_down() {
            running.request(StopRequest::Leave);
        }
    }
}

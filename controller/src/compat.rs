//! The released paths of what has moved or has a new name. Nothing in the project uses them but
//! their test.

pub use crate::campaign as run;
#[cfg(unix)]
pub use crate::campaign::rehearsal;
use crate::campaign::{Running, StopRequest};
pub use crate::campaign::{discover, firmware, link, study, sweep};
pub use crate::site::{terrain, tide, topology, track};
pub use crate::support::{input, output, plot, problem, screen, signals};

#[cfg_attr(not(semver_checks), doc(hidden))]
impl Running {
    /// The released name of [`request`](Self::request).
    pub fn wish(&self, request: StopRequest) {
        self.request(request);
    }

    /// The released name of [`requested`](Self::requested).
    pub fn wished(&self) -> StopRequest {
        self.requested()
    }
}

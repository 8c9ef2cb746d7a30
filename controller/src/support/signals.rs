//! Catches Ctrl-C and the signals that end a program, and keeps them until they are asked for.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};

/// Which of SIGINT, SIGTERM and SIGHUP have arrived.
#[derive(Debug, Default)]
pub struct Signals {
    interrupt: Arc<AtomicBool>,
    terminate: Arc<AtomicBool>,
    hang_up: Arc<AtomicBool>,
}

impl Signals {
    /// Starts to catch the signals, so that they no longer end the program. SIGHUP is among them
    /// because a closed terminal must not end a campaign.
    pub fn catch() -> Self {
        let signals = Self::default();
        let flags = [
            (SIGINT, &signals.interrupt),
            (SIGTERM, &signals.terminate),
            #[cfg(unix)]
            (signal_hook::consts::SIGHUP, &signals.hang_up),
        ];
        for (signal, flag) in flags {
            // Where this fails the signal keeps its usual effect, which a recording survives.
            let _ = signal_hook::flag::register(signal, flag.clone());
        }
        signals
    }

    /// Whether Ctrl-C was pressed since the last call.
    pub(crate) fn take_interrupt(&self) -> bool {
        self.interrupt.swap(false, Ordering::Relaxed)
    }

    /// Whether SIGTERM has come.
    pub(crate) fn is_shutting_down(&self) -> bool {
        self.terminate.load(Ordering::Relaxed)
    }

    /// Whether Ctrl-C or SIGTERM has asked the program to end.
    pub fn want_an_end(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed) || self.terminate.load(Ordering::Relaxed)
    }

    /// Whether SIGHUP has come, which means that the terminal was closed.
    pub fn terminal_is_gone(&self) -> bool {
        self.hang_up.load(Ordering::Relaxed)
    }

    /// Waits until Ctrl-C or SIGTERM asks the program to end.
    pub async fn arrival(&self) {
        while !self.want_an_end() {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }
}

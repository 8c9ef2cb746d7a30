//! How `tidelab-agent` ends: never with success while a record is only in memory.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use tidelab_agent::Agent;
use tidelab_agent::rescue::SpoolHandle;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::Outcome;

/// How long the agent tries its own disk once a copy is safe elsewhere. Its service gives it 90 s.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Switches the radios off, and waits until every record is on a disk or with a controller.
pub async fn shut_down(agent: &Agent, rescue: Option<&Path>) -> Outcome {
    agent.shut_down().await;
    let spools = agent.spools();
    if unsaved(&spools) > 0 {
        save(&spools, rescue).await?;
    }
    let dropped: u64 = spools.iter().map(SpoolHandle::dropped).sum();
    if dropped > 0 {
        return Err(format!("{dropped} records were lost while the disk was full").into());
    }
    info!("stopped: the radios are off, and campaigns carry on at the next start");
    Ok(())
}

fn unsaved(spools: &[SpoolHandle]) -> usize {
    spools.iter().map(SpoolHandle::unsaved).sum()
}

async fn save(spools: &[SpoolHandle], rescue: Option<&Path>) -> Outcome {
    let give_up = stop_signal()?;
    let count = unsaved(spools);
    warn!(
        "{count} records are only in memory, since the disk cannot be written. \
         Free some space, or let a controller fetch them. The agent keeps trying; \
         a second signal gives up"
    );
    let copy = |spool: &SpoolHandle| {
        rescue
            .and_then(|place| spool.copy_to(place).ok())
            .or_else(|| spool.copy_elsewhere())
    };
    let copies: Vec<Option<PathBuf>> = spools
        .iter()
        .filter(|spool| spool.unsaved() > 0)
        .map(copy)
        .collect();
    let is_copied = !copies.contains(&None);
    for copy in copies.iter().flatten() {
        info!(
            "a copy of them is in {0}; `tidelab import {0} -o RECORDING` adds it",
            copy.display()
        );
    }
    let began = Instant::now();
    let keep_trying = async {
        while unsaved(spools) > 0 && !(is_copied && began.elapsed() > TIMEOUT) {
            sleep(Duration::from_millis(200)).await;
        }
    };
    tokio::select! {
        () = keep_trying => {}
        () = give_up => {}
    }
    match unsaved(spools) {
        0 => {
            for copy in copies.iter().flatten() {
                let _ = fs::remove_dir_all(copy);
            }
            info!("all {count} records are saved, so no copy is needed");
            Ok(())
        }
        left if is_copied => Err(format!("{left} records are only in that copy; import it").into()),
        left => Err(format!(
            "{left} records were lost; name a folder on another disk with --rescue"
        )
        .into()),
    }
}

/// SIGTERM or Ctrl-C. A hang-up is ignored: a dropped ssh session must not end a campaign.
#[cfg(unix)]
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // The handler outlives this listener.
    drop(signal(SignalKind::hangup())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

//! Gives a board the config that it keeps, before it is put out with no agent.

use std::time::Duration;

use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Identity, PortOptions};
use tidelab_proto::link::Config;

use crate::clock::{Clock, SystemClock, sleep_towards};
use crate::drivers::Kind;
use crate::executor::Assignment;
use crate::port::Connection;
use crate::supervisor::Supervisor;

/// The board writes its flash as soon as it has answered, so a sign of life this much later shows
/// that it is done.
const FLASH_WRITE_TIME: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(20);

/// Gives the board on `port` its config, and leaves its radio on. The error is a message for the
/// user.
pub async fn deploy(
    port: &str,
    kind: &'static Kind,
    options: &PortOptions,
    config: Config,
) -> Result<Identity, String> {
    let mut connection = Connection::open(port, kind, options)?;
    let began = SystemClock.now();
    let mut supervisor = Supervisor::new(
        kind,
        Assignment {
            config,
            since: began,
        },
    );
    let failed =
        |cause: std::io::Error| format!("{port} failed ({cause}); check the board's cable");
    let mut buffer = [0; 4096];
    let mut settled = None;
    supervisor.opened(began);
    while SystemClock.now().since(began) < TIMEOUT {
        connection
            .send(supervisor.take_baud(), supervisor.take_bytes())
            .map_err(failed)?;
        tokio::select! {
            bytes = connection.receive(&mut buffer) => {
                supervisor.receive(SystemClock.now(), bytes.map_err(failed)?);
            }
            () = sleep_towards(&SystemClock, supervisor.deadline()) => {}
        }
        let now = SystemClock.now();
        supervisor.tick(now);
        let is_alive = supervisor
            .take_observations()
            .iter()
            .any(|seen| matches!(seen.body, Body::Alive(_)));
        let condition = supervisor.condition();
        if let Some(fault) = &condition.fault {
            return Err(fault.clone());
        }
        settled = settled.or(Some(now)).filter(|_| condition.settled);
        if is_alive && settled.is_some_and(|since| now.since(since) > FLASH_WRITE_TIME) {
            return Ok(condition.identity.clone().unwrap_or_default());
        }
    }
    Err("the board keeps restarting; check its power supply".into())
}

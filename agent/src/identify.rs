//! Finds out which radio is on a port, without transmitting or changing anything.

use std::time::Duration;

use tidelab_proto::host::agent::{Identity, Port, PortOptions};
use tokio::task::JoinSet;

use crate::clock::{Clock, SystemClock, sleep_towards};
use crate::drivers::{KINDS, Output, Report, lines};
use crate::port::{self, Connection};

/// This allows one probe for every make at every rate, and some more for a board that boots slowly.
const TIMEOUT: Duration = Duration::from_secs(6);

/// This machine's USB serial ports.
pub fn usb_ports() -> Vec<Port> {
    let present = port::present();
    present
        .iter()
        .map(|usb| Port {
            name: usb.stable_name(&present),
            product: usb.product.clone(),
            ..Port::default()
        })
        .collect()
}

/// The ports in the same order, each with its radio or with the reason why none was found.
pub async fn identify_all(ports: Vec<Port>) -> Vec<Port> {
    let ask = |(place, port): (usize, Port)| async move {
        let outcome = identify(&port.name).await;
        (
            place,
            Port {
                fault: outcome.clone().err().unwrap_or_default(),
                identity: outcome.ok(),
                ..port
            },
        )
    };
    let mut ports = ports
        .into_iter()
        .enumerate()
        .map(ask)
        .collect::<JoinSet<_>>()
        .join_all()
        .await;
    ports.sort_by_key(|(place, _)| *place);
    ports.into_iter().map(|(_, port)| port).collect()
}

pub(crate) async fn identify(port: &str) -> Result<Identity, String> {
    let auto = KINDS[0];
    let clock = SystemClock;
    let mut connection = Connection::open(port, auto, &PortOptions::default())?;
    let mut driver = (auto.new)();
    let mut out = Output::default();
    let limit = clock.now() + TIMEOUT;
    let mut buffer = [0; 4096];
    let mut text = Vec::new();
    let failed = |cause| format!("{port} failed ({cause}); check the radio's cable");
    driver.probe(clock.now(), &mut out);
    while clock.now() < limit {
        driver.tick(clock.now(), &mut out);
        connection
            .send(out.baud.take(), std::mem::take(&mut out.bytes))
            .map_err(failed)?;
        tokio::select! {
            bytes = connection.receive(&mut buffer) => {
                let bytes = bytes.map_err(failed)?;
                text.extend(bytes);
                driver.receive(clock.now(), bytes, &mut out);
            }
            () = sleep_towards(&clock, driver.deadline()) => {}
        }
        if let Some(Report::Identified(identity)) = out.reports.pop() {
            return Ok(identity);
        }
    }
    let text = String::from_utf8_lossy(&text);
    if !text.lines().any(|line| lines::read(line, None).is_some()) {
        return Err(
            "no known radio answers. For a sketch that prints RSSI, use driver = \"lines\"".into(),
        );
    }
    Ok(Identity {
        driver: lines::KIND.name.into(),
        simulated: text.contains(lines::EMULATED),
        ..Identity::default()
    })
}

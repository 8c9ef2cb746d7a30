//! GPS receivers: the positions of nodes, and the time for an agent that has rebooted out of its
//! controller's reach.

mod feed;
pub mod nmea;
mod tracker;

use std::convert::Infallible;
use std::str::FromStr;

use tidelab_models::time::{AgentTime, UtcTime};

use self::feed::{Feed, News};
pub(crate) use self::tracker::Trackers;
use crate::Agent;

const GPSD_PORT: u16 = 2947;
/// Two sentences must agree this well before their time is believed.
const AGREEMENT_US: u64 = 300_000;

/// A moment on the agent's clock and on the receiver's.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fix {
    /// When the sentence arrived, which is up to a second after its time.
    pub arrived: AgentTime,
    pub time: UtcTime,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    Serial(String),
    Tcp(String),
    Gpsd(String),
    /// The address to listen on.
    Udp(String),
}

impl FromStr for Source {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let has_port = |address: &str| {
            address
                .rsplit_once(':')
                .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
        };
        let with_host = |address: &str, host| {
            format!(
                "{}{address}",
                if address.starts_with(':') { host } else { "" }
            )
        };
        match text
            .split_once("://")
            .map(|(scheme, address)| (scheme, address.trim_end_matches('/')))
        {
            None => Ok(Self::Serial(text.into())),
            Some(("tcp", address)) if has_port(address) => {
                Ok(Self::Tcp(with_host(address, "localhost")))
            }
            Some(("udp", address)) if has_port(address) => {
                Ok(Self::Udp(with_host(address, "0.0.0.0")))
            }
            Some(("gpsd", address)) if has_port(address) => {
                Ok(Self::Gpsd(with_host(address, "localhost")))
            }
            Some(("gpsd", host)) => Ok(Self::Gpsd(with_host(
                &format!("{host}:{GPSD_PORT}"),
                "localhost",
            ))),
            Some(_) => Err("give a serial port, gpsd://HOST, tcp://HOST:PORT or udp://:PORT"),
        }
    }
}

/// Passes the receiver's time to the agent, for ever. `report` hears of each change of state.
pub async fn follow(source: Source, agent: Agent, report: impl Fn(&str)) -> Infallible {
    let (mut feed, mut said, mut last) = (Feed::join(source), String::new(), None::<Fix>);
    loop {
        let state = match feed.next().await {
            News::Trouble(trouble) => trouble,
            News::Reading(reading) => {
                let Some(time) = reading.time() else { continue };
                let fix = Fix {
                    arrived: agent.now(),
                    time,
                };
                let Some(last) = last.replace(fix) else {
                    continue;
                };
                // A backlog of old sentences arrives all at once, and fails this.
                let (elapsed, advanced) = (
                    fix.arrived.micros_since(last.arrived),
                    time.micros_since(last.time),
                );
                if advanced <= 0
                    || elapsed.abs_diff(advanced) >= AGREEMENT_US.min(advanced.unsigned_abs() / 2)
                {
                    continue;
                }
                agent.take_gps_time(fix);
                "it has the time".into()
            }
        };
        if std::mem::replace(&mut said, state) != said {
            report(&said);
        }
    }
}

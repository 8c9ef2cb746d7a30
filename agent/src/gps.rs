//! The time from a GPS receiver, for an agent that has rebooted out of its controller's reach.

use std::convert::Infallible;
use std::str::FromStr;
use std::time::Duration;

use nmea::ParseResult;
use nmea::sentences::rmc::RmcStatusOfFix;
use tidelab_models::time::{AgentTime, UtcTime};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::{Agent, port};

const GPSD_PORT: u16 = 2947;
const BAUDS: [u32; 4] = [9600, 4800, 38_400, 115_200];
/// A receiver sends each second, with a fix or without.
const SILENCE: Duration = Duration::from_secs(3);
const LONGEST_LINE: u64 = 4096;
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
}

impl FromStr for Source {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once("://") {
            None => Ok(Self::Serial(text.into())),
            Some(("tcp", address)) if address.contains(':') => Ok(Self::Tcp(address.into())),
            Some(("gpsd", address)) if address.contains(':') => Ok(Self::Gpsd(address.into())),
            Some(("gpsd", host)) => Ok(Self::Gpsd(format!("{host}:{GPSD_PORT}"))),
            Some(_) => Err("give a serial port, gpsd://HOST or tcp://HOST:PORT"),
        }
    }
}

/// Passes the receiver's time to the agent, for ever. `report` hears of each change of state.
pub async fn follow(source: Source, agent: Agent, report: impl Fn(&str)) -> Infallible {
    let (mut said, mut baud) = (String::new(), 0);
    let mut say = |state: &str| {
        if std::mem::replace(&mut said, state.into()) != state {
            report(state);
        }
    };
    loop {
        match open(&source, BAUDS[baud % BAUDS.len()]).await {
            Ok(stream) => listen(stream, &agent, &mut say).await,
            Err(cause) => say(&cause),
        }
        baud += 1;
        sleep(Duration::from_millis(500)).await;
    }
}

async fn open(source: &Source, baud: u32) -> Result<Box<dyn AsyncRead + Unpin + Send>, String> {
    let (address, greeting) = match source {
        Source::Serial(name) => return Ok(Box::new(port::open(name, baud).map_err(|error| error.to_string())?)),
        Source::Tcp(address) => (address, ""),
        Source::Gpsd(address) => (address, "?WATCH={\"enable\":true,\"nmea\":true}\n"),
    };
    let connected = async {
        let mut stream = timeout(SILENCE, TcpStream::connect(address)).await??;
        stream.write_all(greeting.as_bytes()).await.map(|()| stream)
    };
    Ok(Box::new(connected.await.map_err(|cause| format!("{address} cannot be reached: {cause}"))?))
}

/// Returns when no more NMEA comes.
async fn listen(stream: impl AsyncRead + Unpin, agent: &Agent, say: &mut impl FnMut(&str)) {
    let (mut stream, mut last) = (BufReader::new(stream), None::<Fix>);
    while let Ok(Some(time)) = timeout(SILENCE, next_time(&mut stream)).await {
        let fix = time.map(|time| Fix { arrived: agent.now(), time });
        // A backlog of old sentences arrives all at once, and fails this.
        let steady = |(last, fix): &(Fix, Fix)| {
            let (elapsed, advanced) = (fix.arrived.micros_since(last.arrived), fix.time.micros_since(last.time));
            advanced > 0 && elapsed.abs_diff(advanced) < AGREEMENT_US.min(advanced.unsigned_abs() / 2)
        };
        match last.zip(fix).filter(steady) {
            Some((_, fix)) => {
                say("it has the time");
                agent.take_gps_time(fix);
            }
            None if fix.is_none() => say("it has no fix"),
            None => {}
        }
        last = fix;
    }
    say("it sends no RMC sentences; check its cable");
}

/// The time in the next RMC sentence, if that has a fix. Before one, receivers invent a date.
async fn next_time(stream: &mut BufReader<impl AsyncRead + Unpin>) -> Option<Option<UtcTime>> {
    loop {
        let mut line = Vec::new();
        stream.take(LONGEST_LINE).read_until(b'\n', &mut line).await.ok().filter(|count| *count > 0)?;
        let start = line.iter().rposition(|byte| *byte == b'$').unwrap_or(0);
        let sentence = line[start..].trim_ascii();
        if let Some(Ok(ParseResult::RMC(rmc))) = sentence.is_ascii().then(|| nmea::parse_bytes(sentence)) {
            let time = rmc.fix_date.zip(rmc.fix_time).filter(|_| rmc.status_of_fix != RmcStatusOfFix::Invalid);
            return Some(time.map(|(date, time)| UtcTime(date.and_time(time).and_utc().timestamp_micros())));
        }
    }
}

//! A K7 connectivity trace: each link's delivery and mean RSSI, by channel and over time.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::time::Duration;

use chrono_tz::Tz;
use serde_json::{Value, json};
use tidelab_models::time::{UtcTime, micros};

use super::{Table, packets};
use crate::analysis::predict::Predictor;
use crate::analysis::tally::Tally;
use crate::recording::{Channel, Outcome, Summary, View};
use crate::support::input::time::local;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{counted, rounded, warn};

/// The only format of dates that the 6TiSCH simulator reads. The k7 package reads it too.
const DATE: &str = "%Y-%m-%dT%H:%M:%S%.6f";
const HEADER: &str = "datetime,src,dst,channel,mean_rssi,pdr,tx_count";

/// The packets of one window of time, by their ends and their frequency.
type Window = BTreeMap<((usize, usize), Option<i64>), Tally>;

/// A trace's line of JSON, and the numbers by which its rows name nodes and channels.
struct Heading {
    json: Value,
    ids: Vec<usize>,
    /// The number of each channel, by its frequency in hertz.
    channels: BTreeMap<i64, u16>,
}

fn date(time: UtcTime) -> String {
    local(time, Tz::UTC, DATE)
}

fn summaries(window: Window) -> impl Iterator<Item = Summary> {
    window
        .into_iter()
        .map(|((ends, frequency_hz), tally)| Summary {
            time: None,
            ends,
            frequency_hz,
            rssi: tally.rssi.mean(),
            delivery: tally.received as f64 / tally.sent() as f64,
            sent: Some(tally.sent() as u32),
        })
}

/// What a trace's heading needs to know, from a first pass over the recording.
pub struct Survey<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    table: Table,
    window_us: i64,
    /// The packets of each link. A link whose loss is unknown has no delivery ratio, and so no
    /// rows.
    tallies: BTreeMap<(usize, usize), Tally>,
    /// The number of packets that have no time.
    untimed: usize,
    /// The size of the largest packet, in bytes.
    largest: Option<u32>,
    /// The start and the end of the trace.
    times: [UtcTime; 2],
    frequencies: BTreeSet<i64>,
}

impl<'a> Survey<'a> {
    /// Surveys the packets of a table. Each row of the trace will sum up a `window` of time.
    pub fn of(
        view: &'a View,
        predictor: &'a Predictor,
        table: Table,
        window: Duration,
    ) -> Result<Self> {
        let mut tallies = BTreeMap::<_, Tally>::new();
        let mut untimed = 0;
        let mut largest = None;
        packets::each(view, predictor, table, |packet, _| {
            tallies
                .entry((packet.tx, packet.rx))
                .or_default()
                .add(packet.outcome, None, None);
            untimed += usize::from(packet.time.is_none());
            largest = largest.max(packet.size);
            Ok(())
        })?;
        let mut times = [UtcTime(i64::MAX), UtcTime(i64::MIN)];
        let mut frequencies = BTreeSet::new();
        let window_us = micros(window).max(1);
        let survey = Self {
            view,
            predictor,
            table,
            window_us,
            tallies,
            untimed,
            largest,
            times,
            frequencies: BTreeSet::new(),
        };
        survey.rows(|time, row| {
            times = [
                times[0].min(time),
                times[1].max(time.offset(if row.time.is_some() { 0 } else { window_us })),
            ];
            frequencies.extend(row.frequency_hz);
            Ok(())
        })?;
        if times[0] > times[1] {
            let problem = Problem::new(
                "a K7 trace needs times and delivery ratios, \
                 and no link of this recording has both",
            );
            return Err(
                problem.fix("import a log that has times and a counter, or take another --format")
            );
        }
        Ok(Self {
            times,
            frequencies,
            ..survey
        })
    }

    /// Passes each row to `each` with its time, in order. Only the rows of an imported trace also
    /// have a `time` of their own.
    fn rows(&self, mut each: impl FnMut(UtcTime, Summary) -> Result<()>) -> Result<()> {
        let mut is_trace = false;
        self.view.summaries(|row| {
            is_trace = true;
            row.time.map_or(Ok(()), |time| each(time, row))
        })?;
        let mut start = UtcTime::default();
        let mut window = Window::new();
        packets::each(self.view, self.predictor, self.table, |packet, channel| {
            let ends = (packet.tx, packet.rx);
            let counts = !is_trace
                && packet.outcome != Outcome::ReceivedInGap
                && self.tallies[&ends].loss_is_known();
            let Some(time) = packet.time.filter(|_| counts) else {
                return Ok(());
            };
            let own_start = UtcTime(time.0 - time.0.rem_euclid(self.window_us));
            if own_start != start {
                for row in summaries(std::mem::take(&mut window)) {
                    each(start, row)?;
                }
                start = own_start;
            }
            // Nobody knows on which channel an imported packet was lost.
            let frequency = channel.frequency_hz.filter(|_| packet.stage.is_some());
            window
                .entry((ends, frequency))
                .or_default()
                .add(packet.outcome, packet.rssi, None);
            Ok(())
        })?;
        summaries(window).try_for_each(|row| each(start, row))
    }

    /// Numbers the nodes and the channels, and makes the line of JSON that says how.
    fn heading(&self) -> Heading {
        let view = self.view;
        let standard_number =
            |hertz: &i64| Channel::ieee802154_number(*hertz).filter(|number| *number > 10);
        let standard: Option<Vec<u16>> = self.frequencies.iter().map(standard_number).collect();
        let is_standard = standard.is_some();
        // Other radios' channels are numbered from 0, and the heading gives their frequencies.
        let numbers = standard.unwrap_or_else(|| (0..self.frequencies.len() as u16).collect());
        let channels: BTreeMap<i64, u16> = self
            .frequencies
            .iter()
            .copied()
            .zip(numbers.iter().copied())
            .collect();
        // A trace that was imported keeps its ids.
        let as_id = |name: &String| {
            name.parse::<u16>()
                .ok()
                .filter(|id| id.to_string() == *name)
                .map(usize::from)
        };
        let ids: Option<Vec<usize>> = view.nodes.iter().map(|node| as_id(&node.name)).collect();
        let names = ids
            .is_none()
            .then(|| view.nodes.iter().map(|node| &node.name).collect::<Vec<_>>());
        let ids = ids.unwrap_or_else(|| (0..view.nodes.len()).collect());
        let mut json = json!({
            "location": view.campaign.name,
            "start_date": date(self.times[0]),
            "stop_date": date(self.times[1]),
            "node_count": ids.iter().max().map_or(0, |last| last + 1),
            "channels": numbers,
            "interframe_duration": 0,
            "tx_length": self.largest,
            "timezone": "UTC",
            "nodes": names,
            "simulated": view.campaign.simulated,
        });
        if !is_standard {
            json["frequencies_hz"] = channels
                .iter()
                .map(|(hertz, number)| (number.to_string(), json!(hertz)))
                .collect();
        }
        Heading {
            json,
            ids,
            channels,
        }
    }

    /// Writes the trace, and warns of what it leaves out.
    pub fn write(self, output: &mut Output) -> Result<()> {
        let failure = output.failure();
        let Heading {
            json,
            ids,
            channels,
        } = self.heading();
        writeln!(output, "{json}\n{HEADER}").map_err(&failure)?;
        let mut links = BTreeSet::new();
        self.rows(|time, row| {
            links.insert(row.ends);
            let cell = |value: Option<f64>| value.map_or(String::new(), |value| value.to_string());
            let time = date(time);
            let [tx, rx] = [row.ends.0, row.ends.1].map(|node| ids[node]);
            let channel = cell(row.frequency_hz.map(|hertz| channels[&hertz].into()));
            let rssi = cell(row.rssi.map(|rssi| rounded(rssi, 2)));
            let delivery = rounded(row.delivery, 6);
            let sent = cell(row.sent.map(f64::from));
            writeln!(
                output,
                "{time},{tx},{rx},{channel},{rssi},{delivery:?},{sent}"
            )
            .map_err(&failure)
        })?;
        let lacking = self
            .tallies
            .keys()
            .filter(|ends| !links.contains(ends))
            .count();
        for (count, what, why) in [
            (lacking, "link", "whose loss is unknown"),
            (self.untimed, "packet", "with no time"),
        ] {
            if count > 0 {
                warn(format_args!("left out: {} {why}", counted(count, what)));
            }
        }
        output.flush().map_err(failure)
    }
}

//! A K7 connectivity trace: each link's delivery and mean RSSI, by channel and over time.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::time::Duration;

use chrono_tz::Tz;
use serde_json::json;
use tidelab_models::time::{UtcTime, micros};

use super::{Table, packets};
use crate::analysis::predict::Predictor;
use crate::analysis::tally::Tally;
use crate::recording::{Channel, Outcome, Summary, View};
use crate::support::input::time::local;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{counted, rounded, warn};

/// The only one that the 6TiSCH simulator takes. The k7 package reads it too.
const DATE: &str = "%Y-%m-%dT%H:%M:%S%.6f";

/// What the header needs, from a first pass.
pub struct Survey<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    table: Table,
    window_us: i64,
    /// Those whose loss is unknown have no delivery ratio, and so no rows.
    tallies: BTreeMap<(usize, usize), Tally>,
    untimed: usize,
    largest: Option<u32>,
    times: [UtcTime; 2],
    frequencies: BTreeSet<i64>,
}

impl<'a> Survey<'a> {
    pub fn of(
        view: &'a View,
        predictor: &'a Predictor,
        table: Table,
        window: Duration,
    ) -> Result<Self> {
        let (mut tallies, mut untimed, mut largest) = (BTreeMap::<_, Tally>::new(), 0, None);
        packets::each(view, predictor, table, |packet, _| {
            tallies
                .entry((packet.tx, packet.rx))
                .or_default()
                .add(packet.outcome, None, None);
            (untimed, largest) = (
                untimed + usize::from(packet.time.is_none()),
                largest.max(packet.size),
            );
            Ok(())
        })?;
        let (mut times, mut frequencies) =
            ([UtcTime(i64::MAX), UtcTime(i64::MIN)], BTreeSet::new());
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
                "a K7 trace needs times and delivery ratios, and no link of this recording has both",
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

    /// In order of time. Only an imported trace's rows have a `time` of their own.
    fn rows(&self, mut each: impl FnMut(UtcTime, Summary) -> Result<()>) -> Result<()> {
        let mut is_trace = false;
        self.view.summaries(|row| {
            is_trace = true;
            row.time.map_or(Ok(()), |time| each(time, row))
        })?;
        let (mut start, mut open) = (UtcTime::default(), BTreeMap::<_, Tally>::new());
        let mut close =
            |start: UtcTime, open: &mut BTreeMap<((usize, usize), Option<i64>), Tally>| {
                std::mem::take(open)
                    .into_iter()
                    .try_for_each(|((ends, frequency_hz), tally)| {
                        let (sent, delivery) = (
                            Some(tally.sent() as u32),
                            tally.received as f64 / tally.sent() as f64,
                        );
                        each(
                            start,
                            Summary {
                                time: None,
                                ends,
                                frequency_hz,
                                rssi: tally.rssi.mean(),
                                delivery,
                                sent,
                            },
                        )
                    })
            };
        packets::each(self.view, self.predictor, self.table, |packet, channel| {
            let ends = (packet.tx, packet.rx);
            let counts = !is_trace
                && packet.outcome != Outcome::ReceivedInGap
                && self.tallies[&ends].loss_is_known();
            let Some(time) = packet.time.filter(|_| counts) else {
                return Ok(());
            };
            let own = UtcTime(time.0 - time.0.rem_euclid(self.window_us));
            if own != start {
                close(std::mem::replace(&mut start, own), &mut open)?;
            }
            // Nobody knows on which channel an imported packet was lost.
            let frequency = channel.frequency_hz.filter(|_| packet.stage.is_some());
            open.entry((ends, frequency))
                .or_default()
                .add(packet.outcome, packet.rssi, None);
            Ok(())
        })?;
        close(start, &mut open)
    }

    pub fn write(self, output: &mut Output) -> Result<()> {
        let (view, failure, date) = (self.view, output.failure(), |time| {
            local(time, Tz::UTC, DATE)
        });
        // Other radios' channels are numbered from 0, and the header gives their frequencies.
        let standard: Option<Vec<u16>> = self
            .frequencies
            .iter()
            .map(|hertz| Channel::ieee802154_number(*hertz).filter(|it| *it > 10))
            .collect();
        let numbers = standard
            .clone()
            .unwrap_or_else(|| (0..self.frequencies.len() as u16).collect());
        let channels: BTreeMap<i64, u16> = self
            .frequencies
            .iter()
            .copied()
            .zip(numbers.iter().copied())
            .collect();
        // A trace that was imported keeps its ids.
        let own = |name: &String| {
            name.parse::<u16>()
                .ok()
                .filter(|id| id.to_string() == *name)
                .map(usize::from)
        };
        let ids: Option<Vec<usize>> = view.nodes.iter().map(|node| own(&node.name)).collect();
        let names = ids
            .is_none()
            .then(|| view.nodes.iter().map(|node| &node.name).collect::<Vec<_>>());
        let ids = ids.unwrap_or_else(|| (0..view.nodes.len()).collect());
        let mut header = json!({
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
        if standard.is_none() {
            header["frequencies_hz"] = channels
                .iter()
                .map(|(hertz, number)| (number.to_string(), json!(hertz)))
                .collect();
        }
        writeln!(
            output,
            "{header}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count"
        )
        .map_err(&failure)?;
        let mut links = BTreeSet::new();
        self.rows(
            |time,
             Summary {
                 ends: (tx, rx),
                 frequency_hz,
                 rssi,
                 delivery,
                 sent,
                 ..
             }| {
                let cells = [
                    frequency_hz.map(|hertz| channels[&hertz].into()),
                    rssi.map(|rssi| rounded(rssi, 2)),
                    sent.map(f64::from),
                ];
                let [channel, rssi, sent] =
                    cells.map(|cell| cell.map_or(String::new(), |cell| cell.to_string()));
                links.insert((tx, rx));
                let (tx, rx) = (ids[tx], ids[rx]);
                writeln!(
                    output,
                    "{},{tx},{rx},{channel},{rssi},{:?},{sent}",
                    date(time),
                    rounded(delivery, 6)
                )
                .map_err(&failure)
            },
        )?;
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

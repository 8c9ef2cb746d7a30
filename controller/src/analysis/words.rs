//! A comparison in words and tables, for the terminal and the report alike.

use tidelab_models::chip::RssiMeaning;

use super::link::Link;
use super::receivers::{Basis, Interpretation};
use super::scores::Score;
use super::tally::Tally;
use super::verdict::POOR_FIT;
use crate::support::screen::{figure, percent};

pub fn delivery(tally: &Tally) -> String {
    let (received, counted) = tally.counted();
    let mut text = match (tally.loss_is_known(), tally.delivery()) {
        (false, ratio @ Some(_)) => format!(
            "{} mean readings, delivery {} %",
            tally.received,
            percent(ratio)
        ),
        (false, _) => format!("{} received; nothing says what was lost", tally.received),
        (true, None) => format!("{received} of {counted} received"),
        (true, ratio) => format!(
            "{received} of {counted} received, delivery {} %",
            percent(ratio)
        ),
    };
    let uncounted = if tally.loss_is_known() {
        tally.received_in_gaps
    } else {
        0
    };
    for (count, what) in [
        (tally.gaps, "more fell in gaps and are no loss"),
        (
            uncounted,
            "more came in gaps or with no number, and are not in the ratio",
        ),
        (tally.unsent, "more never went on air"),
        (tally.flagged, "with an impossible RSSI are not scored"),
    ] {
        text.extend((count > 0).then(|| format!("; {count} {what}")));
    }
    text
}

pub fn means(link: &Link) -> Option<String> {
    let [rssi, snr] =
        [&link.tally.rssi, &link.tally.snr].map(|readings| figure(readings.mean(), 1));
    let signal = figure(link.tally.signal.mean(), 1);
    let mut means = format!("mean RSSI {rssi} dBm");
    means.extend((signal != rssi).then(|| format!(", signal {signal} dBm")));
    means.extend((link.tally.snr.count > 0).then(|| format!(", SNR {snr} dB")));
    means.extend(
        link.idle_noise
            .map(|floor| format!(", idle noise {floor:.0} dBm")),
    );
    match link.snr_saturated {
        _ if link.tally.rssi.count == 0 => {
            (link.tally.snr.count > 0).then(|| format!("mean SNR {snr} dB, and no RSSI"))
        }
        0 => Some(means),
        saturated => Some(format!(
            "{means} ({saturated} SNRs are saturated, so go by RSSI)"
        )),
    }
}

/// What a reader must know before quoting a link's figures.
pub fn caveats(link: &Link) -> Vec<String> {
    let mut lines = Vec::new();
    lines.extend(link.is_round_trip.then(|| {
        format!(
            "{} has no agent, so a loss is of the request or of its reply",
            link.rx
        )
    }));
    if link.tally.rssi.count == 0 {
        return lines;
    }
    lines.extend(
        link.receiver
            .and_then(|receiver| rssi_meaning(link, receiver)),
    );
    let unplaced = link.without_position;
    lines
        .extend((unplaced > 0).then(|| {
            format!("{unplaced} packets have no fresh fix, so the models leave them out")
        }));
    if link.is_swept && link.tally.lost > 0 {
        lines.push("its settings differ in sensitivity, so lost packets are not allowed for; go by each step".into());
    }
    let least = link
        .scores()
        .filter_map(|(_, errors)| errors.root_mean_square())
        .min_by(f64::total_cmp);
    lines.extend(match (link.scores().count(), link.without_level) {
        (0, _) => Some("no prediction: it needs a plan, and the nodes' positions or the log's distances".into()),
        (_, unknown @ 1..) => {
            Some(format!("the tide's file has no level for {unknown} packets, so the two-ray models leave them out"))
        }
        (count, _) if count < link.errors.len() => {
            Some("the two-ray models need both heights above the water, and a real date if there is a tide".into())
        }
        _ => None,
    });
    if let Some(level) = link
        .clipping
        .level()
        .filter(|_| link.levels_off_at().is_none())
    {
        lines.push(format!(
            "RSSI piles up at {level} dBm while the prediction moves on: the radio may clip there"
        ));
    }
    if link.limits.loses_weak {
        let unknown = if link.tally.loss_is_known() {
            ""
        } else {
            "; with the losses unknown, that is not allowed for"
        };
        lines.push(format!(
            "the signal reaches the radio's sensitivity, so the packets that came look too strong{unknown}"
        ));
    }
    if link.ranking.iter().any(|score| score.corrected.is_some()) {
        lines.push(
            "* allowing for the packets that were lost or clipped; the ranking goes by it".into(),
        );
    }
    if least > Some(POOR_FIT)
        && link
            .verdict
            .as_ref()
            .is_none_or(|verdict| verdict.model != Some("intertidal"))
    {
        lines.push(
            "no model fits well as planned: check the plan's power, gains and heights, and for cable loss".into(),
        );
    }
    lines
}

/// Says how the noise was taken out of the RSSI, unless that is sure or makes no difference.
fn rssi_meaning(link: &Link, receiver: Interpretation) -> Option<String> {
    let rx = &link.rx;
    if receiver.meaning == RssiMeaning::RnodeSx127x && link.has_rssi_offset {
        return Some(format!(
            "the signal of {rx} is corrected for RNode's SX127x, which reads about 10 dB low; \
             check that its `rssi_offset` does not correct that again"
        ));
    }
    if link.tally.snr.count == link.snr_saturated {
        return None;
    }
    let meaning = match receiver.meaning {
        RssiMeaning::SignalPlusNoise => "signal plus noise",
        RssiMeaning::Signal => "the signal alone",
        _ => "corrected by its firmware at a negative SNR",
    };
    let taken = format!("the RSSI of {rx} is taken to be {meaning}");
    let fix = "give its `chip` in the plan";
    match receiver.basis {
        Basis::Movement => Some(format!("{taken}, inferred from how RSSI and SNR move together; to be sure, {fix}")),
        Basis::Level => Some(format!("{taken}, inferred only from its level at a low SNR; {fix}")),
        Basis::Unknown => Some(format!("{taken}, since too few weak packets came to infer what it means; {fix}")),
        Basis::Plan | Basis::Driver => receiver.is_contradicted.then(|| {
            format!("{taken}, but RSSI and SNR do not move together so; check its `chip`, and for interference")
        }),
    }
}

/// With its header.
pub fn table(ranking: &[Score]) -> Vec<Vec<String>> {
    let width = if ranking.iter().any(|score| score.corrected.is_some()) {
        7
    } else {
        5
    };
    let header = [
        "model",
        "bias dB",
        "RMSE dB",
        "packets",
        "correlation",
        "bias*",
        "RMSE*",
    ]
    .map(String::from);
    let row = |score: &Score| {
        let (
            Score {
                name,
                received,
                corrected,
                ..
            },
            decibels,
        ) = (score, |value| figure(value, 2));
        let exponent = corrected.unwrap_or(*received).exponent;
        [
            exponent.map_or(name.to_string(), |exponent| {
                format!("{name}, fitted n = {exponent:.2}")
            }),
            decibels(Some(received.bias)),
            decibels(Some(received.rmse)),
            score.packets.to_string(),
            figure(score.correlation, 2),
            decibels(corrected.map(|errors| errors.bias)),
            decibels(corrected.map(|errors| errors.rmse)),
        ]
    };
    [header]
        .into_iter()
        .chain(ranking.iter().map(row))
        .map(|row| row[..width].to_vec())
        .collect()
}

//! A comparison in words and tables, for the terminal and the report alike.

use tidelab_models::chip::RssiMeaning;

use super::link::Link;
use super::receivers::{Basis, Interpretation};
use super::scores::Score;
use super::tally::Tally;
use super::verdict::POOR_FIT;
use crate::support::screen::{figure, percent};

/// Describes how many packets were received, and which ones the delivery ratio leaves out.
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
        if count > 0 {
            text += &format!("; {count} {what}");
        }
    }
    text
}

/// Describes a link's mean RSSI, signal and SNR. Returns `None` if it has no readings.
pub fn means(link: &Link) -> Option<String> {
    let tally = &link.tally;
    let [rssi, signal, snr] =
        [tally.rssi, tally.signal, tally.snr].map(|readings| figure(readings.mean(), 1));
    if tally.rssi.count == 0 {
        return (tally.snr.count > 0).then(|| format!("mean SNR {snr} dB, and no RSSI"));
    }
    let mut text = format!("mean RSSI {rssi} dBm");
    if signal != rssi {
        text += &format!(", signal {signal} dBm");
    }
    if tally.snr.count > 0 {
        text += &format!(", SNR {snr} dB");
    }
    if let Some(floor) = link.idle_noise {
        text += &format!(", idle noise {floor:.0} dBm");
    }
    if link.snr_saturated > 0 {
        text += &format!(
            " ({} SNRs are saturated, so go by RSSI)",
            link.snr_saturated
        );
    }
    Some(text)
}

/// Lists what a reader must know before quoting a link's figures.
pub fn caveats(link: &Link) -> Vec<String> {
    let mut lines = Vec::new();
    if link.is_round_trip {
        lines.push(format!(
            "{} has no agent, so a loss is of the request or of its reply",
            link.rx
        ));
    }
    if link.tally.rssi.count == 0 {
        return lines;
    }
    lines.extend(
        link.receiver
            .and_then(|receiver| rssi_meaning(link, receiver)),
    );
    if link.without_position > 0 {
        lines.push(format!(
            "{} packets have no fresh fix, so the models leave them out",
            link.without_position
        ));
    }
    if link.is_swept && link.tally.lost > 0 {
        lines.push(
            "its settings differ in sensitivity, so the scores are not corrected for lost packets; look at each \
             step"
                .into(),
        );
    }
    lines.extend(missing_inputs(link));
    lines.extend(receiver_limits(link));
    if fits_poorly(link) {
        lines.push(
            "no model fits well as planned: check the plan's power, gains and heights, and for \
             cable loss"
                .into(),
        );
    }
    lines
}

/// Says why some models have no prediction for some packets, if that is so.
fn missing_inputs(link: &Link) -> Option<String> {
    let scored = link.scores().count();
    if scored == 0 {
        let text =
            "no prediction: it needs a plan, and the nodes' positions or the log's distances";
        return Some(text.into());
    }
    if link.without_level > 0 {
        return Some(format!(
            "the tide's file has no level for {} packets, so the two-ray models leave them out",
            link.without_level
        ));
    }
    let text = "the two-ray models need both heights above the water, and a real date if there is \
                a tide";
    (scored < link.errors.len()).then(|| text.into())
}

/// Says how clipping and the loss of weak packets affect the scores.
fn receiver_limits(link: &Link) -> Vec<String> {
    let mut lines = Vec::new();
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
            "; the losses are unknown, so the scores are not corrected for that"
        };
        lines.push(format!(
            "the signal reaches the radio's sensitivity, so the packets that came look too \
             strong{unknown}"
        ));
    }
    if link.ranking.iter().any(|score| score.corrected.is_some()) {
        lines.push(
            "* allowing for the packets that were lost or clipped; the ranking goes by it".into(),
        );
    }
    lines
}

/// Returns whether even the best model is far off. `link.errors` lacks the intertidal model, so
/// the verdict speaks for that one.
fn fits_poorly(link: &Link) -> bool {
    let least_rmse = link
        .scores()
        .filter_map(|(_, errors)| errors.root_mean_square())
        .min_by(f64::total_cmp);
    let explained_by = link.verdict.as_ref().and_then(|verdict| verdict.model);
    least_rmse > Some(POOR_FIT) && explained_by != Some("intertidal")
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
        Basis::Movement => Some(format!(
            "{taken}, inferred from how RSSI and SNR move together; to be sure, {fix}"
        )),
        Basis::Level => Some(format!(
            "{taken}, inferred only from its level at a low SNR; {fix}"
        )),
        Basis::Unknown => Some(format!(
            "{taken}, since too few weak packets came to infer what it means; {fix}"
        )),
        Basis::Plan | Basis::Driver => receiver.is_contradicted.then(|| {
            format!(
                "{taken}, but RSSI and SNR do not move together so; check its `chip`, and for \
                 interference"
            )
        }),
    }
}

/// Returns the rows of a table of scores, beginning with its header. The last two columns are left
/// out unless a score is corrected.
pub fn table(ranking: &[Score]) -> Vec<Vec<String>> {
    let is_corrected = ranking.iter().any(|score| score.corrected.is_some());
    let width = if is_corrected { 7 } else { 5 };
    let header = [
        "model",
        "bias dB",
        "RMSE dB",
        "packets",
        "correlation",
        "bias*",
        "RMSE*",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(ranking.iter().map(score_row));
    rows.iter().map(|row| row[..width].to_vec()).collect()
}

fn score_row(score: &Score) -> [String; 7] {
    let name = match score.best().exponent {
        Some(exponent) => format!("{}, fitted n = {exponent:.2}", score.name),
        None => score.name.into(),
    };
    [
        name,
        figure(Some(score.received.bias), 2),
        figure(Some(score.received.rmse), 2),
        score.packets.to_string(),
        figure(score.correlation, 2),
        figure(score.corrected.map(|errors| errors.bias), 2),
        figure(score.corrected.map(|errors| errors.rmse), 2),
    ]
}

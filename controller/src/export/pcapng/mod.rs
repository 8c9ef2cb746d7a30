//! pcapng, with an interface for each receiver and the link type of its radio.

mod frames;
mod headers;

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::Duration;

use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use pcap_file::pcapng::{PcapNgBlock, PcapNgWriter};

use self::frames::Frames;
use super::{Table, packets};
use crate::analysis::predict::Predictor;
use crate::recording::{Channel, Packet, Technology, View};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{counted, warn};

/// By these an import knows tidelab's own capture, its label, and each packet's sender.
pub const APPLICATION: &str = "tidelab";
pub const SIMULATED: &str = "SIMULATED";
pub const SENDER: &str = "from ";
const REBUILT: &str = "The frames are rebuilt from a recording, which has their ends, numbers, sizes and signals, and not their bytes.";

/// Only LoRa's receivers report an SNR, among those whose logs name no radio.
fn technology(packet: &Packet, channel: Channel) -> Option<Technology> {
    channel.technology.or(packet.snr.map(|_| Technology::Lora))
}

pub fn check(view: &View, predictor: &Predictor) -> Result<()> {
    let mut known = (false, false);
    if predictor.plan.is_none() {
        packets::each(view, predictor, Table::Packets, |packet, channel| {
            known = (true, known.1 || technology(&packet, channel).is_some());
            Ok(())
        })?;
    }
    match known {
        (true, false) => Err(Problem::new(
            "a capture needs the kind of radio, and the recording does not say it",
        )
        .fix("give a plan with --plan")),
        _ => Ok(()),
    }
}

fn comment(text: &str) -> CommonOption<'_> {
    CommonOption::Comment(text.into())
}

/// A block is made in memory, so that an error of the output keeps its kind.
fn put<'a>(
    file: &mut PcapNgWriter<Vec<u8>>,
    block: impl PcapNgBlock<'a>,
    output: &mut Output,
) -> io::Result<()> {
    file.write_pcapng_block(block).map_err(io::Error::other)?;
    output.write_all(&std::mem::take(file.get_mut()))
}

pub fn write(view: &View, predictor: &Predictor, table: Table, output: &mut Output) -> Result<()> {
    let (failure, frames) = (output.failure(), Frames::new(view, predictor)?);
    let comments = [REBUILT]
        .into_iter()
        .chain(view.campaign.simulated.then_some(SIMULATED));
    let options = comments
        .map(comment)
        .map(SectionHeaderOption::Common)
        .chain([SectionHeaderOption::UserApplication(APPLICATION.into())]);
    let section = SectionHeaderBlock {
        options: options.collect(),
        ..SectionHeaderBlock::default()
    };
    let mut file = PcapNgWriter::with_section_header(Vec::new(), section)
        .map_err(|cause| failure(io::Error::other(cause)))?;
    // The packets of an unknown radio, those with no real time, and those whose RSSI does not fit.
    let (mut interfaces, mut amiss) = (HashMap::new(), [0; 3]);
    packets::each(view, predictor, table, |packet, channel| {
        let Some(technology) =
            technology(&packet, channel).filter(|_| packet.outcome.is_received())
        else {
            amiss[0] += usize::from(packet.outcome.is_received());
            return Ok(());
        };
        let (next, header) = (
            interfaces.len() as u32,
            headers::of(technology, &packet, channel),
        );
        let interface_id = *interfaces
            .entry((packet.rx, technology.word()))
            .or_insert(next);
        if interface_id == next {
            let label = view
                .campaign
                .simulated
                .then(|| InterfaceDescriptionOption::IfDescription(SIMULATED.into()));
            let options = [InterfaceDescriptionOption::IfName(
                view.nodes[packet.rx].name[..].into(),
            )]
            .into_iter()
            .chain(label)
            .collect();
            put(
                &mut file,
                InterfaceDescriptionBlock {
                    linktype: header.link,
                    snaplen: 0,
                    options,
                },
                output,
            )
            .map_err(&failure)?;
        }
        let time = packet.time.and_then(|time| u64::try_from(time.0).ok());
        amiss = [
            amiss[0],
            amiss[1] + usize::from(time.is_none()),
            amiss[2] + usize::from(header.is_clamped),
        ];
        let (data, sender) = (
            [header.bytes, frames.of(technology, &packet)].concat(),
            format!("{SENDER}{}", view.nodes[packet.tx].name),
        );
        let (timestamp, options) = (
            Duration::from_micros(time.unwrap_or(0)),
            vec![EnhancedPacketOption::Common(comment(&sender))],
        );
        let block = EnhancedPacketBlock {
            interface_id,
            timestamp,
            original_len: data.len() as u32,
            data: data.into(),
            options,
        };
        put(&mut file, block, output).map_err(&failure)
    })?;
    let fates = [
        "left out, since their radio is unknown",
        "at the start of 1970, for want of a time after it",
        "without their RSSI, which is beyond what the link type can hold",
    ];
    for (count, fate) in amiss.into_iter().zip(fates).filter(|(count, _)| *count > 0) {
        warn(format_args!("{}: {fate}", counted(count, "packet")));
    }
    output
        .write_all(file.get_ref())
        .and_then(|()| output.flush())
        .map_err(failure)
}

//! pcapng, with an interface for each receiver and the link type of its radio.

mod frames;
mod headers;

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::Duration;

use pcap_file::DataLink;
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
use crate::site::formats::capture::{APPLICATION, SENDER, SIMULATED};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{counted, warn};

const REBUILT: &str = "The frames are rebuilt from a recording, which has their ends, numbers, \
                       sizes and signals, and not their bytes.";

/// Returns a packet's kind of radio. If its log names none, an SNR is taken to mean LoRa.
fn technology(packet: &Packet, channel: Channel) -> Option<Technology> {
    channel.technology.or(packet.snr.map(|_| Technology::Lora))
}

/// Fails if the recording has packets, and nothing says which kind of radio any of them is from.
pub fn check(view: &View, predictor: &Predictor) -> Result<()> {
    if predictor.plan.is_some() {
        return Ok(());
    }
    let mut has_packets = false;
    let mut knows_radio = false;
    packets::each(view, predictor, Table::Packets, |packet, channel| {
        has_packets = true;
        knows_radio |= technology(&packet, channel).is_some();
        Ok(())
    })?;
    if has_packets && !knows_radio {
        let what = "a capture needs the kind of radio, and the recording does not say it";
        return Err(Problem::new(what).fix("give a plan with --plan"));
    }
    Ok(())
}

fn comment(text: &str) -> CommonOption<'_> {
    CommonOption::Comment(text.into())
}

/// Writes a block. It is made in memory first, so that an error of the output keeps its kind.
fn put<'a>(
    file: &mut PcapNgWriter<Vec<u8>>,
    block: impl PcapNgBlock<'a>,
    output: &mut Output,
) -> io::Result<()> {
    file.write_pcapng_block(block).map_err(io::Error::other)?;
    output.write_all(&std::mem::take(file.get_mut()))
}

fn section_header(view: &View) -> SectionHeaderBlock<'static> {
    let comments = [REBUILT]
        .into_iter()
        .chain(view.campaign.simulated.then_some(SIMULATED));
    let options = comments
        .map(comment)
        .map(SectionHeaderOption::Common)
        .chain([SectionHeaderOption::UserApplication(APPLICATION.into())]);
    SectionHeaderBlock {
        options: options.collect(),
        ..SectionHeaderBlock::default()
    }
}

/// Describes the interface of a receiver.
fn interface<'a>(view: &'a View, node: usize, linktype: DataLink) -> InterfaceDescriptionBlock<'a> {
    let name = &view.nodes[node].name[..];
    let mut options = vec![InterfaceDescriptionOption::IfName(name.into())];
    if view.campaign.simulated {
        options.push(InterfaceDescriptionOption::IfDescription(SIMULATED.into()));
    }
    InterfaceDescriptionBlock {
        linktype,
        snaplen: 0,
        options,
    }
}

/// The counts of the packets that a capture cannot hold as they are.
#[derive(Default)]
struct Shortfalls {
    unknown_radio: usize,
    untimed: usize,
    rssi_out_of_range: usize,
}

impl Shortfalls {
    fn warn(&self) {
        for (count, fate) in [
            (self.unknown_radio, "left out, since their radio is unknown"),
            (
                self.untimed,
                "at the start of 1970, since they have no time or an earlier one",
            ),
            (
                self.rssi_out_of_range,
                "without their RSSI, which is beyond what the link type can hold",
            ),
        ] {
            if count > 0 {
                warn(format_args!("{}: {fate}", counted(count, "packet")));
            }
        }
    }
}

/// Writes the received packets of a table as a capture.
pub fn write(view: &View, predictor: &Predictor, table: Table, output: &mut Output) -> Result<()> {
    let failure = output.failure();
    let frames = Frames::new(view, predictor)?;
    let mut file = PcapNgWriter::with_section_header(Vec::new(), section_header(view))
        .map_err(|cause| failure(io::Error::other(cause)))?;
    let mut interfaces = HashMap::new();
    let mut shortfalls = Shortfalls::default();
    packets::each(view, predictor, table, |packet, channel| {
        if !packet.outcome.is_received() {
            return Ok(());
        }
        let Some(technology) = technology(&packet, channel) else {
            shortfalls.unknown_radio += 1;
            return Ok(());
        };
        let header = headers::of(technology, &packet, channel);
        let next = interfaces.len() as u32;
        let interface_id = *interfaces
            .entry((packet.rx, technology.word()))
            .or_insert(next);
        if interface_id == next {
            put(
                &mut file,
                interface(view, packet.rx, header.link_type),
                output,
            )
            .map_err(&failure)?;
        }
        let time = packet.time.and_then(|time| u64::try_from(time.0).ok());
        shortfalls.untimed += usize::from(time.is_none());
        shortfalls.rssi_out_of_range += usize::from(header.lacks_rssi);
        let data = [header.bytes, frames.of(technology, &packet)].concat();
        let sender = format!("{SENDER}{}", view.nodes[packet.tx].name);
        let block = EnhancedPacketBlock {
            interface_id,
            timestamp: Duration::from_micros(time.unwrap_or(0)),
            original_len: data.len() as u32,
            data: data.into(),
            options: vec![EnhancedPacketOption::Common(comment(&sender))],
        };
        put(&mut file, block, output).map_err(&failure)
    })?;
    shortfalls.warn();
    output
        .write_all(file.get_ref())
        .and_then(|()| output.flush())
        .map_err(failure)
}

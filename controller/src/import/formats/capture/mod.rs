//! Captures in pcap and pcapng, whose link type has a header with the signal.

mod ieee802154;
mod loratap;
mod radiotap;

use std::io::{self, Read};
use std::time::Duration;

use pcap_file::pcap::{PcapReadError, PcapReader};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::SectionHeaderOption;
use pcap_file::pcapng::{Block, PcapNgReadError, PcapNgReader};
use pcap_file::{DataLink, pcap::PcapTsResolution};
use tidelab_models::time::UtcTime;

use crate::import::entry::Entry;
use crate::import::pass::LogPass;
use crate::site::formats::capture::{APPLICATION, SENDER, SIMULATED};
use crate::support::problem::{Problem, Result};

const PCAPNG: u32 = 0x0A0D_0D0A;
/// The magic numbers of pcap, with times in microseconds and in nanoseconds.
const PCAP: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
const DAMAGED: &str = "its header is damaged or cut short";

/// A frame's entry and the length of its link header, or the reason for leaving it out.
type Dissected = std::result::Result<(Entry, usize), &'static str>;

pub fn recognises(head: &[u8]) -> bool {
    let is_magic =
        |magic: u32| magic == PCAPNG || PCAP.contains(&magic) || PCAP.contains(&magic.swap_bytes());
    head.first_chunk()
        .is_some_and(|start| is_magic(u32::from_le_bytes(*start)))
}

pub fn read(head: &[u8], pass: &mut LogPass) -> Result<()> {
    let log = pass.log;
    pass.report.format = "a capture";
    pass.report.unit = "frame";
    let ended = if head.starts_with(&PCAPNG.to_le_bytes()) {
        pcapng(log.bytes()?, pass)
    } else {
        pcap(log.bytes()?, pass)
    };
    let Some(cause) = ended? else { return Ok(()) };
    // If the file itself is damaged, the frames before the damage are kept. Other errors are fatal.
    let what = match cause.kind() {
        io::ErrorKind::UnexpectedEof => "is cut short or damaged".into(),
        io::ErrorKind::Unsupported => format!("is damaged ({cause})"),
        _ => return Err(log.failure(cause)),
    };
    if pass.number == 0 {
        return Err(
            Problem::new(format!("{} {what} before its first frame", log.name))
                .fix("copy it again"),
        );
    }
    pass.report.skipped += 1;
    pass.assume(format!(
        "{what} after frame {}, and the rest is left out",
        pass.number
    ));
    Ok(())
}

fn damage(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, cause.to_string())
}

/// Reads a pcap file. Returns the error that ended it early, if any.
fn pcap(bytes: impl Read, pass: &mut LogPass) -> Result<Option<io::Error>> {
    let cause = |error| {
        Some(if let PcapReadError::Io(cause) = error {
            cause
        } else {
            damage(error)
        })
    };
    let mut reader = match PcapReader::new(bytes) {
        Ok(reader) => reader,
        Err(error) => return Ok(cause(error)),
    };
    let header = reader.header();
    let fraction_ns = if header.ts_resolution == PcapTsResolution::NanoSecond {
        1
    } else {
        1000
    };
    while let Some(packet) = reader.next_raw_packet() {
        let packet = match packet {
            Ok(packet) => packet,
            Err(error) => return Ok(cause(error)),
        };
        let time = Duration::from_secs(packet.ts_sec.into())
            + Duration::from_nanos(u64::from(packet.ts_frac) * fraction_ns);
        let frame = Frame {
            link_type: header.datalink,
            time: Some(time),
            length: packet.orig_len,
            bytes: &packet.data,
        };
        frame.submit([None, None], pass)?;
    }
    Ok(None)
}

/// Reads a pcapng file. Returns the error that ended it early, if any.
fn pcapng(bytes: impl Read, pass: &mut LogPass) -> Result<Option<io::Error>> {
    let cause = |error| {
        Some(if let PcapNgReadError::Io(cause) = error {
            cause
        } else {
            damage(error)
        })
    };
    let mut reader = match PcapNgReader::new(bytes) {
        Ok(reader) => reader,
        Err(error) => return Ok(cause(error)),
    };
    let is_ours = read_marks(&reader.section().options, pass);
    while let Some(block) = reader.next_raw_block() {
        let (block, state) = match block {
            Ok((block, state)) => (block.try_into_block(state), state),
            Err(error) => return Ok(cause(error)),
        };
        let (interface, time, length, bytes, options) = match block {
            Ok(Block::EnhancedPacket(it)) => (
                it.interface_id,
                Some(it.timestamp),
                it.original_len,
                it.data,
                it.options,
            ),
            Ok(Block::Packet(it)) => (
                it.interface_id.into(),
                Some(it.timestamp),
                it.original_len,
                it.data,
                Vec::new(),
            ),
            Ok(Block::SimplePacket(it)) => (0, None, it.original_len, it.data, Vec::new()),
            Ok(_) => continue,
            Err(_) => {
                pass.number += 1;
                pass.skip(DAMAGED);
                continue;
            }
        };
        let Some(own) = state.interfaces().get(interface as usize) else {
            return Ok(Some(damage("a frame has no interface")));
        };
        let sender = if is_ours { sender(&options) } else { None };
        let receiver =
            name(own).or((state.interfaces().len() > 1).then(|| format!("interface {interface}")));
        Frame {
            link_type: own.linktype,
            time,
            length,
            bytes: &bytes,
        }
        .submit([sender, receiver], pass)?;
    }
    Ok(None)
}

/// Looks for the marks of tidelab's own export in a section header. Returns whether it has them.
fn read_marks(options: &[SectionHeaderOption], pass: &mut LogPass) -> bool {
    let is_ours = options.contains(&SectionHeaderOption::UserApplication(APPLICATION.into()));
    // An export has only the packets that were received, and their numbers may skip.
    pass.report.is_uncounted = is_ours;
    let simulated = CommonOption::Comment(SIMULATED.into());
    pass.report.simulated = options.contains(&SectionHeaderOption::Common(simulated));
    is_ours
}

/// Returns the sender that tidelab's own export names in a packet's comment.
fn sender(options: &[EnhancedPacketOption]) -> Option<String> {
    options.iter().find_map(|option| match option {
        EnhancedPacketOption::Common(CommonOption::Comment(text)) => {
            text.strip_prefix(SENDER).map(String::from)
        }
        _ => None,
    })
}

fn name(interface: &InterfaceDescriptionBlock) -> Option<String> {
    interface.options.iter().find_map(|option| match option {
        InterfaceDescriptionOption::IfName(name) => Some(name.trim_end_matches('\0').into()),
        _ => None,
    })
}

struct Frame<'a> {
    link_type: DataLink,
    /// The time since the start of 1970.
    time: Option<Duration>,
    /// The frame's length before the capture cut it to `bytes`.
    length: u32,
    bytes: &'a [u8],
}

impl Frame<'_> {
    fn submit(self, [sender, receiver]: [Option<String>; 2], pass: &mut LogPass) -> Result<()> {
        pass.number += 1;
        let dissected = match self.link_type {
            DataLink::IEEE802_11_RADIOTAP => radiotap::dissect(self.bytes),
            DataLink::LORATAP => loratap::dissect(self.bytes),
            DataLink::IEEE802_15_4_TAP => ieee802154::dissect(self.bytes),
            _ => Err(
                "its link type is not radiotap, LoRaTap or 802.15.4 TAP, so it has no signal; \
                 capture in monitor mode",
            ),
        };
        let (mut entry, header) = match dissected {
            Ok(dissected) => dissected,
            Err(why) => {
                pass.skip(why);
                return Ok(());
            }
        };
        if pass.report.read == 0
            && self.link_type == DataLink::IEEE802_11_RADIOTAP
            && !pass.report.is_uncounted
        {
            pass.report.is_uncounted = true;
            pass.assume(
                "is of WiFi, where a sender has several counters, so losses cannot be counted",
            );
        }
        if self.link_type == DataLink::LORATAP && entry.snr < Some(0.0) && !pass.report.is_uncounted
        {
            pass.remark(
                "the RSSI is read as Wireshark does, \
                 though LoRaTap scales it by a quarter at a negative SNR",
            );
        }
        entry.ends = [
            sender.or(entry.ends[0].take()),
            entry.ends[1].take().or(receiver),
        ];
        entry.size = self.length.checked_sub(header as u32);
        let time = self
            .time
            .filter(|time| !time.is_zero() && time.as_secs() < 1 << 33);
        entry.time = time.map(|time| UtcTime(time.as_micros() as i64));
        pass.take(entry)
    }
}

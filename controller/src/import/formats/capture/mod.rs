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

use crate::export::pcapng::{APPLICATION, SENDER, SIMULATED};
use crate::import::reading::{Entry, Reading};
use crate::support::problem::{Problem, Result};

const PCAPNG: u32 = 0x0A0D_0D0A;
/// With microseconds, and with nanoseconds.
const PCAP: [u32; 2] = [0xA1B2_C3D4, 0xA1B2_3C4D];
const DAMAGED: &str = "its header is damaged or cut short";

/// A frame with the length of the header before it, or why it is left out.
type Dissected = std::result::Result<(Entry, usize), &'static str>;

pub fn recognises(head: &[u8]) -> bool {
    let is_magic =
        |magic: u32| magic == PCAPNG || PCAP.contains(&magic) || PCAP.contains(&magic.swap_bytes());
    head.first_chunk()
        .is_some_and(|start| is_magic(u32::from_le_bytes(*start)))
}

pub fn read(head: &[u8], reading: &mut Reading) -> Result<()> {
    let log = reading.log;
    (reading.account.format, reading.account.unit) = ("a capture", "frame");
    let ended = if head.starts_with(&PCAPNG.to_le_bytes()) {
        pcapng(log.bytes()?, reading)
    } else {
        pcap(log.bytes()?, reading)
    };
    let Some(cause) = ended? else { return Ok(()) };
    // Only the file's own faults leave the frames before them good.
    let what = match cause.kind() {
        io::ErrorKind::UnexpectedEof => "is cut short or damaged".into(),
        io::ErrorKind::Unsupported => format!("is damaged ({cause})"),
        _ => return Err(log.failure(cause)),
    };
    if reading.place == 0 {
        return Err(
            Problem::new(format!("{} {what} before its first frame", log.name))
                .fix("copy it again"),
        );
    }
    reading.account.skipped += 1;
    reading.assume(format!(
        "{what} after frame {}, and the rest is left out",
        reading.place
    ));
    Ok(())
}

fn damage(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, cause.to_string())
}

/// Returns what ended it early.
fn pcap(bytes: impl Read, reading: &mut Reading) -> Result<Option<io::Error>> {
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
            link: header.datalink,
            time: Some(time),
            length: packet.orig_len,
            bytes: &packet.data,
        };
        frame.hand_in([None, None], reading)?;
    }
    Ok(None)
}

fn pcapng(bytes: impl Read, reading: &mut Reading) -> Result<Option<io::Error>> {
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
    let says = |option: SectionHeaderOption| reader.section().options.contains(&option);
    // tidelab's own has only what was received, and numbers that may skip.
    let is_ours = says(SectionHeaderOption::UserApplication(APPLICATION.into()));
    reading.account.is_uncounted = is_ours;
    reading.account.simulated = says(SectionHeaderOption::Common(CommonOption::Comment(
        SIMULATED.into(),
    )));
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
                reading.place += 1;
                reading.skip(DAMAGED);
                continue;
            }
        };
        let Some(own) = state.interfaces().get(interface as usize) else {
            return Ok(Some(damage("a frame has no interface")));
        };
        let sender = options.iter().find_map(|option| match option {
            EnhancedPacketOption::Common(CommonOption::Comment(text)) if is_ours => {
                text.strip_prefix(SENDER).map(String::from)
            }
            _ => None,
        });
        let receiver =
            name(own).or((state.interfaces().len() > 1).then(|| format!("interface {interface}")));
        Frame {
            link: own.linktype,
            time,
            length,
            bytes: &bytes,
        }
        .hand_in([sender, receiver], reading)?;
    }
    Ok(None)
}

fn name(interface: &InterfaceDescriptionBlock) -> Option<String> {
    interface.options.iter().find_map(|option| match option {
        InterfaceDescriptionOption::IfName(name) => Some(name.trim_end_matches('\0').into()),
        _ => None,
    })
}

struct Frame<'a> {
    link: DataLink,
    /// Since 1970.
    time: Option<Duration>,
    /// Before it was cut to `bytes`.
    length: u32,
    bytes: &'a [u8],
}

impl Frame<'_> {
    fn hand_in(self, [sender, receiver]: [Option<String>; 2], reading: &mut Reading) -> Result<()> {
        reading.place += 1;
        let dissected = match self.link {
            DataLink::IEEE802_11_RADIOTAP => radiotap::dissect(self.bytes),
            DataLink::LORATAP => loratap::dissect(self.bytes),
            DataLink::IEEE802_15_4_TAP => ieee802154::dissect(self.bytes),
            _ => Err(
                "its link type is not radiotap, LoRaTap or 802.15.4 TAP, so it has no signal; capture in monitor mode",
            ),
        };
        let (mut entry, header) = match dissected {
            Ok(dissected) => dissected,
            Err(why) => {
                reading.skip(why);
                return Ok(());
            }
        };
        if reading.account.read == 0
            && self.link == DataLink::IEEE802_11_RADIOTAP
            && !reading.account.is_uncounted
        {
            reading.account.is_uncounted = true;
            reading
                .assume("is of WiFi, where a sender has several counters, so they tell of no loss");
        }
        if self.link == DataLink::LORATAP && entry.snr < Some(0.0) && !reading.account.is_uncounted
        {
            reading
                .remark("the RSSI is read as Wireshark does, though LoRaTap scales it by a quarter at a negative SNR");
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
        reading.take(entry)
    }
}

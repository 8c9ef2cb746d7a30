//! The header in which each link type carries the signal and the channel.

use pcap_file::DataLink;

use crate::recording::{Channel, Packet, Technology};

pub struct Header {
    pub link_type: DataLink,
    pub bytes: Vec<u8>,
    /// Whether the packet's RSSI is left out, because the link type cannot hold it.
    pub lacks_rssi: bool,
}

/// Makes the header for a packet of this kind of radio.
pub fn of(technology: Technology, packet: &Packet, channel: Channel) -> Header {
    let within = |low: f64, high: f64| {
        packet
            .rssi
            .map(f64::round)
            .filter(|rssi| (low..=high).contains(rssi))
    };
    let (link_type, rssi, bytes): (_, _, fn(_, _, _) -> _) = match technology {
        Technology::Lora => (DataLink::LORATAP, within(-139.0, 115.0), loratap),
        Technology::Wifi => (
            DataLink::IEEE802_11_RADIOTAP,
            within(-128.0, 127.0),
            radiotap,
        ),
        Technology::Ieee802154 => (DataLink::IEEE802_15_4_TAP, packet.rssi, tap),
    };
    Header {
        link_type,
        bytes: bytes(rssi, packet.snr, channel),
        lacks_rssi: packet.rssi.is_some() && rssi.is_none(),
    }
}

/// Makes a LoRaTap header of version 0, with the RSSI as Wireshark reads it at any SNR. An RSSI of
/// 255 means none, and a bandwidth of 0 means under 125 kHz.
fn loratap(rssi: Option<f64>, snr: Option<f64>, channel: Channel) -> Vec<u8> {
    let rssi = rssi.map_or(255, |rssi| (rssi + 139.0) as u8);
    let snr = (snr.unwrap_or(0.0) * 4.0).round() as i8;
    let frequency = channel
        .frequency_hz
        .and_then(|hertz| u32::try_from(hertz).ok())
        .unwrap_or(0)
        .to_be_bytes();
    let bandwidth = (channel.bandwidth_hz.unwrap_or(0) / 125_000) as u8;
    let factor = channel.spreading_factor.unwrap_or(0);
    // 255 stands for the unknown maximum and current RSSI, and 0x12 is a private sync word.
    [
        &[0, 0, 0, 15][..],
        &frequency,
        &[bandwidth, factor, rssi, 255, 255, snr as u8, 0x12],
    ]
    .concat()
}

fn radiotap(rssi: Option<f64>, _: Option<f64>, channel: Channel) -> Vec<u8> {
    let megahertz = channel.frequency_hz.map(|hertz| (hertz / 1_000_000) as u16);
    let band = |megahertz: u16| if megahertz < 3000 { 0x0080u16 } else { 0x0100 };
    let fields = megahertz
        .into_iter()
        .flat_map(|megahertz| [megahertz, band(megahertz)])
        .flat_map(u16::to_le_bytes);
    let fields: Vec<u8> = fields.chain(rssi.map(|rssi| rssi as i8 as u8)).collect();
    let present = u8::from(megahertz.is_some()) << 3 | u8::from(rssi.is_some()) << 5;
    [
        &[0, 0, 8 + fields.len() as u8, 0, present, 0, 0, 0][..],
        &fields,
    ]
    .concat()
}

/// Makes an 802.15.4 TAP header, which says that the frame has no FCS. A frequency that is none of
/// the standard's channels is given in kilohertz.
fn tap(rssi: Option<f64>, _: Option<f64>, channel: Channel) -> Vec<u8> {
    let tuning = channel
        .frequency_hz
        .map(|hertz| match Channel::ieee802154_number(hertz) {
            Some(number) => (3, 3, u32::from(number).to_le_bytes()),
            None => (11, 4, (hertz as f32 / 1e3).to_le_bytes()),
        });
    let fields = [
        Some((0, 1, [0; 4])),
        rssi.map(|rssi| (1, 4, (rssi as f32).to_le_bytes())),
        tuning,
    ];
    let fields: Vec<u8> = fields
        .into_iter()
        .flatten()
        .flat_map(|(kind, size, value)| [[kind, 0, size, 0], value])
        .flatten()
        .collect();
    [&[0, 0, 4 + fields.len() as u8, 0][..], &fields].concat()
}

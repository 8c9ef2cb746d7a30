//! The header in which each link type carries the signal and the channel.

use pcap_file::DataLink;

use crate::recording::{Channel, Packet, Technology};

pub struct Header {
    pub link: DataLink,
    pub bytes: Vec<u8>,
    /// The packet's RSSI is out of its range, and is left out.
    pub is_clamped: bool,
}

pub fn of(technology: Technology, packet: &Packet, channel: Channel) -> Header {
    let within = |low: f64, high: f64| {
        packet
            .rssi
            .map(f64::round)
            .filter(|rssi| (low..=high).contains(rssi))
    };
    let (link, rssi, bytes): (_, _, fn(_, _, _) -> _) = match technology {
        Technology::Lora => (DataLink::LORATAP, within(-139.0, 115.0), loratap),
        Technology::Wifi => (
            DataLink::IEEE802_11_RADIOTAP,
            within(-128.0, 127.0),
            radiotap,
        ),
        Technology::Ieee802154 => (DataLink::IEEE802_15_4_TAP, packet.rssi, tap),
    };
    Header {
        link,
        bytes: bytes(rssi, packet.snr, channel),
        is_clamped: packet.rssi.is_some() && rssi.is_none(),
    }
}

/// Version 0, with the RSSI as Wireshark reads it at any SNR. 255 is none, and 0 is a bandwidth
/// under 125 kHz.
fn loratap(rssi: Option<f64>, snr: Option<f64>, channel: Channel) -> Vec<u8> {
    let (rssi, snr) = (
        rssi.map_or(255, |rssi| (rssi + 139.0) as u8),
        (snr.unwrap_or(0.0) * 4.0).round() as i8,
    );
    let frequency = channel
        .frequency_hz
        .and_then(|hertz| u32::try_from(hertz).ok())
        .unwrap_or(0)
        .to_be_bytes();
    let (bandwidth, factor) = (
        (channel.bandwidth_hz.unwrap_or(0) / 125_000) as u8,
        channel.spreading_factor.unwrap_or(0),
    );
    // Then the strongest and the present RSSI, and the sync word of a private network.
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

/// The frame has no FCS. A frequency off the standard's channels goes in kilohertz.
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

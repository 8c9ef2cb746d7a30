//! Which column of a log holds what, by the names that loggers give them.

use crate::support::input::quantity::metres_per;
use crate::support::input::table::column;

const RSSI: &[&str] = &[
    "rssidbm",
    "rssi",
    "rxrssi",
    "packetrssi",
    "pktrssi",
    "lorarssi",
    "rssidb",
    "rssdbm",
    "rss",
    "signaldbm",
    "signal",
];
/// A column whose name has one of these parts holds a signal level.
const LEVELS: [&str; 6] = [
    "rssi",
    "dbm",
    "дбм",
    "signalstrength",
    "signallevel",
    "rxpower",
];
/// A level whose name has one of these parts is not that of a received packet.
const OTHER_LEVELS: [&str; 14] = [
    "txp",
    "transmit",
    "sendeleistung",
    "noise",
    "floor",
    "predict",
    "model",
    "expect",
    "eirp",
    "sensitivity",
    "threshold",
    "std",
    "deviation",
    "offset",
];
const SNR: &[&str] = &[
    "snrdb",
    "snr",
    "rxsnr",
    "packetsnr",
    "pktsnr",
    "lorasnr",
    "lsnr",
];
const SEQ: &[&str] = &[
    "seq",
    "sequence",
    "seqno",
    "counter",
    "fcnt",
    "fcount",
    "fcntup",
    "framecounter",
    "seqnum",
    "seqnr",
    "sequencenumber",
    "packetcounter",
    "packetnumber",
    "packetnum",
    "packetno",
    "packetid",
    "packet",
    "pktid",
    "pkt",
    "msgid",
];
const DISTANCE: [&str; 9] = [
    "distance",
    "distancia",
    "distância",
    "distanza",
    "distanz",
    "dist",
    "range",
    "entfernung",
    "abstand",
];
const ENDS: [&[&str]; 2] = [
    &[
        "sender",
        "transmitter",
        "txid",
        "txnode",
        "nodeaddr",
        "deviceid",
        "devid",
        "devicename",
        "deveui",
        "devaddr",
    ],
    &[
        "receiver",
        "rxid",
        "rxnode",
        "gwaddr",
        "gatewayid",
        "gtwid",
        "gwid",
        "gatewayeui",
        "gweui",
        "gateway",
    ],
];
/// These columns may name a packet's sender, but they may also name the logger itself.
const LOOSE_SENDERS: &[&str] = &[
    "from", "src", "source", "nodeid", "node", "device", "bssid", "mac",
];
/// The words that go with `lat` and `lon`, for a position of either end, of the sender, and of the
/// receiver.
const OWNERS: [&[&str]; 3] = [
    &["", "gps"],
    &["tx", "sender", "node", "device"],
    &["rx", "receiver", "gw", "gateway"],
];
const AXES: [&[&str]; 2] = [
    &["latitude", "lat", "latitud", "breite", "breitengrad"],
    &[
        "longitude",
        "lon",
        "lng",
        "long",
        "longitud",
        "länge",
        "längengrad",
    ],
];

/// Where a table has each kind of value.
#[derive(Clone, Default)]
pub struct Columns {
    pub rssi: Option<usize>,
    pub snr: Option<usize>,
    /// The column, and the length of its unit in metres if its name gives one.
    pub distance: Option<(usize, Option<f64>)>,
    /// Latitude and longitude, for each of [`OWNERS`].
    pub positions: [[Option<usize>; 2]; 3],
    pub ends: [Option<usize>; 2],
    pub loose_sender: Option<usize>,
    pub seq: Option<usize>,
    pub size: Option<usize>,
    pub received: Option<usize>,
    /// A column that is false in a row that is not a valid packet, such as `crc_ok`.
    pub is_packet: Option<usize>,
    pub simulated: Option<usize>,
    pub frequency: Option<usize>,
    pub bandwidth: Option<usize>,
    pub spreading_factor: Option<usize>,
}

/// Returns the column that has one of the usual names of an RSSI.
pub fn usual_rssi(header: &[String]) -> Option<usize> {
    column(header, RSSI)
}

/// Returns all columns that may hold an RSSI.
pub fn levels(header: &[String]) -> Vec<usize> {
    let is_level = |name: &str| {
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        RSSI.contains(&name) || has(&LEVELS) && !has(&OTHER_LEVELS)
    };
    (0..header.len())
        .filter(|place| is_level(&header[*place]))
        .collect()
}

/// Returns the column with a usual name of an SNR, or else all that mention one.
pub fn snrs(header: &[String]) -> Vec<usize> {
    let all = || {
        (0..header.len())
            .filter(|place| header[*place].contains("snr"))
            .collect()
    };
    column(header, SNR).map_or_else(all, |usual| vec![usual])
}

/// Whether any column may hold an RSSI or an SNR.
pub fn is_header(header: &[String]) -> bool {
    !levels(header).is_empty() || !snrs(header).is_empty()
}

impl Columns {
    /// Finds all columns but those of the RSSI and the SNR, whose choice depends on their cells.
    pub fn new(header: &[String]) -> Self {
        let find = |keys: &[&str]| column(header, keys);
        let distance = |(place, name): (usize, &String)| {
            let unit = DISTANCE.iter().find_map(|word| name.strip_prefix(word))?;
            let metres = metres_per(unit).or_else(|| metres_per(unit.strip_prefix("in")?));
            (unit.is_empty() || metres.is_some()).then_some((place, metres))
        };
        let axis = |owners: &[&str], words: &[&str]| {
            let bare = |name: &'_ str| {
                ["degrees", "deg", "dd"]
                    .iter()
                    .fold(name.to_owned(), |name, unit| {
                        name.trim_end_matches(unit).into()
                    })
            };
            let is_it = |name: &str, owner: &&str| {
                words.iter().any(|word| {
                    [format!("{owner}{word}"), format!("{word}{owner}")].contains(&bare(name))
                })
            };
            owners
                .iter()
                .find_map(|owner| header.iter().position(|name| is_it(name, owner)))
        };
        // Alone, `tx` and `rx` are as likely to be counts.
        let pair = [["tx", "rx"], ["src", "dst"]]
            .into_iter()
            .find_map(|[tx, rx]| find(&[tx]).zip(find(&[rx])));
        let ends = pair.map_or(ENDS.map(find), |(tx, rx)| [Some(tx), Some(rx)]);
        Self {
            distance: header.iter().enumerate().find_map(distance),
            positions: OWNERS.map(|owners| AXES.map(|words| axis(owners, words))),
            loose_sender: find(LOOSE_SENDERS).filter(|_| ends[0].is_none()),
            ends,
            seq: find(SEQ),
            size: find(&["sizebytes", "size"]),
            received: find(&["received"]),
            is_packet: find(&["ispacket", "crcok", "crcvalid"]),
            simulated: find(&["simulated"]),
            frequency: find(&[
                "frequencymhz",
                "frequencyhz",
                "frequency",
                "freqmhz",
                "freqhz",
                "freq",
            ]),
            bandwidth: find(&["bandwidthkhz", "bandwidthhz", "bandwidth", "bwkhz", "bw"]),
            spreading_factor: find(&["spreadingfactor", "sf", "datarate", "datr"]),
            ..Self::default()
        }
    }

    /// Returns each column that was found, with a word for what it holds.
    pub fn roles(&self) -> impl Iterator<Item = (usize, &'static str)> {
        let places =
            self.positions
                .iter()
                .zip(["position", "sender's position", "receiver's position"]);
        let places = places
            .filter(|(axes, _)| !axes.contains(&None))
            .flat_map(|(axes, role)| axes.map(|axis| (axis, role)));
        let others = [
            (self.rssi, "RSSI"),
            (self.snr, "SNR"),
            (self.ends[0], "sender"),
            (self.ends[1], "receiver"),
            (self.seq, "counter"),
            (self.distance.map(|(column, _)| column), "distance"),
            (self.size, "size"),
            (self.received.or(self.is_packet), "outcome"),
            (self.simulated, "label"),
            (self.frequency, "radio"),
            (self.bandwidth, "radio"),
            (self.spreading_factor, "radio"),
        ];
        others
            .into_iter()
            .chain(places)
            .filter_map(|(column, role)| Some((column?, role)))
    }
}

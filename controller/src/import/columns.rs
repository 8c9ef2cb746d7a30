//! Which column of a log holds what, by the names that loggers give them.

use crate::input::quantity::metres_per;
use crate::input::table::column;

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
const SNR: &[&str] = &["snrdb", "snr", "rxsnr", "packetsnr", "pktsnr", "lorasnr", "lsnr"];
const UTC: &[&str] = &["timeutc", "utctime", "timestamputc", "datetimeutc", "utc"];
const TIME: &[&str] = &["datetime", "timestamp", "time", "unixtime", "epoch", "times", "timems", "timestampms", "t"];

pub struct Columns {
    pub rssi: Option<usize>,
    pub snr: Option<usize>,
    pub date: Option<usize>,
    pub time: Option<usize>,
    /// The time column's name says so.
    pub is_utc: bool,
    /// With the metres in its unit, if its name gives one.
    pub distance: Option<(usize, Option<f64>)>,
    pub latitude: Option<usize>,
    pub longitude: Option<usize>,
    pub ends: Option<(usize, usize)>,
    pub seq: Option<usize>,
    pub size: Option<usize>,
    pub received: Option<usize>,
    pub simulated: Option<usize>,
}

impl Columns {
    pub fn new(header: &[String]) -> Self {
        let find = |keys: &[&str]| column(header, keys);
        let distance = |(place, name): (usize, &String)| {
            let unit = ["distance", "dist", "range"].iter().find_map(|word| name.strip_prefix(word))?;
            (unit.is_empty() || metres_per(unit).is_some()).then(|| (place, metres_per(unit)))
        };
        let pair = |[tx, rx]: [&str; 2]| find(&[tx]).zip(find(&[rx]));
        Self {
            rssi: find(RSSI),
            snr: find(SNR),
            date: find(&["date"]),
            time: find(UTC).or(find(TIME)),
            is_utc: find(UTC).is_some(),
            distance: header.iter().enumerate().find_map(distance),
            latitude: find(&["latitude", "lat", "latdeg", "latitudedeg"]),
            longitude: find(&["longitude", "lon", "lng", "long", "londeg", "longitudedeg"]),
            ends: [["tx", "rx"], ["sender", "receiver"]].into_iter().find_map(pair),
            seq: find(&["seq", "sequence", "seqno", "counter", "fcnt"]),
            size: find(&["sizebytes", "size"]),
            received: find(&["received"]),
            simulated: find(&["simulated"]),
        }
    }
}

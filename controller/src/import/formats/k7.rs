//! Imports a K7 connectivity trace. Each row sums up many packets, so it gives one mean reading
//! and a delivery ratio.

use super::Format;
use crate::import::clock::Clock;
use crate::import::entry::Entry;
use crate::import::pass::LogPass;
use crate::recording::{Channel, Technology};
use crate::site::formats::k7::{MEANS_NOTE, Reader};
use crate::support::problem::{Result, Source};

pub const FORMAT: Format = Format {
    name: "a K7 trace",
    recognises: |head, _| Reader::find(head).is_some(),
    read,
};

fn read(head: &Source, pass: &mut LogPass) -> Result<()> {
    let Some(reader) = Reader::find(head) else {
        return Ok(());
    };
    let log = pass.log;
    let size = reader.heading.packet_size();
    pass.report.simulated = reader.heading.is_simulated();
    let mut clock = Clock::new(pass, reader.heading.utc_offset());
    for row in reader.rows(log)? {
        let row = row?;
        pass.number = row.line;
        let measurement = match reader.measurement(&row) {
            Ok(measurement) => measurement,
            Err(why) => {
                pass.skip(why);
                continue;
            }
        };
        let entry = Entry {
            time: clock.read(measurement.time, &|| reader.times(log), pass)?,
            ends: measurement.ends.map(Some),
            rssi: measurement.rssi,
            size,
            channel: Channel {
                frequency_hz: measurement.frequency_hz,
                technology: measurement.is_ieee802154.then_some(Technology::Ieee802154),
                ..Channel::default()
            },
            summary: Some((measurement.delivery, measurement.sent)),
            ..Entry::default()
        };
        pass.take(entry)?;
    }
    pass.assume(MEANS_NOTE);
    Ok(())
}

//! `wifi`: a Linux network interface. [`crate::port::interface`] makes it look like a modem.

use std::time::Duration;

use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::{Dbm, Hertz};
use tidelab_proto::link::Signal;

use super::{Dialect, Exchange, boxed};
use crate::drivers::hosted::ModemEvent;
use crate::drivers::{Family, Flight, Kind};

pub static KIND: Kind = Kind {
    name: "wifi",
    device: "WiFi interface",
    // There is no serial line to wait for.
    baud: u32::MAX,
    models: &[],
    family: Family::Wifi,
    new: boxed::<Wifi>,
    objection: |radio, size, _| match radio.modulation {
        Modulation::Wifi => (size > 250).then(|| "a WiFi frame has 250 bytes at most".into()),
        _ => Some("the `wifi` driver needs kind = \"wifi\" under [radio]".into()),
    },
    flight: |radio, size| Flight {
        // With the sender's address, and the headers of UDP, IP and LLC.
        airtime: radio.modulation.airtime(size + 42),
        delay: Duration::from_millis(10),
        report: Duration::from_millis(20),
        deaf: Duration::ZERO,
    },
};

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Version,
    Tune,
    Poll,
    Send,
}

#[derive(Default)]
struct Wifi {
    held: Option<Radio>,
}

impl Dialect for Wifi {
    type Step = Step;

    fn kind() -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask(Step::Version, "info");
    }

    /// The interface's settings are read, and never changed.
    fn tune(&mut self, radio: Option<&Radio>, exchange: &mut Exchange<Step>) {
        self.held = radio.copied();
        if radio.is_some() {
            exchange.ask(Step::Tune, "info")
        } else {
            exchange.finish(ModemEvent::Tuned(None))
        }
    }

    fn poll(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask_once(Step::Poll, "info");
    }

    fn transmit(&mut self, frame: &[u8], exchange: &mut Exchange<Step>) {
        exchange.ask(Step::Send, format!("send {}", hex::encode(frame)));
    }

    fn hear(&mut self, line: &[u8], pending: Option<Step>, exchange: &mut Exchange<Step>) -> bool {
        match (
            &String::from_utf8_lossy(line).split(' ').collect::<Vec<_>>()[..],
            pending,
        ) {
            (["frame", rssi, bytes], _) => {
                let Ok(bytes) = hex::decode(bytes) else {
                    return false;
                };
                exchange.report(ModemEvent::Frame(
                    bytes,
                    Signal {
                        rssi_dbm: rssi.parse().ok(),
                        snr_db: None,
                    },
                ));
            }
            (["info", address, megahertz, _], Some(Step::Version)) => {
                let board = if *megahertz == "-" {
                    "interface with no wireless data from `iw`"
                } else {
                    "interface"
                };
                exchange.identify(board, "", address);
            }
            (["info", _, megahertz, power], Some(step)) => {
                // What `iw` does not tell is taken from the plan.
                let read = self.held.map(|radio| Radio {
                    frequency: megahertz
                        .parse()
                        .map_or(radio.frequency, |megahertz: f64| Hertz(megahertz * 1e6)),
                    power: power.parse().map_or(radio.power, Dbm),
                    ..radio
                });
                match step {
                    Step::Tune => exchange.finish(ModemEvent::Tuned(read)),
                    _ if std::mem::replace(&mut self.held, read) == read => {
                        exchange.finish(ModemEvent::Healthy)
                    }
                    _ => exchange.lost("changed its channel or power"),
                }
                self.held = read;
            }
            (["sent"], Some(Step::Send)) => exchange.finish(ModemEvent::Sent),
            (["unsent"], Some(Step::Send)) => exchange.finish(ModemEvent::TransmitFailed),
            _ => return false,
        }
        true
    }
}

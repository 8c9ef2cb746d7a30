//! A radio with no processor, on the second UART of a QEMU board. It speaks `air.proto`.

use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_node::settings;
use tidelab_proto::air::{FromRadio, Heard, News, Order, ToRadio};
use tidelab_proto::framing::{Deframer, frame};
use tidelab_proto::link::Signal;

use super::{Emulator, Wires};

#[derive(Default)]
struct BareRadio {
    deframer: Deframer,
    radio: Option<Radio>,
}

pub fn boot(_: &mut Wires) -> Box<dyn Emulator> {
    Box::<BareRadio>::default()
}

fn tell(news: News, wires: &mut Wires) {
    wires.serial.extend(frame(&FromRadio { news: Some(news) }));
}

impl Emulator for BareRadio {
    fn receive(&mut self, bytes: &[u8], wires: &mut Wires) {
        for order in bytes
            .iter()
            .filter_map(|&byte| self.deframer.push::<ToRadio>(byte)?.ok()?.order)
        {
            match (order, self.radio) {
                (Order::Tune(tune), _) => {
                    self.radio = tune.radio.as_ref().and_then(settings::from_link);
                    wires.air.tune(wires.station, self.radio);
                }
                (Order::Transmit(frame), Some(radio)) => {
                    wires.air.transmit(
                        wires.now,
                        wires.station,
                        frame.to_vec(),
                        radio.modulation.airtime(frame.len()),
                    );
                }
                (Order::Transmit(_), None) => tell(News::Sent(false), wires),
            }
        }
    }

    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires) {
        if let Ok(frame) = frame.try_into() {
            tell(
                News::Heard(Heard {
                    frame,
                    signal: Some(signal),
                }),
                wires,
            );
        }
    }

    fn sent(&mut self, wires: &mut Wires) {
        tell(News::Sent(true), wires);
    }

    fn deadline(&self) -> Option<UtcTime> {
        None
    }

    fn tick(&mut self, _: &mut Wires) {}
}

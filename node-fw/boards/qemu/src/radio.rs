//! The simulated radio on UART1, which speaks `air.proto`.

use core::cell::RefCell;

use critical_section::Mutex;
use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_node::board::{RadioEvent, RadioQueue};
use tidelab_node::settings;
use tidelab_proto::air::{FromRadio, News, Order, ToRadio, Tune};
use tidelab_proto::framing::{Deframer, frame};

use crate::clock;
use crate::uart::RADIO;

struct Receiver {
    deframer: Deframer,
    /// When the message's first byte came, which stands for a real radio's interrupt line.
    began: Option<NodeTime>,
    queue: RadioQueue,
}

static RECEIVER: Mutex<RefCell<Receiver>> = Mutex::new(RefCell::new(Receiver {
    deframer: Deframer::new(),
    began: None,
    queue: RadioQueue::new(),
}));

pub fn on_interrupt() {
    let Some(byte) = RADIO.read() else { return };
    critical_section::with(|section| {
        let receiver = &mut *RECEIVER.borrow_ref_mut(section);
        let at = *receiver.began.get_or_insert_with(clock::now);
        let Some(message) = receiver.deframer.push::<FromRadio>(byte) else {
            return;
        };
        receiver.began = None;
        receiver
            .queue
            .push(match message.ok().and_then(|message| message.news) {
                Some(News::Heard(heard)) => {
                    RadioEvent::Received(at, heard.frame, heard.signal.unwrap_or_default())
                }
                Some(News::Sent(went_on_air)) => RadioEvent::Sent(at, went_on_air),
                None => RadioEvent::Overrun,
            });
    });
}

pub fn poll() -> Option<RadioEvent> {
    critical_section::with(|section| RECEIVER.borrow_ref_mut(section).queue.pop())
}

pub fn tune(radio: Option<&Radio>) {
    order(Order::Tune(Tune {
        radio: radio.map(settings::to_link),
    }));
}

pub fn transmit(bytes: &[u8]) -> bool {
    bytes
        .try_into()
        .map(|bytes| order(Order::Transmit(bytes)))
        .is_ok()
}

/// It waits for the line, as a real board does for SPI.
fn order(order: Order) {
    let frame = frame(&ToRadio { order: Some(order) });
    let mut rest = frame.as_slice();
    while !rest.is_empty() {
        rest = &rest[RADIO.write(rest)..];
    }
}

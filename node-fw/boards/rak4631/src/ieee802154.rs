//! The nRF52840's own radio, in 802.15.4 mode. Each frame, in or out, ends with the radio disabled,
//! and that interrupt has it listen again.
//!
//! Embassy's driver would not do: it gives no RSSI and no time, and is deaf between calls.

use core::cell::RefCell;
use core::sync::atomic::{Ordering, compiler_fence};

use critical_section::Mutex;
use embassy_nrf::interrupt::{self, InterruptExt};
use embassy_nrf::pac;
use embassy_nrf::pac::radio::vals::{Crcinc, Crcstatus, Len, Mode, Plen, Skipaddr, State, Txpower};
use tidelab_node::board::{RadioEvent, RadioQueue};
use tidelab_node::frame::Bytes;
use tidelab_proto::link::Signal;

use crate::{BELL, now};

const REGISTERS: pac::radio::Radio = pac::RADIO;
const LONGEST: u8 = 127;
/// The radio adds and checks the FCS. It counts in the length byte.
const FCS: usize = 2;

struct Shared {
    /// The length byte and the frame. The radio reads and writes it, unless it is disabled.
    buffer: [u8; 1 + LONGEST as usize],
    sending: bool,
    queue: RadioQueue,
}

static SHARED: Mutex<RefCell<Shared>> = Mutex::new(RefCell::new(Shared {
    buffer: [0; _],
    sending: false,
    queue: RadioQueue::new(),
}));

fn with<T>(action: impl FnOnce(&mut Shared) -> T) -> T {
    critical_section::with(|section| action(&mut SHARED.borrow_ref_mut(section)))
}

#[embassy_nrf::interrupt]
fn RADIO() {
    with(|shared| {
        if REGISTERS.events_disabled().read() != 0 {
            shared.collect();
            shared.start(false);
        }
    });
    BELL.signal(());
}

impl Shared {
    /// Takes the outcome of the frame that has ended, if one has.
    fn collect(&mut self) {
        compiler_fence(Ordering::SeqCst);
        if self.sending {
            return self.queue.push(RadioEvent::Sent(
                now(),
                REGISTERS.events_phyend().read() != 0,
            ));
        }
        if REGISTERS.events_end().read() == 0 {
            return;
        }
        let sound = REGISTERS.crcstatus().read().crcstatus() == Crcstatus::CrcOk;
        let frame = usize::from(self.buffer[0])
            .checked_sub(FCS)
            .and_then(|length| self.buffer.get(1..=length));
        let measured = REGISTERS.events_rssiend().read() != 0;
        let signal = Signal {
            rssi_dbm: measured.then(|| -f32::from(REGISTERS.rssisample().read().rssisample())),
            snr_db: None,
        };
        self.queue.push(
            match frame
                .filter(|_| sound)
                .and_then(|frame| Bytes::from_slice(frame).ok())
            {
                Some(frame) => RadioEvent::Received(now(), frame, signal),
                None => RadioEvent::Damaged(now()),
            },
        );
    }

    /// The radio must be disabled.
    fn start(&mut self, sending: bool) {
        self.sending = sending;
        for event in [
            REGISTERS.events_disabled(),
            REGISTERS.events_end(),
            REGISTERS.events_phyend(),
            REGISTERS.events_rssiend(),
        ] {
            event.write_value(0);
        }
        REGISTERS.shorts().write(|shorts| {
            shorts.set_ready_start(true);
            shorts.set_address_rssistart(!sending);
            shorts.set_end_disable(!sending);
            shorts.set_phyend_disable(sending);
        });
        REGISTERS
            .packetptr()
            .write_value(self.buffer.as_mut_ptr() as u32);
        compiler_fence(Ordering::SeqCst);
        if sending {
            REGISTERS.tasks_txen()
        } else {
            REGISTERS.tasks_rxen()
        }
        .write_value(1);
    }
}

/// The channel and the power must be ones that the chip has.
pub fn tune(channel: u8, dbm: i8) {
    switch_off();
    REGISTERS.power().write(|power| power.set_power(true));
    REGISTERS
        .mode()
        .write(|mode| mode.set_mode(Mode::Ieee802154250kbit));
    REGISTERS.pcnf0().write(|format| {
        format.set_lflen(8);
        format.set_plen(Plen::_32bitZero);
        format.set_crcinc(Crcinc::Include);
    });
    REGISTERS.pcnf1().write(|format| format.set_maxlen(LONGEST));
    REGISTERS.crccnf().write(|check| {
        check.set_len(Len::Two);
        check.set_skipaddr(Skipaddr::Ieee802154);
    });
    REGISTERS
        .crcpoly()
        .write(|check| check.set_crcpoly(0x1_1021));
    REGISTERS.crcinit().write(|check| check.set_crcinit(0));
    // In megahertz above 2400.
    REGISTERS
        .frequency()
        .write(|frequency| frequency.set_frequency(5 * (channel - 10)));
    REGISTERS
        .txpower()
        .write(|power| power.set_txpower(Txpower::from_bits(dbm as u8)));
    REGISTERS
        .intenset()
        .write(|interrupts| interrupts.set_disabled(true));
    with(|shared| shared.start(false));
    // SAFETY: its handler is above, and no critical section here works by masking single
    // interrupts.
    unsafe { interrupt::RADIO.enable() };
}

/// This also resets its registers.
pub fn switch_off() {
    interrupt::RADIO.disable();
    REGISTERS.power().write(|power| power.set_power(false));
    interrupt::RADIO.unpend();
    with(|shared| shared.queue = RadioQueue::new());
}

pub fn transmit(frame: &[u8]) -> bool {
    if frame.len() + FCS > usize::from(LONGEST) {
        return false;
    }
    with(|shared| {
        REGISTERS.shorts().write(|_| {});
        REGISTERS.tasks_disable().write_value(1);
        while REGISTERS.state().read().state() != State::Disabled {}
        shared.collect();
        shared.buffer[0] = (frame.len() + FCS) as u8;
        shared.buffer[1..=frame.len()].copy_from_slice(frame);
        shared.start(true);
    });
    true
}

/// The power on the channel now, in dBm. `None` unless it is listening.
pub fn level() -> Option<f32> {
    with(|_| {
        // During a frame, the sample that is there is that frame's own, and must stay.
        if REGISTERS.events_rssiend().read() == 0 {
            REGISTERS.tasks_rssistart().write_value(1);
            // A sample takes 0.25 µs, which is 16 cycles.
            cortex_m::asm::delay(128);
            (REGISTERS.events_rssiend().read() != 0)
                .then(|| REGISTERS.events_rssiend().write_value(0))?;
        }
        Some(-f32::from(REGISTERS.rssisample().read().rssisample()))
    })
}

pub fn poll() -> Option<RadioEvent> {
    with(|shared| shared.queue.pop())
}

pub fn listens() -> bool {
    // Disabled with no interrupt to come, it would stay so.
    with(|_| {
        REGISTERS.state().read().state() != State::Disabled
            || REGISTERS.events_disabled().read() != 0
    })
}

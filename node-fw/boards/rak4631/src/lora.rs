//! The SX1262's wiring, and the time at which it raises DIO1.

use core::cell::Cell;

use critical_section::Mutex;
use embassy_nrf::gpio::{Input, Output};
use embassy_nrf::interrupt::{self, InterruptExt};
use embassy_nrf::pac::GPIOTE;
use embassy_nrf::pac::gpiote::vals::{Mode, Polarity};
use embassy_nrf::spim::Spim;
use embassy_time::{Duration, Instant, block_for};
use tidelab_models::time::NodeTime;
use tidelab_node::board::RadioEvent;
use tidelab_proto::link::ResetCause;
use tidelab_sx1262::{Silent, Sx1262, Wiring};

use crate::{BELL, now, reset};

/// Calibrating takes the longest: some 4 ms after the TCXO's start.
const BUSY_AT_MOST: Duration = Duration::from_millis(50);

static RAISED: Mutex<Cell<Option<NodeTime>>> = Mutex::new(Cell::new(None));

#[embassy_nrf::interrupt]
fn GPIOTE() {
    let at = now();
    embassy_nrf::pac::GPIOTE.events_in(0).write_value(0);
    critical_section::with(|section| RAISED.borrow(section).set(Some(at)));
    BELL.signal(());
}

pub struct Pins {
    pub spi: Spim<'static>,
    pub select: Output<'static>,
    pub reset: Output<'static>,
    /// The antenna switch's supply. DIO2 throws the switch.
    pub antenna_power: Output<'static>,
    pub busy: Input<'static>,
    /// It must be P1.15.
    pub dio1: Input<'static>,
}

impl Wiring for Pins {
    const TCXO_VOLTAGE: u8 = 7;

    fn reset(&mut self) {
        self.reset.set_low();
        block_for(Duration::from_micros(200));
        self.reset.set_high();
        block_for(Duration::from_millis(1));
    }

    fn exchange(&mut self, bytes: &mut [u8]) -> Result<(), Silent> {
        let limit = Instant::now() + BUSY_AT_MOST;
        while self.busy.is_high() {
            if Instant::now() > limit {
                return Err(Silent);
            }
        }
        self.select.set_low();
        let outcome = self.spi.blocking_transfer_in_place(bytes);
        self.select.set_high();
        // BUSY rises up to 600 ns after this.
        cortex_m::asm::delay(64);
        outcome.map_err(|_| Silent)
    }
}

pub struct Lora(Sx1262<Pins>);

impl Lora {
    pub fn new(pins: Pins) -> Self {
        GPIOTE.config(0).write(|channel| {
            channel.set_mode(Mode::Event);
            channel.set_port(true);
            channel.set_psel(15);
            channel.set_polarity(Polarity::LoToHi);
        });
        GPIOTE.intenset(0).write(|interrupts| interrupts.0 = 1);
        // SAFETY: its handler is above, and no critical section here works by masking single
        // interrupts.
        unsafe { interrupt::GPIOTE.enable() };
        let mut lora = Self(Sx1262::new(pins));
        lora.switch_off();
        lora
    }

    /// After an error it is off.
    pub fn tune(
        &mut self,
        hertz: u32,
        dbm: i8,
        lora: &tidelab_models::lora::Lora,
    ) -> Result<(), Silent> {
        self.0.wiring.antenna_power.set_high();
        self.0
            .tune(hertz, dbm, lora)
            .inspect_err(|_| self.switch_off())
    }

    pub fn switch_off(&mut self) {
        self.0.switch_off();
        self.0.wiring.antenna_power.set_low();
    }

    pub fn listens(&mut self) -> bool {
        self.0.listens()
    }

    pub fn level(&mut self) -> Option<f32> {
        self.0.level().ok()
    }

    pub fn transmit(&mut self, frame: &[u8]) -> bool {
        self.0.transmit(frame).is_ok()
    }

    /// The line's level decides, so that a missed edge costs only the exact time.
    pub fn poll(&mut self) -> Option<RadioEvent> {
        if self.0.wiring.dio1.is_low() {
            return None;
        }
        let at =
            critical_section::with(|section| RAISED.borrow(section).take()).unwrap_or_else(now);
        self.0
            .poll(at)
            .unwrap_or_else(|Silent| reset::restart(ResetCause::Radio))
    }
}

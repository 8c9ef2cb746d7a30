//! The tidelab node on RAK's WisBlock core RAK4631: an nRF52840 with an SX1262.
//!
//! docs/firmware.md lists the vendor's files that each pin and address was checked against.

#![no_std]
#![no_main]

mod battery;
mod ieee802154;
mod lora;
mod reset;
mod usb;

use core::ops::Range;

use embassy_futures::join::join3;
use embassy_futures::select::select;
use embassy_nrf::config::{Config, HfclkSource, LfclkSource};
use embassy_nrf::gpio::{Input, Level, Output, OutputDrive, Pull};
use embassy_nrf::nvmc::Nvmc;
use embassy_nrf::spim::{self, Spim};
use embassy_nrf::{bind_interrupts, pac, peripherals, saadc, wdt};
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;
use embassy_time::{Instant, Timer};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::NodeTime;
use tidelab_node::board::limits::{self, Rak4631 as Settings};
use tidelab_node::board::{Hardware, RadioEvent, RadioFailed, Shell, label};
use tidelab_node::serial::Board;
use tidelab_proto::link::{Hello, ResetCause};

use self::lora::{Lora, Pins};

/// Under 0xEA000, from where newer bootloaders and other firmware keep their own data.
const JOURNAL: Range<u32> = 0xDA000..0xEA000;

/// Rung by whatever the main loop should look at.
static BELL: Signal<CriticalSectionRawMutex, ()> = Signal::new();

bind_interrupts!(struct Interrupts {
    CLOCK_POWER => embassy_nrf::usb::vbus_detect::InterruptHandler;
    SAADC => saadc::InterruptHandler;
    SPI2 => spim::InterruptHandler<peripherals::SPI2>;
    USBD => embassy_nrf::usb::InterruptHandler<peripherals::USBD>;
});

/// In steps of 30.5 µs, from the 32,768 Hz crystal.
fn now() -> NodeTime {
    NodeTime(Instant::now().as_micros() as i64)
}

fn serial_number() -> u64 {
    u64::from(pac::FICR.deviceid(1).read()) << 32 | u64::from(pac::FICR.deviceid(0).read())
}

struct Rak4631 {
    reset_cause: ResetCause,
    settings: Option<Settings>,
    lora: Lora,
    watchdog: wdt::WatchdogHandle,
    /// The green one, lit while a radio is on and there is USB power to spare.
    light: Output<'static>,
}

impl Board for Rak4631 {
    fn hello(&self) -> Hello {
        label::hello(
            tidelab_node::label!("rak4631"),
            serial_number(),
            self.reset_cause,
        )
    }

    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        let wanted = radio.as_ref().map(limits::rak4631).transpose()?;
        match wanted {
            Some(Settings::Lora { hertz, dbm, lora }) => {
                match (self.lora.tune(hertz, dbm, &lora), self.settings) {
                    (Ok(()), _) => ieee802154::switch_off(),
                    // The settings before cannot be brought back.
                    (Err(_), Some(Settings::Lora { .. })) => reset::restart(ResetCause::Radio),
                    (Err(_), _) => {
                        return Err(
                            "the SX1262 does not start; check the module's seat and its supply",
                        );
                    }
                }
            }
            Some(Settings::Ieee802154 { channel, dbm }) => {
                self.lora.switch_off();
                ieee802154::tune(channel, dbm);
            }
            None => {
                self.lora.switch_off();
                ieee802154::switch_off();
            }
        }
        self.settings = wanted;
        Ok(radio)
    }
}

impl Hardware for Rak4631 {
    type Flash = Nvmc<'static>;

    fn now(&self) -> NodeTime {
        now()
    }

    fn transmit(&mut self, frame: &[u8]) -> bool {
        match self.settings {
            Some(Settings::Lora { .. }) => self.lora.transmit(frame),
            Some(Settings::Ieee802154 { .. }) => ieee802154::transmit(frame),
            None => false,
        }
    }

    fn poll_radio(&mut self) -> Option<RadioEvent> {
        match self.settings? {
            Settings::Lora { .. } => self.lora.poll(),
            Settings::Ieee802154 { .. } => ieee802154::poll(),
        }
    }

    fn radio_listens(&mut self) -> bool {
        match self.settings {
            Some(Settings::Lora { .. }) => self.lora.listens(),
            _ => ieee802154::listens(),
        }
    }

    /// By its energy, which the standard lets be 10 dB over the sensitivity.
    fn is_channel_busy(&mut self) -> bool {
        let (level, floor) = match self.settings {
            // LoRa's sensitivity is under the noise, where no energy shows.
            Some(Settings::Lora { lora, .. }) => {
                (self.lora.level(), Modulation::Lora(lora).noise_floor())
            }
            _ => (ieee802154::level(), Modulation::Ieee802154.sensitivity()),
        };
        level.is_none_or(|level| level > floor.0 as f32 + 10.0)
    }

    /// Only LoRa is received under the noise, so only its noise floor is of use.
    fn channel_level(&mut self) -> Option<f32> {
        matches!(self.settings, Some(Settings::Lora { .. })).then(|| self.lora.level())?
    }

    fn read(&mut self) -> Option<u8> {
        let mut byte = [0];
        usb::FROM_HOST.try_read(&mut byte).ok().map(|_| byte[0])
    }

    fn write(&mut self, bytes: &[u8]) -> usize {
        usb::TO_HOST.try_write(bytes).unwrap_or(0)
    }

    fn battery_millivolts(&mut self) -> Option<u32> {
        battery::millivolts()
    }

    fn feed_watchdog(&mut self) {
        self.watchdog.pet();
        self.light.set_level(
            (self.settings.is_some() && pac::POWER.usbregstatus().read().vbusdetect()).into(),
        );
    }
}

#[embassy_executor::main]
async fn main(_spawner: embassy_executor::Spawner) {
    let reset_cause = reset::take_cause();
    let mut config = Config::default();
    // USB and the 2.4 GHz radio need the fast crystal, and the node's clock the slow one.
    (config.hfclk_source, config.lfclk_source) =
        (HfclkSource::ExternalXtal, LfclkSource::ExternalXtal);
    let chip = embassy_nrf::init(config);
    let watchdog = reset::start_watchdog(chip.WDT);

    let mut spi = spim::Config::default();
    spi.frequency = spim::Frequency::M8;
    let lora = Lora::new(Pins {
        spi: Spim::new(
            chip.SPI2, Interrupts, chip.P1_11, chip.P1_13, chip.P1_12, spi,
        ),
        select: Output::new(chip.P1_10, Level::High, OutputDrive::Standard),
        reset: Output::new(chip.P1_06, Level::High, OutputDrive::Standard),
        antenna_power: Output::new(chip.P1_05, Level::Low, OutputDrive::Standard),
        busy: Input::new(chip.P1_14, Pull::None),
        dio1: Input::new(chip.P1_15, Pull::Down),
    });
    let light = Output::new(chip.P1_03, Level::Low, OutputDrive::Standard);

    let mut shell = Shell::new(Rak4631 {
        reset_cause,
        settings: None,
        lora,
        watchdog,
        light,
    });
    shell.start(Nvmc::new(chip.NVMC), JOURNAL);
    let node = async {
        loop {
            let deadline = shell
                .work()
                .unwrap_or_else(|RadioFailed| reset::restart(ResetCause::Radio));
            // Rounded up, or the loop would wake a tick early and spin.
            select(
                BELL.wait(),
                Timer::at(Instant::from_micros(deadline.0 as u64 + 31)),
            )
            .await;
        }
    };
    // They are polled in this order, so the radio comes first.
    join3(
        node,
        usb::run(chip.USBD),
        battery::run(chip.SAADC, chip.P0_05),
    )
    .await;
}

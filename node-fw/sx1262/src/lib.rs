//! Semtech's SX1262 with a TCXO on DIO3 and the antenna switch on DIO2. It listens all the time,
//! and raises DIO1 when [`Sx1262::poll`] has something.
//!
//! The `lora-phy` crate would not do: it passes on frames with a bad CRC, and rounds RSSI and SNR.
//! Commands, registers and the errata's workarounds are checked against SX126x-Arduino's port of
//! Semtech's driver.

#![no_std]

use tidelab_models::lora::{BANDWIDTHS, Lora};
use tidelab_models::time::NodeTime;
use tidelab_node::board::RadioEvent;
use tidelab_node::frame::{Bytes, MAX_SIZE};
use tidelab_proto::link::Signal;

mod command {
    pub const CLEAR_INTERRUPTS: u8 = 0x02;
    pub const CLEAR_ERRORS: u8 = 0x07;
    pub const ROUTE_INTERRUPTS: u8 = 0x08;
    pub const WRITE_REGISTER: u8 = 0x0D;
    pub const WRITE_BUFFER: u8 = 0x0E;
    pub const INTERRUPTS: u8 = 0x12;
    pub const BUFFER_STATUS: u8 = 0x13;
    pub const PACKET_STATUS: u8 = 0x14;
    pub const LEVEL: u8 = 0x15;
    pub const ERRORS: u8 = 0x17;
    pub const READ_REGISTER: u8 = 0x1D;
    pub const READ_BUFFER: u8 = 0x1E;
    pub const STANDBY: u8 = 0x80;
    pub const RECEIVE: u8 = 0x82;
    pub const TRANSMIT: u8 = 0x83;
    pub const SLEEP: u8 = 0x84;
    pub const FREQUENCY: u8 = 0x86;
    pub const CALIBRATE: u8 = 0x89;
    pub const PACKET_TYPE: u8 = 0x8A;
    pub const MODULATION: u8 = 0x8B;
    pub const PACKET: u8 = 0x8C;
    pub const POWER: u8 = 0x8E;
    pub const BUFFER_BASES: u8 = 0x8F;
    pub const FALL_BACK: u8 = 0x93;
    pub const AMPLIFIER: u8 = 0x95;
    pub const REGULATOR: u8 = 0x96;
    pub const TCXO: u8 = 0x97;
    pub const CALIBRATE_IMAGE: u8 = 0x98;
    pub const ANTENNA_SWITCH: u8 = 0x9D;
    pub const STATUS: u8 = 0xC0;
}

const SENT: u16 = 0x0001;
const RECEIVED: u16 = 0x0002;
const BAD_HEADER: u16 = 0x0020;
const BAD_CRC: u16 = 0x0040;

/// The private LoRa sync word, 0x12, as its two registers hold it from reset.
const SYNC_WORD: (u16, [u8; 2]) = (0x0740, [0x14, 0x24]);
/// The chip's code for each bandwidth, in the order of [`BANDWIDTHS`].
const BANDWIDTH_CODES: [u8; 10] = [0, 8, 1, 9, 2, 10, 3, 4, 5, 6];
/// The time that the TCXO needs to start: 5 ms, in steps of 1/64 ms.
const TCXO_START: [u8; 3] = [0x00, 0x01, 0x40];

/// The chip stays busy, or gives answers that no working chip gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Silent;

/// How a board connects to the chip.
pub trait Wiring {
    /// The code for the voltage on DIO3: 2 for 1.8 V, up to 7 for 3.3 V.
    const TCXO_VOLTAGE: u8;

    /// Pulses the reset line.
    fn reset(&mut self);

    /// Waits for BUSY to fall, and exchanges `bytes` over SPI under one chip select.
    fn exchange(&mut self, bytes: &mut [u8]) -> Result<(), Silent>;
}

/// The driver of one chip.
pub struct Sx1262<W> {
    pub wiring: W,
    preamble: u16,
}

impl<W: Wiring> Sx1262<W> {
    /// Makes a driver. The chip is left alone until [`tune`](Self::tune) is called.
    pub fn new(wiring: W) -> Self {
        Self {
            wiring,
            preamble: 0,
        }
    }

    /// Sets the chip up from reset, and has it listen. The settings must be within the chip's
    /// range.
    pub fn tune(&mut self, hertz: u32, dbm: i8, lora: &Lora) -> Result<(), Silent> {
        self.power_up()?;
        self.set_frequency(hertz)?;
        self.set_power(dbm)?;
        self.set_modulation(lora)?;
        self.send([command::BUFFER_BASES, 0, 0])?;
        // The TCXO keeps running between frames, or each would wait for it.
        self.send([command::FALL_BACK, 0x30])?;
        let [high, low] = (SENT | RECEIVED | BAD_HEADER | BAD_CRC).to_be_bytes();
        self.send([command::ROUTE_INTERRUPTS, high, low, high, low, 0, 0, 0, 0])?;
        self.listen()?;
        self.check_health()
    }

    /// Resets the chip, starts its oscillator, calibrates it and selects LoRa.
    fn power_up(&mut self) -> Result<(), Silent> {
        self.wiring.reset();
        self.send([command::STANDBY, 0])?;
        self.send([command::REGULATOR, 1])?;
        self.send([
            command::TCXO,
            W::TCXO_VOLTAGE,
            TCXO_START[0],
            TCXO_START[1],
            TCXO_START[2],
        ])?;
        // At power-up it calibrated itself with no clock, and noted that as an error.
        self.send([command::CLEAR_ERRORS, 0, 0])?;
        self.send([command::CALIBRATE, 0x7F])?;
        self.send([command::ANTENNA_SWITCH, 1])?;
        self.send([command::PACKET_TYPE, 1])?;
        Ok(())
    }

    fn set_frequency(&mut self, hertz: u32) -> Result<(), Silent> {
        // A band of some 12 MHz around the frequency, in steps of 4 MHz.
        let step = (hertz / 4_000_000) as u8;
        self.send([command::CALIBRATE_IMAGE, step - 1, step + 2])?;
        let [a, b, c, d] =
            ((((u64::from(hertz) << 25) + 16_000_000) / 32_000_000) as u32).to_be_bytes();
        self.send([command::FREQUENCY, a, b, c, d])?;
        Ok(())
    }

    fn set_power(&mut self, dbm: i8) -> Result<(), Silent> {
        // Data sheet, 15.2: without this, a mismatched antenna cuts the power.
        self.change(0x08D8, |clamp| clamp | 0x1E)?;
        self.send([command::AMPLIFIER, 0x04, 0x07, 0x00, 0x01])?;
        self.send([command::POWER, dbm as u8, 0x04])?; // The power ramps up in 200 µs.
        Ok(())
    }

    fn set_modulation(&mut self, lora: &Lora) -> Result<(), Silent> {
        let width = BANDWIDTHS
            .iter()
            .position(|&hertz| f64::from(hertz) + 1.0 > lora.bandwidth.0);
        let width = BANDWIDTH_CODES[width.unwrap_or(BANDWIDTHS.len() - 1)];
        let Lora {
            spreading_factor,
            coding_rate,
            preamble,
            ..
        } = *lora;
        self.send([
            command::MODULATION,
            spreading_factor,
            width,
            coding_rate - 4,
            lora.is_low_data_rate().into(),
        ])?;
        // Data sheet, 15.1 for 500 kHz, and 15.4 for IQ that is not inverted.
        self.change(0x0889, |quality| {
            if width == 6 {
                quality & !0x04
            } else {
                quality | 0x04
            }
        })?;
        self.change(0x0736, |polarity| polarity | 0x04)?;
        self.preamble = if spreading_factor < 7 {
            preamble.max(12)
        } else {
            preamble
        };
        Ok(())
    }

    /// Checks that the chip answers with its sync word, reports no error, and listens.
    fn check_health(&mut self) -> Result<(), Silent> {
        let [high, low] = SYNC_WORD.0.to_be_bytes();
        let answers = self.send([command::READ_REGISTER, high, low, 0, 0, 0])?[4..] == SYNC_WORD.1;
        let sound = answers && self.send([command::ERRORS, 0, 0, 0])?[2..] == [0, 0];
        if sound && self.listens() {
            Ok(())
        } else {
            Err(Silent)
        }
    }

    /// Puts the chip to sleep. Only [`tune`](Self::tune) wakes it.
    pub fn switch_off(&mut self) {
        self.wiring.reset();
        // A chip that does not take this is not listening either.
        let _ = self.send([command::SLEEP, 0]);
    }

    /// Returns whether the chip says that it is receiving.
    pub fn listens(&mut self) -> bool {
        self.send([command::STATUS, 0])
            .is_ok_and(|[_, status]| status >> 4 & 7 == 5)
    }

    /// The power on its channel now, in dBm. It must be listening.
    pub fn level(&mut self) -> Result<f32, Silent> {
        self.send([command::LEVEL, 0, 0])
            .map(|[.., level]| f32::from(level) / -2.0)
    }

    /// Starts to send a frame. [`poll`](Self::poll) reports its end.
    pub fn transmit(&mut self, frame: &[u8]) -> Result<(), Silent> {
        let mut bytes = [0; 2 + MAX_SIZE];
        let bytes = bytes.get_mut(..2 + frame.len()).ok_or(Silent)?;
        bytes[0] = command::WRITE_BUFFER;
        bytes[2..].copy_from_slice(frame);
        self.send([command::STANDBY, 1])?;
        // A frame that has only just come is about to be written over.
        self.send([command::CLEAR_INTERRUPTS, 0xFF, 0xFF])?;
        self.packet(frame.len() as u8)?;
        self.wiring.exchange(bytes)?;
        self.send([command::TRANSMIT, 0, 0, 0]).map(drop)
    }

    /// What raised DIO1 at the time `at`.
    pub fn poll(&mut self, at: NodeTime) -> Result<Option<RadioEvent>, Silent> {
        let raised = self.interrupts()?;
        let [high, low] = raised.to_be_bytes();
        self.send([command::CLEAR_INTERRUPTS, high, low])?;
        if raised & SENT != 0 {
            return self.listen().map(|()| Some(RadioEvent::Sent(at, true)));
        }
        // The chip raises RECEIVED for a frame with a bad CRC too.
        if raised & (BAD_HEADER | BAD_CRC) != 0 {
            return Ok(Some(RadioEvent::Damaged(at)));
        }
        if raised & RECEIVED == 0 {
            return Ok(None);
        }
        let [_, _, length, start] = self.send([command::BUFFER_STATUS, 0, 0, 0])?;
        let [_, _, rssi, snr, _] = self.send([command::PACKET_STATUS, 0, 0, 0, 0])?;
        let bytes = &mut [0; 3 + MAX_SIZE][..3 + usize::from(length)];
        bytes[..2].copy_from_slice(&[command::READ_BUFFER, start]);
        self.wiring.exchange(bytes)?;
        // If another frame has ended meanwhile, what was read may be a mixture of the two.
        if self.interrupts()? & RECEIVED != 0 {
            return Ok(Some(RadioEvent::Overrun));
        }
        let signal = Signal {
            rssi_dbm: Some(f32::from(rssi) / -2.0),
            snr_db: Some(f32::from(snr as i8) / 4.0),
        };
        Ok(Some(RadioEvent::Received(
            at,
            Bytes::from_slice(&bytes[3..]).unwrap_or_default(),
            signal,
        )))
    }

    fn listen(&mut self) -> Result<(), Silent> {
        self.packet(MAX_SIZE as u8)?;
        self.send([command::RECEIVE, 0xFF, 0xFF, 0xFF]).map(drop)
    }

    /// Sets the packet's length, with an explicit header, a CRC, and IQ that is not inverted.
    fn packet(&mut self, length: u8) -> Result<(), Silent> {
        let [high, low] = self.preamble.to_be_bytes();
        self.send([command::PACKET, high, low, 0, length, 1, 0])
            .map(drop)
    }

    fn interrupts(&mut self) -> Result<u16, Silent> {
        self.send([command::INTERRUPTS, 0, 0, 0])
            .map(|[_, _, high, low]| u16::from_be_bytes([high, low]))
    }

    fn change(&mut self, register: u16, change: impl Fn(u8) -> u8) -> Result<(), Silent> {
        let [high, low] = register.to_be_bytes();
        let [.., value] = self.send([command::READ_REGISTER, high, low, 0, 0])?;
        self.send([command::WRITE_REGISTER, high, low, change(value)])
            .map(drop)
    }

    fn send<const N: usize>(&mut self, mut bytes: [u8; N]) -> Result<[u8; N], Silent> {
        self.wiring.exchange(&mut bytes).map(|()| bytes)
    }
}

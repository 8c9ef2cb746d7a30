//! The driver against a fake chip. Its opcodes and layouts are from Semtech's driver, as
//! SX126x-Arduino has it.

use std::collections::HashMap;

use tidelab_models::lora::Lora;
use tidelab_models::time::NodeTime;
use tidelab_models::units::Hertz;
use tidelab_node::board::RadioEvent;
use tidelab_proto::link::Signal;
use tidelab_sx1262::{Silent, Sx1262, Wiring};

const AT: NodeTime = NodeTime(5);
const RX_DONE: u16 = 0x02;
const HEADER_ERROR: u16 = 0x20;
const CRC_ERROR: u16 = 0x40;

#[derive(Default)]
struct Chip {
    /// The parameters that each command last had.
    settings: HashMap<u8, Vec<u8>>,
    registers: HashMap<[u8; 2], u8>,
    mode: u8,
    raised: u16,
    frame: Vec<u8>,
    /// Raised while the buffer is being read.
    next: u16,
    /// What MISO reads when no chip drives it.
    absent: Option<u8>,
    dead_tcxo: bool,
}

impl Wiring for Chip {
    const TCXO_VOLTAGE: u8 = 7;

    fn reset(&mut self) {
        let registers = [
            ([0x07, 0x40], 0x14),
            ([0x07, 0x41], 0x24),
            ([0x08, 0x89], 0x05),
            ([0x08, 0xD8], 0xC8),
        ]
        .into();
        *self = Self {
            registers,
            mode: 2,
            absent: self.absent,
            dead_tcxo: self.dead_tcxo,
            ..Self::default()
        };
    }

    fn exchange(&mut self, bytes: &mut [u8]) -> Result<(), Silent> {
        let sent = bytes.to_vec();
        bytes.fill(self.absent.unwrap_or(self.mode << 4));
        let register = |high, low: u8| self.registers.get(&[high, low]).copied().unwrap_or(0);
        match sent[..] {
            _ if self.absent.is_some() => {}
            [0x1D, high, low, ..] => (low..)
                .zip(&mut bytes[4..])
                .for_each(|(low, byte)| *byte = register(high, low)),
            [0x0D, high, low, value] => drop(self.registers.insert([high, low], value)),
            [0x12, ..] => bytes[2..].copy_from_slice(&self.raised.to_be_bytes()),
            [0x02, high, low] => self.raised &= !u16::from_be_bytes([high, low]),
            [0x13, ..] => bytes[2..].copy_from_slice(&[self.frame.len() as u8, 200]),
            [0x14, ..] => bytes[2..].copy_from_slice(&[201, 0xDB, 220]),
            [0x15, ..] => bytes[2] = 187,
            [0x17, ..] => bytes[2..].copy_from_slice(&[0, if self.dead_tcxo { 0x20 } else { 0 }]),
            [0x1E, start, ..] => {
                assert_eq!(start, 200);
                bytes[3..].copy_from_slice(&self.frame);
                self.raised |= self.next;
            }
            [0x80, clock] => self.mode = 2 + clock,
            [0x82, 0xFF, 0xFF, 0xFF] => self.mode = 5,
            [0x83, 0, 0, 0] => self.mode = 6,
            [0x84, _] => self.mode = 0,
            _ => drop(self.settings.insert(sent[0], sent[1..].into())),
        }
        Ok(())
    }
}

impl Chip {
    /// Only the interrupts that are enabled show.
    fn raise(&mut self, interrupts: u16) {
        self.raised |=
            interrupts & u16::from_be_bytes([self.settings[&0x08][0], self.settings[&0x08][1]]);
    }
}

fn lora(spreading_factor: u8, hertz: f64) -> Lora {
    Lora {
        bandwidth: Hertz(hertz),
        spreading_factor,
        coding_rate: 6,
        preamble: 8,
    }
}

fn listening() -> Sx1262<Chip> {
    let mut radio = Sx1262::new(Chip::default());
    radio.tune(868_000_000, -9, &lora(7, 125e3)).unwrap();
    radio
}

#[test]
fn settings_reach_the_chip_in_its_own_codes() {
    let mut radio = listening();
    let held = &radio.wiring.settings;
    assert_eq!(held[&0x86], [0x36, 0x40, 0x00, 0x00]);
    assert_eq!(
        (&held[&0x8E][..], &held[&0x95][..]),
        (&[0xF7, 4][..], &[4, 7, 0, 1][..])
    );
    assert_eq!(
        (&held[&0x97][..], &held[&0x9D][..]),
        (&[7, 0, 1, 0x40][..], &[1][..])
    );
    assert_eq!(radio.wiring.registers[&[0x08, 0xD8]], 0xDE);
    for (factor, hertz, code, low_data_rate, preamble) in [
        (7, 125e3, 4, 0, 8),
        (11, 125e3, 4, 1, 8),
        (11, 250e3, 5, 0, 8),
        (5, 500e3, 6, 0, 12),
        (7, 41_700.0, 10, 0, 8),
        (8, 7800.0, 0, 1, 8),
    ] {
        radio.tune(915_000_000, 22, &lora(factor, hertz)).unwrap();
        let chip = &radio.wiring;
        assert_eq!(chip.settings[&0x86], [0x39, 0x30, 0x00, 0x00]);
        assert_eq!(chip.settings[&0x8B], [factor, code, 2, low_data_rate]);
        assert_eq!(chip.settings[&0x8C], [0, preamble, 0, 255, 1, 0]);
        assert_eq!(
            chip.registers[&[0x08, 0x89]],
            if hertz == 500e3 { 0x01 } else { 0x05 }
        );
    }
}

#[test]
fn a_frame_comes_with_half_decibels_of_rssi_and_quarters_of_snr() {
    let mut radio = listening();
    radio.wiring.frame = (0..255).collect();
    radio.wiring.raise(RX_DONE);
    let Ok(Some(RadioEvent::Received(AT, bytes, signal))) = radio.poll(AT) else {
        panic!("no frame")
    };
    assert_eq!(
        (&bytes[..], signal),
        (
            &radio.wiring.frame[..],
            Signal {
                rssi_dbm: Some(-100.5),
                snr_db: Some(-9.25)
            }
        )
    );
    assert_eq!((radio.poll(AT), radio.level()), (Ok(None), Ok(-93.5)));
}

#[test]
fn a_frame_with_a_bad_crc_is_never_delivered_as_good() {
    let mut radio = listening();
    radio.wiring.frame = vec![1, 2, 3];
    for interrupts in [RX_DONE | CRC_ERROR, HEADER_ERROR] {
        radio.wiring.raise(interrupts);
        assert_eq!(
            [radio.poll(AT), radio.poll(AT)],
            [Ok(Some(RadioEvent::Damaged(AT))), Ok(None)]
        );
    }
    // Nor is one that ends while a good one is being read.
    radio.wiring.raise(RX_DONE);
    radio.wiring.next = RX_DONE | CRC_ERROR;
    assert_eq!(
        [radio.poll(AT), radio.poll(AT)],
        [
            Ok(Some(RadioEvent::Overrun)),
            Ok(Some(RadioEvent::Damaged(AT)))
        ]
    );
}

#[test]
fn after_sending_it_listens_for_frames_of_any_length() {
    let mut radio = listening();
    radio.transmit(&[9, 8, 7]).unwrap();
    assert_eq!(
        (
            &radio.wiring.settings[&0x0E][..],
            radio.wiring.settings[&0x8C][3]
        ),
        (&[0, 9, 8, 7][..], 3)
    );
    assert_eq!((radio.wiring.mode, radio.listens()), (6, false));
    radio.wiring.raise(0x01);
    assert_eq!(radio.poll(AT), Ok(Some(RadioEvent::Sent(AT, true))));
    assert_eq!(
        (radio.listens(), radio.wiring.settings[&0x8C][3]),
        (true, 255)
    );
}

#[test]
fn a_chip_that_is_absent_has_no_clock_or_has_reset_itself_is_noticed() {
    for (absent, dead_tcxo) in [(Some(0x00), false), (Some(0xFF), false), (None, true)] {
        let mut radio = Sx1262::new(Chip {
            absent,
            dead_tcxo,
            ..Chip::default()
        });
        assert_eq!(radio.tune(868_000_000, 14, &lora(7, 125e3)), Err(Silent));
    }
    let mut radio = listening();
    radio.wiring.reset();
    assert!(!radio.listens());
}

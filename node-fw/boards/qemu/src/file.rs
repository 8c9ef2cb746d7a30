//! The board's file, which QEMU maps at 0x21000000: its flash, and what a real board has pins for.
//! `sim/src/qemu/board_file.rs` is the other end.

use core::ops::Range;

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

use crate::register::Register;

const SERIAL: u32 = 0;
const BATTERY: u32 = 4;
const FAULT: u32 = 8;
pub const JOURNAL: Range<u32> = 0x1000..0x5000;

fn word(offset: u32) -> Register {
    assert!(offset < JOURNAL.end && offset.is_multiple_of(4));
    // SAFETY: the stack, the only other user of the file, lies beyond the journal.
    unsafe { Register::at(0x2100_0000 + offset as usize) }
}

pub fn serial() -> u64 {
    word(SERIAL).read().into()
}

pub fn battery_millivolts() -> Option<u32> {
    Some(word(BATTERY).read()).filter(|millivolts| *millivolts != 0)
}

/// Acts out, once, the fault that a test has asked for. Returns whether the radio listens.
pub fn suffer_fault() -> bool {
    let fault = word(FAULT).read();
    if fault != 0 {
        word(FAULT).write(0);
    }
    match fault {
        0 => true,
        1 => loop {
            cortex_m::asm::wfi();
        },
        2 => panic!(),
        _ => false,
    }
}

/// It acts as NOR flash does: a write only clears bits.
pub struct Flash;

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, bytes.len())?;
        for (offset, bytes) in (offset..).step_by(4).zip(bytes.as_chunks_mut().0) {
            *bytes = word(offset).read().to_le_bytes();
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        JOURNAL.end as usize
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 4096;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to)?;
        (from..to)
            .step_by(4)
            .for_each(|offset| word(offset).write(u32::MAX));
        Ok(())
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len())?;
        for (offset, bytes) in (offset..).step_by(4).zip(bytes.as_chunks().0) {
            word(offset).write(word(offset).read() & u32::from_le_bytes(*bytes));
        }
        Ok(())
    }
}

//! The file that a QEMU board has as memory: its flash, and what a real board has pins for.
//! `node-fw/boards/qemu` is the other end.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The file's size in bytes. QEMU's machine takes no other.
pub const SIZE: u64 = 16 << 20;
const SERIAL: u64 = 0;
const BATTERY: u64 = 4;
const FAULT: u64 = 8;
const STACK: u64 = 0x1_0000;
/// The size of the firmware's stack.
pub const STACK_BYTES: usize = 24_000;
/// What cortex-m-rt fills the stack with at boot.
const PAINT: u8 = 0xCC;

/// A fault that the firmware can be made to have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The main loop stops.
    Hang = 1,
    Panic = 2,
    /// The radio says that it no longer listens.
    DeafRadio = 3,
}

/// The memory file of a running board.
pub struct BoardFile(File);

impl BoardFile {
    /// Creates the file. Its flash is not erased, as after other firmware.
    pub(super) fn create(path: &Path, serial: u32) -> io::Result<Self> {
        let file = Self(
            File::options()
                .read(true)
                .write(true)
                .create_new(true)
                .open(path)?,
        );
        file.0.set_len(SIZE)?;
        file.set(SERIAL, serial).map(|()| file)
    }

    /// Sets the battery's voltage. 0 stands for no battery.
    pub fn set_battery(&self, millivolts: u32) -> io::Result<()> {
        self.set(BATTERY, millivolts)
    }

    /// Causes a fault. The firmware has it within a second, if its radio is on.
    pub fn cause(&self, fault: Fault) -> io::Result<()> {
        self.set(FAULT, fault as u32)
    }

    /// The most bytes of stack that were in use since boot.
    pub fn deepest_stack(&self) -> io::Result<usize> {
        let mut stack = vec![0; STACK_BYTES];
        self.0.read_exact_at(&mut stack, STACK)?;
        Ok(stack.into_iter().skip_while(|byte| *byte == PAINT).count())
    }

    fn set(&self, offset: u64, word: u32) -> io::Result<()> {
        self.0.write_all_at(&word.to_le_bytes(), offset)
    }
}

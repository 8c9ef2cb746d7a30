//! A word at a fixed address.

#[derive(Clone, Copy)]
pub struct Register(usize);

impl Register {
    /// # Safety
    /// The address is a peripheral's or in the board's file, so that no Rust value lives there.
    pub const unsafe fn at(address: usize) -> Self {
        Self(address)
    }

    pub fn read(self) -> u32 {
        // SAFETY: by the contract of `at`.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    pub fn write(self, value: u32) {
        // SAFETY: by the contract of `at`.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}

/// The registers of the peripheral at `base`, which lie a word apart.
pub const fn peripheral<const N: usize>(base: usize) -> [Register; N] {
    assert!(base >= 0x4000_0000 && base < 0x4001_0000 && base.is_multiple_of(4) && N < 16);
    let (mut registers, mut place) = ([Register(base); N], 0);
    while place < N {
        registers[place] = Register(base + 4 * place);
        place += 1;
    }
    registers
}

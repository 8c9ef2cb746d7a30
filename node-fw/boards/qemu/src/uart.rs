//! Arm's CMSDK UART, which holds one byte each way. QEMU keeps back what it has no room for.

use crate::register::{Register, peripheral};

pub const HOST: Uart = Uart(peripheral(0x4000_4000));
pub const RADIO: Uart = Uart(peripheral(0x4000_5000));

const SENDING: u32 = 1;
const RECEIVED: u32 = 2;

pub struct Uart([Register; 5]);

impl Uart {
    pub fn start(&self) {
        let [data, _, control, _, divider] = self.0;
        divider.write(25_000_000 / 115_200);
        // Both directions, each with its interrupt.
        control.write(0b1111);
        // QEMU looks for input again only after a read.
        data.read();
    }

    pub fn read(&self) -> Option<u8> {
        let [data, state, ..] = self.0;
        (state.read() & RECEIVED != 0).then(|| data.read() as u8)
    }

    /// Returns how many bytes it took.
    pub fn write(&self, bytes: &[u8]) -> usize {
        let [data, state, ..] = self.0;
        bytes
            .iter()
            .take_while(|_| state.read() & SENDING == 0)
            .map(|byte| data.write((*byte).into()))
            .count()
    }

    /// Of the interrupt for a byte that has gone.
    pub fn acknowledge_sent(&self) {
        self.0[3].write(SENDING);
    }

    pub fn acknowledge_received(&self) {
        self.0[3].write(RECEIVED);
    }
}

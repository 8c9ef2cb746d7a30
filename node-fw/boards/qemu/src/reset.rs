//! The watchdog, and why the board last started. The AN386 keeps no cause, so a word of RAM does.

use core::mem::MaybeUninit;

use cortex_m::peripheral::SCB;
use cortex_m_rt::{ExceptionFrame, exception};
use tidelab_proto::link::ResetCause;

use crate::register::{Register, peripheral};

const WATCHDOG: [Register; 4] = peripheral(0x4000_8000);
/// At 25 MHz. It raises an NMI after this, and resets the board after as long again.
const PATIENCE: u32 = 3 * 25_000_000;

/// QEMU's RAM is all zeros at power-on, and is left alone by a reset.
#[unsafe(link_section = ".uninit")]
static mut CAUSE: MaybeUninit<i32> = MaybeUninit::uninit();

fn note(cause: ResetCause) {
    // SAFETY: one word, of which no reference is made, on one core.
    unsafe { (&raw mut CAUSE).cast::<i32>().write_volatile(cause.0) }
}

/// A reset that nobody announces after this is put down to the reset pin.
pub fn take_cause() -> ResetCause {
    // SAFETY: as in `note`, and the memory holds a number whatever came before.
    let noted = unsafe { (&raw const CAUSE).cast::<i32>().read_volatile() };
    note(ResetCause::Pin);
    if noted == 0 {
        ResetCause::PowerOn
    } else {
        ResetCause(noted)
    }
}

pub fn restart(cause: ResetCause) -> ! {
    note(cause);
    SCB::sys_reset()
}

pub fn start_watchdog() {
    let [load, _, control, _] = WATCHDOG;
    load.write(PATIENCE);
    control.write(0b11);
}

pub fn feed_watchdog() {
    let [.., clear] = WATCHDOG;
    clear.write(1);
}

#[exception]
unsafe fn NonMaskableInt() {
    restart(ResetCause::Watchdog)
}

#[exception]
unsafe fn HardFault(_: &ExceptionFrame) -> ! {
    restart(ResetCause::Crash)
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    restart(ResetCause::Crash)
}

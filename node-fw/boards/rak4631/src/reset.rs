//! The watchdog, the way into the bootloader, and why the board last started.

use cortex_m::peripheral::SCB;
use cortex_m_rt::{ExceptionFrame, exception};
use embassy_nrf::pac::POWER;
use embassy_nrf::peripherals::WDT;
use embassy_nrf::{Peri, wdt};
use tidelab_proto::link::ResetCause;

/// In GPREGRET, it makes the bootloader show its drive.
const UF2_MODE: u8 = 0x57;

pub fn take_cause() -> ResetCause {
    let (reasons, noted) = (
        POWER.resetreas().read(),
        POWER.gpregret2().read().gpregret(),
    );
    // They add up until cleared, and the bootloader reads them too.
    POWER.resetreas().write_value(reasons);
    POWER.gpregret2().write(|register| register.set_gpregret(0));
    match noted {
        _ if reasons.dog() => ResetCause::Watchdog,
        _ if reasons.lockup() => ResetCause::Crash,
        1.. if reasons.sreq() => ResetCause(noted.into()),
        _ if reasons.sreq() => ResetCause::Software,
        _ if reasons.resetpin() => ResetCause::Pin,
        // A brown-out leaves no trace on this chip.
        _ => ResetCause::PowerOn,
    }
}

pub fn restart(cause: ResetCause) -> ! {
    POWER
        .gpregret2()
        .write(|register| register.set_gpregret(cause.0 as u8));
    SCB::sys_reset()
}

pub fn enter_bootloader() -> ! {
    POWER
        .gpregret()
        .write(|register| register.set_gpregret(UF2_MODE));
    SCB::sys_reset()
}

pub fn start_watchdog(watchdog: Peri<'static, WDT>) -> wdt::WatchdogHandle {
    let mut config = wdt::Config::default();
    config.timeout_ticks = 4 * 32_768;
    match wdt::Watchdog::try_new(watchdog, config) {
        Ok((_, [handle])) => handle,
        // Other firmware started it with other settings, and only its own reset stops it.
        Err(_) => loop {
            cortex_m::asm::wfi();
        },
    }
}

#[exception]
unsafe fn HardFault(_: &ExceptionFrame) -> ! {
    restart(ResetCause::Crash)
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    restart(ResetCause::Crash)
}

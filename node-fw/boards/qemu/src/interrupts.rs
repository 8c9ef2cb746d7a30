//! The interrupt vectors, and sleep until one of them.

use core::sync::atomic::{AtomicBool, Ordering};

use cortex_m::peripheral::NVIC;

use crate::{clock, radio, uart};

static WOKEN: AtomicBool = AtomicBool::new(false);

/// By their numbers on the AN386: each UART's receiving and sending, and TIMER1.
#[unsafe(no_mangle)]
#[unsafe(link_section = ".vector_table.interrupts")]
static __INTERRUPTS: [Option<extern "C" fn()>; 10] = [
    Some(from_host),
    Some(to_host),
    Some(from_radio),
    None,
    None,
    None,
    None,
    None,
    None,
    Some(alarm),
];

pub fn enable() {
    let mask = (0..)
        .zip(__INTERRUPTS)
        .filter(|(_, vector)| vector.is_some())
        .map(|(number, _)| 1u32 << number)
        .sum();
    // SAFETY: each has its vector, and no critical section here works by masking single interrupts.
    unsafe { (*NVIC::PTR).iser[0].write(mask) }
}

/// Returns at once if an interrupt has come since the last call.
pub fn sleep() {
    // An interrupt ends WFI even while it is held off. WFE would spin a whole core under QEMU.
    critical_section::with(|_| {
        if !WOKEN.load(Ordering::Relaxed) {
            cortex_m::asm::wfi();
        }
    });
    WOKEN.store(false, Ordering::SeqCst);
}

fn wake() {
    WOKEN.store(true, Ordering::Relaxed);
}

extern "C" fn from_host() {
    uart::HOST.acknowledge_received();
    wake();
}

extern "C" fn to_host() {
    uart::HOST.acknowledge_sent();
    wake();
}

extern "C" fn from_radio() {
    uart::RADIO.acknowledge_received();
    radio::on_interrupt();
    wake();
}

extern "C" fn alarm() {
    clock::acknowledge_alarm();
    wake();
}

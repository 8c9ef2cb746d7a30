//! A network's settings in a beacon, for nodes that have no agent to give them.

use tidelab_proto::link::Tsch;

/// The bytes that each of the settings' numbers takes on air.
const WIDTHS: [usize; 15] = [4, 4, 4, 4, 4, 4, 4, 4, 2, 2, 1, 1, 1, 1, 1];
/// The size of an invitation: the numbers, and a byte of flags.
pub const BYTES: usize = 42;

fn numbers(settings: &mut Tsch) -> [&mut u32; 15] {
    let Tsch {
        rounds,
        formed,
        slot_us,
        tx_offset_us,
        guard_us,
        ack_delay_us,
        jitter_us,
        lowest_khz,
        ..
    } = settings;
    [
        rounds,
        formed,
        slot_us,
        tx_offset_us,
        guard_us,
        ack_delay_us,
        jitter_us,
        lowest_khz,
        &mut settings.spacing_khz,
        &mut settings.channels,
        &mut settings.root,
        &mut settings.nodes,
        &mut settings.forming_spacing,
        &mut settings.spacing,
        &mut settings.size,
    ]
}

pub fn emit(mut settings: Tsch) -> [u8; BYTES] {
    let mut bytes = [u8::from(settings.sleeps) | u8::from(settings.runs_free) << 1; BYTES];
    let parts = numbers(&mut settings).into_iter().zip(WIDTHS);
    let parts = parts.flat_map(|(number, width)| number.to_le_bytes().into_iter().take(width));
    for (byte, part) in bytes.iter_mut().zip(parts) {
        *byte = part;
    }
    bytes
}

pub fn parse(bytes: &[u8], first_seq: u32) -> Option<Tsch> {
    let flags = *bytes.get(BYTES - 1)?;
    let mut bytes = bytes.iter();
    let mut settings = Tsch {
        first_seq,
        invites: true,
        sleeps: flags & 1 != 0,
        runs_free: flags & 2 != 0,
        ..Tsch::default()
    };
    for (number, width) in numbers(&mut settings).into_iter().zip(WIDTHS) {
        *number = bytes
            .by_ref()
            .take(width)
            .zip(0..)
            .map(|(byte, place)| u32::from(*byte) << (8 * place))
            .sum();
    }
    Some(settings)
}

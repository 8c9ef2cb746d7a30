//! The label in every firmware image: a mark, the board, a space, the version and a zero byte.
//!
//! An agent reads it from the file, and the board says it in its hello, so the two can be compared.

use tidelab_proto::link::{Hello, PROTOCOL, ResetCause};

/// The text by which a label is found in an image.
pub const MARK: &str = "TIDELAB-FIRMWARE:";

/// A board's label. `cargo xtask firmware` sets `TIDELAB_VERSION`.
#[macro_export]
macro_rules! label {
    ($board:literal) => {
        // Unseen by the optimiser, so that the text stays in the image whole.
        core::hint::black_box(concat!(
            "TIDELAB-FIRMWARE:",
            $board,
            " ",
            env!("TIDELAB_VERSION"),
            "\0"
        ))
    };
}

/// The board and the version, if `bytes` begin with a label.
pub fn parse(bytes: &[u8]) -> Option<(&str, &str)> {
    let rest = bytes.strip_prefix(MARK.as_bytes())?;
    let text =
        core::str::from_utf8(&rest[..rest.iter().take(66).position(|byte| *byte == 0)?]).ok()?;
    let plain = |word: &str| {
        (1..=32).contains(&word.len())
            && word
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b".+-_".contains(&byte))
    };
    text.split_once(' ')
        .filter(|(board, version)| plain(board) && plain(version))
}

/// The hello of a real board with this label.
pub fn hello(label: &str, serial: u64, reset_cause: ResetCause) -> Hello {
    let (board, firmware) = parse(label.as_bytes()).unwrap_or_default();
    Hello {
        protocol: PROTOCOL,
        board: board.try_into().unwrap_or_default(),
        firmware: firmware.try_into().unwrap_or_default(),
        serial,
        reset_cause,
        ..Hello::default()
    }
}

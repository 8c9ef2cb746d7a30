//! KISS framing as an RNode uses it: `C0`, a command byte, an escaped body, `C0`.

const END: u8 = 0xC0;
const ESCAPE: u8 = 0xDB;
const ESCAPED_END: u8 = 0xDC;
const ESCAPED_ESCAPE: u8 = 0xDD;
/// A command and the longest packet.
const LONGEST: usize = 1 + 508;

pub fn emit(command: u8, body: &[u8], bytes: &mut Vec<u8>) {
    bytes.extend([END, command]);
    for &byte in body {
        match byte {
            END => bytes.extend([ESCAPE, ESCAPED_END]),
            ESCAPE => bytes.extend([ESCAPE, ESCAPED_ESCAPE]),
            _ => bytes.push(byte),
        }
    }
    bytes.push(END);
}

#[derive(Debug, Default)]
pub struct Deframer {
    /// `None` before the first delimiter, and in a frame that is too long.
    frame: Option<Vec<u8>>,
    escaped: bool,
}

impl Deframer {
    /// Takes one byte, and returns the command and body that it completes. Text between two
    /// frames comes out as a frame too: KISS cannot tell them apart.
    pub fn push(&mut self, byte: u8) -> Option<Vec<u8>> {
        let escaped = std::mem::replace(&mut self.escaped, byte == ESCAPE);
        let byte = match byte {
            END => {
                return self
                    .frame
                    .replace(Vec::new())
                    .filter(|frame| !frame.is_empty());
            }
            ESCAPE => return None,
            ESCAPED_END if escaped => END,
            ESCAPED_ESCAPE if escaped => ESCAPE,
            other => other,
        };
        self.frame.take_if(|frame| frame.len() >= LONGEST);
        self.frame.as_mut()?.push(byte);
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_frequency_with_a_delimiter_in_it_is_escaped() {
        let mut bytes = Vec::new();
        emit(0x01, &867_000_000u32.to_be_bytes(), &mut bytes);
        assert_eq!(bytes, [0xC0, 0x01, 0x33, 0xAD, 0x5E, 0xDB, 0xDC, 0xC0]);
    }

    proptest! {
        #[test]
        fn a_frame_survives_the_noise_before_it(mut bytes in vec(any::<u8>(), 0..2000), body in vec(any::<u8>(), 0..=508)) {
            emit(0x00, &body, &mut bytes);
            let mut deframer = Deframer::default();
            let last = bytes.into_iter().filter_map(|byte| deframer.push(byte)).last().unwrap();
            prop_assert_eq!(&last[1..], body);
        }
    }
}

//! Reads what people and other programs write: text, quantities, times and tables.

mod numbers;
pub mod quantity;
mod spelling;
pub mod stored;
pub mod table;
pub mod text;
pub mod time;
pub mod times;

use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use tidelab_models::geodesy::Position;

use self::stored::InputFile;
use crate::support::problem::{Problem, ProblemKind, Result, Source};
use crate::support::screen::warn;

/// The size limit in bytes of a file that is read whole, once it is unpacked. Logs are streamed,
/// and may have any size.
const LARGEST: usize = 512 << 20;

/// Reads a whole text file, which may be packed with gzip and in any common encoding.
pub fn read(path: &Path) -> Result<Source> {
    whole(&InputFile::open(path)?)
}

/// Reads all the text of a file that is open already.
pub fn whole(file: &InputFile) -> Result<Source> {
    let too_large = || {
        Problem::new(format!("{} has over 512 MiB", file.name))
            .fix("check that it is the right file")
            .with_kind(ProblemKind::TooLarge)
    };
    let bytes = (file.length < LARGEST as u64)
        .then(|| file.head(LARGEST))
        .transpose()?;
    let bytes = bytes
        .filter(|bytes| bytes.len() < LARGEST)
        .ok_or_else(too_large)?;
    if file.is_cut_short() {
        return Err(Problem::new(format!(
            "{} cannot be unpacked: its end is missing",
            file.name
        ))
        .fix("copy it again")
        .with_kind(ProblemKind::Damaged));
    }
    let source = decode(&file.name, &bytes)?;
    if code_page(&bytes).is_some() || source.text.contains('\u{fffd}') {
        warn(format_args!(
            "{} is not all UTF-8; if its names come out wrong, save it as UTF-8",
            source.name
        ));
    }
    Ok(source)
}

/// Returns the first block of a file, without a last line that may be cut short.
pub fn whole_lines(head: &[u8]) -> &[u8] {
    let end = head
        .iter()
        .rposition(|byte| b"\r\n".contains(byte))
        .filter(|_| head.len() == text::BLOCK);
    end.map_or(head, |end| &head[..end])
}

/// Returns the name of the text's encoding, unless that is one of Unicode's.
pub fn code_page(bytes: &[u8]) -> Option<&'static str> {
    Some(encoding(bytes))
        .filter(|found| ![UTF_8, UTF_16LE, UTF_16BE].contains(found))
        .map(Encoding::name)
}

/// Parses `LAT,LON` in degrees.
pub fn position(text: &str) -> Result<Position, String> {
    let numbers: Vec<_> = text
        .split([',', ' '])
        .filter(|part| !part.is_empty())
        .map(|part| part.replace('−', "-").parse().ok())
        .collect();
    let position = if let [Some(latitude), Some(longitude)] = numbers[..] {
        Position::new(latitude, longitude)
    } else {
        None
    };
    position.ok_or(
        "give latitude (-90 to 90) and longitude (-180 to 180) in degrees, as in 38.645,-9.105"
            .into(),
    )
}

/// Decodes UTF-8, UTF-16 or a Windows code page, with any line ends. It refuses what is empty or
/// not text.
pub fn decode(name: &str, bytes: &[u8]) -> Result<Source> {
    let refuse =
        |what: &str, fix: &str| Err(Problem::invalid_input(format!("{name} is {what}")).fix(fix));
    match bytes {
        [0x1f, 0x8b, ..] => return refuse("compressed", "unpack it first"),
        [b'P', b'K', 3, 4, ..] => {
            return refuse(
                "a spreadsheet or a zip archive",
                "save it as CSV, or unpack it",
            );
        }
        _ if bytes.starts_with(b"SQLite format 3") => {
            return refuse("a database, perhaps a recording", "name a text file");
        }
        _ => {}
    }
    let (mut text, _) = encoding(bytes).decode_with_bom_removal(bytes);
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n").into();
    }
    // A power cut leaves zeros at the end of a file, and some systems an end-of-file mark.
    let text = text.trim_end_matches(['\0', '\u{1a}']);
    let controls = text
        .chars()
        .filter(|&character| character.is_control() && !"\n\t".contains(character))
        .count();
    match text.trim() {
        "" => refuse(
            "empty",
            "check that it is the right file, and that it was saved",
        ),
        _ if controls > 8 && controls * 20 > text.len() / 2 => {
            refuse("not text", "check that it is the right file")
        }
        _ => Ok(Source {
            name: name.into(),
            text: text.into(),
        }),
    }
}

/// Guesses the encoding of some text.
fn encoding(bytes: &[u8]) -> &'static Encoding {
    if let Some((marked, _)) = Encoding::for_bom(bytes) {
        return marked;
    }
    let mut valid_non_ascii = 0;
    let mut invalid = 0;
    for chunk in bytes.utf8_chunks() {
        valid_non_ascii += chunk
            .valid()
            .bytes()
            .filter(|byte| !byte.is_ascii())
            .count();
        invalid += chunk.invalid().len();
    }
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        // A few damaged bytes do not make UTF-8 into something else.
        _ if valid_non_ascii >= 2 * invalid => UTF_8,
        // Whole words beyond ASCII are of another script. Lone accents are too few to tell a code
        // page by.
        _ if bytes
            .windows(4)
            .any(|run| run.iter().all(|byte| !byte.is_ascii())) =>
        {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(&bytes[..bytes.len().min(text::BLOCK)], false);
            detector.guess(None, Utf8Detection::Deny)
        }
        _ => WINDOWS_1252,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_come_out_the_same() {
        let utf16: Vec<u8> = "bóia\r\n1"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let marked = [&[0xff, 0xfe], utf16.as_slice()].concat();
        for bytes in [
            "bóia\n1".as_bytes(),
            "\u{feff}bóia\r1".as_bytes(),
            b"b\xf3ia\r\n1\0\0",
            &utf16,
            &marked,
        ] {
            assert_eq!(decode("log", bytes).unwrap().text, "bóia\n1");
        }
    }
}

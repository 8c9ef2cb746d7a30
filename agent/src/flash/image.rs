//! A file of tidelab firmware: whether it is whole, and which board and version its label names.

use object::LittleEndian;
use object::read::elf::{ElfFile32, ProgramHeader};
use tidelab_node::board::label;

const UF2_START: [u8; 8] = *b"UF2\n\x57\x51\x5D\x9E";
const UF2_END: [u8; 4] = 0x0AB1_6F30u32.to_le_bytes();
const UF2_BLOCK: usize = 512;

/// What a firmware file says of itself.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Image {
    pub board: String,
    pub version: String,
    /// `elf` or `uf2`.
    pub extension: &'static str,
}

impl Image {
    /// Checks a firmware file, and reads its label. An error completes the sentence "the image …".
    pub fn inspect(bytes: &[u8]) -> Result<Self, &'static str> {
        let (extension, content) = match bytes {
            [] => return Err("is empty"),
            [0x7F, b'E', b'L', b'F', 1, ..] => ("elf", elf(bytes)),
            [0x7F, b'E', b'L', b'F', ..] => {
                return Err("is a program for a computer, not for a board");
            }
            _ if bytes.starts_with(&UF2_START) => ("uf2", uf2(bytes)),
            _ => return Err("is neither an ELF nor a UF2 file"),
        };
        let content = content.ok_or("is cut short or damaged")?;
        let found = (0..content.len()).find_map(|place| label::parse(&content[place..]));
        let (board, version) = found.ok_or("is not tidelab firmware")?;
        Ok(Self {
            board: board.into(),
            version: version.into(),
            extension,
        })
    }
}

fn elf(bytes: &[u8]) -> Option<Vec<u8>> {
    let file = ElfFile32::<LittleEndian>::parse(bytes).ok()?;
    // Segments may overlap, so a forged file could otherwise ask for any amount of memory.
    file.elf_program_headers()
        .iter()
        .try_fold(Vec::new(), |mut content, segment| {
            content.extend(segment.data(LittleEndian, bytes).ok()?);
            (content.len() <= 2 * bytes.len()).then_some(content)
        })
}

fn uf2(bytes: &[u8]) -> Option<Vec<u8>> {
    let (blocks, []) = bytes.as_chunks::<UF2_BLOCK>() else {
        return None;
    };
    let mut content = Vec::new();
    for (number, block) in blocks.iter().enumerate() {
        let word = |place: usize| u32::from_le_bytes(block.as_chunks().0[place]) as usize;
        let sound = block.starts_with(&UF2_START) && block.ends_with(&UF2_END);
        let in_place = (word(5), word(6)) == (number, blocks.len());
        content.extend(block[32..].get(..word(4)).filter(|_| sound && in_place)?);
    }
    Some(content)
}

//! What a linked image puts where.

use std::ops::Range;

use object::elf::PT_LOAD;
use object::read::elf::{ElfFile32, ProgramHeader};
use object::{LittleEndian, Object, ObjectSection, SectionKind};

use crate::Outcome;

pub struct Elf<'a> {
    /// The bytes for flash, each with their address.
    pub loaded: Vec<(u32, &'a [u8])>,
    /// Each section's address and size while the firmware runs, and whether flash holds its bytes.
    sections: Vec<(u32, usize, bool)>,
}

impl<'a> Elf<'a> {
    pub fn parse(bytes: &'a [u8]) -> Outcome<Self> {
        let file = ElfFile32::<LittleEndian>::parse(bytes)
            .map_err(|cause| format!("the image is no ELF: {cause}"))?;
        let segments = file
            .elf_program_headers()
            .iter()
            .filter(|segment| segment.p_type(LittleEndian) == PT_LOAD);
        let loaded = segments.filter_map(|segment| {
            Some((
                segment.p_paddr(LittleEndian),
                segment.data(LittleEndian, bytes).ok()?,
            ))
        });
        // The ESP32's linker script pads with these where two buses show the same memory.
        let counts = |name: &str| !name.contains("dummy") && name != ".stack";
        let in_memory = |kind| {
            !matches!(
                kind,
                SectionKind::Other
                    | SectionKind::OtherString
                    | SectionKind::Metadata
                    | SectionKind::Unknown
            )
        };
        let sections = file
            .sections()
            .filter(|section| in_memory(section.kind()) && section.name().is_ok_and(counts));
        let sections = sections.map(|section| {
            (
                section.address() as u32,
                section.size() as usize,
                !section.kind().is_bss(),
            )
        });
        Ok(Self {
            loaded: loaded.filter(|(_, data)| !data.is_empty()).collect(),
            sections: sections.collect(),
        })
    }

    pub fn flash(&self) -> usize {
        self.sections
            .iter()
            .filter(|(.., stored)| *stored)
            .map(|(_, size, _)| size)
            .sum()
    }

    /// The bytes that it takes at these addresses.
    pub fn within(&self, ranges: &[Range<u32>]) -> usize {
        let inside = |address: &u32| ranges.iter().any(|range| range.contains(address));
        self.sections
            .iter()
            .filter(|(address, ..)| inside(address))
            .map(|(_, size, _)| size)
            .sum()
    }
}

//! Protocol Buffers by field number, so that an emulator shares no message with its driver.

use prost::encoding::{decode_varint, encode_varint};

#[derive(Default, Clone)]
pub struct Fields(pub Vec<u8>);

impl Fields {
    fn key(mut self, field: u64, kind: u64) -> Self {
        encode_varint(field << 3 | kind, &mut self.0);
        self
    }

    /// Zero is left out, as on a real device.
    pub fn number(self, field: u64, value: impl Into<i64>) -> Self {
        let value @ 1.. = value.into() as u64 else {
            return self;
        };
        let mut fields = self.key(field, 0);
        encode_varint(value, &mut fields.0);
        fields
    }

    pub fn fixed(self, field: u64, bits: u32) -> Self {
        if bits == 0 {
            self
        } else {
            Self([self.key(field, 5).0, bits.to_le_bytes().into()].concat())
        }
    }

    pub fn bytes(self, field: u64, bytes: impl AsRef<[u8]>) -> Self {
        let mut fields = self.key(field, 2);
        encode_varint(bytes.as_ref().len() as u64, &mut fields.0);
        fields.0.extend(bytes.as_ref());
        fields
    }
}

impl AsRef<[u8]> for Fields {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// A field's number and its bytes, of which its kind has one.
pub fn field(mut message: &[u8], wanted: u64) -> Option<(u64, &[u8])> {
    loop {
        let key = decode_varint(&mut message).ok()?;
        let value = match key & 7 {
            0 => (decode_varint(&mut message).ok()?, &[][..]),
            2 => {
                let length = decode_varint(&mut message).ok()?;
                (0, message.split_off(..usize::try_from(length).ok()?)?)
            }
            5 => (
                u32::from_le_bytes(message.split_off(..4)?.try_into().ok()?).into(),
                &[][..],
            ),
            _ => return None,
        };
        if key >> 3 == wanted {
            return Some(value);
        }
    }
}

//! The pairing code: a secret, and a seal that ties it to one certificate.
//!
//! The seal lets a controller check the certificate before it sends the secret, so that nobody in
//! between learns it, not even at the first contact. docs/security.md gives the reasoning.

use std::fmt;
use std::str::FromStr;

use aws_lc_rs::hmac;
use subtle::ConstantTimeEq;

/// Crockford's Base32 has no I, L, O or U, so it is easy to read off a small screen.
const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const SECRET: usize = 10;
const SEAL: usize = 5;
const LETTERS: usize = (SECRET + SEAL) * 8 / 5;

/// The random part of a pairing code.
pub type Secret = [u8; SECRET];

/// A pairing code. Its text holds the agent's secret, and must never be logged.
#[derive(Clone)]
pub struct Code([u8; SECRET + SEAL]);

/// The error for text that is not a pairing code.
#[derive(Debug, thiserror::Error)]
#[error("a pairing code is {LETTERS} letters and digits, as `tidelab-agent code` prints it")]
pub struct NotACode;

impl Code {
    /// Makes the code for a secret and a certificate in DER.
    pub fn new(secret: &Secret, certificate: &[u8]) -> Self {
        let seal = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), certificate);
        Self(std::array::from_fn(|place| {
            secret
                .get(place)
                .copied()
                .unwrap_or_else(|| seal.as_ref()[place - SECRET])
        }))
    }

    /// Whether the code was made for this certificate, which is in DER.
    pub fn vouches_for(&self, certificate: &[u8]) -> bool {
        self.matches(&Self::new(
            &std::array::from_fn(|place| self.0[place]),
            certificate,
        ))
    }

    /// Compares two codes in constant time.
    pub fn matches(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let bits = self
            .0
            .iter()
            .fold(0u128, |bits, byte| bits << 8 | u128::from(*byte));
        for place in 0..LETTERS {
            let letter = ALPHABET[(bits >> (5 * (LETTERS - 1 - place))) as usize % 32];
            write!(
                formatter,
                "{}{}",
                if place > 0 && place % 4 == 0 { "-" } else { "" },
                char::from(letter)
            )?;
        }
        Ok(())
    }
}

/// Case, dashes and spaces do not matter, and O, I and L are read as the digits that they look
/// like.
impl FromStr for Code {
    type Err = NotACode;

    fn from_str(text: &str) -> Result<Self, NotACode> {
        let letters = text
            .bytes()
            .filter(|letter| *letter != b'-' && !letter.is_ascii_whitespace());
        let letters = letters.map(|letter| match letter.to_ascii_uppercase() {
            b'O' => b'0',
            b'I' | b'L' => b'1',
            other => other,
        });
        let values: Option<Vec<usize>> = letters
            .map(|letter| ALPHABET.iter().position(|known| *known == letter))
            .collect();
        let values = values
            .filter(|values| values.len() == LETTERS)
            .ok_or(NotACode)?;
        let bits = values
            .into_iter()
            .fold(0u128, |bits, value| bits << 5 | value as u128);
        Ok(Self(std::array::from_fn(|place| {
            bits.to_be_bytes()[place + 16 - SECRET - SEAL]
        })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_the_secret_and_its_hmac_of_the_certificate() {
        // From Python's hmac and base64 modules, with the alphabet exchanged.
        let code = Code::new(&[1, 2, 3, 4, 5, 6, 7, 8, 9, 10], b"certificate");
        assert_eq!(code.to_string(), "0410-6105-0R3G-G28A-T9J0-X5YM");
        let typed: Code = code
            .to_string()
            .to_lowercase()
            .replace('-', " ")
            .replace('0', "o")
            .parse()
            .unwrap();
        assert!(
            typed.matches(&code)
                && typed.vouches_for(b"certificate")
                && !typed.vouches_for(b"another")
        );
        assert!(code.to_string()[1..].parse::<Code>().is_err());
    }
}

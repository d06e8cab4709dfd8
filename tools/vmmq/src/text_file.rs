//! The user's text files.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use ndis_host::text_file::{self, Text};

use crate::failure::{Failure, Outcome};

/// `what` is such as "a scenario".
pub fn read(path: &Path, what: &str) -> Outcome<Text> {
    text_file::read(path, what).map_err(|error| Failure::in_file(path, error))
}

/// Windows PowerShell can write UTF-7, which has no mark: it is ASCII with UTF-16 in Base64 between `+` and `-`.
/// `None` if the text is not that.
pub fn from_utf7(text: &str) -> Option<String> {
    let (plain, mut rest) = text.split_once('+').filter(|_| text.is_ascii() && !text.contains(['[', '{', '#', '"']))?;
    let mut decoded = plain.to_owned();
    loop {
        let length = rest.find(|it: char| !it.is_ascii_alphanumeric() && it != '+' && it != '/').unwrap_or(rest.len());
        let (encoded, after) = (&rest[..length], rest[length..].strip_prefix('-')?);
        let units = text_file::from_utf16(&STANDARD_NO_PAD.decode(encoded).ok()?, u16::from_be_bytes);
        decoded += &if encoded.is_empty() { "+".into() } else { units.into_iter().collect::<Option<String>>()? };
        let Some((plain, next)) = after.split_once('+') else { return Some(decoded + after) };
        decoded += plain;
        rest = next;
    }
}

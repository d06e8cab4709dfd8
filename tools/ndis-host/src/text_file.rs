//! A text file such as an INF, however an editor or a shell has saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const LARGEST: usize = 4 << 20;

pub struct Text {
    /// With `\n` line ends, and U+FFFD for each unit that could not be decoded.
    pub text: String,
    /// The line of the first such unit.
    pub undecoded_line: Option<usize>,
}

/// Decodes UTF-8, UTF-16 and UTF-32. `what` is such as "a scenario".
pub fn read(path: &Path, what: &str) -> io::Result<Text> {
    let mut bytes = Vec::new();
    File::open(path)?.take(LARGEST as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > LARGEST {
        return Err(io::Error::other(format!("it is larger than 4 MiB, the limit for {what}")));
    }
    let characters = decode(&bytes);
    let undecoded = characters.iter().position(Option::is_none);
    let undecoded_line = undecoded.map(|at| characters[..at].iter().filter(|it| **it == Some('\n')).count() + 1);
    let text: String = characters.into_iter().map(|it| it.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
    // Joining files leaves byte-order marks inside, and `copy` ends its result with Ctrl-Z.
    let text = text.trim_end_matches('\x1A').replace('\u{FEFF}', "").replace("\r\n", "\n").replace('\r', "\n");
    Ok(Text { text, undecoded_line })
}

fn decode(bytes: &[u8]) -> Vec<Option<char>> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [1..=0x7F, 0, 0, 0, ..] => from_utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, 1..=0x7F, ..] => from_utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => from_utf16(bytes, u16::from_be_bytes),
        _ => {
            let chunks = bytes.utf8_chunks();
            chunks
                .flat_map(|chunk| chunk.valid().chars().map(Some).chain(chunk.invalid().iter().map(|_| None)))
                .collect()
        }
    }
}

/// `None` stands for a unit that cannot be decoded.
pub fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<Option<char>> {
    let (units, rest) = bytes.as_chunks();
    char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok).chain(rest.iter().map(|_| None)).collect()
}

fn from_utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Vec<Option<char>> {
    let (units, rest) = bytes.as_chunks();
    units.iter().map(|bytes| char::from_u32(unit(*bytes))).chain(rest.iter().map(|_| None)).collect()
}

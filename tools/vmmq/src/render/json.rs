//! The summary as one JSON object.

use crate::tally::summary::Summary;

pub fn document(summary: &Summary) -> String {
    let json = serde_json::to_string_pretty(summary).expect("every key of a summary is text");
    // JSON lets the control characters above ASCII's through, and some terminals obey them.
    let is_ascii = crate::standard_streams::prefers_ascii();
    let escape =
        |character: char| character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).collect();
    let escaped = json.chars().map(|character| match character {
        '\x7F'..='\u{9F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => escape(character),
        '\x7F'.. if is_ascii => escape(character),
        _ => String::from(character),
    });
    escaped.chain(["\n".into()]).collect()
}

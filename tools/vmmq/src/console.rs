//! Standard output for results, and standard error for notes and progress.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};

use crate::standard_streams::{TextOutput, write_text};

/// The bar that a note must not be written over.
static PROGRESS: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn set_progress(bar: Option<ProgressBar>) {
    *PROGRESS.lock().unwrap_or_else(PoisonError::into_inner) = bar;
}

/// Spells out the characters that would steer a terminal, reorder a line or be illegal in XML.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}' => {
                shown.extend(character.escape_default());
            }
            _ if character.is_control() => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}

pub fn printable_path(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

/// As [`printable`], and cut to what fits in a message.
pub fn excerpt(text: &str) -> String {
    const LONGEST: usize = 120;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// The columns of standard output, if that is a terminal.
pub fn width() -> Option<usize> {
    terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into())
}

pub fn say(level: &str, message: &str) {
    let lines: Vec<String> = message.lines().map(printable).collect();
    // With standard error gone there is nobody left to tell.
    let write = || _ = write_text(&mut io::stderr(), format!("{level}: {}\n", lines.join("\n")).as_bytes());
    match &*PROGRESS.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

pub fn note(message: &str) {
    say("note", message);
}

pub fn warn(message: &str) {
    say("warning", message);
}

/// A bar on standard error if that is a terminal. It is drawn from the first update until it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(activity: &'static str, total_bytes: Option<u64>) -> Self {
        let (bar, template) = match total_bytes {
            Some(total) => (ProgressBar::new(total), "{prefix} {wide_bar} {percent}%, {msg} frames, {eta} left"),
            None => (ProgressBar::no_length(), "{prefix} {msg} frames, {elapsed}"),
        };
        let style = ProgressStyle::with_template(template).expect("both templates are well formed");
        Self(bar.with_style(style).with_prefix(activity))
    }

    pub fn update(&self, bytes: u64, frames: String) {
        set_progress(Some(self.0.clone()));
        self.0.set_message(frames);
        self.0.set_position(bytes);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        set_progress(None);
        self.0.finish_and_clear();
    }
}

/// Buffered standard output.
pub struct Results {
    stdout: BufWriter<TextOutput>,
    outlasts_reader: bool,
    is_closed: bool,
}

impl Results {
    /// A command that also writes a file `outlasts_reader`: it goes on when the pipe closes, and prints no more.
    pub fn new(outlasts_reader: bool) -> Self {
        Self {
            stdout: BufWriter::with_capacity(1 << 16, TextOutput(io::stdout().lock())),
            outlasts_reader,
            is_closed: false,
        }
    }

    #[inline]
    fn attempt(&mut self, write: impl FnOnce(&mut BufWriter<TextOutput>) -> io::Result<()>) -> io::Result<()> {
        if self.is_closed {
            return Ok(());
        }
        match write(&mut self.stdout) {
            Err(error) if self.outlasts_reader && error.kind() == io::ErrorKind::BrokenPipe => {
                self.is_closed = true;
                Ok(())
            }
            result => result,
        }
    }
}

impl Write for Results {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.attempt(|stdout| stdout.write_all(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(BufWriter::flush)
    }
}

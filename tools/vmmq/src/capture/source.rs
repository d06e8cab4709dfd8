//! Where a capture's bytes come from: a file or a pipe, plain or compressed, once or twice.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use ndis_host::Mac;

use super::stream::Stream;
use super::{Capture, Selection, compression};
use crate::console::Progress;
use crate::failure::{Failure, Outcome};
use crate::standard_streams::{duplicate, is_seekable};

pub struct Source {
    name: PathBuf,
    file: File,
    selection: Selection,
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path, selection: Selection) -> Outcome<Self> {
        let (name, file) = match path.to_str() {
            Some("-") => (Path::new("standard input"), duplicate(io::stdin())),
            _ => (path, File::open(path)),
        };
        let file = file.map_err(|error| Failure::in_file(name, error))?;
        if file.is_terminal() {
            return Err(Failure::in_file(name, "it is a terminal; pipe a capture in, or name a file"));
        }
        Ok(Self { name: name.into(), file, selection })
    }

    pub fn name(&self) -> &Path {
        &self.name
    }

    /// Frames that were captured without an Ethernet header are addressed to `stand_in`.
    pub fn read(self, stand_in: Mac) -> Outcome<Capture> {
        self.capture(None, stand_in, "Replaying")
    }

    /// Lets `look` read the whole capture, and leaves it to be read again. A pipe is copied to a temporary file.
    pub fn preview<T>(&mut self, look: impl FnOnce(&mut Capture) -> Outcome<T>) -> Outcome<T> {
        let unreadable = |error: io::Error| Failure::in_file(&self.name, format!("cannot read it twice: {error}"));
        let (mut again, start, copy) = match is_seekable(&self.file) {
            true => {
                (self.file.try_clone().map_err(unreadable)?, self.file.stream_position().map_err(unreadable)?, None)
            }
            false => {
                let copy = tempfile::tempfile().map_err(unreadable)?;
                (copy.try_clone().map_err(unreadable)?, 0, Some(copy))
            }
        };
        let seen = look(&mut self.capture(copy, Mac::default(), "Surveying")?)?;
        again.seek(io::SeekFrom::Start(start)).map_err(unreadable)?;
        self.file = again;
        Ok(seen)
    }

    fn capture(&self, copy: Option<File>, stand_in: Mac, activity: &'static str) -> Outcome<Capture> {
        let size =
            self.file.metadata().ok().filter(|file| file.is_file() && is_seekable(&self.file)).map(|file| file.len());
        let stream = self.stream(copy).map_err(|error| Failure::in_file(&self.name, error))?;
        Capture::new(&self.name, stream, stand_in, self.selection.clone(), Progress::new(activity, size))
    }

    fn stream(&self, copy: Option<File>) -> io::Result<Stream> {
        let position = Rc::new(Cell::new(0));
        let file = Watched { file: self.file.try_clone()?, copy, position: position.clone() };
        Ok(Stream::new(compression::unpacked(file)?, position))
    }
}

/// Counts the bytes that are read, and copies them if asked.
struct Watched {
    file: File,
    copy: Option<File>,
    position: Rc<Cell<u64>>,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.position.set(self.position.get() + count as u64);
        if let Some(copy) = &mut self.copy {
            let explained = |error: io::Error| io::Error::other(format!("cannot keep a temporary copy: {error}"));
            copy.write_all(&buffer[..count]).map_err(explained)?;
        }
        Ok(count)
    }
}

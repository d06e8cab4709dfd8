//! A capture's bytes, held one record at a time.

use std::cell::Cell;
use std::io::{BufRead, ErrorKind};
use std::rc::Rc;

const LARGEST_RECORD: usize = 16 << 20;

/// Why there is no next record.
pub(super) enum Stop {
    End,
    CutOff,
    Damaged(String),
}

pub(super) struct Stream {
    bytes: Box<dyn BufRead>,
    /// What has been read. The current record starts at `start`, and `held` of its bytes have been asked for.
    buffer: Vec<u8>,
    start: usize,
    held: usize,
    offset: u64,
    file_position: Rc<Cell<u64>>,
}

impl Stream {
    pub(super) fn new(bytes: Box<dyn BufRead>, file_position: Rc<Cell<u64>>) -> Self {
        Self { bytes, buffer: Vec::new(), start: 0, held: 0, offset: 0, file_position }
    }

    /// Lets go of the current record, and starts the next.
    pub(super) fn advance(&mut self) {
        self.offset += self.held as u64;
        self.start += std::mem::take(&mut self.held);
    }

    /// Reads on until the first `length` bytes of the current record are held.
    #[inline]
    pub(super) fn hold(&mut self, length: usize) -> Result<&[u8], Stop> {
        if length > LARGEST_RECORD.min(self.buffer.len() - self.start) {
            self.read_up_to(length)?;
        }
        self.held = self.held.max(length);
        Ok(&self.buffer[self.start..][..length])
    }

    #[cold]
    fn read_up_to(&mut self, length: usize) -> Result<(), Stop> {
        if length > LARGEST_RECORD {
            return Err(Stop::Damaged(format!("the record claims {length} bytes, and the limit is 16 MiB")));
        }
        self.buffer.drain(..std::mem::take(&mut self.start));
        while self.buffer.len() < length {
            let available = match self.bytes.fill_buf() {
                Ok([]) if self.buffer.is_empty() => return Err(Stop::End),
                Ok([]) => return Err(Stop::CutOff),
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Err(Stop::CutOff),
                Err(error) => return Err(Stop::Damaged(error.to_string())),
            };
            let count = available.len();
            self.buffer.extend_from_slice(available);
            self.bytes.consume(count);
        }
        Ok(())
    }

    /// The 32-bit number at `offset` in the current record.
    #[inline]
    pub(super) fn number(&mut self, offset: usize, is_big_endian: bool) -> Result<u32, Stop> {
        let bytes = &self.hold(offset + 4)?[offset..];
        let number = u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        Ok(if is_big_endian { number.swap_bytes() } else { number })
    }

    pub(super) fn held(&self) -> &[u8] {
        &self.buffer[self.start..][..self.held]
    }

    /// Of the current record, in the unpacked bytes.
    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    /// How much of the file has been read.
    pub(super) fn file_position(&self) -> u64 {
        self.file_position.get()
    }
}

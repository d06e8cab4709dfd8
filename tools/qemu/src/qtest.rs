//! QEMU's two protocols of control: qtest for ports and memory, and QMP for the rest.

use std::fmt;
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

/// Real time after which QEMU counts as stalled. It is long because tests share a busy machine.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(10);
/// Few enough that neither the commands nor their replies can fill the socket.
const MOST_POSTED: usize = 128;

struct Lines {
    socket: BufReader<UnixStream>,
    line: String,
}

impl Lines {
    fn new(socket: UnixStream) -> io::Result<Self> {
        socket.set_read_timeout(Some(TIME_LIMIT))?;
        socket.set_write_timeout(Some(TIME_LIMIT))?;
        Ok(Self { socket: BufReader::new(socket), line: String::new() })
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.socket.get_mut().write_all(bytes)
    }

    fn next(&mut self) -> io::Result<&str> {
        self.line.clear();
        match self.socket.read_line(&mut self.line)? {
            0 => Err(io::Error::other("it has ended")),
            _ => Ok(self.line.trim_end()),
        }
    }
}

/// Commands are posted, as writes on PCI Express are: they are sure to have happened only after a flush or a query.
pub(crate) struct Qtest {
    lines: Lines,
    unsent: Vec<u8>,
    posted: usize,
}

impl Qtest {
    pub(crate) fn new(socket: UnixStream) -> io::Result<Self> {
        Ok(Self { lines: Lines::new(socket)?, unsent: Vec::new(), posted: 0 })
    }

    pub(crate) fn post(&mut self, command: fmt::Arguments<'_>) -> io::Result<()> {
        writeln!(self.unsent, "{command}")?;
        self.posted += 1;
        if self.posted < MOST_POSTED { Ok(()) } else { self.flush() }
    }

    pub(crate) fn flush(&mut self) -> io::Result<()> {
        self.lines.send(&self.unsent)?;
        self.unsent.clear();
        (0..std::mem::take(&mut self.posted)).try_for_each(|_| self.reply().map(drop))
    }

    /// Several commands that each return a value, in one round trip.
    pub(crate) fn query(&mut self, verb: &str, addresses: &[u64]) -> io::Result<Vec<u64>> {
        addresses.iter().try_for_each(|address| writeln!(self.unsent, "{verb} {address:#x}"))?;
        self.flush()?;
        addresses
            .iter()
            .map(|_| u64::from_str_radix(self.reply()?.trim_start_matches(" 0x"), 16).map_err(io::Error::other))
            .collect()
    }

    fn reply(&mut self) -> io::Result<&str> {
        let line = self.lines.next()?;
        line.strip_prefix("OK").ok_or_else(|| io::Error::other(format!("it answered \"{line}\"")))
    }
}

pub(crate) struct Monitor(Lines);

impl Monitor {
    pub(crate) fn new(socket: UnixStream) -> io::Result<Self> {
        let mut monitor = Self(Lines::new(socket)?);
        monitor.0.next()?;
        monitor.execute("qmp_capabilities", "{}").map(|()| monitor)
    }

    /// `arguments` is a JSON object.
    pub(crate) fn execute(&mut self, command: &str, arguments: &str) -> io::Result<()> {
        self.0.send(format!("{{\"execute\": \"{command}\", \"arguments\": {arguments}}}\n").as_bytes())?;
        loop {
            match self.0.next()? {
                line if line.starts_with("{\"return\"") => return Ok(()),
                line if line.contains("\"event\"") => {}
                line => return Err(io::Error::other(format!("it answered {line}"))),
            }
        }
    }
}

//! How standard input and output differ between Linux and Windows.

use std::fs::File;
use std::io::{self, IsTerminal, Write};

/// Windows PowerShell 5.1 decodes a program's redirected output in the console's code page, which is rarely UTF-8. So
/// results there keep to ASCII wherever they can.
pub fn prefers_ascii() -> bool {
    cfg!(windows) && !io::stdout().is_terminal()
}

#[cfg(unix)]
mod native {
    use std::io::Seek;
    use std::os::fd::AsFd;

    use super::*;

    pub fn duplicate(stream: impl AsFd) -> io::Result<File> {
        stream.as_fd().try_clone_to_owned().map(File::from)
    }

    pub fn is_seekable(mut file: &File) -> bool {
        file.stream_position().is_ok()
    }

    pub fn write_text(stream: &mut impl Write, text: &[u8]) -> io::Result<()> {
        stream.write_all(text)
    }
}

#[cfg(windows)]
#[allow(unsafe_code, reason = "the standard library knows neither file types nor code pages")]
mod native {
    use std::os::windows::io::{AsHandle, AsRawHandle};
    use std::ptr::{null, null_mut};

    use windows_sys::Win32::Globalization::{CP_OEMCP, WideCharToMultiByte};
    use windows_sys::Win32::Storage::FileSystem::{FILE_TYPE, FILE_TYPE_DISK, FILE_TYPE_PIPE, GetFileType};
    use windows_sys::Win32::System::Console::GetConsoleOutputCP;

    use super::*;

    fn type_of(stream: &impl AsHandle) -> FILE_TYPE {
        // SAFETY: the handle is open.
        unsafe { GetFileType(stream.as_handle().as_raw_handle()) }
    }

    pub fn duplicate(stream: impl AsHandle) -> io::Result<File> {
        stream.as_handle().try_clone_to_owned().map(File::from)
    }

    /// Seeking in a pipe does not fail here; it only does nothing.
    pub fn is_seekable(file: &File) -> bool {
        type_of(file) == FILE_TYPE_DISK
    }

    /// A pipe gets the console's code page, as from Windows' own programs. A console or a file gets Unicode.
    pub fn write_text(stream: &mut (impl Write + AsHandle), text: &[u8]) -> io::Result<()> {
        if text.is_ascii() || type_of(stream) != FILE_TYPE_PIPE {
            return stream.write_all(text);
        }
        let units: Vec<u16> = String::from_utf8_lossy(text).encode_utf16().collect();
        let mut bytes = vec![0; 4 * units.len()];
        // SAFETY: the lengths are the buffers'.
        let length = unsafe {
            let page = Some(GetConsoleOutputCP()).filter(|page| *page != 0).unwrap_or(CP_OEMCP);
            WideCharToMultiByte(
                page,
                0,
                units.as_ptr(),
                units.len() as i32,
                bytes.as_mut_ptr(),
                bytes.len() as i32,
                null(),
                null_mut(),
            )
        };
        stream.write_all(if length > 0 { &bytes[..length as usize] } else { text })
    }
}

pub use native::{duplicate, is_seekable, write_text};

/// Encodes what is written as [`write_text`] does. Each write must hold whole characters.
pub struct TextOutput(pub io::StdoutLock<'static>);

impl Write for TextOutput {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        write_text(&mut self.0, text).map(|()| text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

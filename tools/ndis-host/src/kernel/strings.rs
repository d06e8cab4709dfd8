//! Counted strings, and formatting as the kernel's C runtime does it.

use ndis_abi::*;

use crate::violation::Checked;

/// The units before the terminator, or the first `most`.
///
/// # Safety
/// They are readable.
unsafe fn terminated<T: Copy + Default + PartialEq>(start: *const T, most: usize) -> Vec<T> {
    // SAFETY: passed on from the caller.
    (0..most).map(|index| unsafe { *start.add(index) }).take_while(|unit| *unit != T::default()).collect()
}

/// # Safety
/// The string is valid.
pub(crate) unsafe fn text_of(string: *const UNICODE_STRING) -> String {
    // SAFETY: passed on from the caller.
    String::from_utf16_lossy(&unsafe { terminated((*string).Buffer, usize::from((*string).Length / 2)) })
}

/// Describes `units` characters that a terminator follows.
pub(crate) fn counted(start: *const u16, units: usize) -> UNICODE_STRING {
    let length = (units * 2).min(0xFFFC) as u16;
    UNICODE_STRING { Length: length, MaximumLength: length + 2, Buffer: start }
}

/// One conversion: its flags, width, precision and size.
#[derive(Default)]
struct Conversion {
    flags: Vec<u8>,
    width: usize,
    precision: Option<usize>,
    size: Vec<u8>,
}

impl Conversion {
    /// No buffer in the kernel is this long, and a wild width must not take the host down.
    const WIDEST: usize = 1 << 16;

    fn parse(format: &mut &[u8], next: &mut impl FnMut() -> u64) -> Self {
        let take = |format: &mut &[u8], of: &[u8]| {
            let (taken, rest) = format.split_at(format.iter().take_while(|byte| of.contains(byte)).count());
            *format = rest;
            taken.to_vec()
        };
        let mut number = |format: &mut &[u8]| match take(format, b"*0123456789").as_slice() {
            b"*" => next() as i32,
            digits => String::from_utf8_lossy(digits).parse().unwrap_or(0),
        };
        let mut flags = take(format, b"-+ #0");
        let width = number(format);
        flags.extend((width < 0).then_some(b'-'));
        let precision = if take(format, b".").is_empty() { None } else { usize::try_from(number(format)).ok() };
        Self {
            flags,
            width: (width.unsigned_abs() as usize).min(Self::WIDEST),
            precision: precision.map(|precision| precision.min(Self::WIDEST)),
            size: take(format, b"hlwzI6432"),
        }
    }

    fn padded(&self, text: String) -> String {
        let width = self.width;
        if self.flags.contains(&b'-') { format!("{text:<width$}") } else { format!("{text:>width$}") }
    }

    fn integer(&self, kind: u8, argument: u64) -> String {
        // A long has 32 bits on Windows.
        let unused_bits = match self.size.as_slice() {
            b"hh" => 56,
            b"h" => 48,
            b"ll" | b"I64" | b"I" | b"z" => 0,
            _ => 32,
        };
        let (unsigned, signed) =
            (argument << unused_bits >> unused_bits, (argument as i64) << unused_bits >> unused_bits);
        let has = |flag| self.flags.contains(&flag);
        let marked = |mark| if has(b'#') && unsigned != 0 { mark } else { "" };
        let (prefix, digits) = match kind {
            b'x' => (marked("0x"), format!("{unsigned:x}")),
            b'X' => (marked("0X"), format!("{unsigned:X}")),
            b'o' => (marked("0"), format!("{unsigned:o}")),
            b'u' => ("", unsigned.to_string()),
            _ => {
                let signs = [(signed < 0, "-"), (has(b'+'), "+"), (has(b' '), " ")];
                (
                    signs.iter().find(|(applies, _)| *applies).map_or("", |sign| sign.1),
                    signed.unsigned_abs().to_string(),
                )
            }
        };
        let filled = if has(b'0') && !has(b'-') { self.width.saturating_sub(prefix.len()) } else { 0 };
        self.padded(format!("{prefix}{digits:0>least$}", least = self.precision.unwrap_or(filled)))
    }

    /// # Safety
    /// `argument` is what the conversion says.
    unsafe fn convert(&self, kind: u8, argument: u64) -> Checked<String> {
        let (most, is_wide) = (self.precision.unwrap_or(usize::MAX), matches!(self.size.as_slice(), b"l" | b"w"));
        // SAFETY: passed on from the caller.
        Ok(self.padded(unsafe {
            match kind {
                b'd' | b'i' | b'u' | b'x' | b'X' | b'o' => self.integer(kind, argument),
                b'p' => format!("{argument:016X}"),
                b'c' => char::from(argument as u8).into(),
                b's' | b'S' | b'Z' if argument == 0 => "(null)".into(),
                b's' if !is_wide => terminated(argument as *const u8, most).into_iter().map(char::from).collect(),
                b's' | b'S' => String::from_utf16_lossy(&terminated(argument as *const u16, most)),
                b'Z' if is_wide => text_of(argument as _),
                _ => return Err(violation!("IMPORT", "the host does not format %{}", kind.escape_ascii())),
            }
        }))
    }
}

/// # Safety
/// `arguments` is a `va_list` that fits the format.
unsafe fn formatted(format: *const u8, mut arguments: *const u64) -> Checked<Vec<u8>> {
    // SAFETY: passed on from the caller.
    unsafe {
        let mut next = || {
            arguments = arguments.add(1);
            *arguments.sub(1)
        };
        let (format, mut text) = (terminated(format, usize::MAX), Vec::new());
        let mut rest = format.as_slice();
        while let Some(&byte) = rest.split_off_first() {
            if byte != b'%' {
                text.push(byte);
                continue;
            }
            let conversion = Conversion::parse(&mut rest, &mut next);
            match rest.split_off_first() {
                Some(b'%') | None => text.push(b'%'),
                Some(&kind) => {
                    text.extend(conversion.convert(kind, next())?.chars().map(|it| u8::try_from(it).unwrap_or(b'?')))
                }
            }
        }
        Ok(text)
    }
}

exports! {
    "ntoskrnl.exe" fn RtlInitUnicodeString(_, string: *mut UNICODE_STRING, source: *const u16), DISPATCH_LEVEL {
        string.write(if source.is_null() { UNICODE_STRING::ZEROED } else { counted(source, terminated(source, usize::MAX).len()) });
        Ok(())
    }

    // The driver frees the buffer with NdisFreeMemory.
    "NDIS.SYS" fn NdisInitializeString(kernel, string: *mut UNICODE_STRING, source: *const u8), PASSIVE_LEVEL {
        let text = terminated(source, usize::MAX);
        let buffer = kernel.allocate(2 * text.len() + 2, u32::from_le_bytes(*b"NDst"), true)?.cast::<u16>();
        if buffer.is_null() {
            string.write(UNICODE_STRING::ZEROED);
        } else {
            text.iter().enumerate().for_each(|(index, byte)| buffer.add(index).write((*byte).into()));
            string.write(counted(buffer, text.len()));
        }
        Ok(())
    }

    // _vsnprintf. Text that just fits gets no terminator, and text that does not fit gives -1.
    "" fn HostPrint(_, buffer: *mut u8, room: usize, format: *const u8, arguments: *const u64) -> i32, HIGH_LEVEL {
        let text = formatted(format, arguments)?;
        text.iter().chain(&[0]).take(room).enumerate().for_each(|(index, byte)| buffer.add(index).write(*byte));
        Ok(if text.len() <= room { text.len() as i32 } else { -1 })
    }

    // _vsnprintf_s. `most` is all ones for text that may be cut to fit.
    "" fn HostPrintSecurely(_, buffer: *mut u8, room: usize, most: usize, format: *const u8, arguments: *const u64) -> i32, HIGH_LEVEL {
        let text = formatted(format, arguments)?;
        let may_not_fit = room == 0 || most != usize::MAX && text.len().min(most) >= room;
        guard!(!may_not_fit, "BUGCHECK", "the buffer is too small, which the C runtime takes as an invalid parameter");
        let kept = text.len().min(most).min(room - 1);
        text[..kept].iter().chain(&[0]).enumerate().for_each(|(index, byte)| buffer.add(index).write(*byte));
        Ok(if kept == text.len() { kept as i32 } else { -1 })
    }
}

//! A row for each frame, with what the host saw at its indication.

use std::io::{self, Write};

use ndis_host::Received;

use crate::hash_types;

pub const HEADER: &str = "frame,vport,processor,hash_type,hash\n";

/// Put together by hand, because `writeln!` takes longer over a row than the driver over its frame.
pub fn write_row(out: &mut impl Write, frame: u64, received: Option<&Received>) -> io::Result<()> {
    let mut number = itoa::Buffer::new();
    out.write_all(number.format(frame).as_bytes())?;
    let Some(Received { vport, processor, hash, .. }) = received else { return out.write_all(b",,,,\n") };
    for cell in [vport.0, processor.0.into()] {
        out.write_all(b",")?;
        out.write_all(number.format(cell).as_bytes())?;
    }
    let Some(hash) = hash else { return out.write_all(b",,\n") };
    out.write_all(b",")?;
    out.write_all(hash_types::name(hash.hash_type).as_bytes())?;
    let mut last_cell = *b",0x00000000\n";
    hex::encode_to_slice(hash.value.to_be_bytes(), &mut last_cell[3..11]).expect("a byte has two digits");
    out.write_all(&last_cell)
}

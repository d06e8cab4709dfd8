//! Writes the package, as a folder and as a zip.

use std::fs;
use std::io::{self, Cursor, Write};
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::contents::Contents;

/// Replaces both. The zip goes first and comes last, so it is never beside another build's folder.
pub fn write(contents: &Contents, folder: &Path, zip: &Path) -> Result<()> {
    let archive = archive(contents)?;
    let unwritable = |path: &Path| format!("cannot write {}", path.display());
    unless_absent(fs::remove_file(zip)).with_context(|| unwritable(zip))?;
    unless_absent(fs::remove_dir_all(folder)).with_context(|| unwritable(folder))?;
    for (name, bytes) in contents {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| fs::write(&path, bytes))
            .with_context(|| unwritable(&path))?;
    }
    fs::write(zip, archive).with_context(|| unwritable(zip))
}

fn unless_absent(removal: io::Result<()>) -> io::Result<()> {
    removal.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// Without a folder around the files, since Windows makes one when it extracts them.
fn archive(contents: &Contents) -> Result<Vec<u8>> {
    let now = der::DateTime::try_from(SystemTime::now())?;
    let now = zip::DateTime::from_date_and_time(
        now.year(),
        now.month(),
        now.day(),
        now.hour(),
        now.minutes(),
        now.seconds(),
    )?;
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in contents {
        archive.start_file(name, SimpleFileOptions::default().last_modified_time(now))?;
        archive.write_all(bytes)?;
    }
    Ok(archive.finish()?.into_inner())
}

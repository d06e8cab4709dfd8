//! A file that a command writes: checked before the work starts, and then written whole or not at all.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;
use tempfile::NamedTempFile;

use crate::console::printable_path;
use crate::failure::{Failure, Outcome};

pub struct OutputFile {
    /// As the user gave it.
    path: PathBuf,
    /// With links followed, so that the file is replaced and not a link to it.
    target: PathBuf,
    /// A device or a pipe, which cannot be replaced.
    is_stream: bool,
}

/// `None` unless it is a plain file, since opening a pipe could block.
fn identity(path: &Path) -> Option<Handle> {
    path.is_file().then(|| Handle::from_path(path).ok())?
}

impl OutputFile {
    /// Among the `inputs`, `-` is standard input.
    pub fn claim(path: &Path, inputs: &[&Path]) -> Outcome<Self> {
        let existing = fs::metadata(path).ok();
        let (own, standard_input) = (identity(path), Path::new("-"));
        let identity_of = |input: &Path| if input == standard_input { Handle::stdin().ok() } else { identity(input) };
        let is_it = |input: &&&Path| own.is_some() && identity_of(input) == own;
        if let Some(input) = inputs.iter().find(is_it) {
            return Err(Failure::in_file(path, format!("it would overwrite the input {}", printable_path(input))));
        }
        if path.is_dir() {
            return Err(Failure::in_file(path, "it is a directory; name a file to write"));
        }
        let absolute = std::path::absolute(path).map_err(|error| Failure::in_file(path, error))?;
        // Windows turns a device's name, such as NUL, into this form.
        let is_stream = existing.is_some_and(|file| !file.is_file()) || absolute.to_string_lossy().starts_with(r"\\.\");
        let output = Self { path: path.into(), target: fs::canonicalize(path).unwrap_or(absolute), is_stream };
        if !output.is_stream {
            output.draft().map_err(|error| output.unwritable(&error))?;
        }
        Ok(output)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.target == other.target
    }

    pub fn write(&self, text: &str) -> Outcome {
        let replace = || -> io::Result<()> {
            let mut draft = self.draft()?;
            draft.write_all(text.as_bytes())?;
            Ok(draft.persist(&self.target).map(drop)?)
        };
        // Without truncating it, which a Windows device may refuse.
        let stream = || fs::File::options().write(true).open(&self.path)?.write_all(text.as_bytes());
        if self.is_stream { stream() } else { replace() }.map_err(|error| self.unwritable(&error))
    }

    fn draft(&self) -> io::Result<NamedTempFile> {
        let draft = &mut tempfile::Builder::new();
        #[cfg(unix)]
        draft.permissions(
            fs::metadata(&self.target)
                .map_or(std::os::unix::fs::PermissionsExt::from_mode(0o666), |file| file.permissions()),
        );
        draft.tempfile_in(self.target.parent().unwrap_or(Path::new("/")))
    }

    /// By its kind, since the whole error names the draft.
    fn unwritable(&self, error: &io::Error) -> Failure {
        match error.kind() {
            io::ErrorKind::NotFound => Failure::in_file(&self.path, "cannot write it: its directory does not exist"),
            kind => Failure::in_file(&self.path, format!("cannot write it: {kind}")),
        }
    }
}

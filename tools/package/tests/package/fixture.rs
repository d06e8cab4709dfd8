//! A folder of build results to pack, and the programs that judge the package.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::LazyLock;

use tempfile::TempDir;

pub const DRIVERS: [&str; 2] = ["vmmqnic", "vmmqigb"];

/// A working folder. The inputs are in `dist`, and the package goes to `dist/windows` and `package.zip`.
pub struct Build(TempDir);

impl Build {
    pub fn unpacked() -> Option<Self> {
        static HAS_JUDGES: LazyLock<bool> = LazyLock::new(|| {
            ["osslsigncode", "openssl", "unzip"].into_iter().all(|program| {
                let found = Command::new(program).arg("--help").output().ok();
                found.or_else(|| end_to_end::missing(&format!("tests of the package: no {program}"))).is_some()
            })
        });
        let image = end_to_end::image_path().filter(|_| *HAS_JUDGES)?;
        let build = Self(TempDir::with_prefix("a päckage ").unwrap());
        fs::create_dir(build.path("dist")).unwrap();
        for name in DRIVERS.iter().flat_map(|driver| ["sys", "inf", "pdb"].map(|kind| format!("{driver}.{kind}"))) {
            fs::copy(image.with_file_name(&name), build.path("dist").join(&name)).unwrap();
        }
        build.write("dist/vmmq.exe", "stands in for the program\n");
        Some(build)
    }

    pub fn packed() -> Option<Self> {
        Self::unpacked().inspect(|build| build.pack("").succeeds())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn packager(&self, arguments: &str) -> Command {
        let mut packager = Command::new(env!("CARGO_BIN_EXE_windows-package"));
        // A temporary file would then be found with the rest.
        packager.args(arguments.split_whitespace()).current_dir(&self.0).env("TMPDIR", self.0.path());
        packager
    }

    pub fn pack(&self, options: &str) -> Ran {
        let mut pack = self.packager(&format!("pack --dist dist --zip package.zip {options}"));
        Ran::of(pack.arg("--sources").arg(end_to_end::root()).args(DRIVERS))
    }

    pub fn run(&self, line: &str) -> Ran {
        let mut words = line.split_whitespace();
        Ran::of(Command::new(words.next().unwrap()).args(words).current_dir(&self.0))
    }

    /// Trusts only the certificates in `trusted.pem`.
    pub fn verify(&self, arguments: &str) -> Ran {
        self.run(&format!("osslsigncode verify -CAfile trusted.pem {arguments}"))
    }

    pub fn trust(&self, certificate: &str) {
        self.run(&format!("openssl x509 -inform DER -in {certificate} -out trusted.pem")).succeeds();
    }

    pub fn check_signatures(&self) {
        for driver in DRIVERS {
            let (image, catalog) = (format!("dist/windows/{driver}.sys"), format!("dist/windows/{driver}.cat"));
            for arguments in
                [format!("-in {image}"), format!("-in {catalog}"), format!("-in {image} -catalog {catalog}")]
            {
                let report = self.verify(&arguments).text();
                assert!(report.contains("Signature verification: ok"), "{report}");
                assert!(report.contains("Message digest algorithm: SHA256"), "{report}");
                assert!(!report.contains("invalid PE checksum"), "{report}");
            }
        }
    }
}

pub struct Ran(Output);

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        Self(command.output().unwrap())
    }

    fn printed(&self) -> String {
        String::from_utf8_lossy(&[&self.0.stdout[..], &self.0.stderr].concat()).into_owned()
    }

    #[track_caller]
    pub fn succeeds(&self) {
        assert!(self.0.status.success(), "{}", self.printed());
    }

    #[track_caller]
    pub fn text(&self) -> String {
        self.succeeds();
        self.printed()
    }

    #[track_caller]
    pub fn fails_with(&self, reason: &str) {
        let printed = self.printed();
        // 1 is the packager's and osslsigncode's, 2 is openssl's. A panic or a signal is neither.
        assert!(matches!(self.0.status.code(), Some(1 | 2)) && printed.contains(reason), "not {reason:?}: {printed}");
    }
}

/// Every file under `folder`, by its path there.
pub fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            found.extend(files(&entry.path()).into_iter().map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)));
        } else {
            found.insert(name, fs::read(entry.path()).unwrap());
        }
    }
    found
}

//! Which files the folder and the zip hold.

use std::collections::BTreeMap;
use std::fs;

use end_to_end::root;
use rsa::BoxedUint;

use crate::fixture::{Build, DRIVERS, files};

const MADE: [&str; 5] = ["vmmq.cer", "vmmqigb.cat", "vmmqigb.sys", "vmmqnic.cat", "vmmqnic.sys"];

#[test]
fn the_folder_and_the_zip_hold_the_package_and_nothing_of_an_earlier_run() {
    let Some(build) = Build::unpacked() else { return };
    let inputs = files(&build.path(""));
    fs::create_dir_all(build.path("dist/windows/examples")).unwrap();
    build.write("dist/windows/stale.sys", "");
    build.write("dist/windows/examples/stale.toml", "");
    build.write("package.zip", vec![1; 20 << 20]);
    assert_eq!(build.pack("").text(), "");

    let mut outside = files(&build.path(""));
    outside.retain(|name, _| !name.starts_with("dist/windows/") && name != "package.zip");
    assert!(outside == inputs, "{:?}", outside.keys());

    let mut expected = BTreeMap::new();
    for name in ["vmmq.exe", "vmmqnic.inf", "vmmqnic.pdb", "vmmqigb.inf", "vmmqigb.pdb"] {
        expected.insert(name.to_owned(), build.read(&format!("dist/{name}")));
    }
    for name in ["LICENSE-MIT", "LICENSE-APACHE"] {
        expected.insert(name.to_owned(), fs::read(root().join(name)).unwrap());
    }
    for (name, bytes) in files(&root().join("inf")).into_iter().filter(|(name, _)| !name.ends_with(".inx")) {
        expected.insert(name, String::from_utf8(bytes).unwrap().replace('\r', "").replace('\n', "\r\n").into());
    }
    for (name, bytes) in files(&root().join("examples")).into_iter().filter(|(name, _)| !name.ends_with(".csv")) {
        expected.insert(format!("examples/{name}"), bytes);
    }
    let mut folder = files(&build.path("dist/windows"));
    build.run("unzip package.zip -d unzipped").succeeds();
    assert!(files(&build.path("unzipped")) == folder, "the zip differs from the folder");

    for name in MADE {
        assert!(folder.remove(name).is_some(), "{name} is missing");
    }
    assert_eq!(Vec::from_iter(folder.keys()), Vec::from_iter(expected.keys()));
    for (name, bytes) in expected {
        assert!(folder[&name] == bytes, "{name} differs from its source");
    }
}

/// Whether a prime of the certificate's key is among the bytes, as it is in every format of private key.
fn holds_a_prime(build: &Build, certificate: &str, bytes: &[u8]) -> bool {
    let modulus = build.run(&format!("openssl x509 -in {certificate} -noout -modulus")).text();
    let modulus = hex::decode(modulus.trim().strip_prefix("Modulus=").unwrap()).unwrap();
    let windows = bytes.windows(modulus.len() / 2);
    let modulus = BoxedUint::from_be_slice_vartime(&modulus);
    let numbers = windows.flat_map(|it| [BoxedUint::from_be_slice_vartime(it), BoxedUint::from_le_slice_vartime(it)]);
    let mut divisors = numbers.filter(|number| number.bit_width() > 1).map(|number| number.to_nz().unwrap());
    divisors.any(|divisor| modulus.rem_vartime(&divisor).is_zero().into())
}

/// The test above shows that the other files are copies, that the zip is the same and that nothing else is written.
#[test]
fn no_file_that_signing_makes_holds_the_key() {
    let Some(build) = Build::packed() else { return };
    for name in MADE {
        let mut made = build.read(&format!("dist/windows/{name}"));
        if name.ends_with(".sys") {
            let unsigned = build.read(&format!("dist/{name}"));
            let changed = unsigned.iter().zip(&made).filter(|(before, after)| before != after).count();
            assert!(changed <= 12, "{name} differs in more than its checksum and one directory entry");
            made.drain(..unsigned.len());
        }
        assert!(!holds_a_prime(&build, "dist/windows/vmmq.cer", &made), "{name}");
        assert!(!String::from_utf8_lossy(&made).contains("PRIVATE KEY"), "{name}");
    }
    build.run("openssl req -x509 -newkey rsa:2048 -noenc -subj /CN=Control -keyout key -out control").succeeds();
    build.run("openssl pkey -in key -outform DER -out key.der").succeeds();
    assert!(holds_a_prime(&build, "control", &build.read("key.der")));
}

#[test]
fn a_bad_input_is_named_and_leaves_the_last_package() {
    let Some(build) = Build::packed() else { return };
    let package = || (files(&build.path("dist/windows")), build.read("package.zip"));
    let before = package();
    let [sys, inf] = ["sys", "inf"].map(|kind| format!("dist/{}.{kind}", DRIVERS[1]));
    let text = String::from_utf8(build.read(&inf)).unwrap();
    let image = build.read(&sys);
    let faults: [(&str, Vec<u8>, &str); 5] = [
        (&sys, "text".into(), "cannot sign vmmqigb.sys: it is not a 64-bit Windows image"),
        (&sys, image[..image.len() / 2].into(), "it is cut short"),
        (&sys, build.read("dist/windows/vmmqigb.sys"), "it is already signed"),
        (&inf, text.replace("vmmqigb.cat", "other.cat").into(), "names the catalog \"other.cat\", not vmmqigb.cat"),
        (&inf, text.replace("[Manufacturer]", "[Other]").into(), "names no hardware id"),
    ];
    for (name, bytes, reason) in faults {
        let good = build.read(name);
        build.write(name, bytes);
        build.pack("").fails_with(reason);
        build.write(name, good);
    }
    fs::remove_file(build.path("dist/vmmq.exe")).unwrap();
    build.pack("").fails_with("cannot read dist/vmmq.exe");
    assert!(package() == before);
}

//! The signatures, the catalogs and the certificate that is made for a build.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use conform::{Subject, Verdict};
use der::{AnyRef, Decode, Encode, Reader, SliceReader, Tag, Tagged};
use ndis_host::{Driver, Image, Keywords};

use crate::fixture::{Build, DRIVERS};

#[test]
fn images_and_catalogs_verify_only_with_their_own_builds_certificate() {
    let Some(build) = Build::packed() else { return };
    build.trust("dist/windows/vmmq.cer");
    build.check_signatures();

    let public_key = || build.run("openssl x509 -in dist/windows/vmmq.cer -noout -pubkey").text();
    let first = public_key();
    build.pack("").succeeds();
    assert_ne!(public_key(), first);
    for name in ["vmmqnic.sys", "vmmqnic.cat"] {
        build.verify(&format!("-in dist/windows/{name}")).fails_with("Signature verification: failed");
    }
}

#[test]
fn an_image_of_an_odd_length_verifies() {
    let Some(build) = Build::unpacked() else { return };
    build.write("dist/vmmqnic.sys", [&build.read("dist/vmmqnic.sys")[..], b"odd"].concat());
    build.pack("").succeeds();
    build.trust("dist/windows/vmmq.cer");
    build.check_signatures();
}

fn digest(build: &Build, algorithm: &str, file: &str) -> String {
    build.run(&format!("openssl dgst -{algorithm} -r {file}")).text().split(' ').next().unwrap().to_uppercase()
}

/// The values in a DER file, as openssl prints them.
fn values(build: &Build, file: &str) -> Vec<String> {
    let listing = build.run(&format!("openssl asn1parse -inform DER -in {file}")).text();
    let primitives = listing.lines().filter_map(|line| line.split_once("prim: "));
    primitives.map(|(_, value)| value.split_once(':').map_or(value, |(_, value)| value).trim().into()).collect()
}

/// osslsigncode reads no INF, so openssl looks for its hash in the catalog that osslsigncode verifies.
fn lists_inf(build: &Build, catalog: &str, inf: &str) -> [bool; 2] {
    ["sha1", "sha256"].map(|algorithm| values(build, catalog).contains(&digest(build, algorithm, inf)))
}

#[test]
fn a_changed_image_inf_or_catalog_fails() {
    let Some(build) = Build::packed() else { return };
    build.trust("dist/windows/vmmq.cer");
    for driver in DRIVERS {
        let [sys, inf, cat] = ["sys", "inf", "cat"].map(|kind| format!("dist/windows/{driver}.{kind}"));
        let mut image = build.read(&sys);
        let middle = image.len() / 2;
        image[middle] ^= 1;
        build.write("changed.sys", image);
        let changed = build.verify("-in changed.sys");
        changed.fails_with("MISMATCH");
        changed.fails_with("invalid PE checksum");
        build.verify(&format!("-in changed.sys -catalog {cat}")).fails_with("Catalog verification: failed");

        build.write("changed.inf", [&build.read(&inf)[..], b";"].concat());
        assert_eq!(lists_inf(&build, &cat, &inf), [true; 2]);
        assert_eq!(lists_inf(&build, &cat, "changed.inf"), [false; 2]);

        let [listed, changed] = [&inf, "changed.inf"].map(|file| digest(&build, "sha256", file));
        build
            .write("changed.cat", hex::decode(hex::encode_upper(build.read(&cat)).replace(&listed, &changed)).unwrap());
        assert_eq!(lists_inf(&build, "changed.cat", "changed.inf"), [false, true]);
        build.verify("-in changed.cat").fails_with("Signature verification: failed");
    }
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> String {
    hex::encode_upper(text.encode_utf16().flat_map(bytes).collect::<Vec<_>>())
}

/// In hexadecimal, for a value of fewer than 128 bytes.
fn tlv(tag: &str, value: &str) -> String {
    format!("{tag}{:02X}{value}", value.len() / 2)
}

fn name_value(name: &str, value: &str) -> String {
    let (name, value) = (utf16(name, u16::to_be_bytes), utf16(&format!("{value}\0"), u16::to_le_bytes));
    tlv("30", &format!("{}020410010001{}", tlv("1E", &name), tlv("04", &value)))
}

/// The constant bytes are those of catalogs that Microsoft has signed for Windows 10 and 11.
#[test]
fn a_catalog_has_the_members_and_attributes_of_microsofts() {
    const SHA256: &str = "3031300D060960864801650304020105000420";
    const IMAGE: &str = "3018060A2B06010401823702010F300A030205A0A004A2028000";
    const FLAT: &str = "3010060A2B060104018237020119A2028000";
    let attribute = |oid: &str, value: &str| tlv("30", &format!("060A2B060104018237{oid}{}", tlv("31", value)));

    let Some(build) = Build::packed() else { return };
    for (driver, id) in DRIVERS.into_iter().zip([r"root\vmmqnic", r"pci\ven_8086&dev_10c9"]) {
        let path = |kind: &str| format!("dist/windows/{driver}.{kind}");
        let image_digest = |algorithm: &str| {
            let out = format!("{driver}.{algorithm}");
            build.run(&format!("osslsigncode extract-data -h {algorithm} -in {} -out {out}", path("sys"))).succeeds();
            values(&build, &out).pop().unwrap()
        };
        let mut members = Vec::new();
        for (kind, member_info, indirect, [sha1, sha256]) in [
            ("sys", "8000", IMAGE, ["sha1", "sha256"].map(image_digest)),
            ("inf", "8200", FLAT, ["sha1", "sha256"].map(|algorithm| digest(&build, algorithm, &path("inf")))),
        ] {
            let plain = [
                attribute("0C0203", member_info),
                attribute("0C0201", &name_value("OSAttr", "2:10.0")),
                attribute("0C0201", &name_value("File", &format!("{driver}.{kind}"))),
            ]
            .concat();
            let full = format!("{plain}{}", attribute("020104", &tlv("30", &format!("{indirect}{SHA256}{sha256}"))));
            members.extend([(sha1, plain), (sha256, full)]);
        }
        members.sort();

        let file = build.read(&path("cat"));
        let list = [1, 0, 2, 1, 0].iter().fold(AnyRef::from_der(&file).unwrap(), |outer, at| children(outer)[*at]);
        let [usage, _identifier, time, algorithm, listed, extensions] = children(list)[..] else { panic!("{list:?}") };
        let hex = |any: AnyRef| hex::encode_upper(any.value());
        assert_eq!([hex(usage), hex(algorithm)], ["060A2B0601040182370C0101", "060A2B0601040182370C01030500"]);
        assert_eq!(time.tag(), Tag::UtcTime);
        let pairs = |any| children(any).into_iter().map(children).map(|pair| (hex(pair[0]), hex(pair[1])));
        assert_eq!(Vec::from_iter(pairs(listed)), members);

        let [os, hardware] = &Vec::from_iter(pairs(children(extensions)[0]))[..] else { panic!("{extensions:?}") };
        assert_eq!([&os.0, &hardware.0], ["2B0601040182370C0201"; 2]);
        assert!(os.1.contains("1E04004F0053") && os.1.contains(&utf16("Server_v100_X64_21H2", u16::to_le_bytes)));
        assert_eq!(hardware.1, name_value("HWID1", id));
        check_sets_are_sorted(AnyRef::from_der(&file).unwrap());
    }
}

fn children(any: AnyRef<'_>) -> Vec<AnyRef<'_>> {
    let mut reader = SliceReader::new(any.value()).unwrap();
    std::iter::from_fn(|| (!reader.is_finished()).then(|| reader.decode().unwrap())).collect()
}

/// Windows refuses a catalog that breaks this rule of DER (X.690, section 11.6), and OpenSSL does not.
pub fn check_sets_are_sorted(any: AnyRef) {
    if any.tag().is_constructed() {
        let members = children(any);
        // The certificates and the signed attributes are sets under a tag of their own.
        assert!(any.tag() == Tag::Sequence || members.iter().map(|it| it.to_der().unwrap()).is_sorted(), "{any:?}");
        members.into_iter().for_each(check_sets_are_sorted);
    }
}

#[test]
fn the_certificate_can_only_sign_code() {
    let Some(build) = Build::packed() else { return };
    let show = |options: &str| {
        let text = build.run(&format!("openssl x509 -inform DER -in dist/windows/vmmq.cer -noout {options}")).text();
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        show("-ext basicConstraints,keyUsage,extendedKeyUsage,subjectAltName"),
        "X509v3 Basic Constraints: critical CA:FALSE X509v3 Key Usage: critical Digital Signature \
         X509v3 Extended Key Usage: Code Signing"
    );
    assert!(show("-subject -nameopt RFC2253").starts_with("subject=CN=VMMQ test signing "));
    assert!(show("-text").contains("Public-Key: (3072 bit)"));

    build.trust("dist/windows/vmmq.cer");
    let verify =
        |options: &str| build.run(&format!("openssl verify -check_ss_sig -trusted trusted.pem {options} trusted.pem"));
    for purpose in ["sslserver", "sslclient", "smimesign", "crlsign", "timestampsign"] {
        verify(&format!("-purpose {purpose}")).fails_with("unsuitable certificate purpose");
    }
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap();
    for time in [now - Duration::from_hours(29 * 24), now + Duration::from_hours(3650 * 24)] {
        verify(&format!("-attime {}", time.as_secs())).succeeds();
    }
}

#[test]
fn the_signed_image_passes_the_conformance_suite() {
    let Some(build) = Build::packed() else { return };
    let driver = Driver::Image(Arc::new(Image::open(&build.path("dist/windows/vmmqnic.sys")).unwrap()));
    let inf = String::from_utf8(build.read("dist/windows/vmmqnic.inf")).unwrap();
    let subject = Subject::new(driver, Keywords::from_inf(&inf, None).unwrap(), None);
    for case in conform::cases() {
        let verdict = case.run(&subject).unwrap_or_else(|failure| panic!("{}:\n{failure}", case.name));
        assert!(matches!(verdict, Verdict::Passed) || case.name.starts_with("hardware/"), "{}", case.name);
    }
}

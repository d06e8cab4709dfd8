//! Signing with a certificate and a key that openssl made.

use der::{AnyRef, Decode};

use crate::fixture::{Build, Ran};
use crate::signatures::check_sets_are_sorted;

const CODE: &str = "-addext extendedKeyUsage=codeSigning";

fn openssl(build: &Build, arguments: &str) {
    build.run(&format!("openssl {arguments}")).succeeds();
}

/// With `key.pem` and `own.pem`.
fn with_a_pair() -> Option<Build> {
    Build::unpacked().inspect(|build| {
        openssl(build, &format!("req -x509 -newkey rsa:2048 -noenc -subj /CN=Own {CODE} -keyout key.pem -out own.pem"));
    })
}

fn check(build: &Build, certificate: &str, key: &str) -> Ran {
    Ran::of(&mut build.packager(&format!("check --certificate {certificate} --key {key}")))
}

#[test]
fn every_form_of_a_pair_is_read() {
    let Some(build) = with_a_pair() else { return };
    openssl(&build, "x509 -in own.pem -outform DER -out own.der");
    openssl(&build, "req -x509 -key key.pem -subj /CN=Unrestricted -out unrestricted.pem");
    openssl(&build, "pkcs8 -topk8 -nocrypt -in key.pem -outform DER -out pkcs8.der");
    openssl(&build, "rsa -traditional -in key.pem -out pkcs1.pem");
    openssl(&build, "rsa -traditional -in key.pem -outform DER -out pkcs1.der");
    openssl(&build, "pkcs12 -export -in own.pem -inkey key.pem -passout pass: -out both.pfx");
    openssl(&build, "pkcs12 -in both.pfx -passin pass: -noenc -out both.pem");
    build.write("crlf.pem", String::from_utf8(build.read("both.pem")).unwrap().replace('\n', "\r\n"));
    for certificate in ["own.pem", "own.der", "unrestricted.pem", "both.pem", "crlf.pem"] {
        for key in ["key.pem", "pkcs8.der", "pkcs1.pem", "pkcs1.der", "both.pem", "crlf.pem"] {
            check(&build, certificate, key).succeeds();
        }
    }
    build.pack("--certificate both.pem --key both.pem").succeeds();
    assert_eq!(build.read("dist/windows/vmmq.cer"), build.read("own.der"));
    build.trust("own.der");
    build.check_signatures();
}

#[test]
fn the_signatures_carry_the_certificates_that_lead_to_a_root() {
    let Some(build) = Build::unpacked() else { return };
    let issue = |name: &str, options: &str| {
        let files = format!("-keyout {name}.key -out {name}.pem");
        openssl(&build, &format!("req -x509 -newkey rsa:2048 -noenc -subj /CN={name} {files} {options}"));
    };
    issue("trusted", "");
    issue("issuer", "-CA trusted.pem -CAkey trusted.key");
    issue("own", &format!("-CA issuer.pem -CAkey issuer.key {CODE}"));
    build.write("chain.pem", ["issuer.pem", "own.pem", "issuer.pem"].map(|name| build.read(name)).concat());
    build.pack("--certificate chain.pem --key own.key").succeeds();
    build.check_signatures();
    check_sets_are_sorted(AnyRef::from_der(&build.read("dist/windows/vmmqnic.cat")).unwrap());
    openssl(&build, "x509 -in own.pem -outform DER -out own.der");
    assert_eq!(build.read("dist/windows/vmmq.cer"), build.read("own.der"));
}

/// Only `openssl ca` can set both dates.
fn dated(build: &Build, name: &str, start: &str, end: &str) {
    let settings = "database=index\nserial=serial\nnew_certs_dir=.\ndefault_md=sha256\npolicy=any";
    build.write("ca.cnf", format!("[ca]\n{settings}\n[any]\nCN=supplied\n"));
    build.write("index", "");
    openssl(build, "req -new -key key.pem -subj /CN=Dated -out request");
    let ca = "ca -batch -config ca.cnf -name ca -selfsign -rand_serial -keyfile key.pem -in request";
    openssl(build, &format!("{ca} -startdate {start} -enddate {end} -out {name}"));
}

#[test]
fn a_pair_that_cannot_sign_is_refused_with_the_reason() {
    let Some(build) = with_a_pair() else { return };
    openssl(&build, "genrsa -out other.pem 2048");
    openssl(&build, "genrsa -out short.pem 1024");
    openssl(&build, "ecparam -genkey -name prime256v1 -out sec1.pem");
    openssl(&build, "pkey -in sec1.pem -out ec.pem");
    openssl(&build, "pkcs8 -topk8 -in key.pem -passout pass:word -out locked.pem");
    openssl(&build, "pkcs8 -topk8 -in key.pem -passout pass:word -outform DER -out locked.der");
    openssl(&build, "rsa -traditional -aes128 -in key.pem -passout pass:word -out locked1.pem");
    openssl(&build, "pkcs12 -export -in own.pem -inkey key.pem -passout pass: -out both.pfx");
    openssl(&build, "req -x509 -key key.pem -subj /CN=Web -addext extendedKeyUsage=serverAuth -out server.pem");
    openssl(&build, &format!("req -x509 -key key.pem -subj /CN=CA {CODE} -addext keyUsage=keyCertSign -out ca.pem"));
    dated(&build, "expired.pem", "20010101000000Z", "20020304050607Z");
    dated(&build, "future.pem", "22000101000000Z", "22010101000000Z");
    build.write("empty", "");

    for (certificate, key, reason) in [
        ("own.pem", "other.pem", "the key other.pem does not belong to the certificate own.pem"),
        ("own.pem", "locked.pem", "cannot use the key locked.pem: it is encrypted"),
        ("own.pem", "locked.der", "it is encrypted"),
        ("own.pem", "locked1.pem", "it is encrypted"),
        ("own.pem", "short.pem", "it has 1024 bits, and needs 2048 or more"),
        ("own.pem", "sec1.pem", "it is not an RSA key"),
        ("own.pem", "ec.pem", "it is not an RSA key"),
        ("own.pem", "own.pem", "it is not a valid RSA private key"),
        ("own.pem", "empty", "it is not a valid RSA private key"),
        ("own.pem", "absent", "cannot use the key absent: No such file"),
        ("own.pem", "dist", "it is not a regular file"),
        ("both.pfx", "both.pfx", "converts a PFX file"),
        ("key.pem", "own.pem", "cannot use the certificate key.pem: it is not an X.509 certificate"),
        ("expired.pem", "key.pem", "cannot use the certificate expired.pem: it expired at 2002-03-04T05:06:07Z"),
        ("future.pem", "key.pem", "it is not valid until 2200-01-01T00:00:00Z"),
        ("server.pem", "key.pem", "it cannot sign code: its extended key usage lacks codeSigning"),
        ("ca.pem", "key.pem", "it cannot sign code: its key usage lacks digitalSignature"),
    ] {
        check(&build, certificate, key).fails_with(reason);
        build.pack(&format!("--certificate {certificate} --key {key}")).fails_with(reason);
    }
    assert!(!build.path("dist/windows").exists() && !build.path("package.zip").exists());
}

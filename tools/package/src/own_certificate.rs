//! Reads a user's certificate and key, and refuses a pair that cannot sign a driver.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result, bail, ensure};
use der::asn1::OctetStringRef;
use der::oid::db::rfc5280::ID_KP_CODE_SIGNING;
use der::oid::db::rfc5912::RSA_ENCRYPTION;
use der::referenced::OwnedToRef;
use der::{Decode, Encode, Sequence};
use rsa::pkcs1::DecodeRsaPrivateKey;
use rsa::pkcs1v15::SigningKey;
use rsa::pkcs8::PrivateKeyInfoRef;
use rsa::traits::PublicKeyParts;
use rsa::{PrivateKey, PublicKey};
use x509_cert::Certificate;
use x509_cert::ext::pkix::{ExtendedKeyUsage, KeyUsage};
use x509_cert::spki::AlgorithmIdentifierRef;
use zeroize::Zeroizing;

use crate::signer::Signer;

const FEWEST_BITS: u32 = 2048;
const ENCRYPTED: &str = "it is encrypted; `openssl pkey -in FILE -out NEW_FILE` writes it without the password";
const NOT_RSA: &str = "it is not an RSA key";
const FROM_PFX: &str = "`openssl pkcs12 -in FILE.pfx -noenc -out FILE.pem` converts a PFX file";

/// One PEM file may serve as both, and may also hold the issuers' certificates.
pub fn load(certificate_path: &Path, key_path: &Path) -> Result<Signer> {
    let unusable = || format!("cannot use the certificate {}", certificate_path.display());
    let mut certificates = read_certificates(certificate_path).with_context(unusable)?;
    let key = read_key(key_path).with_context(|| format!("cannot use the key {}", key_path.display()))?;

    let own = certificates.iter().position(|certificate| certifies(certificate, &key)).with_context(|| {
        format!("the key {} does not belong to the certificate {}", key_path.display(), certificate_path.display())
    })?;
    let certificate = certificates.remove(own);
    check_signs_code_now(&certificate).with_context(unusable)?;
    Ok(Signer { key: SigningKey::new(key), certificate, issuers: certificates })
}

fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>> {
    // It is read before the build and again after, when a pipe would be empty.
    ensure!(fs::metadata(path)?.is_file(), "it is not a regular file");
    Ok(Zeroizing::new(fs::read(path)?))
}

fn read_certificates(path: &Path) -> Result<Vec<Certificate>> {
    let file = read(path)?;
    let blocks = pem::parse_many(&file).context("its PEM is damaged")?;
    let mut encodings: Vec<&[u8]> =
        blocks.iter().filter(|block| block.tag() == "CERTIFICATE").map(pem::Pem::contents).collect();
    if encodings.is_empty() {
        encodings.push(&file);
    }
    let mut certificates = Vec::new();
    for encoding in encodings {
        let Ok(certificate) = Certificate::from_der(encoding) else {
            bail!("it is not an X.509 certificate in PEM or DER; {FROM_PFX}");
        };
        // It is encoded anew for the signature, and any difference would break its issuer's.
        ensure!(certificate.to_der()? == encoding, "its encoding is not strict DER");
        if !certificates.contains(&certificate) {
            certificates.push(certificate);
        }
    }
    Ok(certificates)
}

/// RFC 5958, section 3.
#[derive(Sequence)]
struct EncryptedPrivateKeyInfo<'a> {
    algorithm: AlgorithmIdentifierRef<'a>,
    data: &'a OctetStringRef,
}

fn read_key(path: &Path) -> Result<PrivateKey> {
    let file = read(path)?;
    let blocks = pem::parse_many(&file).context("its PEM is damaged")?;
    let encoding = match blocks.into_iter().find(|block| block.tag().ends_with("PRIVATE KEY")) {
        Some(block) if block.headers().get("DEK-Info").is_some() => bail!(ENCRYPTED),
        Some(block) if ["EC PRIVATE KEY", "DSA PRIVATE KEY"].contains(&block.tag()) => bail!(NOT_RSA),
        Some(block) => Zeroizing::new(block.into_contents()),
        None => file,
    };
    ensure!(EncryptedPrivateKeyInfo::from_der(&encoding).is_err(), ENCRYPTED);
    let key = match PrivateKeyInfoRef::from_der(&encoding) {
        Ok(info) if info.algorithm.oid != RSA_ENCRYPTION => bail!(NOT_RSA),
        Ok(info) => PrivateKey::try_from(info).ok(),
        Err(_) => PrivateKey::from_pkcs1_der(&encoding).ok(),
    };
    let key = key.with_context(|| format!("it is not a valid RSA private key in PEM or DER; {FROM_PFX}"))?;
    let bits = key.n().bit_width();
    ensure!(bits >= FEWEST_BITS, "it has {bits} bits, and needs {FEWEST_BITS} or more");
    Ok(key)
}

fn certifies(certificate: &Certificate, key: &PrivateKey) -> bool {
    let certified = certificate.tbs_certificate().subject_public_key_info().owned_to_ref();
    PublicKey::try_from(certified).is_ok_and(|certified| certified == *key.as_public_key())
}

fn check_signs_code_now(certificate: &Certificate) -> Result<()> {
    let fields = certificate.tbs_certificate();
    let (validity, now) = (fields.validity(), SystemTime::now());
    ensure!(now <= validity.not_after.to_system_time(), "it expired at {}", validity.not_after);
    ensure!(now >= validity.not_before.to_system_time(), "it is not valid until {}", validity.not_before);

    // An extension that is absent forbids nothing (RFC 5280, sections 4.2.1.3 and 4.2.1.12).
    if let Some((_, usage)) = fields.get_extension::<KeyUsage>().context("its key usage is damaged")? {
        ensure!(usage.digital_signature(), "it cannot sign code: its key usage lacks digitalSignature");
    }
    if let Some((_, ExtendedKeyUsage(purposes))) =
        fields.get_extension().context("its extended key usage is damaged")?
    {
        ensure!(
            purposes.contains(&ID_KP_CODE_SIGNING),
            "it cannot sign code: its extended key usage lacks codeSigning"
        );
    }
    Ok(())
}

//! A key with its certificate, and the making of a pair that lasts for one build.

use std::time::{Duration, SystemTime};

use anyhow::Result;
use der::oid::db::rfc5280::ID_KP_CODE_SIGNING;
use rsa::pkcs1v15::SigningKey;
use rsa::{Generate, PrivateKey};
use sha2::Sha256;
use x509_cert::builder::profile::BuilderProfile;
use x509_cert::builder::{self, Builder, CertificateBuilder};
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, KeyUsages, SubjectKeyIdentifier};
use x509_cert::ext::{Extension, ToExtension};
use x509_cert::name::Name;
use x509_cert::serial_number::SerialNumber;
use x509_cert::spki::{SubjectPublicKeyInfoOwned, SubjectPublicKeyInfoRef};
use x509_cert::time::Validity;
use x509_cert::{Certificate, TbsCertificate};
use zeroize::ZeroizeOnDrop;

const DAY: Duration = Duration::from_hours(24);
/// How far a host's clock may be behind this machine's.
pub const CLOCK_TOLERANCE: Duration = DAY.saturating_mul(30);
/// There is no timestamp, so the signatures end with the certificate.
const LIFETIME: Duration = DAY.saturating_mul(3653);

pub struct Signer {
    pub key: SigningKey<Sha256>,
    pub certificate: Certificate,
    /// The certificates that came with it, which lead to a root.
    pub issuers: Vec<Certificate>,
}

const _: () = {
    const fn is_wiped_when_dropped<Key: ZeroizeOnDrop>() {}
    is_wiped_when_dropped::<SigningKey<Sha256>>();
};

impl Signer {
    /// The key exists only in the value returned.
    pub fn generate() -> Result<Self> {
        let key = PrivateKey::try_generate()?;
        let public_key = SubjectPublicKeyInfoOwned::from_key(key.as_public_key())?;
        let key = SigningKey::<Sha256>::new(key);

        let mut serial = [0; 16];
        getrandom::fill(&mut serial)?;
        // A host may trust several builds at once, and its admin has to tell them apart.
        let subject = format!("CN=VMMQ test signing {} {}", env!("CARGO_PKG_VERSION"), hex::encode(&serial[..4]));
        let now = SystemTime::now();
        let validity = Validity::new((now - CLOCK_TOLERANCE).try_into()?, (now + LIFETIME).try_into()?);
        let profile = CodeSigningOnly { subject: subject.parse()? };
        let certificate =
            CertificateBuilder::new(profile, SerialNumber::new(&serial)?, validity, public_key)?.build(&key)?;
        Ok(Self { key, certificate, issuers: Vec::new() })
    }
}

/// Self-signed, and able to vouch neither for another certificate nor for a server.
struct CodeSigningOnly {
    subject: Name,
}

impl BuilderProfile for CodeSigningOnly {
    fn get_issuer(&self, subject: &Name) -> Name {
        subject.clone()
    }

    fn get_subject(&self) -> Name {
        self.subject.clone()
    }

    fn build_extensions(
        &self,
        public_key: SubjectPublicKeyInfoRef<'_>,
        _issuers_key: SubjectPublicKeyInfoRef<'_>,
        _certificate: &TbsCertificate,
    ) -> builder::Result<Vec<Extension>> {
        let (critical, subject) = (true, &self.subject);
        Ok(vec![
            (critical, &BasicConstraints { ca: false, path_len_constraint: None }).to_extension(subject, &[])?,
            (critical, &KeyUsage(KeyUsages::DigitalSignature.into())).to_extension(subject, &[])?,
            (!critical, &ExtendedKeyUsage(vec![ID_KP_CODE_SIGNING])).to_extension(subject, &[])?,
            (!critical, &SubjectKeyIdentifier::try_from(public_key)?).to_extension(subject, &[])?,
        ])
    }
}

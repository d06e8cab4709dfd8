//! What Authenticode hashes of an image, and the signature inside it.

use std::mem::offset_of;

use anyhow::{Context, Result, ensure};
use der::asn1::{BitString, ObjectIdentifier, OctetString};
use der::oid::db::rfc5912::ID_SHA_256;
use der::{Any, Sequence, Tag, TagNumber};
use object::pe::{IMAGE_DIRECTORY_ENTRY_SECURITY, ImageDataDirectory, ImageNtHeaders64};
use object::read::pe::PeFile64;
use sha2::{Digest, Sha256};
use x509_cert::spki::AlgorithmIdentifierOwned;

use crate::signed_data::{self, algorithm};
use crate::signer::Signer;

// The names are those of wintrust.h.
pub const SPC_INDIRECT_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.4");
const SPC_PE_IMAGE_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.15");
const SPC_CAB_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.25");
const WIN_CERT_REVISION_2_0: u16 = 0x0200;
const WIN_CERT_TYPE_PKCS_SIGNED_DATA: u16 = 2;
const WIN_CERTIFICATE_HEADER: usize = 8;
/// Of the certificate table's start and length.
const ALIGNMENT: usize = 8;

/// An unsigned image, padded up to where its signature will start.
pub struct Image {
    bytes: Vec<u8>,
    checksum_at: usize,
    /// The data directory's entry for the certificate table.
    entry_at: usize,
}

impl Image {
    pub fn parse(mut bytes: Vec<u8>) -> Result<Self> {
        let file = PeFile64::parse(&*bytes).context("it is not a 64-bit Windows image")?;
        let entry = file.data_directories().iter().nth(IMAGE_DIRECTORY_ENTRY_SECURITY);
        ensure!(entry.context("it has no place for a signature")?.address_range() == (0, 0), "it is already signed");
        ensure!(file.section_table().max_section_file_offset() <= bytes.len() as u64, "it is cut short");
        let headers = file.dos_header().nt_headers_offset() as usize;
        bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
        let directories = headers + size_of::<ImageNtHeaders64>();
        Ok(Self {
            bytes,
            checksum_at: headers + offset_of!(ImageNtHeaders64, optional_header.check_sum),
            entry_at: directories + IMAGE_DIRECTORY_ENTRY_SECURITY * size_of::<ImageDataDirectory>(),
        })
    }

    /// Everything but the two fields that signing changes.
    pub fn hashed_bytes(&self) -> Vec<u8> {
        let Self { bytes, checksum_at, entry_at } = self;
        let (after_checksum, after_entry) =
            (checksum_at + size_of::<u32>(), entry_at + size_of::<ImageDataDirectory>());
        [&bytes[..*checksum_at], &bytes[after_checksum..*entry_at], &bytes[after_entry..]].concat()
    }

    pub fn sign(self, signer: &Signer) -> Result<Vec<u8>> {
        let content = IndirectData::of_image(BitString::from_bytes(&[])?, &self.hashed_bytes())?;
        let mut signature = signed_data::sign(SPC_INDIRECT_DATA, &content, signer)?;
        signature.resize(signature.len().next_multiple_of(ALIGNMENT), 0);

        let Self { mut bytes, checksum_at, entry_at } = self;
        let start = u32::try_from(bytes.len())?;
        let length = u32::try_from(WIN_CERTIFICATE_HEADER + signature.len())?;
        bytes.extend(length.to_le_bytes());
        bytes.extend(WIN_CERT_REVISION_2_0.to_le_bytes());
        bytes.extend(WIN_CERT_TYPE_PKCS_SIGNED_DATA.to_le_bytes());
        bytes.extend(signature);
        put(&mut bytes, entry_at, start);
        put(&mut bytes, entry_at + size_of::<u32>(), length);
        put(&mut bytes, checksum_at, 0);
        let checksum = checksum(&bytes)?;
        put(&mut bytes, checksum_at, checksum);
        Ok(bytes)
    }
}

fn put(bytes: &mut [u8], at: usize, value: u32) {
    bytes[at..][..size_of::<u32>()].copy_from_slice(&value.to_le_bytes());
}

/// The ones' complement sum of the 16-bit words, plus the length.
fn checksum(image: &[u8]) -> Result<u32> {
    let sum = image.as_chunks().0.iter().fold(0_u16, |sum, word| {
        let (sum, carry) = sum.overflowing_add(u16::from_le_bytes(*word));
        sum + u16::from(carry)
    });
    Ok(u32::try_from(usize::from(sum) + image.len())?)
}

/// `SpcIndirectDataContent`: a file's kind and its SHA-256.
#[derive(Sequence)]
pub struct IndirectData {
    kind: TypeAndValue,
    digest: DigestInfo,
}

#[derive(Sequence)]
struct TypeAndValue {
    oid: ObjectIdentifier,
    value: Any,
}

#[derive(Sequence)]
struct DigestInfo {
    algorithm: AlgorithmIdentifierOwned,
    digest: OctetString,
}

#[derive(Sequence)]
struct PeImageData {
    flags: BitString,
    #[asn1(context_specific = "0")]
    file: Any,
}

impl IndirectData {
    pub fn of_image(flags: BitString, hashed_bytes: &[u8]) -> der::Result<Self> {
        Self::new(SPC_PE_IMAGE_DATA, Any::encode_from(&PeImageData { flags, file: empty_link()? })?, hashed_bytes)
    }

    /// Of a file that is hashed whole. Catalogs give it the type of a cabinet.
    pub fn of_flat_file(bytes: &[u8]) -> der::Result<Self> {
        Self::new(SPC_CAB_DATA, empty_link()?, bytes)
    }

    fn new(oid: ObjectIdentifier, value: Any, hashed_bytes: &[u8]) -> der::Result<Self> {
        let digest = OctetString::new(Sha256::digest(hashed_bytes).to_vec())?;
        Ok(Self { kind: TypeAndValue { oid, value }, digest: DigestInfo { algorithm: algorithm(ID_SHA_256), digest } })
    }
}

/// An `SpcLink` to a file without a name.
fn empty_link() -> der::Result<Any> {
    const EMPTY_UNICODE_STRING: [u8; 2] = [0x80, 0];
    Any::new(Tag::ContextSpecific { constructed: true, number: TagNumber(2) }, EMPTY_UNICODE_STRING)
}

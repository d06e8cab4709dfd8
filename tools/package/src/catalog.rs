//! A driver package's catalog. The format is not documented: this is the shape of catalogs made for Windows 10 and 11.

use std::time::SystemTime;

use anyhow::Result;
use der::asn1::{BitString, BmpString, ObjectIdentifier, OctetString, SetOfVec};
use der::{Any, Encode, Sequence, Tag, TagNumber};
use sha1::Sha1;
use sha2::{Digest, Sha256};
use x509_cert::attr::Attribute;
use x509_cert::ext::Extension;
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::time::Time;

use crate::authenticode::{Image, IndirectData, SPC_INDIRECT_DATA};
use crate::signed_data::{self, algorithm, attribute};
use crate::signer::{CLOCK_TOLERANCE, Signer};

// The names are those of wincrypt.h, wintrust.h and mscat.h.
const CTL: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.10.1");
const CATALOG_LIST: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.12.1.1");
const CATALOG_LIST_MEMBER2: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.12.1.3");
const CAT_NAMEVALUE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.12.2.1");
const CAT_MEMBERINFO2: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.12.2.3");
const CRYPTCAT_ATTR_AUTHENTICATED: u32 = 0x1000_0000;
const CRYPTCAT_ATTR_DATAASCII: u32 = 0x0001_0000;
const CRYPTCAT_ATTR_NAMEASCII: u32 = 0x0000_0001;

/// Windows NT 10.0, which is also Windows 11.
const KERNEL_VERSION: &str = "2:10.0";
/// Server 2022 and 2025, and Windows 11.
const RELEASES: &str = "Server_v100_X64_21H2,Server_v100_X64_24H2,_v100_X64_21H2,_v100_X64_22H2,_v100_X64_24H2";

#[derive(Sequence)]
struct CertificateTrustList {
    usage: Vec<ObjectIdentifier>,
    identifier: OctetString,
    this_update: Time,
    member_algorithm: AlgorithmIdentifierOwned,
    members: Vec<Member>,
    #[asn1(context_specific = "0")]
    extensions: Vec<Extension>,
}

#[derive(Sequence)]
struct Member {
    digest: OctetString,
    attributes: SetOfVec<Attribute>,
}

#[derive(Sequence)]
struct NameValue {
    name: BmpString,
    flags: u32,
    value: OctetString,
}

impl NameValue {
    fn new(name: &str, value: &str) -> der::Result<Self> {
        let value: Vec<u8> = value.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect();
        Ok(Self {
            name: name.parse()?,
            flags: CRYPTCAT_ATTR_AUTHENTICATED | CRYPTCAT_ATTR_DATAASCII | CRYPTCAT_ATTR_NAMEASCII,
            value: OctetString::new(value)?,
        })
    }
}

/// How a member is hashed. The value is the tag in its `CAT_MEMBERINFO2`.
#[derive(Clone, Copy)]
enum Hashing {
    Image = 0,
    Flat = 2,
}

/// The signed catalog of `DRIVER.inf` and `DRIVER.sys`.
pub fn sign(driver: &str, inf: &[u8], image: &Image, hardware_ids: &[String], signer: &Signer) -> Result<Vec<u8>> {
    let mut members = Vec::new();
    members.extend(members_for(&format!("{driver}.inf"), Hashing::Flat, inf)?);
    members.extend(members_for(&format!("{driver}.sys"), Hashing::Image, &image.hashed_bytes())?);
    members.sort_by(|one, other| one.digest.as_bytes().cmp(other.digest.as_bytes()));

    let mut extensions = vec![extension("OS", RELEASES)?];
    for (number, id) in (1..).zip(hardware_ids) {
        extensions.push(extension(&format!("HWID{number}"), &id.to_lowercase())?);
    }
    let mut identifier = [0; 16];
    getrandom::fill(&mut identifier)?;
    let list = CertificateTrustList {
        usage: vec![CATALOG_LIST],
        identifier: OctetString::new(identifier)?,
        this_update: (SystemTime::now() - CLOCK_TOLERANCE).try_into()?,
        member_algorithm: algorithm(CATALOG_LIST_MEMBER2),
        members,
        extensions,
    };
    signed_data::sign(CTL, &list, signer)
}

/// A file is listed under its SHA-1 and under its SHA-256, and only the second has the indirect data.
fn members_for(name: &str, hashing: Hashing, hashed_bytes: &[u8]) -> der::Result<[Member; 2]> {
    let member_info = Any::new(Tag::ContextSpecific { constructed: false, number: TagNumber(hashing as u32) }, [])?;
    let plain = SetOfVec::try_from([
        attribute(CAT_MEMBERINFO2, &member_info)?,
        attribute(CAT_NAMEVALUE, &NameValue::new("OSAttr", KERNEL_VERSION)?)?,
        attribute(CAT_NAMEVALUE, &NameValue::new("File", &name.to_lowercase())?)?,
    ])?;
    let indirect_data = match hashing {
        // The hash covers the resources and the import address table.
        Hashing::Image => IndirectData::of_image(BitString::new(5, [0b1010_0000])?, hashed_bytes)?,
        Hashing::Flat => IndirectData::of_flat_file(hashed_bytes)?,
    };
    let mut full = plain.clone();
    full.insert(attribute(SPC_INDIRECT_DATA, &indirect_data)?)?;
    Ok([
        Member { digest: OctetString::new(Sha1::digest(hashed_bytes).to_vec())?, attributes: plain },
        Member { digest: OctetString::new(Sha256::digest(hashed_bytes).to_vec())?, attributes: full },
    ])
}

fn extension(name: &str, value: &str) -> der::Result<Extension> {
    let extn_value = OctetString::new(NameValue::new(name, value)?.to_der()?)?;
    Ok(Extension { extn_id: CAT_NAMEVALUE, critical: false, extn_value })
}

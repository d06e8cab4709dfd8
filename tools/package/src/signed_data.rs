//! The PKCS #7 signature that both an image and a catalog carry.

use anyhow::Result;
use cms::cert::{CertificateChoices, IssuerAndSerialNumber};
use cms::content_info::{CmsVersion, ContentInfo};
use cms::signed_data::{EncapsulatedContentInfo, SignedData, SignerIdentifier, SignerInfo};
use der::asn1::{ObjectIdentifier, OctetString, SetOfVec};
use der::oid::db::rfc5911::{ID_CONTENT_TYPE, ID_MESSAGE_DIGEST, ID_SIGNED_DATA};
use der::oid::db::rfc5912::{ID_SHA_256, RSA_ENCRYPTION};
use der::{Any, Encode, EncodeValue, Tag, Tagged};
use rsa::signature::{SignatureEncoding, Signer as _};
use sha2::{Digest, Sha256};
use x509_cert::attr::Attribute;
use x509_cert::spki::AlgorithmIdentifierOwned;

use crate::signer::Signer;

// The names are those of wintrust.h.
const SPC_STATEMENT_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.11");
const SPC_SP_OPUS_INFO: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.12");
const SPC_INDIVIDUAL_SP_KEY_PURPOSE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.311.2.1.21");

/// With a NULL for its parameters, as Microsoft's tools write it.
pub fn algorithm(oid: ObjectIdentifier) -> AlgorithmIdentifierOwned {
    AlgorithmIdentifierOwned { oid, parameters: Some(Any::null()) }
}

pub fn attribute(oid: ObjectIdentifier, value: &(impl Tagged + EncodeValue)) -> der::Result<Attribute> {
    Ok(Attribute { oid, values: [Any::encode_from(value)?].try_into()? })
}

pub fn sign(content_type: ObjectIdentifier, content: &(impl Tagged + EncodeValue), signer: &Signer) -> Result<Vec<u8>> {
    // Unlike CMS, PKCS #7 puts no OCTET STRING around the content, and hashes it without its tag and length.
    let content = Any::encode_from(content)?;
    let attributes = SetOfVec::try_from([
        attribute(ID_CONTENT_TYPE, &content_type)?,
        attribute(ID_MESSAGE_DIGEST, &OctetString::new(Sha256::digest(content.value()).to_vec())?)?,
        attribute(SPC_STATEMENT_TYPE, &[SPC_INDIVIDUAL_SP_KEY_PURPOSE])?,
        attribute(SPC_SP_OPUS_INFO, &Any::new(Tag::Sequence, [])?)?,
    ])?;
    let fields = signer.certificate.tbs_certificate();
    let signer_info = SignerInfo {
        version: CmsVersion::V1,
        sid: SignerIdentifier::IssuerAndSerialNumber(IssuerAndSerialNumber {
            issuer: fields.issuer().clone(),
            serial_number: fields.serial_number().clone(),
        }),
        digest_alg: algorithm(ID_SHA_256),
        signature_algorithm: algorithm(RSA_ENCRYPTION),
        signature: OctetString::new(signer.key.try_sign(&attributes.to_der()?)?.to_vec())?,
        signed_attrs: Some(attributes),
        unsigned_attrs: None,
    };
    let certificates = signer.issuers.iter().chain([&signer.certificate]).cloned();
    let signed = SignedData {
        version: CmsVersion::V1,
        digest_algorithms: [algorithm(ID_SHA_256)].try_into()?,
        encap_content_info: EncapsulatedContentInfo { econtent_type: content_type, econtent: Some(content) },
        certificates: Some(certificates.map(CertificateChoices::Certificate).collect::<Vec<_>>().try_into()?),
        crls: None,
        signer_infos: vec![signer_info].try_into()?,
    };
    Ok(ContentInfo { content_type: ID_SIGNED_DATA, content: Any::encode_from(&signed)? }.to_der()?)
}

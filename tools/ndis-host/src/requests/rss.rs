//! RSSv1, RSSv2 and receive hashing. An entity of `None` is the adapter itself.

use std::collections::BTreeMap;

use ndis_abi::*;
use zerocopy::{FromBytes, IntoBytes};

use super::{affinity, request_of};
use crate::{Kind, Processor, Request, VPortId};

/// RSS parameters. A part that is `None` is flagged unchanged.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rss {
    /// `NDIS_HASH_*` types. The function is Toeplitz.
    pub types: Option<u32>,
    pub key: Option<Vec<u8>>,
    pub table: Option<Vec<Processor>>,
    pub default: Option<Processor>,
}

impl Rss {
    fn hash_information(&self) -> u32 {
        self.types.unwrap_or(0) | NdisHashFunctionToeplitz
    }

    /// With the parts that it lacks taken from `earlier`.
    pub fn or(&self, earlier: &Self) -> Self {
        Self {
            types: self.types.or(earlier.types),
            key: self.key.clone().or_else(|| earlier.key.clone()),
            table: self.table.clone().or_else(|| earlier.table.clone()),
            default: self.default.or(earlier.default),
        }
    }

    /// The parts that an RSSv1 request changes. One that disables RSS changes none.
    pub(crate) fn changed_by(request: &Request) -> Self {
        let rss: NDIS_RECEIVE_SCALE_PARAMETERS = request.read();
        if rss.Flags & NDIS_RSS_PARAM_FLAG_DISABLE_RSS != 0 || rss.HashInformation & FUNCTION == 0 {
            return Self::default();
        }
        let table = part(request, rss.IndirectionTableOffset, rss.IndirectionTableSize.into()).and_then(|bytes| {
            let entry = |bytes| Processor::from_number(PROCESSOR_NUMBER::read_from_bytes(bytes).ok()?);
            match rss.Header.Revision {
                1 => Some(bytes.iter().map(|number| Processor((*number).into())).collect()),
                _ => bytes.chunks(size_of::<PROCESSOR_NUMBER>()).map(entry).collect(),
            }
        });
        let key = part(request, rss.HashSecretKeyOffset, rss.HashSecretKeySize.into());
        let changes = |unchanged| rss.Flags & unchanged == 0;
        Self {
            types: changes(NDIS_RSS_PARAM_FLAG_HASH_INFO_UNCHANGED).then_some(rss.HashInformation & !FUNCTION),
            key: key.filter(|_| changes(NDIS_RSS_PARAM_FLAG_HASH_KEY_UNCHANGED)).map(Vec::from),
            table: table.filter(|_| changes(NDIS_RSS_PARAM_FLAG_ITABLE_UNCHANGED)),
            default: Processor::from_number(rss.DefaultProcessorNumber)
                .filter(|_| rss.Header.Revision >= 3 && changes(NDIS_RSS_PARAM_FLAG_DEFAULT_PROCESSOR_UNCHANGED)),
        }
    }

    /// The same for RSSv2, which has only the types and the key.
    pub(crate) fn changed_by_v2(request: &Request) -> Self {
        let rss: NDIS_RECEIVE_SCALE_PARAMETERS_V2 = request.read();
        let is_enabled = rss.Flags & NDIS_RECEIVE_SCALE_PARAM_ENABLE_RSS != 0;
        let changes = |changed| is_enabled && rss.Flags & changed != 0;
        let key = part(request, rss.HashSecretKeyOffset, rss.HashSecretKeySize);
        Self {
            types: changes(NDIS_RECEIVE_SCALE_PARAM_HASH_INFO_CHANGED).then_some(rss.HashInformation & !FUNCTION),
            key: key.filter(|_| changes(NDIS_RECEIVE_SCALE_PARAM_HASH_KEY_CHANGED)).map(Vec::from),
            ..Self::default()
        }
    }

    fn key_bytes(&self) -> &[u8] {
        self.key.as_deref().unwrap_or_default()
    }
}

/// Of the hash information (HS-2).
const FUNCTION: u32 = 0xFF;

fn part(request: &Request, offset: u32, size: u32) -> Option<&[u8]> {
    request.data.get(offset as usize..)?.get(..size as usize)
}

fn flag_if<T: Default>(applies: bool, flag: T) -> T {
    if applies { flag } else { T::default() }
}

/// As Windows sends it, with each unchanged part filled in from `earlier` beside its flag (RSS-8).
/// [`crate::Adapter::rss_update`] knows what was earlier.
///
/// Revision 3, followed by the table, the key and one processor mask for each group in the table.
///
/// A size too large for its 16-bit member is given as the largest that fits, which no driver accepts.
pub fn update_rss(entity: Option<VPortId>, changes: &Rss, earlier: &Rss) -> Request {
    let rss = &changes.or(earlier);
    let entries = rss.table.as_deref().unwrap_or_default();
    let table: Vec<PROCESSOR_NUMBER> = entries.iter().map(|processor| processor.number()).collect();
    let mut groups = BTreeMap::<u16, Vec<Processor>>::new();
    entries.iter().for_each(|processor| groups.entry(processor.number().Group).or_default().push(*processor));
    let masks: Vec<GROUP_AFFINITY> = groups.values().map(|members| affinity(members)).collect();

    let size = NDIS_SIZEOF_RECEIVE_SCALE_PARAMETERS_REVISION_3;
    let key_offset = usize::from(size) + table.as_bytes().len();
    let masks_offset = (key_offset + rss.key_bytes().len()).next_multiple_of(8);
    let parameters = NDIS_RECEIVE_SCALE_PARAMETERS {
        Header: header(NDIS_OBJECT_TYPE_RSS_PARAMETERS, NDIS_RECEIVE_SCALE_PARAMETERS_REVISION_3, size),
        Flags: flag_if(changes.types.is_none(), NDIS_RSS_PARAM_FLAG_HASH_INFO_UNCHANGED)
            | flag_if(changes.key.is_none(), NDIS_RSS_PARAM_FLAG_HASH_KEY_UNCHANGED)
            | flag_if(changes.table.is_none(), NDIS_RSS_PARAM_FLAG_ITABLE_UNCHANGED)
            | flag_if(changes.default.is_none(), NDIS_RSS_PARAM_FLAG_DEFAULT_PROCESSOR_UNCHANGED),
        HashInformation: rss.hash_information(),
        IndirectionTableSize: table.as_bytes().len().try_into().unwrap_or(u16::MAX),
        IndirectionTableOffset: size.into(),
        HashSecretKeySize: rss.key_bytes().len().try_into().unwrap_or(u16::MAX),
        HashSecretKeyOffset: key_offset as u32,
        ProcessorMasksOffset: masks_offset as u32,
        NumberOfProcessorMasks: masks.len() as u32,
        ProcessorMasksEntrySize: size_of::<GROUP_AFFINITY>() as u32,
        DefaultProcessorNumber: rss.default.unwrap_or_default().number(),
        ..NDIS_RECEIVE_SCALE_PARAMETERS::ZEROED
    };
    let data = [parameters.as_bytes(), table.as_bytes(), rss.key_bytes()].concat();
    let mut request = Request::new(Kind::Set, OID_GEN_RECEIVE_SCALE_PARAMETERS, data).with_length(masks_offset);
    request.data.extend(masks.as_bytes());
    request.addressed_to(entity)
}

/// The flag overrides every part (RSS-9), so none is given.
pub fn disable_rss(entity: Option<VPortId>) -> Request {
    update_rss(entity, &Rss::default(), &Rss::default())
        .edit(|rss: &mut NDIS_RECEIVE_SCALE_PARAMETERS| rss.Flags = NDIS_RSS_PARAM_FLAG_DISABLE_RSS)
}

/// RSSv2 parameters. A part that is `None` is not flagged as changed.
#[derive(Clone, Debug, Default)]
pub struct RssV2 {
    pub is_enabled: bool,
    pub types: Option<u32>,
    pub key: Option<Vec<u8>>,
    pub queues: Option<u32>,
    pub entries: Option<u32>,
}

/// With each part that does not change filled in from `earlier`, as [`crate::Adapter::rss_v2_update`] does.
pub fn update_rss_v2(entity: Option<VPortId>, rss: &RssV2, earlier: &RssV2) -> Request {
    let (size, key) = (
        NDIS_SIZEOF_RECEIVE_SCALE_PARAMETERS_V2_REVISION_1,
        rss.key.as_deref().or(earlier.key.as_deref()).unwrap_or_default(),
    );
    let parameters = NDIS_RECEIVE_SCALE_PARAMETERS_V2 {
        Header: header(NDIS_OBJECT_TYPE_RSS_PARAMETERS_V2, NDIS_RECEIVE_SCALE_PARAMETERS_V2_REVISION_1, size),
        Flags: flag_if(rss.is_enabled, NDIS_RECEIVE_SCALE_PARAM_ENABLE_RSS)
            | flag_if(rss.types.is_some(), NDIS_RECEIVE_SCALE_PARAM_HASH_INFO_CHANGED)
            | flag_if(rss.key.is_some(), NDIS_RECEIVE_SCALE_PARAM_HASH_KEY_CHANGED)
            | flag_if(rss.queues.is_some(), NDIS_RECEIVE_SCALE_PARAM_NUMBER_OF_QUEUES_CHANGED)
            | flag_if(rss.entries.is_some(), NDIS_RECEIVE_SCALE_PARAM_NUMBER_OF_ENTRIES_CHANGED),
        HashInformation: rss.types.or(earlier.types).map_or(0, |types| types | NdisHashFunctionToeplitz),
        HashSecretKeySize: key.len() as u32,
        HashSecretKeyOffset: size.into(),
        NumberOfQueues: rss.queues.or(earlier.queues).unwrap_or(0),
        NumberOfIndirectionTableEntries: rss.entries.or(earlier.entries).unwrap_or(0),
    };
    Request::new(Kind::Set, OID_GEN_RECEIVE_SCALE_PARAMETERS_V2, [parameters.as_bytes(), key].concat())
        .addressed_to(entity)
}

/// One of an entity's steering parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    Primary,
    Default,
    Entry(u16),
}

impl Slot {
    pub(crate) fn of(entry: &NDIS_RSS_SET_INDIRECTION_ENTRY) -> Self {
        match (entry.Flags, entry.IndirectionTableIndex) {
            (NDIS_RSS_SET_INDIRECTION_ENTRY_FLAG_PRIMARY_PROCESSOR, _) | (0, 0xFFFE) => Self::Primary,
            (NDIS_RSS_SET_INDIRECTION_ENTRY_FLAG_DEFAULT_PROCESSOR, _) | (0, 0xFFFF) => Self::Default,
            (_, index) => Self::Entry(index),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Move {
    /// 0 for the adapter itself.
    pub vport: VPortId,
    pub slot: Slot,
    pub to: Processor,
}

/// For [`crate::Adapter::request_synchronously`].
pub fn move_entries(moves: &[Move]) -> Request {
    let size = NDIS_SIZEOF_RSS_SET_INDIRECTION_ENTRIES_REVISION_1;
    let entries = NDIS_RSS_SET_INDIRECTION_ENTRIES {
        Header: header(NDIS_OBJECT_TYPE_RSS_SET_INDIRECTION_ENTRIES, NDIS_RSS_SET_INDIRECTION_ENTRIES_REVISION_1, size),
        Flags: 0,
        RssEntrySize: size_of::<NDIS_RSS_SET_INDIRECTION_ENTRY>() as u32,
        RssEntryTableOffset: size.into(),
        NumberOfRssEntries: moves.len() as u32,
    };
    let mut request = request_of(Kind::Method, OID_GEN_RSS_SET_INDIRECTION_TABLE_ENTRIES, &entries);
    for one in moves {
        let (flags, index) = match one.slot {
            Slot::Primary => (NDIS_RSS_SET_INDIRECTION_ENTRY_FLAG_PRIMARY_PROCESSOR, 0),
            Slot::Default => (NDIS_RSS_SET_INDIRECTION_ENTRY_FLAG_DEFAULT_PROCESSOR, 0),
            Slot::Entry(index) => (0, index),
        };
        let entry = NDIS_RSS_SET_INDIRECTION_ENTRY {
            VPortId: one.vport.0,
            Flags: flags,
            IndirectionTableIndex: index,
            TargetProcessorNumber: one.to.number(),
            EntryStatus: NDIS_STATUS_PENDING,
            ..NDIS_RSS_SET_INDIRECTION_ENTRY::ZEROED
        };
        request.data.extend(entry.as_bytes());
    }
    request
}

/// The entries of a move request, as far as its buffer holds them.
pub(crate) fn entries_of(data: &[u8]) -> Vec<NDIS_RSS_SET_INDIRECTION_ENTRY> {
    let Ok((header, _)) = NDIS_RSS_SET_INDIRECTION_ENTRIES::read_from_prefix(data) else { return Vec::new() };
    let entries = data.get(header.RssEntryTableOffset as usize..).unwrap_or_default();
    let entries = entries.chunks(header.RssEntrySize.max(1) as usize).take(header.NumberOfRssEntries as usize);
    entries.map_while(|bytes| FromBytes::read_from_prefix(bytes).ok()).map(|(entry, _)| entry).collect()
}

/// Takes the types and the key of `hash`. `None` turns hashing off.
pub fn set_receive_hash(hash: Option<&Rss>) -> Request {
    let nothing = Rss::default();
    update_receive_hash(hash.unwrap_or(&nothing), &nothing).edit(|parameters: &mut NDIS_RECEIVE_HASH_PARAMETERS| {
        if hash.is_none() {
            (parameters.Flags, parameters.HashInformation) = (0, 0);
        }
    })
}

/// Turns hashing on, with the unchanged parts filled in from `earlier` beside their flags.
pub fn update_receive_hash(changes: &Rss, earlier: &Rss) -> Request {
    let (size, rss) = (NDIS_SIZEOF_RECEIVE_HASH_PARAMETERS_REVISION_1, changes.or(earlier));
    let parameters = NDIS_RECEIVE_HASH_PARAMETERS {
        Header: header(NDIS_OBJECT_TYPE_DEFAULT, NDIS_RECEIVE_HASH_PARAMETERS_REVISION_1, size),
        Flags: NDIS_RECEIVE_HASH_FLAG_ENABLE_HASH
            | flag_if(changes.types.is_none(), NDIS_RECEIVE_HASH_FLAG_HASH_INFO_UNCHANGED)
            | flag_if(changes.key.is_none(), NDIS_RECEIVE_HASH_FLAG_HASH_KEY_UNCHANGED),
        HashInformation: rss.hash_information(),
        HashSecretKeySize: rss.key_bytes().len() as u16,
        HashSecretKeyOffset: size.into(),
        ..NDIS_RECEIVE_HASH_PARAMETERS::ZEROED
    };
    Request::new(Kind::Set, OID_GEN_RECEIVE_HASH, [parameters.as_bytes(), rss.key_bytes()].concat())
}

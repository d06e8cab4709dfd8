//! Issuing OID requests, and checking how they complete (LC-24, VT-1 to VT-3, V2-11, V2-17, V2-21).

use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::AdapterState;
use super::registration::handler;
use crate::kernel::context::Entry;
use crate::kernel::pages::Pages;
use crate::kernel::{Kernel, lock};
use crate::requests::entries_of;
use crate::violation::Checked;
use crate::{Processor, VPortId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Query,
    Set,
    Method,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub kind: Kind,
    pub oid: NDIS_OID,
    /// The input, and the room for the output.
    pub data: Vec<u8>,
    pub vport: Option<VPortId>,
    pub switch: u32,
    /// Of the `NDIS_OID_REQUEST`. In revision 1, the VPort members lie past its stated size.
    pub revision: u8,
}

impl Request {
    pub fn new(kind: Kind, oid: NDIS_OID, data: impl Into<Vec<u8>>) -> Self {
        Self { kind, oid, data: data.into(), vport: None, switch: 0, revision: NDIS_OID_REQUEST_REVISION_2 }
    }

    pub fn query(oid: NDIS_OID, room: usize) -> Self {
        Self::new(Kind::Query, oid, vec![0xEE; room])
    }

    pub fn set<T: IntoBytes + Immutable + ?Sized>(oid: NDIS_OID, value: &T) -> Self {
        Self::new(Kind::Set, oid, value.as_bytes())
    }

    pub fn addressed_to(self, vport: Option<VPortId>) -> Self {
        Self { vport, ..self }
    }

    /// The structure at the start of the data. What the data lacks of it is zero.
    pub fn read<T: FromBytes + IntoBytes>(&self) -> T {
        read_padded(&self.data)
    }

    /// Changes the structure at an offset in the data, as far as the data goes.
    pub fn edit_at<T: FromBytes + IntoBytes + Immutable>(mut self, offset: usize, change: impl FnOnce(&mut T)) -> Self {
        let mut value = read_padded(&self.data[offset..]);
        change(&mut value);
        self.data[offset..].iter_mut().zip(value.as_bytes()).for_each(|(to, from)| *to = *from);
        self
    }

    pub fn edit<T: FromBytes + IntoBytes + Immutable>(self, change: impl FnOnce(&mut T)) -> Self {
        self.edit_at(0, change)
    }

    /// Cuts the data, or lengthens it with zeros.
    pub fn with_length(mut self, length: usize) -> Self {
        self.data.resize(length, 0);
        self
    }
}

fn read_padded<T: FromBytes + IntoBytes>(data: &[u8]) -> T {
    let mut value = T::new_zeroed();
    value.as_mut_bytes().iter_mut().zip(data).for_each(|(to, from)| *to = *from);
    value
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} of {} bytes", format!("{:?}", self.kind).to_lowercase(), self.oid, self.data.len())?;
        self.vport.map_or(Ok(()), |vport| write!(f, " for VPort {vport}"))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub status: NDIS_STATUS,
    /// The whole buffer, as the driver left it.
    pub data: Vec<u8>,
    pub bytes_read: u32,
    pub bytes_written: u32,
    pub bytes_needed: u32,
    pub supported_revision: u8,
}

impl Reply {
    pub fn is_success(&self) -> bool {
        self.status == NDIS_STATUS_SUCCESS
    }

    pub fn written(&self) -> &[u8] {
        &self.data[..self.bytes_written as usize]
    }

    /// `None` if the driver wrote less than a `T`.
    pub fn read<T: FromBytes>(&self) -> Option<T> {
        T::read_from_prefix(self.written()).ok().map(|(value, _)| value)
    }

    /// For an RSSv2 move: the status of each entry.
    pub fn entry_statuses(&self) -> Vec<NDIS_STATUS> {
        entries_of(&self.data).iter().map(|entry| entry.EntryStatus).collect()
    }
}

#[derive(Default)]
pub(crate) struct Requests {
    /// The address of the regular request that is in the driver, and its status once it has been completed.
    current: Mutex<Option<(usize, Option<NDIS_STATUS>)>>,
    issued: AtomicUsize,
    spare_buffers: Mutex<Vec<Pages>>,
}

/// A request's buffer. In turn it ends exactly at a guard page, or ends one watched byte short of it so that it
/// starts at an odd address.
struct Buffer {
    pages: Pages,
    start: *mut u8,
    length: usize,
}

impl Buffer {
    const WATCHED: u8 = 0xB7;

    fn holding(data: &[u8], requests: &Requests) -> Self {
        let spare = lock(&requests.spare_buffers).pop().filter(|pages| pages.guard() - pages.start() > data.len());
        let pages = spare.unwrap_or_else(|| Pages::guarded(data.len() + 1));
        let gap = usize::from(requests.issued.fetch_add(1, Relaxed).is_multiple_of(2) && data.len().is_multiple_of(2));
        let start = (pages.guard() - gap - data.len()) as *mut u8;
        // SAFETY: both ranges lie before the guard page.
        unsafe {
            start.copy_from_nonoverlapping(data.as_ptr(), data.len());
            start.add(data.len()).write_bytes(Self::WATCHED, gap);
        }
        Self { pages, start, length: data.len() }
    }

    fn into_data(self, requests: &Requests) -> Checked<Vec<u8>> {
        // SAFETY: the request is complete, and the range ends at the guard page.
        let all = unsafe { std::slice::from_raw_parts(self.start, self.pages.guard() - self.start.addr()) };
        let (data, gap) = all.split_at(self.length);
        ensure!(gap.iter().all(|byte| *byte == Self::WATCHED), "LC-24", "a write past the end of a request's buffer");
        let data = data.to_vec();
        lock(&requests.spare_buffers).push(self.pages);
        Ok(data)
    }
}

fn build(request: &Request, buffer: &Buffer) -> NDIS_OID_REQUEST {
    let is_first = request.revision == NDIS_OID_REQUEST_REVISION_1;
    let size = if is_first { NDIS_SIZEOF_OID_REQUEST_REVISION_1 } else { NDIS_SIZEOF_OID_REQUEST_REVISION_2 };
    let mut raw = NDIS_OID_REQUEST {
        Header: header(NDIS_OBJECT_TYPE_OID_REQUEST, request.revision, size),
        RequestType: match request.kind {
            Kind::Query => NdisRequestQueryInformation,
            Kind::Set => NdisRequestSetInformation,
            Kind::Method => NdisRequestMethod,
        },
        SwitchId: request.switch,
        // Without the flag the id means nothing, so it is one that exists in most tests.
        VPortId: request.vport.map_or(1, |vport| vport.0),
        Flags: request.vport.map_or(0, |_| NDIS_OID_REQUEST_FLAGS_VPORT_ID_VALID),
        ..NDIS_OID_REQUEST::ZEROED
    };
    // The three forms begin alike.
    raw.DATA.METHOD_INFORMATION.Oid = request.oid;
    raw.DATA.METHOD_INFORMATION.InformationBuffer =
        if buffer.length == 0 { std::ptr::null_mut() } else { buffer.start.cast() };
    raw.DATA.METHOD_INFORMATION.InputBufferLength = buffer.length as u32;
    if request.kind == Kind::Method {
        raw.DATA.METHOD_INFORMATION.OutputBufferLength = buffer.length as u32;
    }
    raw
}

fn reply_to(request: &Request, raw: &NDIS_OID_REQUEST, status: NDIS_STATUS, data: Vec<u8>) -> Checked<Reply> {
    // SAFETY: every form is plain numbers, and all were initialized.
    let (query, set, method) =
        unsafe { (raw.DATA.QUERY_INFORMATION, raw.DATA.SET_INFORMATION, raw.DATA.METHOD_INFORMATION) };
    let (bytes_read, bytes_written, bytes_needed) = match request.kind {
        Kind::Query => (0, query.BytesWritten, query.BytesNeeded),
        Kind::Set => (set.BytesRead, 0, set.BytesNeeded),
        Kind::Method => (method.BytesRead, method.BytesWritten, method.BytesNeeded),
    };
    let most = bytes_read.max(bytes_written) as usize;
    ensure!(most <= data.len(), "LC-24", "{request} reports {most} bytes as read or written");
    let asks_for_more = status != NDIS_STATUS_BUFFER_TOO_SHORT || bytes_needed as usize > data.len();
    ensure!(asks_for_more, "LC-24", "{request} is too short, yet BytesNeeded is {bytes_needed}");
    let bytes_written = bytes_written.min(data.len() as u32);
    Ok(Reply { status, data, bytes_read, bytes_written, bytes_needed, supported_revision: raw.SupportedRevision })
}

fn check_final_status(request: &Request, status: NDIS_STATUS) -> Checked {
    let allowed: &[NDIS_STATUS] = match request.oid {
        OID_RECEIVE_FILTER_CLEAR_FILTER
        | OID_RECEIVE_FILTER_FREE_QUEUE
        | OID_NIC_SWITCH_DELETE_SWITCH
        | OID_NIC_SWITCH_FREE_VF => &[NDIS_STATUS_SUCCESS, NDIS_STATUS_NOT_ACCEPTED, NDIS_STATUS_REQUEST_ABORTED],
        OID_PNP_SET_POWER => &[NDIS_STATUS_SUCCESS, NDIS_STATUS_NOT_ACCEPTED],
        _ => &[status],
    };
    ensure!(status != NDIS_STATUS_PENDING && allowed.contains(&status), "VT-1", "{request} ends in {status}");
    Ok(())
}

fn check_entries(reply: &Reply) -> Checked {
    let entries = entries_of(&reply.data);
    ensure!(
        entries.iter().all(|entry| entry.EntryStatus != NDIS_STATUS_PENDING),
        "V2-17",
        "an entry's status is left PENDING"
    );
    let mut groups = entries.chunk_by(|a, b| (a.SwitchId, a.VPortId) == (b.SwitchId, b.VPortId));
    let is_whole = groups.all(|group| group.iter().all(|entry| entry.EntryStatus == group[0].EntryStatus));
    ensure!(is_whole, "V2-21", "the entries of one group have different statuses");
    Ok(())
}

impl Kernel {
    /// Issues a regular request and waits for it to complete.
    pub(crate) fn request(&self, adapter: &AdapterState, request: &Request) -> Checked<Reply> {
        adapter.ensure_alive()?;
        let buffer = Buffer::holding(&request.data, &adapter.requests);
        let mut raw = build(request, &buffer);
        let address = (&raw mut raw).expose_provenance();
        let earlier = lock(&adapter.requests.current).replace((address, None));
        guard!(earlier.is_none(), "HOST", "regular requests go to an adapter one at a time");
        lock(&adapter.accepted).before(request);
        adapter.offloads.before(request);
        adapter.follow_power()?;

        let entry = Entry { is_oid_request: true, ..Entry::named("OidRequest") };
        // SAFETY: the arguments of MINIPORT_OID_REQUEST.
        let mut status = unsafe { self.call(entry, handler!(self, OidRequestHandler), [adapter.context(), address]) }?;
        let completion = || lock(&adapter.requests.current).and_then(|(_, status)| status);
        if status == NDIS_STATUS_PENDING {
            self.wait_until(|| completion().is_some())?;
            status = completion().ok_or_else(|| violation!("VT-3", "{request} has not completed in 12 s"))?;
        } else {
            ensure!(completion().is_none(), "VT-2", "{request} is completed, and its handler also returns {status}");
        }
        *lock(&adapter.requests.current) = None;

        check_final_status(request, status)?;
        let reply = reply_to(request, &raw, status, buffer.into_data(&adapter.requests)?)?;
        adapter.offloads.after(request, &reply);
        let removed = lock(&adapter.accepted).after(request, &reply);
        adapter.follow_power()?;
        for vport in removed {
            let out = adapter.receives.outstanding(Some(vport));
            ensure!(out == 0, "VP-13", "VPort or queue {vport} is gone while NDIS has {out} of its NBLs");
        }
        Ok(reply)
    }

    pub(crate) fn request_synchronously(
        &self,
        adapter: &AdapterState,
        processor: Processor,
        request: &Request,
    ) -> Checked<Reply> {
        adapter.ensure_alive()?;
        let buffer = Buffer::holding(&request.data, &adapter.requests);
        let mut raw = build(request, &buffer);
        let arguments = [adapter.context(), (&raw mut raw).expose_provenance()];
        self.on(processor, true, || {
            let status = match handler!(self, SynchronousOidRequestHandler) {
                0 => NDIS_STATUS_NOT_SUPPORTED,
                // SAFETY: the arguments of MINIPORT_SYNCHRONOUS_OID_REQUEST.
                handler => unsafe { self.call(Entry::named("SynchronousOidRequest"), handler, arguments) }?,
            };
            let is_forbidden = [NDIS_STATUS_PENDING, NDIS_STATUS_REQUEST_ABORTED].contains(&status);
            ensure!(!is_forbidden, "V2-11", "a synchronous request returns {status}");
            let reply = reply_to(request, &raw, status, buffer.into_data(&adapter.requests)?)?;
            if request.oid == OID_GEN_RSS_SET_INDIRECTION_TABLE_ENTRIES && reply.is_success() {
                check_entries(&reply)?;
                lock(&adapter.accepted).after_moves(&reply);
            }
            Ok(reply)
        })
    }
}

exports! {
    "NDIS.SYS" fn NdisMOidRequestComplete(kernel, handle: NDIS_HANDLE, request: PVOID, status: NDIS_STATUS), DISPATCH_LEVEL {
        crate::kernel::context::ensure_no_lock_is_held()?;
        match &mut *lock(&kernel.adapter(handle)?.requests.current) {
            Some((pending, completion @ None)) if *pending == request.addr() => *completion = Some(status),
            _ => return Err(violation!("VT-2", "a request is completed twice, or is not the one that is pending")),
        }
        Ok(())
    }
}

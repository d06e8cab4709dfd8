//! What a driver can ask about processors and groups.

use ndis_abi::*;
use zerocopy::IntoBytes;

use super::{Kernel, context};
use crate::Processor;

/// Larger than the structures, as in a later Windows, so that only a driver who uses the stated sizes reads them right.
const ARRAY_OFFSET: usize = size_of::<NDIS_RSS_PROCESSOR_INFO>() + 8;
const ENTRY_SIZE: usize = size_of::<NDIS_RSS_PROCESSOR>() + 4;

impl Kernel {
    /// As in Windows, a non-zero `Reserved` byte makes the number invalid (RSS-11).
    pub(crate) fn find_processor(&self, number: PROCESSOR_NUMBER) -> Option<Processor> {
        Processor::from_number(number)
            .filter(|processor| processor.0 < self.processors.active() && number.Reserved == 0)
    }

    fn count_in_group(&self, group: u16, total: u16) -> u32 {
        let in_group = total.saturating_sub(group.saturating_mul(Processor::PER_GROUP)).min(Processor::PER_GROUP);
        if group == ALL_PROCESSOR_GROUPS { total } else { in_group }.into()
    }

    fn rss_information(&self) -> Vec<u8> {
        let set = self.machine.rss_set();
        let number = |processor: Option<&Processor>| processor.copied().unwrap_or_default().number();
        let info = NDIS_RSS_PROCESSOR_INFO {
            Header: header(
                NDIS_OBJECT_TYPE_RSS_PROCESSOR_INFO,
                NDIS_RSS_PROCESSOR_INFO_REVISION_2,
                NDIS_SIZEOF_RSS_PROCESSOR_INFO_REVISION_2,
            ),
            RssBaseProcessor: number(set.first()),
            RssMaxProcessor: number(set.last()),
            MaxNumRssProcessors: set.len() as u32,
            RssProcessorArrayOffset: ARRAY_OFFSET as u32,
            RssProcessorCount: set.len() as u32,
            RssProcessorEntrySize: ENTRY_SIZE as u32,
            RssProfile: NdisRssProfileClosest,
            ..NDIS_RSS_PROCESSOR_INFO::ZEROED
        };
        let mut bytes = info.as_bytes().to_vec();
        bytes.resize(ARRAY_OFFSET, 0xFF);
        for processor in &set {
            bytes.extend(NDIS_RSS_PROCESSOR { ProcNum: processor.number(), ..NDIS_RSS_PROCESSOR::ZEROED }.as_bytes());
            bytes.extend([0xFF; ENTRY_SIZE - size_of::<NDIS_RSS_PROCESSOR>()]);
        }
        bytes
    }
}

exports! {
    "ntoskrnl.exe" fn KeGetCurrentProcessorNumberEx(_, number: *mut PROCESSOR_NUMBER) -> u32, HIGH_LEVEL {
        let processor = context::current().processor.get();
        if !number.is_null() {
            number.write(processor.number());
        }
        Ok(processor.0.into())
    }

    "ntoskrnl.exe" fn KeGetProcessorNumberFromIndex(kernel, index: u32, number: *mut PROCESSOR_NUMBER) -> NDIS_STATUS, HIGH_LEVEL {
        if index >= kernel.processors.active().into() {
            return Ok(NDIS_STATUS_INVALID_PARAMETER);
        }
        number.write(Processor(index as u16).number());
        Ok(NDIS_STATUS_SUCCESS)
    }

    "ntoskrnl.exe" fn KeGetProcessorIndexFromNumber(kernel, number: *const PROCESSOR_NUMBER) -> u32, HIGH_LEVEL {
        Ok(kernel.find_processor(*number).map_or(u32::MAX, |processor| processor.0.into()))
    }

    "ntoskrnl.exe" fn KeQueryActiveProcessorCountEx(kernel, group: u16) -> u32, HIGH_LEVEL {
        Ok(kernel.count_in_group(group, kernel.processors.active()))
    }

    "ntoskrnl.exe" fn KeQueryMaximumProcessorCountEx(kernel, group: u16) -> u32, HIGH_LEVEL {
        Ok(kernel.count_in_group(group, kernel.machine.sockets()))
    }

    "NDIS.SYS" fn NdisGroupActiveProcessorCount(_, group: u16) -> u32, HIGH_LEVEL {
        Ok(KeQueryActiveProcessorCountEx(group))
    }

    "NDIS.SYS" fn NdisProcessorNumberToIndex(_, number: PROCESSOR_NUMBER) -> u32, HIGH_LEVEL {
        Ok(KeGetProcessorIndexFromNumber(&number))
    }

    "NDIS.SYS" fn NdisGetRssProcessorInformation(kernel, handle: NDIS_HANDLE, buffer: *mut u8, size: *mut usize) -> NDIS_STATUS, DISPATCH_LEVEL {
        kernel.adapter(handle)?;
        let bytes = kernel.rss_information();
        if size.replace(bytes.len()) < bytes.len() || buffer.is_null() {
            return Ok(NDIS_STATUS_BUFFER_TOO_SHORT);
        }
        buffer.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        Ok(NDIS_STATUS_SUCCESS)
    }
}

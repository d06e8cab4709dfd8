//! MSI-X messages. Their handler queues the adapter's own DPCs, so NDIS's are never asked for (D-37).

use core::ptr::{from_ref, null_mut};

use ndis_abi::*;
use steering::{Processor, try_filled};

use crate::imports::*;
use crate::irql::Passive;
use crate::message_requirements::rss_rank_of;
use crate::pci::Configuration;
use crate::pool::{Arc, PoolVec};
use crate::{AdapterHandle, out_of_memory, processors, succeeded};

/// One of the messages that Windows has granted, each aimed at some processors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message(pub u32);

pub trait MessageHandler: Send + Sync {
    /// It runs above DISPATCH_LEVEL, on several processors at once, and has no token for that reason. It must not
    /// allocate or free.
    fn on_message(&self, message: Message);
}

/// Invariant: dropped at PASSIVE_LEVEL.
pub struct Interrupts<H> {
    handle: NDIS_HANDLE,
    adapter: AdapterHandle,
    usable_entries: u32,
    by_processor: PoolVec<Option<Message>>,
    _handler: Arc<H>,
}

// SAFETY: the handles are valid on any processor.
unsafe impl<H: MessageHandler> Send for Interrupts<H> {}
// SAFETY: as above.
unsafe impl<H: MessageHandler> Sync for Interrupts<H> {}

impl<H: MessageHandler> Interrupts<H> {
    /// `None` if Windows has granted anything but MSI-X. The device must have its interrupts masked.
    pub fn register(_: &Passive, adapter: AdapterHandle, handler: &Arc<H>) -> NdisResult<Option<Self>> {
        let by_processor = try_filled(processors::active_count().into(), || Ok(None)).map_err(out_of_memory)?;
        let mut characteristics = NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS {
            InterruptHandler: Some(on_line),
            InterruptDpcHandler: Some(line_dpc),
            DisableInterruptHandler: Some(switch_line),
            EnableInterruptHandler: Some(switch_line),
            MsiSupported: 1,
            MessageInterruptHandler: Some(on_message::<H>),
            MessageInterruptDpcHandler: Some(message_dpc),
            DisableMessageInterruptHandler: Some(switch_message),
            EnableMessageInterruptHandler: Some(switch_message),
            ..NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS::EMPTY
        };
        let (context, mut handle) = (from_ref::<H>(handler).cast_mut().cast(), null_mut());
        // SAFETY: the token proves the IRQL, and the result owns the handler for as long as it is registered.
        succeeded(unsafe {
            NdisMRegisterInterruptEx(adapter.raw(), context, &raw mut characteristics, &raw mut handle)
        })?;
        let mut interrupts = Self { handle, adapter, usable_entries: 0, by_processor, _handler: handler.clone() };
        let table = characteristics.MessageInfoTable;
        let has_messages = characteristics.InterruptType == NDIS_CONNECT_MESSAGE_BASED && !table.is_null();
        let Some(entries) = Configuration(adapter).msi_x_table_entries().filter(|_| has_messages) else {
            return Ok(None);
        };
        // SAFETY: the table is as long as it says, and lives while the interrupt is registered.
        let granted =
            unsafe { core::slice::from_raw_parts(&raw const (*table).MessageInfo, (*table).MessageCount as usize) };
        interrupts.learn_aims(granted)?;
        interrupts.usable_entries = entries.min(granted.len() as u32);
        Ok((interrupts.usable_entries != 0).then_some(interrupts))
    }

    /// The table names no processor groups, so the message that was asked for is preferred if its mask agrees.
    fn learn_aims(&mut self, granted: &[IO_INTERRUPT_MESSAGE_INFO_ENTRY]) -> NdisResult {
        let rss_set = processors::rss_members(self.adapter)?;
        for (message, index) in self.by_processor.iter_mut().zip(0..=u16::MAX) {
            let Some(number) = processors::number_of(Processor(index)) else { continue };
            let asked_for = rss_rank_of(&rss_set, number).map(|rank| rank.wrapping_add(1));
            let reaches = |message: &usize| {
                granted
                    .get(*message)
                    .is_some_and(|entry| entry.TargetProcessorSet.wrapping_shr(number.Number.into()) & 1 != 0)
            };
            *message = asked_for.into_iter().chain(1..granted.len()).find(reaches).map(|found| Message(found as u32));
        }
        Ok(())
    }

    /// The entries of the device's MSI-X table that start out with a message of their own.
    pub fn usable_entries(&self) -> u32 {
        self.usable_entries
    }

    /// Never message 0, which is left for the device's own events.
    pub fn message_for(&self, processor: Processor) -> Option<Message> {
        *self.by_processor.get(processor.index())?
    }

    /// Makes an entry of the device's MSI-X table send `message`. At most at DISPATCH_LEVEL.
    pub fn aim(&self, table_entry: u32, message: Message) -> NdisResult {
        let mut parameters = NDIS_MSIX_CONFIG_PARAMETERS {
            ConfigOperation: NdisMSIXTableConfigSetTableEntry,
            TableEntry: table_entry,
            MessageNumber: message.0,
            ..NDIS_MSIX_CONFIG_PARAMETERS::EMPTY
        };
        // SAFETY: NDIS checks the numbers.
        succeeded(unsafe { NdisMConfigMSIXTableEntry(self.adapter.raw(), &raw mut parameters) })
    }
}

impl<H> Drop for Interrupts<H> {
    fn drop(&mut self) {
        // SAFETY: by the invariant. No handler runs once it has returned.
        unsafe { NdisMDeregisterInterruptEx(self.handle) };
    }
}

unsafe extern "win64" fn on_message<H: MessageHandler>(
    handler: NDIS_HANDLE,
    message: u32,
    wants_dpc: *mut u8,
    dpc_targets: *mut u32,
) -> u8 {
    // SAFETY: the context is the registered handler, and the rest are NDIS's places for the answer.
    unsafe {
        (*wants_dpc, *dpc_targets) = (0, 0);
        (*handler.cast::<H>()).on_message(Message(message));
    }
    1
}

/// A line is registered only for the moment that it takes to refuse it, with the device masked.
unsafe extern "win64" fn on_line(_: NDIS_HANDLE, wants_dpc: *mut u8, dpc_targets: *mut u32) -> u8 {
    // SAFETY: NDIS's places for the answer.
    unsafe { (*wants_dpc, *dpc_targets) = (0, 0) };
    0
}

// NDIS demands these. It calls the DPCs only when asked, and the others only to diagnose.
unsafe extern "win64" fn line_dpc(_: NDIS_HANDLE, _: PVOID, _: PVOID, _: PVOID) {}
unsafe extern "win64" fn message_dpc(_: NDIS_HANDLE, _: u32, _: PVOID, _: PVOID, _: PVOID) {}
unsafe extern "win64" fn switch_line(_: NDIS_HANDLE) {}
unsafe extern "win64" fn switch_message(_: NDIS_HANDLE, _: u32) {}

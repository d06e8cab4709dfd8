//! The list of resources that a device asks for, and what it is granted.

use ndis_abi::*;
use zerocopy::{FromBytes, IntoBytes};

use super::interrupts::{DEVICE_LEVEL, FIRST_VECTOR};
use crate::violation::Checked;
use crate::{Bar, Machine, Processor};

const FIRST_DESCRIPTOR: usize = size_of::<IO_RESOURCE_REQUIREMENTS_LIST>() - size_of::<IO_RESOURCE_DESCRIPTOR>();
const MESSAGE_FLAGS: u16 = CM_RESOURCE_INTERRUPT_LATCHED | CM_RESOURCE_INTERRUPT_MESSAGE;
/// Windows gives one device no more.
const MOST_MESSAGES: u16 = 2048;

pub(super) struct Granted {
    /// Where each message is aimed. With none, the device has a line interrupt.
    pub(super) messages: Vec<Processor>,
    /// A `CM_PARTIAL_RESOURCE_LIST`.
    pub(super) translated: Vec<u32>,
}

/// In this form of the descriptor, the members for an interrupt overlay length, alignment and highest address.
fn memory_requirement(bar: &Bar) -> IO_RESOURCE_DESCRIPTOR {
    IO_RESOURCE_DESCRIPTOR {
        Type: CmResourceTypeMemory,
        ShareDisposition: CmResourceShareDeviceExclusive,
        MinimumVector: bar.length,
        MaximumVector: bar.length,
        TargetedProcessors: if bar.start.0 > u32::MAX.into() { u64::MAX } else { u32::MAX.into() },
        ..IO_RESOURCE_DESCRIPTOR::ZEROED
    }
}

/// The `IO_RESOURCE_REQUIREMENTS_LIST` that the bus driver makes.
pub(super) fn requirements(bars: &[Bar], table_entries: usize) -> Vec<u8> {
    let message = IO_RESOURCE_DESCRIPTOR {
        Type: CmResourceTypeInterrupt,
        ShareDisposition: CmResourceShareDeviceExclusive,
        Flags: MESSAGE_FLAGS,
        MinimumVector: CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN,
        MaximumVector: CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN,
        ..IO_RESOURCE_DESCRIPTOR::ZEROED
    };
    let descriptors: Vec<_> = bars.iter().map(memory_requirement).chain(vec![message; table_entries]).collect();
    let list = IO_RESOURCE_REQUIREMENTS_LIST {
        ListSize: (FIRST_DESCRIPTOR + descriptors.as_bytes().len()) as u32,
        InterfaceType: NdisInterfacePci,
        AlternativeLists: 1,
        List: IO_RESOURCE_LIST { Version: 1, Revision: 1, Count: descriptors.len() as u32, ..IO_RESOURCE_LIST::ZEROED },
        ..IO_RESOURCE_REQUIREMENTS_LIST::ZEROED
    };
    [&list.as_bytes()[..FIRST_DESCRIPTOR], descriptors.as_bytes()].concat()
}

/// Those of the first alternative, which is the one that is granted.
fn descriptors_of(bytes: &[u8]) -> Option<Vec<IO_RESOURCE_DESCRIPTOR>> {
    let (list, _) = IO_RESOURCE_REQUIREMENTS_LIST::read_from_prefix(bytes).ok()?;
    let length = list.List.Count as usize * size_of::<IO_RESOURCE_DESCRIPTOR>();
    let bytes = bytes.get(..list.ListSize as usize)?.get(FIRST_DESCRIPTOR..FIRST_DESCRIPTOR + length)?;
    let each = bytes.chunks(size_of::<IO_RESOURCE_DESCRIPTOR>());
    each.map(|bytes| IO_RESOURCE_DESCRIPTOR::read_from_bytes(bytes).ok())
        .collect::<Option<_>>()
        .filter(|_| list.AlternativeLists != 0)
}

fn target_of(machine: &Machine, index: usize, message: &IO_RESOURCE_DESCRIPTOR) -> Checked<Processor> {
    let is_message = message.Flags & MESSAGE_FLAGS == MESSAGE_FLAGS
        && [message.MinimumVector, message.MaximumVector] == [CM_RESOURCE_INTERRUPT_MESSAGE_TOKEN; 2];
    ensure!(is_message, "PCI", "interrupt {index} of the filtered list is not one MSI-X message");
    let has_policy = message.Flags & CM_RESOURCE_INTERRUPT_POLICY_INCLUDED != 0;
    if !has_policy || message.AffinityPolicy != IrqPolicySpecifiedProcessors {
        return Ok(Processor((index % usize::from(machine.processors)) as u16));
    }
    let lowest = message.TargetedProcessors.trailing_zeros() as u8;
    Processor::from_number(PROCESSOR_NUMBER { Group: message.Group, Number: lowest, Reserved: 0 })
        .filter(|processor| processor.0 < machine.processors)
        .ok_or_else(|| violation!("PCI", "message {index} is aimed at no processor that exists"))
}

pub(super) fn grant(machine: &Machine, bars: &[Bar], requirements: &[u8]) -> Checked<Granted> {
    let descriptors = descriptors_of(requirements)
        .ok_or_else(|| violation!("PCI", "the filtered list's sizes and counts do not fit its memory"))?;
    let (interrupts, others): (Vec<_>, Vec<_>) =
        descriptors.into_iter().partition(|it| it.Type == CmResourceTypeInterrupt);
    let memory: Vec<_> = bars.iter().map(memory_requirement).collect();
    ensure!(others.as_bytes() == memory.as_bytes(), "PCI", "the filtered list changes resources other than messages");

    let wanted = interrupts.iter().filter(|interrupt| interrupt.Option & IO_RESOURCE_ALTERNATIVE == 0).enumerate();
    let mut messages =
        wanted.map(|(index, message)| target_of(machine, index, message)).collect::<Checked<Vec<_>>>()?;
    messages.truncate(machine.most_messages.unwrap_or(MOST_MESSAGES).into());
    Ok(Granted { translated: translate(bars, &messages), messages })
}

fn translate(bars: &[Bar], messages: &[Processor]) -> Vec<u32> {
    let descriptor = |kind, flags, u| CM_PARTIAL_RESOURCE_DESCRIPTOR {
        Type: kind,
        ShareDisposition: CmResourceShareDeviceExclusive,
        Flags: flags,
        u,
    };
    let memory = |bar: &Bar| {
        descriptor(CmResourceTypeMemory, 0, [bar.start.0 as u32, (bar.start.0 >> 32) as u32, bar.length, 0])
    };
    let interrupt = |flags, index: usize, processor: Processor| {
        let (level, affinity) =
            (u32::from(DEVICE_LEVEL) | u32::from(processor.number().Group) << 16, 1u64 << processor.number().Number);
        descriptor(
            CmResourceTypeInterrupt,
            flags,
            [level, FIRST_VECTOR + index as u32, affinity as u32, (affinity >> 32) as u32],
        )
    };
    let mut descriptors: Vec<_> = bars.iter().map(memory).collect();
    descriptors
        .extend(messages.iter().enumerate().map(|(index, processor)| interrupt(MESSAGE_FLAGS, index, *processor)));
    descriptors.extend(messages.is_empty().then(|| interrupt(0, 0, Processor(0))));
    let version_and_revision = 1 << 16 | 1;
    let words = descriptors.as_bytes().as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
    [version_and_revision, descriptors.len() as u32].into_iter().chain(words).collect()
}

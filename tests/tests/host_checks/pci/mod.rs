//! The host's PCI side: what it does for a right miniport, and each of its checks.

mod device;
mod driver;

use std::arch::asm;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use ndis_abi::*;
use ndis_host::{Adapter, BusAddress, DmaRange, Host, Interrupt, Processor, SendNbl, Violation, requests};

use self::device::*;
use self::driver::*;
use self::instructions::ANY_ACCESS;
use crate::imports::*;
use crate::miniport::*;

const SET: u32 = NdisMSIXTableConfigSetTableEntry;

/// A PCI miniport that differs from the right one in these members of `Miniport`, and then these of `Pci`.
macro_rules! pci {
    ({ $($member:ident: $value:expr),* $(,)? } $(, $own:ident: $own_value:expr)*) => {{
        #[allow(unused_unsafe, clippy::macro_metavars_in_unsafe, clippy::needless_update)]
        unsafe { Pci { miniport: Miniport { $($member: $value,)* ..HARDWARE }, $($own: $own_value,)* ..RIGHT_PCI } }
    }};
}

// After the macro, which it uses.
mod instructions;

fn notes_of(pci: Pci) -> Vec<u64> {
    assert_eq!(run_pci(pci), Ok(()));
    take_notes()
}

/// Has the driver's handler of requests run, and settles.
fn poke(host: &Host, nic: &Adapter) -> Result<(), Violation> {
    nic.request(&requests::packet_filter(1)).and_then(|_| host.settle())
}

#[test]
fn loads_and_stores_reach_the_device_until_it_is_unplugged() {
    let notes = notes_of(pci!({
        restart: || {
            write(4, 0xDEAD_BEEF);
            asm!("mov dword ptr [{} + 8], 0x80000007", in(reg) REGISTERS.get());
            OK
        },
        request: |_| {
            let mut word = 0;
            NdisMGetBusData(adapter(), 0, 1, &mut word, 4);
            [read(4), read(8), word].into_iter().for_each(note);
            OK
        },
        drive: |host, nic| poke(host, nic).map(|()| nic.unplug()).and_then(|()| poke(host, nic)),
    }));
    assert_eq!(notes, [0xDEAD_BEEF, 0x8000_0007, 0x0403_0201, 0xFFFF_FFFF, 0xFFFF_FFFF, 0xFFFF_FFFF]);
}

#[test]
fn sleep_loses_the_devices_state() {
    let notes = notes_of(pci!({
        restart: || { write(0, 7); OK },
        request: |_| { note(read(0)); OK },
        drive: |_, nic| [NdisDeviceStateD3, NdisDeviceStateD0].into_iter().try_for_each(|state| nic.request(&requests::set_power(state)).map(drop)),
    }));
    assert_eq!(notes, [7, 0]);
}

fn add_a_message_for_processor_3(irp: &mut IRP) -> NDIS_STATUS {
    unsafe {
        let (old, size) = (list_of(irp), (*list_of(irp)).ListSize);
        let new = NdisAllocateMemoryWithTagPriority(null_mut(), size + 32, 1, 0);
        new.copy_from(old.cast(), size as usize);
        NdisFreeMemory(old.cast(), 0, 0);
        irp.IoStatus.Information = new.addr();
        (*list_of(irp)).ListSize += 32;
        (*list_of(irp)).List.Count += 1;
    }
    *descriptor(irp, 3) = *descriptor(irp, 2);
    aim(descriptor(irp, 3), Processor(3));
    OK
}

#[test]
fn a_table_entry_interrupts_the_processor_of_its_message() {
    let notes = notes_of(pci!({
        request: |_| { write(RAISE, 1); NdisMSleep(1); configure_entry(SET, 1, 2); OK },
        drive: |host, nic| {
            (0..2).try_for_each(|_| poke(host, nic))?;
            let expected = [(1, 1), (2, 3)].map(|(message, processor)| Interrupt { message, processor: Processor(processor) });
            assert_eq!(nic.take_interrupts(), expected);
            Ok(())
        },
    }, filter: add_a_message_for_processor_3, interrupt: || note(KeGetCurrentIrql() > DISPATCH_LEVEL)));
    assert_eq!(notes, [1, 1, 1, 2]);
}

fn queue_interrupt_dpcs(mask: u64, context: usize) -> u64 {
    unsafe { NdisMQueueDpcEx(INTERRUPT.get(), 1, &GROUP_AFFINITY { Mask: mask, ..GROUP_AFFINITY::ZEROED }, context) }
}

#[test]
fn a_dpc_is_queued_once_for_each_processor_and_runs_before_the_interrupt_is_gone() {
    let notes = notes_of(pci!({
        restart: || { note(queue_interrupt_dpcs(0b0110, 10)); note(queue_interrupt_dpcs(0b1100, 20)); OK },
        halt: || { queue_interrupt_dpcs(1, 30); release_all() },
    }));
    assert_eq!(notes, [0b0110, 0b1000, 11, 11, 21, 31]);
}

#[test]
fn a_synchronized_function_runs_at_the_devices_level() {
    let notes = notes_of(pci!({ restart: || {
        let function: Option<unsafe extern "win64" fn(u64) -> u8> = callback!(|context: u64| -> u8 { note(context); (unsafe { KeGetCurrentIrql() } > DISPATCH_LEVEL).into() });
        note(NdisMSynchronizeWithInterruptEx(INTERRUPT.get(), 0, function, 7));
        OK
    } }));
    assert_eq!(notes, [7, 1]);
}

#[test]
fn the_hardware_id_comes_from_configuration_space() {
    let notes = notes_of(pci!({ restart: || {
        let (mut physical, mut id, mut length) = (null_mut(), [0; 23], 0);
        NdisMGetDeviceProperty(adapter(), &mut physical, 0, 0, 0, 0);
        [45, 46].into_iter().for_each(|room| note(IoGetDeviceProperty(physical, 1, room, id.as_mut_ptr(), &mut length).0));
        [length, (String::from_utf16_lossy(&id) == "PCI\\VEN_0100&DEV_0302\0\0").into()].into_iter().for_each(note);
        OK
    } }));
    assert_eq!(notes, [0xC000_0023, 0, 46, 1]);
}

#[test]
fn a_software_adapters_device_is_added_and_removed_too() {
    let initialize =
        || (note(unsafe { (*INIT_PARAMETERS.get()).MiniportAddDeviceContext.is_null() }), set_attributes()).1;
    assert_eq!((run(Miniport { register: HARDWARE.register, initialize, ..RIGHT }), take_notes()), (Ok(()), vec![0]));
}

#[test]
fn a_masked_entry_interrupts_when_it_is_unmasked() {
    let notes = notes_of(pci!({ restart: || {
        configure_entry(NdisMSIXTableConfigMaskTableEntry, 1, 0);
        write(RAISE, 1);
        NdisMSleep(1);
        note(7u8);
        configure_entry(NdisMSIXTableConfigUnmaskTableEntry, 1, 0);
        OK
    } }));
    assert_eq!(notes, [7, 1]);
}

#[test]
fn fewer_messages_or_a_line_may_be_granted() {
    assert_eq!(notes_of(pci!({ restart: || { write(RAISE, 1); OK } }, most_messages: Some(1))), [0]);
    let line = pci!({ drive: |host, nic| {
        nic.with_device(|fake: &mut Fake| fake.is_line_asserted = true);
        host.settle()
    } }, most_messages: Some(0));
    assert_eq!(notes_of(line), [100]);
}

#[test]
fn a_delayed_list_has_the_frame_from_its_current_mdl_on() {
    notes_of(pci!({ drive: |host, nic| {
        let frame: Vec<u8> = (0..10_000u32).map(|index| (index % 251) as u8).collect();
        nic.delay_mappings(true);
        nic.send(Processor(1), &[SendNbl { mdl_bytes: 6000, ..frame.clone().into() }])?;
        assert_eq!(take_notes(), []);
        host.settle()?;
        let memory = nic.with_device(|fake: &mut Fake| fake.memory.clone()).unwrap();
        let mut bytes = Vec::new();
        for &[start, length] in take_notes().as_chunks().0 {
            assert!(start >> 32 != 0 && start % 4096 + length <= 4096);
            assert!(!memory.is_mapped(DmaRange { start: BusAddress(start), length: 1 }));
            let mut piece = vec![0; length as usize];
            memory.read(BusAddress(start), &mut piece);
            bytes.extend(piece);
        }
        assert_eq!(bytes[3..], frame);
        Ok(())
    } }, mapped: |list, nbl| {
        for element in std::slice::from_raw_parts(list.add(1).cast::<SCATTER_GATHER_ELEMENT>(), (*list).NumberOfElements as usize) {
            [element.Address, element.Length.into()].into_iter().for_each(note);
        }
        (RIGHT_PCI.mapped)(list, nbl);
    }));
}

#[test]
fn qemus_device_is_reached_and_interrupts_while_processors_have_threads() {
    let Some(qemu) = end_to_end::qemu() else { return };
    let raises_vector_2 = pci!({
        request: |_| { [(0x1514, 0xC000_0011), (0x152C, 4), (0x1524, 4), (0x1520, 4)].into_iter().for_each(|(at, value)| write(at, value)); OK },
        drive: |host, nic| host.threaded(|_| || Ok(false), || {
            nic.request(&requests::packet_filter(1)).unwrap();
            let start = Instant::now();
            let interrupt = std::iter::repeat_with(|| nic.take_interrupts().pop()).take_while(|_| start.elapsed() < Duration::from_secs(10));
            assert_eq!(interrupt.flatten().next(), Some(Interrupt { message: 2, processor: Processor(2) }));
        }),
        restart: || { note(read(0x5400) & 0xFF_FFFF); OK },
    });
    assert_eq!(run_pci_on(qemu_igb::IgbBus::new(qemu), raises_vector_2), Ok(()));
    assert_eq!(take_notes()[0], 0x5452);
}

macro_rules! trips {
    ($($name:ident, $rule:literal, $words:literal, $miniport:tt $(, $own:ident: $value:expr)*;)*) => {$(
        #[test]
        fn $name() {
            let violation = run_pci(pci!($miniport $(, $own: $value)*)).expect_err("the host noticed nothing");
            assert!(violation.rule == $rule && violation.detail.contains($words), "{violation}");
        }
    )*};
}

fn with_a_greedy_device(host: &Host, nic: &Adapter) -> Result<(), Violation> {
    nic.with_device(|fake: &mut Fake| fake.owns_everything = true);
    (RIGHT.drive)(host, nic)
}

trips! {
    optional_handlers_too_late, "PCI", "outside SetOptions", { restart: || NdisSetOptionalHandlers(null_mut(), null_mut()) };
    device_attributes_too_late, "PCI", "set outside it", { initialize: || set_device_context(adapter()) };
    a_filter_that_changes_a_bar, "PCI", "other than messages", {}, filter: |irp| { descriptor(irp, 0).MinimumVector = 1; OK };
    a_filter_that_spoils_a_message, "PCI", "not one MSI-X message", {}, filter: |irp| { descriptor(irp, 1).Flags = 0; OK };
    a_filter_that_miscounts, "PCI", "do not fit", {}, filter: |irp| { (*list_of(irp)).List.Count += 1; OK };
    a_filter_that_frees_its_result, "PCI", "not an allocated", {}, filter: |irp| { NdisFreeMemory(list_of(irp).cast(), 0, 0); OK };
    a_message_for_a_missing_processor, "PCI", "no processor", {}, filter: |irp| { aim(descriptor(irp, 1), Processor(4)); OK };
    a_device_context_left_behind, "LEAK", "RemoveDevice left 1", {}, remove: |_| ();
    a_mapping_before_attributes, "PCI", "HARDWARE_DEVICE", { initialize: || { map(0, 4); OK } };
    dma_without_bus_mastering, "PCI", "BUS_MASTER", { initialize: || { declare(1); register_dma(|_| ()); OK } };
    shared_memory_after_initialize, "PCI", "outside Initialize", { restart: || { allocate_shared(1); OK } };
    a_bar_that_is_moved, "PCI", "a BAR is written", { restart: || { NdisMSetBusData(adapter(), 0, 0x10, &0, 4); OK } };
    another_space, "PCI", "not configuration space", { restart: || { NdisMGetBusData(adapter(), 1, 0, &mut 0, 4); OK } };

    a_mapping_beyond_the_bar, "MMIO", "assigned BAR", { initialize: || { declare_hardware(); map(4, 64); OK } };
    a_mapping_left_at_halt, "LEAK", "a mapping of registers", { initialize: || { claim_all(); map(0, 4); set_general_attributes() } };
    unmapping_twice, "MMIO", "not a mapping", { halt: || { unmap(); unmap() } };
    a_register_after_unmapping, "MMIO", "after it was unmapped (during Halt)", { halt: || { unmap(); read(0); } };
    a_register_beyond_the_mapping, "MMIO", "outside the 64", { restart: || { read(64); OK } };
    a_misaligned_register, "MMIO", "misaligned", { restart: || { write(2, 0); OK } };
    a_wide_load, "MMIO", "Mov_r64_rm64", { restart: || { asm!("mov {0}, [{0}]", inout(reg) REGISTERS.get() => _); OK } };
    a_change_in_place, "MMIO", "32-bit load or store", { restart: || { asm!("or dword ptr [{}], 1", in(reg) REGISTERS.get()); OK } };
    a_narrow_store, "MMIO", "Mov_rm16_imm16, not by a 32-bit load", { restart: || { asm!("mov word ptr [{}], 1", in(reg) REGISTERS.get()); OK } };
    a_comparison_where_only_moves_are_taken, "MMIO", "Cmp_rm32_imm8", { restart: || { asm!("cmp dword ptr [{}], 1", in(reg) REGISTERS.get()); OK } };
    a_misaligned_narrow_register, "MMIO", "misaligned", { restart: || { asm!("mov word ptr [{} + 1], 1", in(reg) REGISTERS.get()); OK } }, accesses: ANY_ACCESS;
    a_wide_register_that_ends_beyond_the_mapping, "MMIO", "outside the 64", { restart: || { asm!("mov qword ptr [{} + 60], 1", in(reg) REGISTERS.get()); OK } }, accesses: ANY_ACCESS;
    a_locked_change, "MMIO", "8-bit or 16-bit or", { restart: || { asm!("lock or dword ptr [{}], 1", in(reg) REGISTERS.get()); OK } }, accesses: ANY_ACCESS;
    a_vector_load, "MMIO", "Movd", { restart: || { asm!("movd {}, dword ptr [{}]", out(xmm_reg) _, in(reg) REGISTERS.get()); OK } }, accesses: ANY_ACCESS;
    a_register_during_sleep, "MMIO", "asleep", { request: |_| { read(0); OK }, drive: |host, nic| {
        nic.request(&requests::set_power(NdisDeviceStateD3)).and_then(|_| poke(host, nic))
    } };

    dma_without_a_handler, "DMA", "no handler", { initialize: || { declare_hardware(); register_dma(|it| it.ProcessSGListHandler = None); OK } };
    dma_registered_twice, "DMA", "twice", { initialize: || { claim_all(); register_dma(|_| ()); OK } };
    shared_memory_before_dma, "DMA", "before DMA is registered", { initialize: || { declare_hardware(); allocate_shared(1); OK } };
    empty_shared_memory, "DMA", "0 bytes", { initialize: || { claim_all(); allocate_shared(0); OK } };
    dma_deregistered_too_early, "DMA", "before 1 blocks", { halt: || NdisMDeregisterScatterGatherDma(DMA.get()) };
    shared_memory_freed_in_part, "DMA", "other arguments", { halt: || free_shared(100) };
    shared_memory_freed_twice, "DMA", "not a block", { halt: || { free_shared(4096); free_shared(4096) } };
    shared_memory_used_after_its_end, "FAULT", "access violation", { halt: || { free_shared(4096); SHARED.get().0.read_volatile(); } };
    shared_memory_overrun, "FAULT", "access violation", { halt: || SHARED.get().0.add(4096).write_volatile(0) };
    shared_memory_that_the_device_owns, "DMA", "shared memory (4096", { send: |nbl| complete(nbl, OK), drive: with_a_greedy_device };
    a_list_that_the_device_owns, "DMA", "list's element", { drive: with_a_greedy_device };
    a_list_at_passive_level, "IRQL", "below DISPATCH_LEVEL", { send: map_list };
    a_completion_before_the_list_is_freed, "DMA", "NBL is completed before", {}, mapped: |_, nbl| complete(nbl, OK);
    a_list_freed_twice, "DMA", "not a list", {}, mapped: |list, nbl| (0..2).for_each(|_| free_list(list, nbl));
    a_list_freed_with_another_buffer, "DMA", "another NET_BUFFER", {}, mapped: |list, _| free_list(list, new_nbl());
    a_list_buffer_used_twice, "DMA", "used again", { send: |nbl| {
        let buffer = allocate(256);
        at_dispatch(|| (0..2).for_each(|_| map_list_into(nbl, buffer, 256)));
    } }, mapped: |_, _| ();
    a_list_left_at_halt, "DMA", "before 1 scatter-gather", { restart: || { at_dispatch(|| map_list(new_nbl())); OK }, drive: |_, _| Ok(()) }, mapped: |_, _| ();

    an_interrupt_without_line_handlers, "INTERRUPT", "InterruptDpcHandler", { initialize: || {
        declare_hardware();
        register_interrupt(|it| it.InterruptDpcHandler = None);
        OK
    } };
    an_interrupt_registered_twice, "INTERRUPT", "twice", { initialize: || { claim_all(); register_interrupt(|_| ()); OK } };
    an_entry_beyond_the_table, "INTERRUPT", "no entry 2", { restart: || { configure_entry(SET, 2, 0); OK } };
    a_message_that_was_not_granted, "INTERRUPT", "the 1 granted", { restart: || { configure_entry(SET, 0, 1); OK } }, most_messages: Some(1);
    a_table_with_a_line_interrupt, "INTERRUPT", "no message", { restart: || { configure_entry(SET, 0, 0); OK } }, most_messages: Some(0);
    an_unknown_table_operation, "INTERRUPT", "operation 3", { restart: || { configure_entry(3, 0, 0); OK } };
    an_entry_set_by_an_interrupt, "IRQL", "above DISPATCH_LEVEL", { restart: || { write(RAISE, 0); OK } }, interrupt: || configure_entry(SET, 0, 0);
    pool_in_an_interrupt, "IRQL", "during MessageInterrupt", { restart: || { write(RAISE, 0); OK } }, interrupt: || _ = allocate(8);
    an_interrupt_storm, "DPC", "without end", { restart: || { write(RAISE, 0); OK } }, interrupt: || write(RAISE, 0);
}

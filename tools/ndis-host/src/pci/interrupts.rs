//! Connecting a driver's interrupt handlers, and calling them.

use std::collections::VecDeque;
use std::mem::offset_of;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use ndis_abi::*;

use super::Slot;
use crate::kernel::context::{self, Entry};
use crate::kernel::objects::Object;
use crate::kernel::{Kernel, lock, locks};
use crate::ndis::read_revisioned;
use crate::violation::Checked;
use crate::{Processor, TableEntry};

pub(super) const DEVICE_LEVEL: KIRQL = 9;
pub(super) const FIRST_VECTOR: u32 = 0x90;
const MOST_RECORDED: usize = 65_536;
/// The low byte of the status word in configuration space, and its bit for an asserted line.
const STATUS: u8 = 6;
const LINE_IS_ASSERTED: u8 = 1 << 3;
/// In the second word of a DPC's throttle parameters.
const MORE_NBLS_PENDING: u32 = 1;
const MOST_DPC_REPEATS: usize = 200_000;

/// One call of the driver's interrupt handler. A line interrupt counts as message 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interrupt {
    pub message: u16,
    pub processor: Processor,
}

struct Connection {
    adapter: NDIS_HANDLE,
    /// An `IO_INTERRUPT_MESSAGE_INFO`, which the driver may keep reading.
    _messages: Vec<u64>,
}

impl Object for Connection {
    const NAME: &'static str = "an interrupt";
}

#[derive(Clone, Copy)]
struct Handlers {
    service: usize,
    dpc: usize,
    context: usize,
    is_line: bool,
}

#[derive(Clone, Copy, Default)]
struct Route {
    /// `None` until the driver sets it.
    message: Option<u16>,
    is_masked: bool,
    is_pending: bool,
}

/// A DPC that the driver has asked for with NdisMQueueDpcEx.
#[derive(Clone, Copy)]
struct QueuedDpc {
    target: Interrupt,
    context: usize,
}

pub(super) struct Interrupts {
    queued: Mutex<VecDeque<QueuedDpc>>,
    /// Held while the interrupt handler runs, or a function that is synchronized with it. One serves all messages.
    spin_lock: AtomicUsize,
    handlers: Mutex<Option<Handlers>>,
    /// Threads that may be calling the handlers, which disconnecting waits for.
    in_service: AtomicUsize,
    table: Mutex<Vec<Route>>,
    pub(super) recorded: Mutex<VecDeque<Interrupt>>,
}

impl Interrupts {
    pub(super) fn new(table_entries: u16) -> Self {
        let table = vec![Route::default(); table_entries.into()];
        Self {
            queued: Mutex::default(),
            spin_lock: 0.into(),
            handlers: Mutex::new(None),
            in_service: 0.into(),
            table: Mutex::new(table),
            recorded: Mutex::default(),
        }
    }

    pub(super) fn table_entries(&self) -> usize {
        lock(&self.table).len()
    }

    /// The messages of the entries that are raised, or were raised while masked, and are not masked now.
    fn take_due(&self, raised: &[TableEntry], targets: &[Processor]) -> Vec<Interrupt> {
        let (mut table, mut due) = (lock(&self.table), Vec::new());
        for (route, index) in table.iter_mut().zip(0..) {
            route.is_pending |= raised.contains(&TableEntry(index));
            if !route.is_masked && std::mem::take(&mut route.is_pending) {
                // Entries for which no message is left share the first.
                let message = route.message.unwrap_or(if usize::from(index) < targets.len() { index } else { 0 });
                due.extend(targets.get(usize::from(message)).map(|&processor| Interrupt { message, processor }));
            }
        }
        due
    }

    fn record(&self, interrupt: Interrupt) {
        let mut recorded = lock(&self.recorded);
        if recorded.len() == MOST_RECORDED {
            recorded.pop_front();
        }
        recorded.push_back(interrupt);
    }
}

impl Slot {
    fn targets(&self) -> &[Processor] {
        self.granted.get().map_or(&[], |granted| &granted.messages)
    }

    fn is_line_asserted(&self) -> Checked<bool> {
        Ok(self.reach(|device| device.read_configuration(STATUS))?.is_some_and(|status| status & LINE_IS_ASSERTED != 0))
    }
}

impl Kernel {
    /// Says whether anything happened. What is raised while no handler is connected is lost.
    pub(super) fn pump_and_interrupt(&self, slot: &Slot) -> Checked<bool> {
        let Some(activity) = slot.reach(|device| device.pump())? else { return Ok(false) };
        let mut due = slot.interrupts.take_due(&activity.raised, slot.targets());
        if lock(&slot.interrupts.handlers).is_some_and(|handlers| handlers.is_line) && slot.is_line_asserted()? {
            due.push(Interrupt { message: 0, processor: Processor(0) });
        }
        slot.interrupts.in_service.fetch_add(1, SeqCst);
        let handlers = *lock(&slot.interrupts.handlers);
        if let Some(handlers) = handlers {
            for interrupt in &due {
                slot.interrupts.record(*interrupt);
                self.interrupt(&slot.interrupts, handlers, *interrupt)?;
            }
        }
        let has_run_dpcs = self.run_queued_dpcs(&slot.interrupts)?;
        slot.interrupts.in_service.fetch_sub(1, SeqCst);
        Ok(activity.has_worked || !activity.raised.is_empty() || !due.is_empty() || has_run_dpcs)
    }

    /// Those that are queued now. Says whether there were any.
    fn run_queued_dpcs(&self, interrupts: &Interrupts) -> Checked<bool> {
        let Some(handlers) = *lock(&interrupts.handlers) else { return Ok(false) };
        let count = lock(&interrupts.queued).len();
        for dpc in std::iter::from_fn(|| lock(&interrupts.queued).pop_front()).take(count) {
            self.run_interrupt_dpc(handlers, dpc)?;
        }
        Ok(count != 0)
    }

    /// # Safety
    /// As [`Kernel::call`].
    unsafe fn call_at_device_level<const N: usize>(
        &self,
        interrupts: &Interrupts,
        name: &'static str,
        function: usize,
        arguments: [usize; N],
    ) -> Checked<NDIS_STATUS> {
        let irql = self.raise(DEVICE_LEVEL)?;
        self.acquire(&interrupts.spin_lock)?;
        // SAFETY: passed on from the caller.
        let result = unsafe { self.call(Entry::named(name), function, arguments) }?;
        locks::release(&interrupts.spin_lock)?;
        self.lower(irql).map(|()| result)
    }

    fn interrupt(
        &self,
        interrupts: &Interrupts,
        handlers: Handlers,
        Interrupt { message, processor }: Interrupt,
    ) -> Checked {
        let run_dpc = |processor| {
            self.run_interrupt_dpc(handlers, QueuedDpc { target: Interrupt { message, processor }, context: 0 })
        };
        let (mut wants_default_dpc, mut dpc_processors) = (0u8, 0u32);
        let (default, others) =
            ((&raw mut wants_default_dpc).expose_provenance(), (&raw mut dpc_processors).expose_provenance());
        let (name, arguments) = match handlers.is_line {
            true => ("Interrupt", [handlers.context, default, others, 0]),
            false => ("MessageInterrupt", [handlers.context, message.into(), default, others]),
        };
        // SAFETY: the arguments of MINIPORT_ISR or MINIPORT_MESSAGE_INTERRUPT.
        self.on(processor, true, || unsafe {
            self.call_at_device_level(interrupts, name, handlers.service, arguments)
        })?;
        if wants_default_dpc != 0 {
            return run_dpc(processor);
        }
        for target in (0..32).filter(|bit| dpc_processors >> bit & 1 != 0).map(Processor) {
            ensure!(
                target.0 < self.processors.active(),
                "INTERRUPT",
                "a DPC is asked for on processor {target}, which does not exist"
            );
            run_dpc(target)?;
        }
        Ok(())
    }

    fn run_interrupt_dpc(&self, handlers: Handlers, QueuedDpc { target, context }: QueuedDpc) -> Checked {
        let Interrupt { message, processor } = target;
        for _ in 0..MOST_DPC_REPEATS {
            let mut throttle = [NDIS_INDICATE_ALL_NBLS, 0];
            let parameters = throttle.as_mut_ptr().expose_provenance();
            let (name, arguments) = match handlers.is_line {
                true => ("InterruptDpc", [handlers.context, context, parameters, 0, 0]),
                false => ("MessageInterruptDpc", [handlers.context, message.into(), context, parameters, 0]),
            };
            self.on(processor, true, || self.run_deferred(name, handlers.dpc, arguments))?;
            if throttle[1] & MORE_NBLS_PENDING == 0 {
                return Ok(());
            }
        }
        Err(violation!("DPC", "an interrupt's DPC asks to be called again without end"))
    }
}

fn check_handlers(driver: &NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS) -> Checked {
    macro_rules! required {
        ($($name:ident),*) => { $(ensure!(driver.$name.is_some(), "INTERRUPT", "{} is missing", stringify!($name));)* };
    }
    ensure!(
        driver.Header.Type == NDIS_OBJECT_TYPE_MINIPORT_INTERRUPT,
        "INTERRUPT",
        "the characteristics have the wrong type"
    );
    required!(InterruptHandler, InterruptDpcHandler, DisableInterruptHandler, EnableInterruptHandler);
    if driver.MsiSupported != 0 {
        required!(
            MessageInterruptHandler,
            MessageInterruptDpcHandler,
            DisableMessageInterruptHandler,
            EnableMessageInterruptHandler
        );
    }
    Ok(())
}

/// An `IO_INTERRUPT_MESSAGE_INFO`.
fn describe_messages(targets: &[Processor]) -> Vec<u64> {
    const FIRST: usize = offset_of!(IO_INTERRUPT_MESSAGE_INFO, MessageInfo);
    let mut words = vec![0u64; (FIRST + targets.len().max(1) * size_of::<IO_INTERRUPT_MESSAGE_INFO_ENTRY>()) / 8];
    let info = words.as_mut_ptr().cast::<IO_INTERRUPT_MESSAGE_INFO>();
    // SAFETY: the words are aligned, and have room for the header and every entry.
    unsafe {
        ((*info).UnifiedIrql, (*info).MessageCount) = (DEVICE_LEVEL, targets.len() as u32);
        for (index, processor) in targets.iter().enumerate() {
            let entry = &mut *info.byte_add(FIRST).cast::<IO_INTERRUPT_MESSAGE_INFO_ENTRY>().add(index);
            entry.TargetProcessorSet = 1 << processor.number().Number;
            (entry.MessageData, entry.Vector, entry.Irql) = (index as u32, FIRST_VECTOR + index as u32, DEVICE_LEVEL);
        }
    }
    words
}

exports! {
    "NDIS.SYS" fn NdisMRegisterInterruptEx(kernel, handle: NDIS_HANDLE, context: PVOID, characteristics: *mut NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS, interrupt: *mut NDIS_HANDLE) -> NDIS_STATUS, PASSIVE_LEVEL {
        let slot = kernel.adapter(handle)?.claim_hardware(NDIS_MINIPORT_ATTRIBUTES_HARDWARE_DEVICE)?;
        let driver = read_revisioned(characteristics, NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS::ZEROED);
        check_handlers(&driver)?;
        ensure!(lock(&slot.interrupts.handlers).is_none(), "INTERRUPT", "an adapter registers its interrupt twice");
        let is_line = slot.targets().is_empty();
        // A driver that wants a line must take the messages out of its resources first.
        if !is_line && driver.MsiSupported == 0 {
            return Ok(NDIS_STATUS_FAILURE);
        }
        let mut messages = describe_messages(slot.targets());
        let table = if is_line { std::ptr::null_mut() } else { messages.as_mut_ptr().cast() };
        interrupt.write(kernel.create(handle, Connection { adapter: handle, _messages: messages }, 0).cast());
        if interrupt.read().is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        (*characteristics).InterruptType = if is_line { NDIS_CONNECT_LINE_BASED } else { NDIS_CONNECT_MESSAGE_BASED };
        (*characteristics).MessageInfoTable = table;
        let (service, dpc) = match is_line {
            true => (driver.InterruptHandler.map_or(0, |it| it as usize), driver.InterruptDpcHandler.map_or(0, |it| it as usize)),
            false => (driver.MessageInterruptHandler.map_or(0, |it| it as usize), driver.MessageInterruptDpcHandler.map_or(0, |it| it as usize)),
        };
        *lock(&slot.interrupts.handlers) = Some(Handlers { service, dpc, context: context.expose_provenance(), is_line });
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisMDeregisterInterruptEx(kernel, interrupt: NDIS_HANDLE), PASSIVE_LEVEL {
        let interrupts = &kernel.adapter(kernel.object::<Connection>(interrupt)?.adapter)?.pci()?.interrupts;
        kernel.run_queued_dpcs(interrupts)?;
        *lock(&interrupts.handlers) = None;
        lock(&interrupts.queued).clear();
        kernel.spin_until(|| interrupts.in_service.load(SeqCst) == 0)?;
        kernel.destroy::<Connection>(interrupt)
    }

    // Returns the processors that did not have this message's DPC queued already.
    "NDIS.SYS" fn NdisMQueueDpcEx(kernel, interrupt: NDIS_HANDLE, message: u32, processors: *const GROUP_AFFINITY, context: usize) -> u64, HIGH_LEVEL {
        let slot = kernel.adapter(kernel.object::<Connection>(interrupt)?.adapter)?.pci()?;
        ensure!((message as usize) < slot.targets().len().max(1), "INTERRUPT", "a DPC is asked for message {message}, which was not granted");
        let (GROUP_AFFINITY { Mask: mask, Group: group, .. }, mut scheduled) = (*processors, 0);
        for number in (0..64).filter(|bit| mask >> bit & 1 != 0) {
            let processor = kernel.find_processor(PROCESSOR_NUMBER { Group: group, Number: number, Reserved: 0 });
            let missing = || violation!("INTERRUPT", "a DPC is asked for on processor {group}:{number}, which does not exist");
            let target = Interrupt { message: message as u16, processor: processor.ok_or_else(missing)? };
            let mut queued = lock(&slot.interrupts.queued);
            if queued.iter().all(|dpc| dpc.target != target) {
                queued.push_back(QueuedDpc { target, context });
                scheduled |= 1 << number;
            }
        }
        Ok(scheduled)
    }

    "NDIS.SYS" fn NdisMSynchronizeWithInterruptEx(kernel, interrupt: NDIS_HANDLE, _message: u32, function: usize, context: usize) -> u8, HIGH_LEVEL {
        let interrupts = &kernel.adapter(kernel.object::<Connection>(interrupt)?.adapter)?.pci()?.interrupts;
        kernel.call_at_device_level(interrupts, "SynchronizeInterrupt", function, [context]).map(|result| result.0 as u8)
    }

    "NDIS.SYS" fn NdisMConfigMSIXTableEntry(kernel, handle: NDIS_HANDLE, parameters: *const NDIS_MSIX_CONFIG_PARAMETERS) -> NDIS_STATUS, HIGH_LEVEL {
        let slot = kernel.adapter(handle)?.pci()?;
        let NDIS_MSIX_CONFIG_PARAMETERS { Header: header, ConfigOperation: operation, TableEntry: entry, MessageNumber: message } = *parameters;
        let is_whole = header.Type == NDIS_OBJECT_TYPE_DEFAULT && header.Size >= NDIS_SIZEOF_MSIX_CONFIG_PARAMETERS_REVISION_1;
        ensure!(is_whole, "INTERRUPT", "the MSI-X parameters have a wrong header");
        let (mut table, granted) = (lock(&slot.interrupts.table), slot.targets().len());
        ensure!(granted != 0, "INTERRUPT", "the MSI-X table is configured, but no message has been granted");
        let route = table.get_mut(entry as usize).ok_or_else(|| violation!("INTERRUPT", "the MSI-X table has no entry {entry}"))?;
        if operation == NdisMSIXTableConfigSetTableEntry {
            ensure!(context::current().irql.get() <= DISPATCH_LEVEL, "IRQL", "an MSI-X table entry is set above DISPATCH_LEVEL");
            ensure!((message as usize) < granted, "INTERRUPT", "message {message} is not among the {granted} granted");
            route.message = Some(message as u16);
        } else {
            route.is_masked = operation == NdisMSIXTableConfigMaskTableEntry;
            ensure!(route.is_masked || operation == NdisMSIXTableConfigUnmaskTableEntry, "INTERRUPT", "there is no MSI-X operation {operation}");
        }
        Ok(NDIS_STATUS_SUCCESS)
    }
}

//! The device as QEMU knows it, and the registers that the host watches.

use ndis_host::{Bar, BusAddress, Register, Width};
use qemu::Model;

/// QEMU offers checksums, segmentation, hash reports and more queues only with a TAP or vhost back end. RSS is left
/// off, since with one queue it would only keep a driver from steering in software.
pub const VIRTIO_NET: Model = Model {
    title: "virtio-net device",
    name: "virtio-net-pci",
    properties: &[
        "disable-legacy=on",
        "vectors=4",
        "speed=10000",
        "duplex=full",
        // A notification is heeded before its write is answered.
        "ioeventfd=off",
        // More than a queue holds, so that no second pass is left to run after the last frame.
        "x-txburst=65536",
        // A frame takes one buffer, so the host can tell how many will fit.
        "mrg_rxbuf=off",
        // A queue lasts until the device is reset.
        "queue_reset=off",
    ],
    registers: Bar { index: 4, start: BusAddress(32 << 30), length: 16 << 10 },
    msix_table: Bar { index: 1, start: BusAddress(0xE010_0000), length: 4 << 10 },
    table_entries: 4,
};

// QEMU puts the common configuration at the start of the BAR.
pub(crate) const DEVICE_STATUS: Register = VIRTIO_NET.register(0x14, Width::Bits8);
pub(crate) const DRIVER_OK: u64 = 4;
pub(crate) const DEVICE_NEEDS_RESET: u64 = 64;
pub(crate) const QUEUE_SELECT: Register = VIRTIO_NET.register(0x16, Width::Bits16);
pub(crate) const QUEUE_SIZE: Register = VIRTIO_NET.register(0x18, Width::Bits16);
pub(crate) const QUEUE_ENABLE: Register = VIRTIO_NET.register(0x1C, Width::Bits16);
/// The halves of `queue_desc`, `queue_driver` and `queue_device`.
pub(crate) const QUEUE_ADDRESSES: [u32; 6] = [0x20, 0x24, 0x28, 0x2C, 0x30, 0x34];

const NOTIFICATIONS: u32 = 0x3000;
const NOTIFY_OFF_MULTIPLIER: u32 = 4;

/// In the order of their indexes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Queue {
    Receive,
    Transmit,
    Control,
}

impl Queue {
    pub(crate) fn with_index(index: u64) -> Option<Self> {
        [Self::Receive, Self::Transmit, Self::Control].get(index as usize).copied()
    }

    pub(crate) fn notified_by(register: Register) -> Option<Self> {
        Self::with_index((register.offset.checked_sub(NOTIFICATIONS)? / NOTIFY_OFF_MULTIPLIER).into())
    }
}

impl std::fmt::Display for Queue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Receive => "the receive queue",
            Self::Transmit => "the transmit queue",
            Self::Control => "the control queue",
        })
    }
}

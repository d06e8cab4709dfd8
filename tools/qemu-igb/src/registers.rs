//! The registers of the 82576 that the host watches.

pub(crate) const QUEUES: usize = 16;

pub(crate) const CTRL: u32 = 0x0000;
pub(crate) const CTRL_GIO_MASTER_DISABLE: u32 = 1 << 2;
pub(crate) const CTRL_RST: u32 = 1 << 26;
pub(crate) const STATUS: u32 = 0x0008;
pub(crate) const STATUS_LU: u32 = 1 << 1;
pub(crate) const MDIC: u32 = 0x0020;
/// A write to the control register of PHY 1 that enables negotiation and restarts it.
pub(crate) const MDIC_RESTART_NEGOTIATION: u32 = 1 << 26 | 1 << 21 | 0x1200;
pub(crate) const MDIC_OPERATION_AND_ADDRESS: u32 = 0x0FFF_0000;
pub(crate) const DTXSWC: u32 = 0x3500;
pub(crate) const DTXSWC_LOOPBACK: u32 = 1 << 31;
pub(crate) const RCTL: u32 = 0x0100;
pub(crate) const RCTL_EN: u32 = 1 << 1;
pub(crate) const EITR: std::ops::Range<u32> = 0x1680..0x1680 + 4 * 25;

/// Each queue has a block of registers from here on.
pub(crate) const RECEIVE_QUEUES: u32 = 0xC000;
pub(crate) const TRANSMIT_QUEUES: u32 = 0xE000;
pub(crate) const QUEUE_STRIDE: u32 = 0x40;

// Offsets in a queue's block.
pub(crate) const BASE_LOW: u32 = 0x00;
pub(crate) const BASE_HIGH: u32 = 0x04;
pub(crate) const LENGTH: u32 = 0x08;
pub(crate) const SRRCTL: u32 = 0x0C;
pub(crate) const HEAD: u32 = 0x10;
pub(crate) const TAIL: u32 = 0x18;
pub(crate) const QUEUE_CONTROL: u32 = 0x28;
pub(crate) const QUEUE_ENABLE: u32 = 1 << 25;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Receive,
    Transmit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Queue {
    pub(crate) direction: Direction,
    pub(crate) index: usize,
}

impl Queue {
    /// The queue that a register belongs to, and its offset in that queue's block.
    pub(crate) fn of(register: u32) -> Option<(Self, u32)> {
        let (direction, first, stride) = match register {
            0xC000..0xC400 => (Direction::Receive, RECEIVE_QUEUES, QUEUE_STRIDE),
            0xE000..0xE400 => (Direction::Transmit, TRANSMIT_QUEUES, QUEUE_STRIDE),
            // The first four queues also have the addresses of older chips.
            0x2800..0x2C00 => (Direction::Receive, 0x2800, 0x100),
            0x3800..0x3C00 => (Direction::Transmit, 0x3800, 0x100),
            _ => return None,
        };
        Some((Self { direction, index: ((register - first) / stride) as usize }, (register - first) % stride))
    }

    pub(crate) fn register(self, offset: u32) -> u32 {
        let first = if self.direction == Direction::Receive { RECEIVE_QUEUES } else { TRANSMIT_QUEUES };
        first + QUEUE_STRIDE * self.index as u32 + offset
    }
}

impl std::fmt::Display for Queue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} queue {}", if self.direction == Direction::Receive { "receive" } else { "transmit" }, self.index)
    }
}

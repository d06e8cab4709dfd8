//! Measuring how much stack an image uses.
//!
//! Each entry runs on a stack of its own whose top is painted. Imports are reached through a thunk that steps far
//! below the paint, so whatever is overwritten there was the driver's doing.

use std::arch::naked_asm;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::pages::{PAGE, Pages};
use super::{Kernel, lock};
use crate::exports;
use crate::os::{Protection, StackBounds};
use crate::violation::Checked;

/// The most that any callback takes.
pub(crate) const ARGUMENTS: usize = 7;

/// The kernel stack is a few pages, shared with NDIS and the virtual switch.
const LIMIT: usize = 4096;
const PAINTED: usize = 2 * LIMIT;
const PAINT: u64 = 0x5354_4143_4B21_A55A;
const THUNK_STEP: usize = 64 << 10;
/// A power of two and the stack's alignment, so that the thunk can find the top from any stack pointer.
const STACK_BYTES: usize = 2 << 20;
/// Above the driver's frames: the last import's return address, and the callback's arguments.
const HEADROOM: usize = 256;

/// The deepest use so far, by entry point.
pub(crate) type StackUse = BTreeMap<&'static str, usize>;

struct Stack {
    _pages: Pages,
    top: usize,
}

thread_local! {
    static STACKS: RefCell<Vec<Stack>> = const { RefCell::new(Vec::new()) };
    static NESTING: Cell<usize> = const { Cell::new(0) };
}

/// The top of the stack for a nesting level.
fn stack_top(level: usize) -> usize {
    STACKS.with_borrow_mut(|stacks| {
        if stacks.len() == level {
            let pages = Pages::reserve(2 * STACK_BYTES);
            let bottom = pages.start().next_multiple_of(STACK_BYTES);
            pages.protect(bottom + PAGE - pages.start(), STACK_BYTES - PAGE, Protection::ReadWrite);
            stacks.push(Stack { _pages: pages, top: bottom + STACK_BYTES });
            // SAFETY: the stack is new.
            unsafe { paint_of(bottom + STACK_BYTES) }.fill(PAINT);
        }
        stacks[level].top
    })
}

/// # Safety
/// `top` is a stack's, and nothing is running on it.
unsafe fn paint_of<'a>(top: usize) -> &'a mut [u64] {
    // SAFETY: the range lies inside the stack.
    unsafe { std::slice::from_raw_parts_mut((top - HEADROOM - PAINTED) as *mut u64, PAINTED / 8) }
}

/// Where in the image the innermost entry last called an import from.
pub(crate) fn last_caller() -> Option<usize> {
    let top = stack_top(NESTING.get().checked_sub(1)?);
    // SAFETY: the thunk keeps it in the stack's last word.
    Some(unsafe { ((top - 8) as *const usize).read() })
}

/// After the driver has been abandoned, its stacks are dirty.
pub(crate) fn forget_nesting() {
    NESTING.set(0);
    STACKS.take();
}

#[inline(always)]
pub(super) fn padded<const N: usize>(arguments: [usize; N]) -> [usize; ARGUMENTS] {
    const { assert!(N <= ARGUMENTS) };
    std::array::from_fn(|index| arguments.get(index).copied().unwrap_or(0))
}

/// On this thread's own stack.
///
/// # Safety
/// As [`Kernel::call`].
#[inline(always)]
pub(super) unsafe fn call_here(function: usize, [a, b, c, d, e, f, g]: [usize; ARGUMENTS]) -> usize {
    type Callback = unsafe extern "win64" fn(usize, usize, usize, usize, usize, usize, usize) -> usize;
    // SAFETY: in this convention the caller cleans up, so surplus arguments do no harm.
    unsafe { std::mem::transmute::<usize, Callback>(function)(a, b, c, d, e, f, g) }
}

impl Kernel {
    /// On a painted stack of its own.
    ///
    /// # Safety
    /// As [`Kernel::call`].
    #[inline(never)]
    pub(super) unsafe fn call_measured(
        &self,
        name: &'static str,
        function: usize,
        arguments: &[usize; ARGUMENTS],
    ) -> Checked<usize> {
        let level = NESTING.replace(NESTING.get() + 1);
        let top = stack_top(level);
        // SAFETY: this level's stack is free before the call and after it.
        let (status, paint) = unsafe {
            ((top - 8) as *mut usize).write(0);
            let outer = StackBounds::current();
            StackBounds::of(top - STACK_BYTES + PAGE..top).apply();
            let status = switch_and_call(function, arguments, top - HEADROOM);
            outer.apply();
            (status, paint_of(top))
        };
        NESTING.set(level);
        let is_clean = |words: &[u64; 8]| words.iter().fold(0, |dirt, word| dirt | (word ^ PAINT)) == 0;
        let lines = paint.as_chunks().0.iter().take_while(|words| is_clean(words)).count();
        let clean = lines * 8 + paint[lines * 8..].iter().take_while(|word| **word == PAINT).count();
        paint[clean..].fill(PAINT);
        let used = PAINTED - clean * 8;
        lock(&self.stack_use).entry(name).and_modify(|most| *most = used.max(*most)).or_insert(used);
        advise!(used <= LIMIT, "STACK", "{name} used {used} bytes of stack or more; the limit is {LIMIT}");
        Ok(status)
    }
}

/// Calls a win64 `function` with `stack` as its stack pointer.
#[unsafe(naked)]
unsafe extern "sysv64" fn switch_and_call(function: usize, arguments: &[usize; ARGUMENTS], stack: usize) -> usize {
    naked_asm!(
        "push rbp",
        "mov rbp, rsp",
        "mov rsp, rdx",
        "mov rax, [rsi + 32]",
        "mov [rsp + 32], rax",
        "mov rax, [rsi + 40]",
        "mov [rsp + 40], rax",
        "mov rax, [rsi + 48]",
        "mov [rsp + 48], rax",
        "mov rcx, [rsi]",
        "mov rdx, [rsi + 8]",
        "mov r8, [rsi + 16]",
        "mov r9, [rsi + 24]",
        "call rdi",
        "leave",
        "ret",
    )
}

/// Calls the import in R11 far below the caller's frame, with up to eight arguments.
#[unsafe(naked)]
unsafe extern "win64" fn step_down() {
    naked_asm!(
        "mov r10, rsp", "or r10, {last_byte}", "mov rax, [rsp]", "mov [r10 - 7], rax",
        "mov r10, rsp",
        "sub rsp, {step} + 8",
        "mov [rsp + 64], r10",
        "mov rax, [r10 + 40]", "mov [rsp + 32], rax",
        "mov rax, [r10 + 48]", "mov [rsp + 40], rax",
        "mov rax, [r10 + 56]", "mov [rsp + 48], rax",
        "mov rax, [r10 + 64]", "mov [rsp + 56], rax",
        "call r11",
        "mov rsp, [rsp + 64]",
        "ret",
        last_byte = const STACK_BYTES - 1,
        step = const THUNK_STEP,
    )
}

/// The address by which a measured image reaches one of the host's exports.
pub(crate) fn thunk_for(address: usize) -> usize {
    const THUNK_BYTES: usize = 32;
    static THUNKS: LazyLock<Pages> = LazyLock::new(|| {
        let mut code = Vec::new();
        for export in exports::all() {
            // mov r11, export; mov rax, step_down; jmp rax
            let step_down = step_down as *const () as usize;
            code.extend(
                [
                    &[0x49, 0xBB][..],
                    &export.address.to_le_bytes(),
                    &[0x48, 0xB8],
                    &step_down.to_le_bytes(),
                    &[0xFF, 0xE0],
                ]
                .concat(),
            );
            code.resize(code.len().next_multiple_of(THUNK_BYTES), 0xCC);
        }
        Pages::executing(&code)
    });
    // The stack probe has a convention of its own, and belongs to the driver's frame.
    let index = exports::all().iter().position(|export| export.address == address && export.name != "__chkstk");
    index.map_or(address, |index| THUNKS.start() + index * THUNK_BYTES)
}

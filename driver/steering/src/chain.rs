//! The only code that links things: a list as NDIS passes one, and a counted first-in, first-out chain.

#![allow(unsafe_code, reason = "linked lists")]

use core::mem::ManuallyDrop;
use core::ptr::{NonNull, null_mut};

/// Owns a node that has room for a link.
///
/// # Safety
/// A node stays in place, and only a list uses its link while the list has it.
pub unsafe trait Linked: Sized {
    type Node;
    fn into_node(self) -> NonNull<Self::Node>;
    /// # Safety
    /// The node is of this type, and the caller owns it.
    unsafe fn from_node(node: NonNull<Self::Node>) -> Self;
    /// # Safety
    /// As [`Self::from_node`].
    unsafe fn link(node: *mut Self::Node) -> *mut *mut Self::Node;
}

/// Of unknown length, and taken from the front. Invariant: it owns the nodes from this one up to a null link.
pub struct List<T: Linked>(*mut T::Node);

impl<T: Linked> List<T> {
    /// # Safety
    /// The invariant holds.
    pub unsafe fn from_raw(first: *mut T::Node) -> Self {
        Self(first)
    }

    pub fn into_raw(self) -> *mut T::Node {
        ManuallyDrop::new(self).0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_null()
    }

    pub fn push_front(&mut self, item: T) {
        let node = item.into_node().as_ptr();
        // SAFETY: the item was owned.
        unsafe { *T::link(node) = self.0 };
        self.0 = node;
    }

    pub fn peek<R>(&self, look: impl FnOnce(&T) -> R) -> Option<R> {
        // SAFETY: by the invariant. The item is only lent.
        NonNull::new(self.0).map(|first| look(&ManuallyDrop::new(unsafe { T::from_node(first) })))
    }

    /// Cuts off the front, up to the first item that is not wanted. It writes no link but the one that it cuts, so
    /// that nodes from another processor stay in that one's cache.
    #[inline(always)]
    pub fn take_front_while(&mut self, mut is_wanted: impl FnMut(&T) -> bool) -> Chain<T> {
        let (first, mut next, mut last, mut length) = (self.0, self.0, null_mut(), 0usize);
        // SAFETY: by the invariant. The items are only lent.
        unsafe {
            while let Some(node) = NonNull::new(next)
                && is_wanted(&ManuallyDrop::new(T::from_node(node)))
            {
                (last, next, length) = (next, *T::link(next), length.wrapping_add(1));
            }
        }
        self.0 = next;
        if last.is_null() {
            return Chain::default();
        }
        if !self.is_empty() {
            // SAFETY: it was in the list.
            unsafe { *T::link(last) = null_mut() };
        }
        Chain { list: Self(first), last, length }
    }

    #[inline(never)]
    fn drop_items(&mut self) {
        self.for_each(drop);
    }
}

impl<T: Linked> Default for List<T> {
    fn default() -> Self {
        Self(null_mut())
    }
}

impl<T: Linked> Iterator for List<T> {
    type Item = T;
    fn next(&mut self) -> Option<T> {
        let first = NonNull::new(self.0)?;
        // SAFETY: by the invariant, and the node leaves the list here.
        unsafe {
            self.0 = *T::link(self.0);
            Some(T::from_node(first))
        }
    }
}

impl<T: Linked> Drop for List<T> {
    fn drop(&mut self) {
        if core::mem::needs_drop::<T>() && !self.is_empty() {
            self.drop_items();
        }
    }
}

/// Invariant: `list` has `length` items, and `last` ends it unless it is empty.
pub struct Chain<T: Linked> {
    list: List<T>,
    last: *mut T::Node,
    length: usize,
}

// SAFETY: the chain owns its items.
unsafe impl<T: Linked + Send> Send for Chain<T> {}

impl<T: Linked> Default for Chain<T> {
    fn default() -> Self {
        Self { list: List::default(), last: null_mut(), length: 0 }
    }
}

impl<T: Linked> From<T> for Chain<T> {
    fn from(item: T) -> Self {
        let mut list = List::default();
        list.push_front(item);
        Self { last: list.0, list, length: 1 }
    }
}

impl<T: Linked> Chain<T> {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn append(&mut self, other: impl Into<Self>) {
        let Self { list, last, length } = other.into();
        if list.is_empty() {
            return;
        }
        // SAFETY: by the invariant, the chain owns its last node.
        unsafe {
            let end = if self.is_empty() { &raw mut self.list.0 } else { T::link(self.last) };
            *end = list.into_raw();
        }
        (self.last, self.length) = (last, self.length.wrapping_add(length));
    }

    pub fn prepend(&mut self, other: impl Into<Self>) {
        let rest = core::mem::replace(self, other.into());
        self.append(rest);
    }

    pub(crate) fn peek<R>(&self, look: impl FnOnce(&T) -> R) -> Option<R> {
        self.list.peek(look)
    }

    pub fn pop(&mut self) -> Option<T> {
        self.list.next().inspect(|_| self.length = self.length.wrapping_sub(1))
    }

    /// As [`List::take_front_while`].
    #[inline(always)]
    pub fn take_front_while(&mut self, is_wanted: impl FnMut(&T) -> bool) -> Self {
        let front = self.list.take_front_while(is_wanted);
        self.length = self.length.wrapping_sub(front.length);
        front
    }

    /// Takes up to `most` items.
    pub fn take_front(&mut self, most: usize) -> Self {
        let mut places = 0..most;
        if self.length <= most { core::mem::take(self) } else { self.take_front_while(|_| places.next().is_some()) }
    }
}

impl<T: Linked> IntoIterator for Chain<T> {
    type Item = T;
    type IntoIter = List<T>;
    fn into_iter(self) -> List<T> {
        self.list
    }
}

impl<T: Linked> Extend<T> for Chain<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.append(item));
    }
}

impl<T: Linked> FromIterator<T> for Chain<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut chain = Self::default();
        chain.extend(items);
        chain
    }
}

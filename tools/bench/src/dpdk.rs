//! DPDK's `rte_softrss_be`, through `dpdk.c`.

#![allow(unsafe_code, reason = "calls into a C library")]

use std::path::Path;

use anyhow::{Context, Result};
use libloading::Library;

use crate::workload::{self, KEYS};

type PrepareKey = unsafe extern "C" fn(*const u32, *mut u32);
type HashAll = unsafe extern "C" fn(*const u32, *const u32, usize, *mut u32);

#[derive(Clone, Copy)]
pub struct Function {
    /// Of each flow.
    words: usize,
    hash_all: HashAll,
}

pub struct Dpdk {
    keys: Vec<[u32; 10]>,
    pub ipv4: Function,
    pub ipv6: Function,
    /// `None` if this processor cannot run it.
    pub ipv4_bmi: Option<Function>,
    _library: Library,
}

impl Dpdk {
    pub fn load(path: &Path) -> Result<Self> {
        // SAFETY: the library is `dpdk.c`, whose functions have these signatures and take keys of ten words.
        unsafe {
            let library = Library::new(path).context("cannot load the peer")?;
            let prepare: PrepareKey = *library.get(b"peer_prepare_key")?;
            let mut keys = vec![[0; 10]; KEYS];
            for (number, prepared) in keys.iter_mut().enumerate() {
                let words: Vec<u32> =
                    workload::key(number).as_chunks().0.iter().map(|word| u32::from_ne_bytes(*word)).collect();
                prepare(words.as_ptr(), prepared.as_mut_ptr());
            }
            let function =
                |name: &[u8], words| library.get(name).map(|hash_all| Function { words, hash_all: *hash_all });
            let (ipv4, ipv6) = (function(b"peer_hash_ipv4", 3)?, function(b"peer_hash_ipv6", 9)?);
            let ipv4_bmi = Some(function(b"peer_hash_ipv4_bmi", 3)?).filter(|_| is_x86_feature_detected!("bmi2"));
            Ok(Self { keys, ipv4, ipv6, ipv4_bmi, _library: library })
        }
    }

    /// `tuples` is in host order. Flow `i` uses key `i % 64`.
    pub fn hash_all(&self, function: Function, tuples: &[u32], hashes: &mut [u32]) {
        assert_eq!(tuples.len(), function.words * hashes.len());
        // SAFETY: the lengths are as the function expects.
        unsafe { (function.hash_all)(tuples.as_ptr(), self.keys.as_ptr().cast(), hashes.len(), hashes.as_mut_ptr()) };
    }
}

//! The hash alone: ours, DPDK's, and per-byte lookup tables.

use std::hint::black_box;

use anyhow::{Result, ensure};
use conform::frames::Flow;
use conform::reference::toeplitz;
use rss::{Addresses, HashTypes, Hasher, Key};

use crate::dpdk::{Dpdk, Function};
use crate::timing::Measure;
use crate::workload::{self, FLOWS, KEYS};

/// Checks first that `hash_all` gives the hashes of the definition.
fn checked<'a>(
    name: &'static str,
    inputs: &[Vec<u8>],
    mut hash_all: impl FnMut(&mut [u32]) + 'a,
) -> Result<Measure<'a>> {
    let mut hashes = vec![0; FLOWS];
    hash_all(&mut hashes);
    let expected = inputs.iter().enumerate().map(|(flow, input)| toeplitz(&workload::key(flow % KEYS), input));
    ensure!(expected.eq(hashes.iter().copied()), "{name} gives wrong hashes");
    Ok(Measure::of_passes(name, FLOWS, move || {
        hash_all(black_box(&mut hashes));
        Ok(())
    }))
}

/// For inputs of `N` bytes, of which an address has `ADDRESS`.
fn ours<const N: usize, const ADDRESS: usize>(
    name: &'static str,
    inputs: &[Vec<u8>],
    addresses: impl for<'a> Fn(&'a [u8; ADDRESS], &'a [u8; ADDRESS]) -> Addresses<'a> + 'static,
) -> Result<Measure<'static>> {
    let keys: [Key; KEYS] = std::array::from_fn(|number| Key::new(&workload::key(number)));
    let (hasher, bytes) = (Hasher::detect(), inputs.concat());
    checked(name, inputs, move |hashes| {
        for (flow, (hash, input)) in hashes.iter_mut().zip(bytes.as_chunks::<N>().0).enumerate() {
            let [source, destination, ..] = input.as_chunks().0 else { continue };
            let input = rss::Flow {
                hash_type: HashTypes::empty(),
                addresses: addresses(source, destination),
                ports: input.last_chunk(),
            };
            *hash = hasher.hash(&keys[flow % KEYS], &input);
        }
    })
}

fn dpdk<'a>(name: &'static str, inputs: &[Vec<u8>], library: &'a Dpdk, function: Function) -> Result<Measure<'a>> {
    let tuples: Vec<u32> = inputs.concat().as_chunks().0.iter().map(|word| u32::from_be_bytes(*word)).collect();
    checked(name, inputs, move |hashes| library.hash_all(function, &tuples, hashes))
}

/// For each key, the hash of every value of each of the 12 bytes.
fn byte_tables(inputs: &[Vec<u8>]) -> Result<Measure<'static>> {
    let table = |number| -> [[u32; 256]; 12] {
        let key = workload::key(number);
        std::array::from_fn(|place| {
            std::array::from_fn(|value| toeplitz(&key, &[vec![0; place], vec![value as u8]].concat()))
        })
    };
    let (tables, bytes): (Vec<_>, _) = ((0..KEYS).map(table).collect(), inputs.concat());
    checked("tables_ipv4", inputs, move |hashes| {
        for (flow, (hash, input)) in hashes.iter_mut().zip(bytes.as_chunks::<12>().0).enumerate() {
            *hash =
                tables[flow % KEYS].iter().zip(input).fold(0, |hash, (table, byte)| hash ^ table[usize::from(*byte)]);
        }
    })
}

pub fn measures(library: &Dpdk) -> Result<Vec<Measure<'_>>> {
    let [ipv4, ipv6] = [Flow::v4, Flow::v6]
        .map(|make| workload::flows(make).map(|flow| flow.addresses_and_ports()).collect::<Vec<_>>());
    let mut measures = vec![
        dpdk("dpdk_ipv4", &ipv4, library, library.ipv4)?,
        ours::<12, 4>("hash_ipv4", &ipv4, |source, destination| Addresses::V4 { source, destination })?,
        byte_tables(&ipv4)?,
        dpdk("dpdk_ipv6", &ipv6, library, library.ipv6)?,
        ours::<36, 16>("hash_ipv6", &ipv6, |source, destination| Addresses::V6 { source, destination })?,
    ];
    measures.extend(library.ipv4_bmi.map(|function| dpdk("dpdk_ipv4_bmi", &ipv4, library, function)).transpose()?);
    Ok(measures)
}

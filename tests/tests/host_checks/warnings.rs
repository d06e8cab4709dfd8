//! Advice and waived rules, which a lenient machine takes as warnings.

use ndis_abi::*;
use ndis_host::{Leniency, Machine, Violation};

use crate::imports::*;
use crate::miniport::*;

/// The outcome, and the warnings.
fn run_waiving(rules: &[&str], is_advice_fatal: bool, miniport: Miniport) -> (Result<(), Violation>, Vec<String>) {
    let leniency = Leniency::new(rules.iter().map(|rule| rule.to_string()), is_advice_fatal);
    let outcome = run_on(Machine { leniency: Some(leniency.clone()), ..Machine::with_processors(2) }, miniport);
    (outcome, leniency.take_warnings().iter().map(Violation::to_string).collect())
}

const UNADVISED: Miniport = Miniport {
    returned: |nbl| unsafe {
        (0..3).for_each(|_| _ = KeGetCurrentIrql());
        NdisFreeMemory(NdisAllocateMemoryWithTagPriority(adapter(), 0, 1, 0), 0, 0);
        NdisMIndicateStatusEx(adapter(), &NDIS_STATUS_INDICATION::EMPTY);
        free_nbl(nbl);
    },
    ..RIGHT
};

#[test]
fn advice_is_a_warning_given_once() {
    let (outcome, warnings) = run_waiving(&[], false, UNADVISED);
    assert_eq!(outcome, Ok(()));
    assert_eq!(
        warnings,
        [
            "rule VT-5 broken: the IRQL is read although a flag states it (in KeGetCurrentIrql, during ReturnNetBufferLists)",
            "rule POOL broken: an allocation of 0 bytes (in NdisAllocateMemoryWithTagPriority, during ReturnNetBufferLists)",
            "rule HANDLE broken: a status indication has no source handle (in NdisMIndicateStatusEx, during ReturnNetBufferLists)",
        ]
    );
}

#[test]
fn advice_can_be_made_fatal_but_for_what_is_waived() {
    let (outcome, warnings) = run_waiving(&["vt-5"], true, UNADVISED);
    assert_eq!((outcome.unwrap_err().rule, warnings.len()), ("POOL", 1));
}

#[test]
fn a_rule_stops_a_lenient_machine_unless_it_is_waived() {
    let leaking = Miniport { restart: || (allocate(8), OK).1, ..RIGHT };
    assert_eq!(run_waiving(&["POOL"], false, leaking).0.unwrap_err().rule, "LEAK");
    let expected = "rule LEAK broken: Unload left 1 allocated, such as a pool block of 8 bytes tagged \"Test\"";
    assert_eq!(run_waiving(&["LEAK"], false, leaking), (Ok(()), vec![expected.into()]));
}

#[test]
fn what_the_host_relies_on_cannot_be_waived() {
    let twice = Miniport { send: |nbl| (0..2).for_each(|_| complete(nbl, OK)), ..RIGHT };
    let violation = run_waiving(&["TX-1"], false, twice).0.unwrap_err();
    assert!(violation.detail.ends_with("the rule is waived, but the host cannot go on from here"), "{violation}");
}

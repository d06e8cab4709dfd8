//! What the host owes a VPort's RSS requests: tolerated by default, and refused in strict mode.

use super::prelude::*;
use super::rss::{Parameters, as_revision_2, table_only};

cases! { "promises" if OURS:
    a_changed_hash_is_applied_by_default "RSS-14 D-12",
    other_broken_promises_are_tolerated_by_default "D-32 D-14 D-18 RSS-10",
    strict_mode_keeps_the_hash_static "RSS-14 D-12 D-32",
    strict_mode_refuses_the_other_broken_promises "D-32 RSS-10 RSS-12 RSS-16",
    strict_mode_keeps_the_restricted_size_under_rss_v2 "D-32 RSS-19",
    strict_mode_spares_native_rss "D-32 RSS-20",
}

fn a_changed_hash_is_applied_by_default(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let rekeyed = Steering { key: OTHER_KEY, ..steering.clone() };
    testbed.ok(rekeyed.request(WEB))?;
    testbed.steers(WEB, &rekeyed)?;
    testbed.ok(disable_rss(Some(WEB)))?;
    testbed.ok(steering.request(WEB))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

/// VPort [`WEB`] with three queue pairs, or a narrow one's two, on [`sparse_machine`], under the restricted table size.
fn restricted(subject: &Subject, strictness: u32) -> Outcome<(Testbed, Steering)> {
    let testbed = subject.switched_on(sparse_machine(), &[RESTRICTED, ("StrictHostChecks", strictness)])?;
    let steering = testbed.fitted([2, 4, 6, 2], 4);
    testbed.add_vport(WEB, [2], testbed.pairs(3))?;
    testbed.ok(steering.request(WEB))?;
    Ok((testbed, steering))
}

fn other_broken_promises_are_tolerated_by_default(subject: &Subject) -> Outcome {
    let ((testbed, _), steering) = (restricted(subject, 0)?, Steering::new([1, 7], 5));
    testbed.ok(steering.request(WEB).edit(|rss: &mut Parameters| rss.BaseCpuNumber = 2))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn strict_mode_keeps_the_hash_static(subject: &Subject) -> Outcome {
    for keywords in [&[STRICT][..], &[STRICT, V2]] {
        let (testbed, steering) = subject.spreading(keywords)?;
        let moved = Steering::new([6, 7], 6).parameters();
        let changes =
            [Rss { key: Some(OTHER_KEY.into()), ..moved.clone() }, Rss { types: Some(NDIS_HASH_IPV4), ..moved }];
        for change in &changes {
            same("a changed hash", testbed.nic.set_rss(Some(WEB), change)?, NDIS_STATUS_INVALID_PARAMETER)?;
            testbed.steers(WEB, &steering)?;
        }
        testbed.nic.disable_rss(Some(WEB))?;
        same(
            "a changed hash after disabling",
            testbed.nic.set_rss(Some(WEB), &changes[0])?,
            NDIS_STATUS_INVALID_PARAMETER,
        )?;
        testbed.pins(WEB, 1)?;
        testbed.spread(WEB, &steering)?;

        testbed.add_vport(DB, [6], 2)?;
        let status =
            if testbed.limits().has_hash_per_vport { NDIS_STATUS_SUCCESS } else { NDIS_STATUS_INVALID_PARAMETER };
        same("another key on another VPort", testbed.nic.set_rss(Some(DB), &changes[0])?, status)?;
        testbed.finish()?;
    }
    Ok(())
}

fn strict_mode_refuses_the_other_broken_promises(subject: &Subject) -> Outcome {
    let (testbed, steering) = restricted(subject, 1)?;
    let good = testbed.fitted([6, 4, 2, 6], 2).request(WEB);
    let with_base = good.clone().edit(|rss: &mut Parameters| rss.BaseCpuNumber = 2);
    let broken = [
        as_revision_2(good),
        with_base.clone(),
        table_only(&testbed, WEB, testbed.wide_or(vec![2, 4, 5, 2], vec![2, 5])),
        testbed.fitted([2, 4, 6, 2], 0).request(WEB),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, broken)?;
    let half = testbed.wide_or(vec![2, 4], vec![2]);
    testbed.refuses(
        NDIS_STATUS_INVALID_LENGTH,
        [table_only(&testbed, WEB, half.clone()), table_only(&testbed, WEB, [2; 8])],
    )?;
    testbed.steers(WEB, &steering)?;

    // A part that is flagged unchanged is not judged.
    testbed.ok(with_base.edit(|rss: &mut Parameters| rss.Flags = NDIS_RSS_PARAM_FLAG_BASE_CPU_UNCHANGED))?;
    testbed.ok(table_only(&testbed, WEB, half.repeat(2)))?;
    testbed.ok(set_queue_pairs(WEB, half.len() as u32))?;
    testbed.ok(testbed.nic.rss_update(Some(WEB), &Rss { default: Some(Processor(6)), ..Rss::default() }))?;
    testbed.steers(WEB, &Steering::new(half, 6))?;
    testbed.finish()
}

fn strict_mode_keeps_the_restricted_size_under_rss_v2(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[STRICT, RESTRICTED, V2])?;
    for table in testbed.wide_or(vec![on([6, 7]), on([6; 8])], vec![on([6])]) {
        let status = testbed.nic.set_rss(Some(WEB), &Rss { table: Some(table), ..Rss::default() })?;
        same("a table of the wrong size", status, NDIS_STATUS_INVALID_LENGTH)?;
        testbed.steers(WEB, &steering)?;
    }
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &RssV2 { is_enabled: true, ..RssV2::default() }))?;
    testbed.finish()
}

fn strict_mode_spares_native_rss(subject: &Subject) -> Outcome {
    for keywords in [&[NATIVE, STRICT][..], &[NATIVE, STRICT, V2]] {
        let (testbed, rekeyed) = (subject.running(keywords)?, Steering { key: OTHER_KEY, ..Steering::new([1, 2], 1) });
        testbed.spread(None, &Steering::new([3, 4], 3))?;
        testbed.spread(None, &rekeyed)?;
        testbed.steers(HOST, &rekeyed)?;
        testbed.finish()?;
    }
    Ok(())
}

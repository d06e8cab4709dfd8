//! `--nic virtio`, for which the user brings the driver.

use crate::support::*;

#[test]
fn only_conform_takes_it_and_only_with_a_driver_and_its_inf() {
    for line in ["conform", "conform --driver a.sys", "replay in.pcap --driver a.sys", "explain in.pcap", "live"] {
        let folder = Folder::new();
        let finished = folder.put_example("two-vms").run(&format!("{line} --nic virtio"));
        finished.ends(2, &["only `vmmq conform` takes it, with --driver and --inf"]);
    }
}

//! `--nic virtio`, for which the user brings the driver.

use crate::support::*;

#[test]
fn only_conform_takes_it_and_only_with_a_driver() {
    for line in ["conform", "replay in.pcap", "explain in.pcap", "live", "replay in.pcap --driver missing.sys"] {
        let folder = Folder::new();
        let finished = folder.put_example("two-vms").run(&format!("{line} --nic virtio"));
        finished.ends(2, &["only `vmmq conform` takes it, with --driver and --inf"]);
    }
}

//! `vmmq device`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::cli::DeviceCommand;
use crate::console::{Results, excerpt, printable, printable_path};
use crate::failure::{Failure, Outcome};
use crate::setup_api::{Device, NeedsRestart};

const HARDWARE_ID: &str = r"root\vmmqnic";

pub fn run(command: &DeviceCommand) -> Outcome {
    let NeedsRestart(needs_restart) = match command {
        DeviceCommand::Add { inf } => add(&full_path(inf)?)?,
        DeviceCommand::List => print_ids(&ours()?).map(|()| NeedsRestart(false))?,
        DeviceCommand::Remove { instance_id } => {
            let device = find(ours()?, instance_id, "simulated NIC")?;
            device.remove().map_err(refused(format!("remove {}", excerpt(instance_id))))?
        }
        DeviceCommand::Install { inf, instance_id } => {
            let (path, mut device) = (full_path(inf)?, find(all()?, instance_id, "device")?);
            device.install(&path).map_err(refused(format!(
                "install {} on {}",
                printable_path(inf),
                excerpt(instance_id)
            )))?
        }
    };
    if needs_restart { Err(Failure::NeedsRestart) } else { Ok(()) }
}

fn add(inf: &Path) -> Outcome<NeedsRestart> {
    let mut device = Device::create(HARDWARE_ID).map_err(refused("create a device".into()))?;
    match device.install_first_driver(HARDWARE_ID, inf) {
        Ok(restart) => print_ids(&[device]).map(|()| restart),
        Err(error) => {
            let leftover = if device.remove().is_ok() { "" } else { ", nor remove the new device" };
            Err(refused(format!("install {}{leftover}", printable_path(inf)))(error))
        }
    }
}

fn all() -> Outcome<Vec<Device>> {
    Device::all().map_err(refused("list the devices".into()))
}

fn ours() -> Outcome<Vec<Device>> {
    Ok(all()?.into_iter().filter(|device| device.has_hardware_id(HARDWARE_ID)).collect())
}

fn find(devices: Vec<Device>, id: &str, kind: &str) -> Outcome<Device> {
    let found = devices.into_iter().find(|device| device.instance_id().is_ok_and(|own| own.eq_ignore_ascii_case(id)));
    found.ok_or_else(|| Failure::Unusable(format!("no {kind} has the instance id {}", excerpt(id))))
}

fn print_ids(devices: &[Device]) -> Outcome {
    let mut stdout = Results::new(true);
    for device in devices {
        writeln!(stdout, "{}", printable(&device.instance_id().map_err(refused("read an instance id".into()))?))?;
    }
    Ok(stdout.flush()?)
}

/// SetupAPI takes no relative path, and none in the `\\?\` form.
fn full_path(inf: &Path) -> Outcome<PathBuf> {
    std::fs::File::open(inf).and_then(|_| std::path::absolute(inf)).map_err(|error| Failure::in_file(inf, error))
}

fn refused(action: String) -> impl FnOnce(io::Error) -> Failure {
    move |error| {
        Failure::Unusable(match (error.kind(), error.raw_os_error()) {
            (io::ErrorKind::PermissionDenied, _) => format!("cannot {action}: run this as an administrator"),
            // SetupAPI's own codes have no text, and are documented in hex.
            (_, Some(code @ ..0)) => {
                format!(r"cannot {action}: SetupAPI error {code:#X}; see %windir%\inf\setupapi.dev.log")
            }
            _ => format!("cannot {action}: {error}"),
        })
    }
}

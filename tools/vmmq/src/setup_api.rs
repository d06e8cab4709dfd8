//! Devices and their drivers, through Windows' SetupAPI.

#![allow(unsafe_code, reason = "SetupAPI has no safe binding")]

use std::ffi::OsStr;
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};

use windows_sys::Win32::Devices::DeviceAndDriverInstallation::*;
use windows_sys::Win32::Foundation::{ERROR_FILE_EXISTS, ERROR_NO_MORE_ITEMS, INVALID_HANDLE_VALUE, MAX_PATH};
use windows_sys::core::BOOL;

/// Whether a change takes effect only when Windows next starts.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct NeedsRestart(pub bool);

fn wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

fn succeeded(result: BOOL) -> io::Result<()> {
    if result != 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn is(error: &io::Error, code: u32) -> bool {
    error.raw_os_error() == Some(code as i32)
}

/// A structure of SetupAPI's, with the size in its first member.
macro_rules! sized {
    ($type:ident) => {
        $type { cbSize: size_of::<$type>() as u32, ..Default::default() }
    };
}

/// A device information set.
struct Set(HDEVINFO);

impl Set {
    fn new(handle: HDEVINFO) -> io::Result<Self> {
        succeeded((handle != INVALID_HANDLE_VALUE as HDEVINFO).into()).map(|()| Self(handle))
    }
}

impl Drop for Set {
    fn drop(&mut self) {
        // SAFETY: the set is open.
        unsafe { SetupDiDestroyDeviceInfoList(self.0) };
    }
}

/// Invariant: `data` is an element of `set`, which is what the calls below need besides their buffers.
pub struct Device {
    set: std::rc::Rc<Set>,
    data: SP_DEVINFO_DATA,
}

impl Device {
    /// Registers a root-enumerated network device that has no driver yet.
    pub fn create(hardware_id: &str) -> io::Result<Self> {
        let (class, mut data) = (&GUID_DEVCLASS_NET, sized!(SP_DEVINFO_DATA));
        let ids: Vec<u8> = wide(hardware_id).into_iter().chain([0]).flat_map(u16::to_le_bytes).collect();
        // SAFETY: the strings are terminated, and the list's length is its own.
        unsafe {
            let set = Set::new(SetupDiCreateDeviceInfoList(class, null_mut()))?;
            succeeded(SetupDiCreateDeviceInfoW(
                set.0,
                wide("Net").as_ptr(),
                class,
                null(),
                null_mut(),
                DICD_GENERATE_ID,
                &mut data,
            ))?;
            succeeded(SetupDiSetDeviceRegistryPropertyW(
                set.0,
                &mut data,
                SPDRP_HARDWAREID,
                ids.as_ptr(),
                ids.len() as u32,
            ))?;
            succeeded(SetupDiCallClassInstaller(DIF_REGISTERDEVICE, set.0, &data))?;
            Ok(Self { set: set.into(), data })
        }
    }

    /// Of every class, present or not.
    pub fn all() -> io::Result<Vec<Self>> {
        // SAFETY: with this flag, no class and no enumerator need be given.
        let set =
            std::rc::Rc::new(Set::new(unsafe { SetupDiGetClassDevsW(null(), null(), null_mut(), DIGCF_ALLCLASSES) })?);
        let nth = |index| {
            let mut data = sized!(SP_DEVINFO_DATA);
            // SAFETY: the set is open.
            (unsafe { SetupDiEnumDeviceInfo(set.0, index, &mut data) } != 0).then(|| Self { set: set.clone(), data })
        };
        Ok((0..).map_while(nth).collect())
    }

    pub fn instance_id(&self) -> io::Result<String> {
        let mut id = [0; MAX_DEVICE_ID_LEN as usize + 1];
        // SAFETY: by the invariant, and the length is the buffer's.
        succeeded(unsafe {
            SetupDiGetDeviceInstanceIdW(self.set.0, &self.data, id.as_mut_ptr(), id.len() as u32, null_mut())
        })?;
        Ok(String::from_utf16_lossy(&id).trim_end_matches('\0').into())
    }

    pub fn has_hardware_id(&self, id: &str) -> bool {
        // The longest list is REGSTR_VAL_MAX_HCID_LEN characters.
        let mut ids = [0u16; 1024];
        let (buffer, bytes) = (ids.as_mut_ptr().cast(), size_of_val(&ids) as u32);
        // SAFETY: as in `instance_id`. If it fails, the list stays empty.
        unsafe {
            SetupDiGetDeviceRegistryPropertyW(
                self.set.0,
                &self.data,
                SPDRP_HARDWAREID,
                null_mut(),
                buffer,
                bytes,
                null_mut(),
            )
        };
        String::from_utf16_lossy(&ids).split('\0').any(|own| own.eq_ignore_ascii_case(id))
    }

    pub fn remove(self) -> io::Result<NeedsRestart> {
        // SAFETY: by the invariant.
        succeeded(unsafe { SetupDiCallClassInstaller(DIF_REMOVE, self.set.0, &self.data) })?;
        Ok(NeedsRestart(self.parameters().is_ok_and(|it| it.Flags & (DI_NEEDREBOOT | DI_NEEDRESTART) != 0)))
    }

    fn parameters(&self) -> io::Result<SP_DEVINSTALL_PARAMS_W> {
        let mut parameters = sized!(SP_DEVINSTALL_PARAMS_W);
        // SAFETY: by the invariant.
        succeeded(unsafe { SetupDiGetDeviceInstallParamsW(self.set.0, &self.data, &mut parameters) })
            .map(|()| parameters)
    }

    /// The driver that one INF has for this device, which is valid until the next call.
    fn driver_in(&mut self, inf: &[u16]) -> io::Result<SP_DRVINFO_DATA_V2_W> {
        let (mut parameters, mut driver) = (self.parameters()?, sized!(SP_DRVINFO_DATA_V2_W));
        let path =
            parameters.DriverPath.get_mut(..inf.len()).ok_or_else(|| io::Error::other("the INF's path is too long"))?;
        path.copy_from_slice(inf);
        parameters.Flags |= DI_ENUMSINGLEINF;
        parameters.FlagsEx |= DI_FLAGSEX_ALLOWEXCLUDEDDRVS;
        // SAFETY: by the invariant, and the path is terminated.
        unsafe {
            SetupDiDestroyDriverInfoList(self.set.0, &self.data, SPDIT_COMPATDRIVER);
            succeeded(SetupDiSetDeviceInstallParamsW(self.set.0, &self.data, &parameters))?;
            succeeded(SetupDiBuildDriverInfoList(self.set.0, &mut self.data, SPDIT_COMPATDRIVER))?;
            let is_found = SetupDiEnumDriverInfoW(self.set.0, &self.data, SPDIT_COMPATDRIVER, 0, &mut driver) != 0;
            is_found
                .then_some(driver)
                .ok_or_else(|| io::Error::other("the INF has no driver for this device and this Windows"))
        }
    }

    fn install_stored(&mut self, inf: &[u16]) -> io::Result<NeedsRestart> {
        let (driver, mut restart) = (self.driver_in(inf)?, 0);
        // SAFETY: by the invariant, and the driver is of the present list.
        succeeded(unsafe { DiInstallDevice(null_mut(), self.set.0, &self.data, &driver, 0, &mut restart) })?;
        Ok(NeedsRestart(restart != 0))
    }

    /// On this device alone, however the driver ranks. `inf` is absolute.
    pub fn install(&mut self, inf: &Path) -> io::Result<NeedsRestart> {
        let folder = std::env::var_os("windir").map(|windows| Path::new(&windows).join("INF"));
        let is_stored = folder.zip(inf.parent()).is_some_and(|(a, b)| same_file::is_same_file(a, b).unwrap_or(false));
        let (inf, mut stored, mut name) = (wide(inf), [0; MAX_PATH as usize], null_mut());
        if is_stored {
            return self.install_stored(&inf);
        }
        self.driver_in(&inf)?;
        // SAFETY: the path is terminated, and the length is the buffer's.
        let copied = succeeded(unsafe {
            SetupCopyOEMInfW(
                inf.as_ptr(),
                null(),
                SPOST_PATH,
                SP_COPY_NOOVERWRITE,
                stored.as_mut_ptr(),
                MAX_PATH,
                null_mut(),
                &mut name,
            )
        });
        let is_new = copied
            .map(|()| true)
            .or_else(|error| if is(&error, ERROR_FILE_EXISTS) { Ok(false) } else { Err(error) })?;
        let installed = self.install_stored(&stored);
        if installed.is_err() && is_new {
            // SAFETY: the name is the end of `stored`.
            unsafe { SetupUninstallOEMInfW(name, 0, null()) };
        }
        installed
    }

    /// For a device that was just created, in the way that Microsoft recommends. Its siblings keep a driver that is as
    /// good, and so their keywords.
    pub fn install_first_driver(&mut self, hardware_id: &str, inf: &Path) -> io::Result<NeedsRestart> {
        let (id, path, mut restart) = (wide(hardware_id), wide(inf), 0);
        self.driver_in(&path)?;
        // SAFETY: the strings are terminated.
        match succeeded(unsafe {
            UpdateDriverForPlugAndPlayDevicesW(null_mut(), id.as_ptr(), path.as_ptr(), 0, &mut restart)
        }) {
            // The driver store has one that is no worse.
            Err(error) if is(&error, ERROR_NO_MORE_ITEMS) => self.install(inf),
            outcome => outcome.map(|()| NeedsRestart(restart != 0)),
        }
    }
}

//! The functions that a driver may import, and the checks that every call to one gets.

use crate::kernel::{
    bug_checks, collections, context, dpc, etw, locks, memory, processors, strings, threads, time, waits, wdf,
    work_items,
};
use crate::ndis::{attributes, buffers, configuration, oid, other_roles, receive, registration, send, status};
use crate::pci::{self, dma, interrupts, plug_and_play, registers, scatter_gather};

/// Returns a violation from the enclosing function unless the condition holds. For what the host itself relies on, so
/// it cannot be waived.
macro_rules! guard {
    ($holds:expr, $rule:literal, $($detail:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err(violation!($rule, $($detail)+));
        }
    };
}

/// As `guard!`, but the host goes on if the rule is waived.
macro_rules! ensure {
    ($holds:expr, $rule:literal, $($detail:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            $crate::leniency::unless_tolerated(violation!($rule, $($detail)+), false)?;
        }
    };
}

/// As `ensure!`, for what neither Windows nor Driver Verifier would stop.
macro_rules! advise {
    ($holds:expr, $rule:literal, $($detail:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            $crate::leniency::unless_tolerated(violation!($rule, $($detail)+), true)?;
        }
    };
}

macro_rules! violation {
    ($rule:literal, $($detail:tt)+) => {
        $crate::violation::broken(const { $crate::violation::listed($rule) }, format_args!($($detail)+))
    };
}

/// Defines functions under their Windows names, for a linked driver, and lists them for the image loader.
///
/// A body has the machine as its first name and returns a `Checked`. Its pointers come from the driver and may be
/// bad: a fault while following one is caught and reported against the driver. That is the whole safety argument
/// for these bodies, so they run inside one `unsafe` block.
macro_rules! exports {
    ($($module:tt fn $name:ident($kernel:pat $(, $argument:ident: $type:ty)* $(,)?) $(-> $result:ty)?, $irql:ident $body:block)*) => {
        $(
            #[unsafe(no_mangle)]
            #[allow(non_snake_case, private_interfaces, unused_unsafe, clippy::macro_metavars_in_unsafe)]
            pub(crate) unsafe extern "win64" fn $name($($argument: $type),*) $(-> $result)? {
                // SAFETY: see the macro's description.
                $crate::kernel::context::imported(&stringify!($name), ndis_abi::$irql, #[inline(always)] |$kernel| unsafe { $body })
            }
        )*

        pub(crate) fn exports() -> Vec<$crate::exports::Export> {
            vec![$($crate::exports::Export { module: $module, name: stringify!($name), address: $name as *const () as usize }),*]
        }
    };
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Export {
    pub(crate) module: &'static str,
    pub(crate) name: &'static str,
    pub(crate) address: usize,
}

pub(crate) fn all() -> &'static [Export] {
    static ALL: std::sync::LazyLock<Vec<Export>> = std::sync::LazyLock::new(|| {
        let lists = [
            crate::image::binding::exports,
            bug_checks::exports,
            collections::exports,
            context::exports,
            dpc::exports,
            etw::exports,
            locks::exports,
            memory::exports,
            processors::exports,
            strings::exports,
            threads::exports,
            time::exports,
            waits::exports,
            work_items::exports,
            wdf::exports,
            crate::kernel::runtime::exports,
            attributes::exports,
            buffers::exports,
            configuration::exports,
            oid::exports,
            other_roles::exports,
            receive::exports,
            registration::exports,
            send::exports,
            status::exports,
            pci::configuration::exports,
            plug_and_play::exports,
            registers::exports,
            dma::exports,
            interrupts::exports,
            scatter_gather::exports,
        ];
        lists.iter().flat_map(|exports| exports()).collect()
    });
    &ALL
}

//! `ndis-abi` and the images' imports, against numbers measured from the WDK headers.

use end_to_end::images;
use ndis_abi::catalog;

/// The tables lack these: the WDK has no header for the KMDF loader, and the watchdog's structure was left out.
const UNMEASURED: [&str; 3] = ["WDF_BIND_INFO", "WDF_VERSION", "KDPC_WATCHDOG_INFORMATION"];
const LOADER: [&str; 2] = ["WdfVersionBind", "WdfVersionUnbind"];

fn rows(table: &str) -> Vec<Vec<&str>> {
    table.lines().skip(1).map(|line| line.split('\t').collect()).collect()
}

#[test]
fn every_structure_matches_the_headers() {
    let rows = rows(include_str!("../../abi/layouts.tsv"));
    for layout in catalog::layouts().filter(|layout| !UNMEASURED.contains(&layout.name)) {
        let own: Vec<_> = rows.iter().filter(|row| row[0] == layout.name).collect();
        let whole = own.first().unwrap_or_else(|| panic!("{} is not a WDK name", layout.name));
        assert_eq!(
            (whole[3], whole[4]),
            (&*layout.size.to_string(), &*format!("align {}", layout.align)),
            "{}",
            layout.name
        );
        for field in layout.fields.iter().filter(|field| !field.name.starts_with("_pad")) {
            // A union is measured member by member.
            let name = field.name.replace(' ', "");
            let members = own.iter().filter(|row| row[1] == name || row[1].starts_with(&format!("{name}.")));
            let extents = members.map(|row| (row[2].parse::<usize>().unwrap(), row[3].parse::<usize>().unwrap()));
            let measured = extents
                .map(|(offset, size)| offset..offset + size)
                .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
            assert_eq!(measured, Some(field.offset..field.offset + field.size), "{}.{name}", layout.name);
        }
    }
}

#[test]
fn every_bit_field_matches_the_headers() {
    let rows = rows(include_str!("../../abi/layouts.tsv"));
    for (structure, path, field) in catalog::bit_fields() {
        let measured = rows.iter().find(|row| row[..2] == [*structure, *path]).map(|row| row[4]);
        assert_eq!(measured, Some(&*format!("bits {}+{}", field.shift, field.width)), "{structure}.{path}");
    }
}

#[test]
fn every_constant_matches_the_headers() {
    let rows = rows(include_str!("../../abi/constants.tsv"));
    for (name, value) in catalog::constants() {
        let measured =
            rows.iter().find(|row| row[0] == *name).map(|row| u64::from_str_radix(&row[1][2..], 16).unwrap());
        assert_eq!(measured, Some(*value), "{name}");
    }
}

#[test]
fn windows_exports_every_import_from_the_module_named() {
    let (images, rows) = (images(), rows(include_str!("../../abi/functions.tsv")));
    assert!(
        images.iter().all(|image| image.imports().iter().any(|import| import.name == "NdisMRegisterMiniportDriver"))
    );
    for import in images.iter().flat_map(|image| image.imports()) {
        assert!(import.is_implemented(), "{}", import.name);
        let module = rows.iter().find(|row| row[0] == import.name).map(|row| row[1]);
        assert_eq!(
            module.or(LOADER.contains(&import.name).then_some("WDFLDR.SYS")),
            Some(import.module),
            "{}",
            import.name
        );
    }
}

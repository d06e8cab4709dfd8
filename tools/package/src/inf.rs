//! What a catalog needs to know of its INF.

use anyhow::{Context, Result, ensure};

/// The name that Windows will look for.
pub fn catalog_name(inf: &str) -> Result<&str> {
    let entry = entries(inf, "Version").find(|(key, _)| key.eq_ignore_ascii_case("CatalogFile"));
    entry.and_then(|(_, mut fields)| fields.next()).context("its INF has no CatalogFile")
}

/// Of every model, for every platform.
pub fn hardware_ids(inf: &str) -> Result<Vec<String>> {
    let mut ids = Vec::new();
    for (_, mut fields) in entries(inf, "Manufacturer") {
        let models = fields.next().unwrap_or_default();
        for section in fields.map(|platform| format!("{models}.{platform}")).chain([models.to_owned()]) {
            // The first field is the install section.
            for id in entries(inf, &section).flat_map(|(_, fields)| fields.skip(1)).map(String::from) {
                if !id.is_empty() && !ids.contains(&id) {
                    ids.push(id);
                }
            }
        }
    }
    ensure!(!ids.is_empty(), "its INF names no hardware id");
    Ok(ids)
}

/// A section's lines of the form `key = field, field`.
fn entries<'a>(inf: &'a str, section: &str) -> impl Iterator<Item = (&'a str, impl Iterator<Item = &'a str>)> {
    let heading = format!("[{section}]");
    let lines = inf.lines().map(|line| line.split(';').next().unwrap_or_default().trim());
    let body = lines.skip_while(move |line| !line.eq_ignore_ascii_case(&heading)).skip(1);
    let pairs = body.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    pairs.map(|(key, fields)| (key.trim(), fields.split(',').map(|field| field.trim().trim_matches('"'))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_come_from_every_platform_once() {
        let inf = "[manufacturer]\n%P% = M, NTamd64, NTarm64\n\
                   [M.NTamd64]\n%A% = Install, one, \"two\" ; , not this\n%B% = Install,, three\n\
                   [Other]\nx = y, z\n[m.ntarm64]\n%A% = Install, one, four\n";
        assert_eq!(hardware_ids(inf).unwrap(), ["one", "two", "three", "four"]);
    }
}

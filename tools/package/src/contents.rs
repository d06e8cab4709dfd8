//! Which files are in the package.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use der::Encode;

use crate::authenticode::Image;
use crate::signer::Signer;
use crate::{catalog, inf};

/// By their path in the package, with `/` after a folder.
pub type Contents = BTreeMap<String, Vec<u8>>;

pub fn gather(dist: &Path, sources: &Path, drivers: &[String], signer: &Signer) -> Result<Contents> {
    let mut contents = Contents::new();
    contents.insert("vmmq.exe".into(), read(dist, "vmmq.exe")?);
    contents.insert("vmmq.cer".into(), signer.certificate.to_der()?);
    for driver in drivers {
        contents.extend(signed_driver(dist, driver, signer).with_context(|| format!("cannot sign {driver}.sys"))?);
    }
    for name in ["LICENSE-MIT", "LICENSE-APACHE"] {
        contents.insert(name.into(), read(sources, name)?);
    }
    let scripts = sources.join("inf");
    for name in names(&scripts, &["ps1", "psm1", "mof"])?.into_iter().chain(["README.txt".into()]) {
        let text = String::from_utf8(read(&scripts, &name)?).with_context(|| format!("inf/{name} is not UTF-8"))?;
        contents.insert(name, text.lines().flat_map(|line| [line, "\r\n"]).collect::<String>().into());
    }
    let examples = sources.join("examples");
    for name in names(&examples, &["pcap", "pcapng", "toml"])? {
        contents.insert(format!("examples/{name}"), read(&examples, &name)?);
    }
    Ok(contents)
}

fn signed_driver(dist: &Path, driver: &str, signer: &Signer) -> Result<Contents> {
    let [sys, inf, cat, pdb] = ["sys", "inf", "cat", "pdb"].map(|extension| format!("{driver}.{extension}"));
    let image = Image::parse(read(dist, &sys)?)?;
    let text = String::from_utf8(read(dist, &inf)?).context("its INF is not UTF-8")?;
    let named = inf::catalog_name(&text)?;
    ensure!(named.eq_ignore_ascii_case(&cat), "its INF names the catalog {named:?}, not {cat}");
    let catalog = catalog::sign(driver, text.as_bytes(), &image, &inf::hardware_ids(&text)?, signer)?;
    let symbols = read(dist, &pdb)?;
    Ok([(sys, image.sign(signer)?), (inf, text.into()), (cat, catalog), (pdb, symbols)].into())
}

fn read(folder: &Path, name: &str) -> Result<Vec<u8>> {
    let path = folder.join(name);
    fs::read(&path).with_context(|| format!("cannot read {}", path.display()))
}

fn names(folder: &Path, extensions: &[&str]) -> Result<Vec<String>> {
    let unreadable = || format!("cannot read {}", folder.display());
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).with_context(unreadable)? {
        let name = entry.with_context(unreadable)?.file_name().to_string_lossy().into_owned();
        if name.rsplit_once('.').is_some_and(|(_, extension)| extensions.contains(&extension)) {
            names.push(name);
        }
    }
    Ok(names)
}

//! An adapter's registry keywords, and what installing an INF makes of them.

use std::collections::BTreeMap;

use crate::inf::{Entry, Inf, InfError};

#[derive(Clone, Debug, PartialEq, Eq)]
struct Value {
    text: String,
    /// The text is then the number in decimal.
    is_dword: bool,
}

/// Names are compared without regard to case, as the registry does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Keywords(BTreeMap<String, Value>);

impl Keywords {
    /// What installing the INF on x64 leaves in the adapter's key. Binary values and subkeys are left out.
    ///
    /// Of several models, the one is installed whose id starts with `hardware_id`, in capitals, or else the first.
    pub fn from_inf(inf: &str, hardware_id: Option<&str>) -> Result<Self, InfError> {
        let written = install(inf, hardware_id)?;
        // An optional keyword starts as "not present", whatever its default.
        let required = advanced_tab(&written).into_iter().filter(|keyword| keyword.value("optional") != Some("1"));
        let defaults = required.filter_map(|keyword| Some((keyword.value("default")?.to_owned(), keyword.name)));
        let mut keywords = defaults.fold(Self::default(), |keywords, (default, name)| keywords.with(&name, default));
        let direct = written.into_iter().filter(|one| one.subkey.is_empty());
        keywords.0.extend(direct.map(|one| (one.name.to_ascii_lowercase(), one.value)));
        Ok(keywords)
    }

    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.insert(name.to_ascii_lowercase(), Value { text: value.to_string(), is_dword: false });
        self
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(&name.to_ascii_lowercase()).map(|value| value.text.as_str())
    }

    /// The value, if it is stored as a number and not as text.
    pub(crate) fn dword(&self, name: &str) -> Option<u32> {
        self.0.get(&name.to_ascii_lowercase()).filter(|value| value.is_dword)?.text.parse().ok()
    }
}

/// One entry of the Advanced tab.
#[derive(Clone, Debug)]
pub struct InfKeyword {
    pub name: String,
    values: BTreeMap<String, String>,
    /// The values of an enumeration.
    pub choices: Vec<String>,
}

impl InfKeyword {
    /// Such as `default`, `type`, `min` or `max`.
    pub fn value(&self, name: &str) -> Option<&str> {
        self.values.get(&name.to_ascii_lowercase()).map(String::as_str)
    }
}

/// What an INF's first model writes under `Ndi\params`.
pub fn inf_keywords(inf: &str) -> Result<Vec<InfKeyword>, InfError> {
    Ok(advanced_tab(&install(inf, None)?))
}

fn advanced_tab(written: &[Written]) -> Vec<InfKeyword> {
    let (mut keywords, mut places) = (Vec::new(), BTreeMap::new());
    for one in written {
        let path: Vec<&str> = one.subkey.split('\\').collect();
        let [ndi, params, name, ref below @ ..] = path[..] else { continue };
        if !ndi.eq_ignore_ascii_case("Ndi") || !params.eq_ignore_ascii_case("params") {
            continue;
        }
        let index = *places.entry(name.to_ascii_lowercase()).or_insert_with(|| {
            keywords.push(InfKeyword { name: name.into(), values: BTreeMap::new(), choices: Vec::new() });
            keywords.len() - 1
        });
        if below.is_empty() {
            keywords[index].values.insert(one.name.to_ascii_lowercase(), one.value.text.clone());
        } else {
            keywords[index].choices.push(one.name.clone());
        }
    }
    keywords
}

/// A value in or under the adapter's key.
struct Written {
    subkey: String,
    name: String,
    value: Value,
}

#[derive(Default)]
struct Registry {
    /// By subkey and name in lower case, each with its place in the order of writing.
    values: BTreeMap<(String, String), (usize, Written)>,
    writes: usize,
}

impl Registry {
    fn write(&mut self, subkey: &str, name: &str, value: Value) {
        self.writes += 1;
        let written = Written { subkey: subkey.into(), name: name.into(), value };
        self.values.insert((subkey.to_ascii_lowercase(), name.to_ascii_lowercase()), (self.writes, written));
    }

    /// One line of an add-registry section.
    fn add(&mut self, inf: &Inf, entry: &Entry) -> Result<(), InfError> {
        const BINARY: u32 = 0x1;
        const NO_CLOBBER: u32 = 0x2;
        const DELETE: u32 = 0x4;
        const KEY_ONLY: u32 = 0x10 | 0x2000;
        const OVERWRITE_ONLY: u32 = 0x20;
        const TYPE: u32 = 0xFFFF_0001;
        const DWORD: u32 = 0x1_0001;

        let fields = inf.fields(entry)?;
        let [root, subkey, name, flags, text] =
            std::array::from_fn(|index| fields.get(index).map_or("", String::as_str));
        if !root.eq_ignore_ascii_case("HKR") {
            return Ok(());
        }
        let (flags, place) = (number(entry, flags)?, (subkey.to_ascii_lowercase(), name.to_ascii_lowercase()));
        let spares = if self.values.contains_key(&place) { NO_CLOBBER } else { OVERWRITE_ONLY };
        if flags & (KEY_ONLY | spares) != 0 {
            return Ok(());
        }
        if flags & DELETE != 0 {
            self.values.remove(&place);
        } else if flags & TYPE == DWORD {
            self.write(subkey, name, dword(entry, fields.get(4..).unwrap_or_default())?);
        } else if flags & BINARY == 0 {
            self.write(subkey, name, Value { text: text.into(), is_dword: false });
        }
        Ok(())
    }
}

fn number(entry: &Entry, text: &str) -> Result<u32, InfError> {
    let parsed = match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None if text.is_empty() => Some(0),
        None => text.parse().ok().or_else(|| text.parse().ok().map(i32::cast_unsigned)),
    };
    parsed.ok_or_else(|| entry.error(format!("`{text:.80}` is not a 32-bit number")))
}

/// One number, or its four bytes.
fn dword(entry: &Entry, fields: &[String]) -> Result<Value, InfError> {
    let byte = |text: &String| u8::from_str_radix(text.trim_start_matches("0x"), 16).ok();
    let bytes = fields.iter().map(byte).collect::<Option<Vec<u8>>>().and_then(|bytes| bytes.try_into().ok());
    let first = || number(entry, fields.first().map_or("", String::as_str));
    Ok(Value { text: bytes.map(u32::from_le_bytes).map_or_else(first, Ok)?.to_string(), is_dword: true })
}

fn install(text: &str, hardware_id: Option<&str>) -> Result<Vec<Written>, InfError> {
    /// The directives of a network INF's install section that become values.
    const KEPT: [&str; 5] = ["Characteristics", "BusType", "*IfType", "*MediaType", "*PhysicalMediaType"];
    /// Sections may name each other so often that the work would have no end.
    const MOST_ENTRIES: usize = 100_000;

    let (inf, mut registry) = (Inf::parse(text)?, Registry::default());
    let (own, mut sections) = (inf.install_section(hardware_id)?, Vec::new());
    for needs in own.iter().filter(|entry| entry.is("Needs")) {
        // One that is not here is in an INF that comes with Windows.
        sections.extend(inf.fields(needs)?.iter().filter_map(|name| inf.section(name)));
    }
    let mut entries = 0;
    let mut count = |more: usize| {
        entries += more;
        (entries <= MOST_ENTRIES).then_some(()).ok_or(InfError::File("installing it takes more than 100,000 entries"))
    };
    for directive in sections.into_iter().chain([own]).flatten() {
        count(1)?;
        if let Some(name) = KEPT.into_iter().find(|name| directive.is(name)) {
            registry.write("", name, dword(directive, &inf.fields(directive)?)?);
        } else if directive.is("AddReg") {
            for name in inf.fields(directive)?.iter().filter(|name| !name.is_empty()) {
                let section = inf.section_named_by(directive, name)?;
                count(1 + section.len())?;
                section.iter().try_for_each(|entry| registry.add(&inf, entry))?;
            }
        }
    }
    let in_order: BTreeMap<usize, Written> = registry.values.into_values().collect();
    Ok(in_order.into_values().collect())
}

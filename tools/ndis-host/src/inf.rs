//! The syntax of an INF, and the way from its models to the section that installs an adapter on x64.

use std::collections::BTreeMap;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum InfError {
    #[error("line {0}: {1}")]
    Line(usize, String),
    #[error("{0}")]
    File(&'static str),
}

/// `key = field, field`, or fields alone.
#[derive(Clone, Debug, Default)]
pub(crate) struct Entry {
    line: usize,
    key: String,
    fields: Vec<String>,
    has_open_quote: bool,
}

impl Entry {
    pub(crate) fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    pub(crate) fn error(&self, cause: String) -> InfError {
        InfError::Line(self.line, cause)
    }

    /// From a line that has lost its comment and gained its continuations.
    fn parse(line: usize, text: &str) -> Self {
        let (mut entry, mut field, mut blanks) = (Self { line, ..Self::default() }, String::new(), String::new());
        let mut characters = text.chars().peekable();
        while let Some(character) = characters.next() {
            match (character, entry.has_open_quote) {
                ('"', true) if characters.next_if_eq(&'"').is_some() => field.push('"'),
                ('"', _) => {
                    entry.has_open_quote ^= true;
                    field += &blanks;
                }
                (',', false) => entry.fields.push(std::mem::take(&mut field)),
                ('=', false) if entry.key.is_empty() && entry.fields.is_empty() => {
                    entry.key = std::mem::take(&mut field);
                }
                (_, false) if character.is_whitespace() => {
                    blanks.extend((!field.is_empty()).then_some(character));
                    continue;
                }
                _ => field.extend(blanks.chars().chain([character])),
            }
            blanks.clear();
        }
        entry.fields.push(field);
        entry
    }
}

/// A semicolon inside quotes or inside a %token% starts no comment.
fn without_comment(line: &str) -> &str {
    let (mut is_quoted, mut token_end) = (false, 0);
    for (at, character) in line.char_indices() {
        match character {
            _ if at < token_end => {}
            '"' => is_quoted ^= true,
            '%' if !is_quoted => {
                let rest = &line[at + 1..];
                let end = rest.find(['%', ' ', '\t', '"', ',']).filter(|end| rest[*end..].starts_with('%'));
                token_end = end.map_or(0, |end| at + end + 2);
            }
            ';' if !is_quoted => return &line[..at],
            _ => {}
        }
    }
    line
}

pub(crate) struct Inf {
    /// By their names in lower case, as are the strings.
    sections: BTreeMap<String, Vec<Entry>>,
    strings: BTreeMap<String, String>,
}

impl Inf {
    pub(crate) fn parse(text: &str) -> Result<Self, InfError> {
        let (mut sections, mut section) = (BTreeMap::<_, Vec<_>>::new(), String::new());
        let mut lines = (1..).zip(text.lines());
        while let Some((number, line)) = lines.next() {
            if let Some(name) = line.trim_start().strip_prefix('[') {
                let unclosed = || InfError::Line(number, "a section's name lacks its `]`".into());
                section = name.split_once(']').ok_or_else(unclosed)?.0.trim().to_lowercase();
                sections.entry(section.clone()).or_default();
                continue;
            }
            let mut whole = without_comment(line).trim().to_owned();
            while whole.ends_with('\\') {
                whole.truncate(whole.trim_end_matches('\\').len());
                whole += lines.next().map_or("", |(_, next)| without_comment(next).trim());
            }
            if !whole.is_empty() {
                sections.entry(section.clone()).or_default().push(Entry::parse(number, &whole));
            }
        }
        let strings = ["strings.0409", "strings"].into_iter().filter_map(|name| sections.get(name)).flatten();
        let strings = strings.map(|entry| (entry.key.to_lowercase(), entry.fields.join(","))).collect();
        let inf = Self { sections, strings };
        let version = inf.section("Version").ok_or(InfError::File("it has no [Version] section, so it is no INF"))?;
        for class in version.iter().filter(|entry| entry.is("Class")) {
            if !inf.fields(class)?[0].eq_ignore_ascii_case("Net") {
                return Err(class.error("its class is not Net, so it installs no network adapter".into()));
            }
        }
        Ok(inf)
    }

    pub(crate) fn section(&self, name: &str) -> Option<&[Entry]> {
        self.sections.get(&name.to_lowercase()).map(Vec::as_slice)
    }

    pub(crate) fn section_named_by(&self, entry: &Entry, name: &str) -> Result<&[Entry], InfError> {
        self.section(name).ok_or_else(|| entry.error(format!("there is no section [{name:.80}]")))
    }

    /// At least one, with every %token% replaced.
    pub(crate) fn fields(&self, entry: &Entry) -> Result<Vec<String>, InfError> {
        if entry.has_open_quote {
            return Err(entry.error("a quotation mark is not closed".into()));
        }
        entry.fields.iter().map(|field| self.expand(entry, field)).collect()
    }

    fn expand(&self, entry: &Entry, mut rest: &str) -> Result<String, InfError> {
        /// MAX_INF_STRING_LENGTH.
        const LONGEST: usize = 4096;
        let mut text = String::new();
        while let Some((before, (token, after))) =
            rest.split_once('%').and_then(|(before, after)| Some((before, after.split_once('%')?)))
        {
            text += before;
            match self.strings.get(&token.to_lowercase()) {
                _ if token.is_empty() => text.push('%'),
                Some(string) => text += string,
                // A directory's id.
                None if token.parse::<i32>().is_ok() => text += &format!("%{token}%"),
                None => return Err(entry.error(format!("[Strings] does not define %{token:.80}%"))),
            }
            if text.chars().count() > LONGEST {
                return Err(entry.error("a value is longer than 4,096 characters".into()));
            }
            rest = after;
        }
        Ok(text + rest)
    }

    /// Each manufacturer's models, for the latest x64 Windows that it names.
    fn models(&self) -> Result<Vec<&Entry>, InfError> {
        let mut names = BTreeMap::new();
        for entry in self.section("Manufacturer").unwrap_or_default() {
            let fields = self.fields(entry)?;
            let ranked = fields[1..].iter().filter_map(|decoration| Some((rank_on_x64(decoration)?, decoration)));
            match ranked.max() {
                Some((_, decoration)) => names.insert(format!("{}.{decoration}", fields[0]), entry),
                None if fields.len() == 1 => names.insert(fields[0].clone(), entry),
                None => None,
            };
        }
        let sections = names.iter().map(|(name, entry)| self.section_named_by(entry, name));
        let mut models: Vec<&Entry> = sections.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
        models.sort_by_key(|model| model.line);
        Ok(models)
    }

    /// Of the first model with an id that starts with `hardware_id`, or else of the first model.
    pub(crate) fn install_section(&self, hardware_id: Option<&str>) -> Result<&[Entry], InfError> {
        let models = self.models()?.into_iter().map(|model| Ok((model, self.fields(model)?)));
        let models = models.collect::<Result<Vec<_>, _>>()?;
        let is_wanted = |id: &String| hardware_id.is_some_and(|wanted| id.to_uppercase().starts_with(wanted));
        let chosen = models.iter().find(|(_, fields)| fields[1..].iter().any(is_wanted)).or(models.first());
        let (model, fields) = chosen.ok_or(InfError::File("its [Manufacturer] section leads to no model for x64"))?;
        let decorated = X64.iter().find_map(|platform| self.section(&format!("{}.{platform}", fields[0])));
        decorated.map_or_else(|| self.section_named_by(model, &fields[0]), Ok)
    }
}

/// The most specific first. A template still has `$ARCH$` in it.
const X64: [&str; 3] = ["ntamd64", "nt$arch$", "nt"];

/// Major version, minor version, build and how specific the platform is. `None` for another platform.
fn rank_on_x64(decoration: &str) -> Option<([u32; 3], usize)> {
    let parts: Vec<&str> = decoration.split('.').collect();
    let platform = X64.iter().rev().position(|platform| platform.eq_ignore_ascii_case(parts[0]))?;
    Some(([1, 2, 5].map(|index| parts.get(index).and_then(|part| part.parse().ok()).unwrap_or(0)), platform))
}

//! Mistakes that PowerShell would find only when the line runs, or never. Each lint returns what it finds.

use std::collections::BTreeSet;

use crate::syntax::{Call, Scope, Script, quoted};

struct Cmdlet {
    changes: bool,
    is_cdxml: bool,
    parameters: Vec<&'static str>,
}

fn cmdlet(name: &str) -> Option<Cmdlet> {
    let mut rows = include_str!("cmdlets.txt").lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let row = rows.find(|row| row.first() == Some(&name))?;
    let parameters = [&row[3..], &["ErrorAction"]].concat();
    Some(Cmdlet { changes: row[1] == "changes", is_cdxml: row[2] == "cdxml", parameters })
}

/// A script, and the functions that it has or imports.
struct Program<'a> {
    top: &'a Scope,
    functions: Vec<&'a Scope>,
}

impl<'a> Program<'a> {
    /// The three scripts, and `Vmmq.psm1`, which users import alone.
    fn all(scripts: &'a [Script]) -> impl Iterator<Item = Self> {
        let entries = scripts.iter().filter(|it| it.top.name.ends_with(".ps1") || it.top.name == "Vmmq.psm1");
        entries.map(move |entry| {
            let list = entry.top.text.lines().find(|line| line.contains("@('Vmmq',")).unwrap_or_default();
            let imported = |module: &&Script| quoted(list).any(|name| module.top.name == format!("{name}.psm1"));
            let files = scripts.iter().filter(imported).chain([entry]);
            Self { top: &entry.top, functions: files.flat_map(|file| &file.functions).collect() }
        })
    }

    fn function(&self, name: &str) -> Option<&'a Scope> {
        self.functions.iter().copied().find(|function| function.name == name)
    }

    fn changes_the_machine(&self, call: &Call) -> bool {
        const WRITERS: [&str; 8] =
            ["Start", "SetValue", "CreateSubKey", "DeleteValue", "DeleteSubKey", "DeleteSubKeyTree", "Add", "Remove"];
        match self.function(&call.name) {
            // The one run of a program that only reads.
            Some(_) if call.text == "Invoke-VmmqDevice -Vmmq $vmmq -Arguments @('list')" => false,
            Some(function) => {
                function.methods.iter().any(|method| WRITERS.contains(&method.as_str()))
                    || function.calls.iter().any(|call| self.changes_the_machine(call))
            }
            None => cmdlet(&call.name).is_none_or(|cmdlet| cmdlet.changes),
        }
    }
}

pub fn unknown_commands_and_parameters(scripts: &[Script]) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for program in Program::all(scripts) {
        for scope in program.functions.iter().chain([&program.top]) {
            for call in &scope.calls {
                let known: Vec<&str> = match (program.function(&call.name), cmdlet(&call.name)) {
                    (Some(function), None) => function.parameters.iter().map(String::as_str).collect(),
                    (None, Some(cmdlet)) => cmdlet.parameters,
                    _ => {
                        found.insert(format!("{} has no one command {}", program.top.name, call.name));
                        continue;
                    }
                };
                let unknown = call.parameters.iter().filter(|name| !known.contains(&name.as_str()));
                found.extend(unknown.map(|name| format!("{}: {} has no -{name}", scope.name, call.name)));
            }
        }
    }
    found
}

/// The one imported last would win.
pub fn functions_defined_twice(scripts: &[Script]) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    let names = scripts.iter().flat_map(|script| &script.functions).map(|function| function.name.clone());
    names.filter(|name| !seen.insert(name.to_lowercase())).collect()
}

/// Such a variable is silently null.
pub fn variables_never_set(scripts: &[Script]) -> BTreeSet<String> {
    const AUTOMATIC: [&str; 8] =
        ["_", "null", "true", "false", "psscriptroot", "psboundparameters", "psversiontable", "executioncontext"];
    let mut found = BTreeSet::new();
    for script in scripts {
        for scope in script.scopes() {
            let is_set = |name: &String| scope.set.contains(name) || script.top.set.contains(name);
            let is_given = |name: &str| AUTOMATIC.contains(&name) || name.starts_with("env:");
            let unset = scope.read.iter().filter(|name| !is_set(name) && !is_given(name));
            found.extend(unset.map(|name| format!("{}: ${name}", scope.name)));
        }
    }
    found
}

/// The script would go on after such a call fails.
pub fn cdxml_calls_without_error_action(scripts: &[Script]) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for scope in scripts.iter().flat_map(Script::scopes) {
        let has_action = |call: &Call| {
            call.parameters.iter().any(|name| name == "ErrorAction")
                || call.text.contains(" @query") && scope.text.contains("ErrorAction = ")
        };
        let cdxml = scope.calls.iter().filter(|call| cmdlet(&call.name).is_some_and(|cmdlet| cmdlet.is_cdxml));
        found.extend(cdxml.filter(|call| !has_action(call)).map(|call| format!("{}: {}", scope.name, call.name)));
    }
    found
}

pub fn changes_before_the_checks(scripts: &[Script]) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for program in Program::all(scripts).filter(|program| program.top.name.ends_with(".ps1")) {
        let calls = &program.top.calls;
        let checks = calls.iter().filter(|call| call.name.ends_with("Problem"));
        let end = checks.map(|call| call.bytes.end).max().unwrap_or(usize::MAX);
        let early = calls.iter().filter(|call| call.bytes.start < end && program.changes_the_machine(call));
        found.extend(early.map(|call| format!("{}: {}", program.top.name, call.name)));
    }
    found
}

/// A kind of change that is recorded needs a place in the order of undoing, and a way to undo it.
pub fn changes_never_undone(scripts: &[Script]) -> BTreeSet<String> {
    let record = scripts.iter().find(|script| script.top.name == "VmmqChanges.psm1").unwrap();
    let lists = record.top.text.lines().filter(|line| line.starts_with("$testKinds") || line.starts_with("$undoOrder"));
    let order: Vec<_> = lists.flat_map(quoted).collect();
    let undo = record.functions.iter().find(|function| function.name == "Undo-OneChange").unwrap();

    let calls = scripts.iter().flat_map(Script::scopes).flat_map(|scope| &scope.calls);
    let recording = calls.filter(|call| ["Add-Change", "Invoke-Creation"].contains(&call.name.as_str()));
    let kinds = recording.filter_map(|call| call.text.split_once("-Kind '")?.1.split('\'').next());
    let is_undone = |kind: &str| order.contains(&kind) && undo.text.contains(&format!("'{kind}' {{"));
    // Complete-Creation turns a pending entry into the others.
    kinds.filter(|kind| *kind != "Pending" && !is_undone(kind)).map(str::to_owned).collect()
}

/// The report holds no hash key because it names what it saves.
pub fn report_leaks(scripts: &[Script]) -> BTreeSet<String> {
    let report = scripts.iter().find(|script| script.top.name == "VmmqReport.psm1").unwrap();
    let mut found = BTreeSet::new();
    for call in report.scopes().flat_map(|scope| &scope.calls).filter(|call| call.name == "Add-ReportTable") {
        let properties = call.text.split_once("-Properties ").map_or("'*'", |(_, list)| list);
        let is_suspect = |name: &&str| ["key", "secret", "*"].iter().any(|part| name.to_lowercase().contains(part));
        found.extend(quoted(properties).filter(is_suspect).map(str::to_owned));
    }
    // Other providers, such as NDIS's and the switch's, may log a request's bytes.
    let guids = report.top.text.split("'{").skip(1).filter_map(|rest| Some(rest.split_once("}'")?.0));
    let guids = guids.filter(|text| text.len() == 36 && text.matches('-').count() == 4);
    let is_ours = |guid: &&str| include_str!("../../../../docs/debugging.md").contains(&format!("GUID `{guid}`"));
    found.extend(guids.filter(|guid| !is_ours(guid)).map(str::to_owned));
    found
}

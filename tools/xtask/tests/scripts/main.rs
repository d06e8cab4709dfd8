//! Reads the PowerShell in `inf/`. These tests find mistakes of form; they run nothing.

mod lints;
mod syntax;

use std::collections::BTreeSet;

use syntax::{Scope, Script, files, first_bad_line, quoted};

#[test]
fn every_script_parses() {
    for (name, script) in files(&["ps1", "psm1"]) {
        assert_eq!(first_bad_line(&script), None, "syntax error in {name}");
        // Windows PowerShell reads a file with no byte-order mark in the local code page.
        assert!(script.is_ascii(), "{name} is not ASCII");
    }
}

#[test]
fn a_damaged_script_does_not_parse() {
    for (name, script) in files(&["ps1", "psm1"]) {
        // One that ends a line, and so is in no string.
        for lost in ["}\n", ") {\n"] {
            let mut damaged = script.replace('\r', "");
            damaged.remove(damaged.rfind(lost).unwrap());
            assert!(first_bad_line(&damaged).is_some(), "{name} parses without its last {lost}");
        }
    }
}

#[test]
fn the_wdk_package_takes_every_script_and_schema() {
    for (name, _) in files(&["ps1", "psm1", "mof", "txt"]) {
        assert!(include_str!("../../../../Makefile.toml").contains(&name), "Makefile.toml does not copy {name}");
    }
}

/// The scripts pass `lint`, and fail it once any one of `mistakes` replaces the text before it.
fn assert_lint(lint: fn(&[Script]) -> BTreeSet<String>, mistakes: &[(&str, &str)]) {
    assert_eq!(lint(&Script::all()), BTreeSet::new());
    for (right, wrong) in mistakes {
        let files = files(&["ps1", "psm1"]);
        let scripts: Vec<_> = files.iter().map(|(name, text)| Script::new(name, &text.replace(right, wrong))).collect();
        assert!(!lint(&scripts).is_empty(), "`{wrong}` passes in place of `{right}`");
    }
}

#[test]
fn every_command_and_parameter_exists() {
    let mistakes = [
        ("Wait-Link -Names $names", "Wait-Links -Names $names"),
        ("Wait-Link -Names $names", "Wait-Link -Adapters $names"),
        ("Signature -LiteralPath", "Signature -FilePath"),
        ("$(Test-SecureBoot)", "$(Test-Secure)"),
        ("'VmmqTraffic', ", ""),
    ];
    assert_lint(lints::unknown_commands_and_parameters, &mistakes);
}

#[test]
fn no_function_hides_another() {
    assert_lint(lints::functions_defined_twice, &[("function Add-Check", "function Add-Change")]);
}

#[test]
fn every_variable_is_set() {
    let mistakes = [("-Value $Value", "-Value $Valeu"), ("is build $build.", "is build $built.")];
    assert_lint(lints::variables_never_set, &mistakes);
}

#[test]
fn no_failure_of_a_network_cmdlet_goes_unnoticed() {
    assert_lint(lints::cdxml_calls_without_error_action, &[("-NewName $name -ErrorAction Stop", "-NewName $name")]);
}

#[test]
fn no_change_comes_before_the_checks() {
    let mistakes = [
        ("{ Get-OptionProblem }", "{ Add-Trust }"),
        ("$devGenPath = $null", "$devGenPath = New-RootDevice"),
        ("{ Get-ShellProblem }", "{ Complete-Creation }"),
        ("$pair = Get-Pair -Cable $Cable", "Restart-Uplink -Pair $pair"),
    ];
    assert_lint(lints::changes_before_the_checks, &mistakes);
}

#[test]
fn every_recorded_change_can_be_undone() {
    let mistakes = [("'WmiClasses', 'Certificate')", "'WmiClasses')"), ("'IgbDriver' {", "'Igb' {")];
    assert_lint(lints::changes_never_undone, &mistakes);
}

#[test]
fn the_report_names_no_key_and_traces_only_the_driver() {
    let mistakes = [("'MsiXSupported'", "'HashSecretKey'"), ("{56b65439-", "{66b65439-")];
    assert_lint(lints::report_leaks, &mistakes);
}

fn scope<'a>(scripts: &'a [Script], file: &str, name: &str) -> &'a Scope {
    let script = scripts.iter().find(|script| script.top.name == file).unwrap();
    script.scopes().find(|scope| scope.name == name).unwrap_or_else(|| panic!("{file} has no {name}"))
}

/// In their order, since they may be given by position.
#[test]
fn the_released_parameters_and_functions_remain() {
    let released: [(&str, &str, &[&str]); 8] = [
        ("Install-Vmmq.ps1", "Install-Vmmq.ps1", &["Cable", "Package", "DevGen"]),
        ("Test-Vmmq.ps1", "Test-Vmmq.ps1", &["Cable", "QueuePairs"]),
        ("Remove-Vmmq.ps1", "Remove-Vmmq.ps1", &[]),
        ("Vmmq.psm1", "Get-VmmqAdapter", &[]),
        ("Vmmq.psm1", "Get-VmmqCounter", &["Name"]),
        ("Vmmq.psm1", "Export-VmmqHost", &["Path"]),
        ("Vmmq.psm1", "Invoke-Tool", &["Path", "Arguments", "Accept"]),
        ("Vmmq.psm1", "Wait-Condition", &["What", "Condition"]),
    ];
    let scripts = Script::all();
    for (file, name, parameters) in released {
        let found: Vec<_> = scope(&scripts, file, name).parameters.iter().take(parameters.len()).collect();
        assert_eq!(found, parameters, "{name}");
    }
}

#[test]
fn the_fallbacks_are_documented_and_set_what_the_inf_offers() {
    let (inf, page) = (include_str!("../../../../inf/vmmqnic.inx"), include_str!("../../../../docs/vmmq-declined.md"));
    let scripts = Script::all();
    let lines = scope(&scripts, "VmmqStages.psm1", "Get-Fallback").text.lines();
    let fallbacks: Vec<Vec<_>> =
        lines.map(|line| quoted(line).collect()).filter(|it: &Vec<_>| !it.is_empty()).collect();
    assert_eq!(fallbacks.len(), 6);
    for fallback in fallbacks {
        assert!(page.contains(&format!("| `{}` |", fallback[0])), "{} is not documented", fallback[0]);
        // An INF may not declare that one.
        for setting in fallback[1..].chunks(2).filter(|setting| setting[0] != "*RssOrVmqPreference") {
            let (key, value) = (format!(r"\{}\enum,", setting[0]), format!("\"{}\",", setting[1]));
            assert!(inf.lines().any(|line| line.contains(&key) && line.contains(&value)), "{setting:?}");
        }
    }
}

#[test]
fn the_report_saves_every_counter() {
    let scripts = Script::all();
    let saved: BTreeSet<_> = quoted(&scope(&scripts, "VmmqReport.psm1", "Save-CounterReport").text).collect();
    let fields = include_str!("../../../../inf/vmmqnic.mof").lines().filter(|line| line.contains("WmiDataId("));
    let names = fields.filter_map(|line| line.split_whitespace().last()?.strip_suffix(';'));
    let is_counter = |name: &&str| !(name.ends_with("[]") || name.ends_with("Count") || *name == "Version");
    assert_eq!(saved, names.filter(is_counter).collect());
}

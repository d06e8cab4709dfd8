//! Conformance results as JUnit XML.

use std::time::Duration;

use conform::Case;

use super::markup::escaped;

pub enum Ending {
    Passed,
    /// With the reason.
    Skipped(&'static str),
    /// It failed in this way, but cites a rule that is waived.
    Waived(String),
    Failed(String),
}

pub struct CaseResult<'a> {
    pub case: &'a Case,
    pub time: Duration,
    pub ending: Ending,
    /// Of the host.
    pub warnings: Vec<String>,
}

impl CaseResult<'_> {
    pub fn has_failed(&self) -> bool {
        matches!(self.ending, Ending::Failed(_))
    }
}

/// A case's name and the rules that it checks.
pub fn title(case: &Case) -> String {
    format!("{} [{}]", case.name, case.rules.join(" "))
}

pub fn document(results: &[CaseResult<'_>]) -> String {
    let failures = results.iter().filter(|result| result.has_failed()).count();
    let seconds = results.iter().map(|result| result.time).sum::<Duration>().as_secs_f64();
    let totals = format!(r#"tests="{}" failures="{failures}" errors="0" time="{seconds:.3}""#, results.len());
    let cases: String = results.iter().map(test_case).collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<testsuites {totals}>
  <testsuite name="vmmq conform" {totals}>
{cases}  </testsuite>
</testsuites>
"#
    )
}

fn test_case(result: &CaseResult<'_>) -> String {
    let area = escaped(result.case.name.split('/').next().unwrap_or_default());
    let (name, seconds) = (escaped(&title(result.case)), result.time.as_secs_f64());
    let start = format!(r#"    <testcase classname="{area}" name="{name}" time="{seconds:.3}""#);
    let with_text = |tag: &str, text: &str| {
        let text = escaped(text);
        format!("      <{tag} message=\"{}\">{text}</{tag}>\n", text.replace('\n', "; "))
    };
    let mut children = match &result.ending {
        Ending::Passed => String::new(),
        Ending::Skipped(why) => format!("      <skipped message=\"{}\"/>\n", escaped(why)),
        Ending::Waived(text) => with_text("skipped", text),
        Ending::Failed(text) => with_text("failure", text),
    };
    if !result.warnings.is_empty() {
        children += &format!("      <system-out>{}</system-out>\n", escaped(&result.warnings.join("\n")));
    }
    if children.is_empty() { format!("{start}/>\n") } else { format!("{start}>\n{children}    </testcase>\n") }
}

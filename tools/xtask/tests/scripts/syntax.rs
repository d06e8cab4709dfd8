//! The PowerShell in `inf/`, as tree-sitter's grammar reads it.

use std::fs;
use std::ops::Range;
use std::path::Path;

use tree_sitter::{Node, Parser, Tree};

/// The name and text of each file in `inf/` with one of these extensions.
pub fn files(extensions: &[&str]) -> Vec<(String, String)> {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../inf")).unwrap();
    let files: Vec<_> = folder
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|found| extensions.iter().any(|wanted| found == *wanted)))
        .map(|path| (path.file_name().unwrap().display().to_string(), fs::read_to_string(&path).unwrap()))
        .collect();
    assert!(!files.is_empty(), "inf/ has no {extensions:?} files");
    files
}

fn parse(text: &str) -> Tree {
    let mut parser = Parser::new();
    parser.set_language(&tree_sitter_powershell::LANGUAGE.into()).unwrap();
    parser.parse(text, None).unwrap()
}

pub fn first_bad_line(text: &str) -> Option<usize> {
    fn descend(node: Node) -> usize {
        let faulty_child = node.children(&mut node.walk()).find(Node::has_error);
        faulty_child.map_or(node.start_position().row + 1, descend)
    }
    let tree = parse(text);
    tree.root_node().has_error().then(|| descend(tree.root_node()))
}

/// A call of a function or a cmdlet.
pub struct Call {
    pub name: String,
    pub parameters: Vec<String>,
    pub text: String,
    pub bytes: Range<usize>,
}

/// A function, or what a file has outside its functions.
#[derive(Default)]
pub struct Scope {
    pub name: String,
    pub parameters: Vec<String>,
    pub calls: Vec<Call>,
    /// Of .NET objects.
    pub methods: Vec<String>,
    /// Variables, in lower case.
    pub set: Vec<String>,
    pub read: Vec<String>,
    pub text: String,
}

pub struct Script {
    pub top: Scope,
    pub functions: Vec<Scope>,
}

impl Script {
    pub fn new(name: &str, text: &str) -> Self {
        let mut top = Scope { name: name.into(), text: text.into(), ..Scope::default() };
        let mut functions = Vec::new();
        visit(parse(text).root_node(), text, &mut top, &mut functions);
        Self { top, functions }
    }

    pub fn all() -> Vec<Self> {
        files(&["ps1", "psm1"]).iter().map(|(name, text)| Self::new(name, text)).collect()
    }

    pub fn scopes(&self) -> impl Iterator<Item = &Scope> {
        self.functions.iter().chain([&self.top])
    }
}

fn visit(node: Node, source: &str, scope: &mut Scope, functions: &mut Vec<Scope>) {
    let text = |node: Node| source[node.byte_range()].to_owned();
    let variable = |node: Node| text(node).trim_matches(['$', '@', '{', '}']).to_owned();
    match node.kind() {
        "function_statement" => {
            let name = text(children(node, "function_name")[0]);
            let mut function = Scope { name, text: text(node), ..Scope::default() };
            node.children(&mut node.walk()).for_each(|child| visit(child, source, &mut function, functions));
            return functions.push(function);
        }
        "command" => {
            let elements = children(node, "command_elements");
            let parameters = elements.iter().flat_map(|elements| children(*elements, "command_parameter"));
            let parameters = parameters.map(|parameter| text(parameter)[1..].to_owned()).collect();
            // `& $block` has no name, and the grammar takes a range such as `0..63` for one.
            if let Some(name) = children(node, "command_name").pop().filter(|name| !text(*name).contains("..")) {
                scope.calls.push(Call { name: text(name), parameters, text: text(node), bytes: node.byte_range() });
            }
        }
        "invokation_expression" => scope.methods.extend(children(node, "member_name").into_iter().map(text)),
        "script_parameter" | "foreach_statement" => {
            let name = variable(children(node, "variable")[0]);
            scope.set.push(name.to_lowercase());
            scope.parameters.extend((node.kind() == "script_parameter").then_some(name));
        }
        "left_assignment_expression" => scope.set.push(variable(node).to_lowercase()),
        "variable" => scope.read.push(variable(node).to_lowercase()),
        _ => {}
    }
    node.children(&mut node.walk()).for_each(|child| visit(child, source, scope, functions));
}

fn children<'a>(node: Node<'a>, kind: &str) -> Vec<Node<'a>> {
    node.children(&mut node.walk()).filter(|child| child.kind() == kind).collect()
}

/// What stands between single quotes.
pub fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('\'').skip(1).step_by(2)
}

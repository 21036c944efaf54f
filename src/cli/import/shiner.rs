//! The JSON rules of sHINER, the system of the authors of GGDs.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::common::diagnostic::{Diagnostic, Result, Source, Span};
use crate::common::name::{self, quote_text, spell};
use crate::rule::Comparison;
use crate::session::parse_rules;

/// What is wrong with one rule. The caller says which that is.
type Converted<T> = std::result::Result<T, Diagnostic>;

#[derive(Deserialize)]
pub(super) struct Ggd {
    #[serde(rename = "sourceGP")]
    source: Vec<Pattern>,
    #[serde(rename = "sourceCons")]
    source_constraints: Vec<Constraint>,
    #[serde(rename = "targetGP")]
    target: Vec<Pattern>,
    #[serde(rename = "targetCons")]
    target_constraints: Vec<Constraint>,
}

#[derive(Deserialize)]
struct Pattern {
    vertices: Vec<Vertex>,
    #[serde(default)]
    edges: Vec<Edge>,
}

#[derive(Deserialize)]
struct Vertex {
    label: String,
    variable: String,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "camelCase")]
struct Edge {
    label: String,
    variable: String,
    from_variable: String,
    to_variable: String,
}

#[derive(Deserialize)]
struct Constraint {
    distance: String,
    var1: String,
    var2: Option<String>,
    attr1: Option<String>,
    #[serde(default)]
    attr2: Json,
    #[serde(default)]
    threshold: Json,
    operator: Option<String>,
}

/// The rules of a file that holds one, or a list.
pub(super) fn read(source: &Arc<Source>) -> Result<Vec<Ggd>> {
    let text = &source.text;
    let rules = if text.trim_start().starts_with('[') {
        serde_json::from_str(text)
    } else {
        serde_json::from_str(text).map(|only| vec![only])
    };
    rules.or_else(|error: serde_json::Error| {
        let lines_before = text
            .split_inclusive('\n')
            .take(error.line().saturating_sub(1));
        let at = lines_before.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let span = Span::new(
            text.floor_char_boundary(at),
            text.ceil_char_boundary(at + 1),
        );
        let message = error.to_string();
        let (cause, _) = message.rsplit_once(" at line ").unwrap_or((&message, ""));
        Diagnostic::new(format!("this is no rule of sHINER's: {cause}"))
            .at(source, span)
            .hint("a rule is an object with sourceGP, sourceCons, targetGP and targetCons")
            .err()
    })
}

impl Ggd {
    /// Its `CREATE RULE`.
    pub fn statement(&self, name: &str) -> Converted<String> {
        let mut scope = Scope::default();
        let source = scope.pattern(&self.source)?;
        if source.is_empty() {
            return Err(Diagnostic::new("sourceGP has no vertex"));
        }
        let premise = scope.conditions(&self.source_constraints, "sourceCons")?;
        let target = scope.pattern(&self.target)?;
        let condition = scope.conditions(&self.target_constraints, "targetCons")?;

        let as_where = |condition: Option<String>| condition.map(|text| format!(" WHERE {text}"));
        let requirement = if target.is_empty() {
            condition.unwrap_or("TRUE".into())
        } else {
            format!(
                "EXISTS {{ {target}{} }}",
                as_where(condition).unwrap_or_default()
            )
        };
        let premise = as_where(premise).unwrap_or_default();
        let text = format!(
            "CREATE RULE {} AS MATCH {source}{premise} REQUIRE {requirement};",
            spell(name)
        );
        let rules = parse_rules(&text).map_err(|error| Diagnostic::of(&error))?;
        Ok(rules.iter().map(|rule| format!("{rule}\n")).collect())
    }
}

/// The variables so far. A target repeats those of its source, and only what is new there needs to be written.
#[derive(Default)]
struct Scope<'a> {
    /// Each one's name in the script, where two may not differ in case alone.
    names: IndexMap<&'a str, String>,
    /// The variable and the label of each vertex that has been written.
    labelled: Vec<(&'a str, &'a str)>,
    edges: Vec<&'a Edge>,
}

impl<'a> Scope<'a> {
    fn declare(&mut self, variable: &'a str) -> String {
        if !self.names.contains_key(variable) {
            let is_taken = |name: &str| {
                self.names
                    .values()
                    .any(|own| own.eq_ignore_ascii_case(name))
            };
            self.names.insert(variable, name::fresh(variable, is_taken));
        }
        spell(&self.names[variable])
    }

    /// The paths that say what is new in `patterns`; the empty text if nothing is.
    fn pattern(&mut self, patterns: &'a [Pattern]) -> Converted<String> {
        let vertices = patterns
            .iter()
            .flat_map(|pattern| &pattern.vertices)
            .collect_vec();
        if vertices.iter().any(|vertex| vertex.variable.is_empty()) {
            return Err(Diagnostic::new("a vertex has no variable"));
        }
        let mut paths = Vec::new();
        for edge in patterns.iter().flat_map(|pattern| &pattern.edges) {
            if self.edges.contains(&edge) && !edge.variable.is_empty() {
                continue;
            }
            self.edges.push(edge);
            let source = self.end(&edge.from_variable, &vertices)?;
            let target = self.end(&edge.to_variable, &vertices)?;
            let variable = (!edge.variable.is_empty()).then(|| self.declare(&edge.variable));
            let (variable, label) = (variable.unwrap_or_default(), label(&edge.label));
            paths.push(format!("{source}-[{variable}{label}]->{target}"));
        }
        paths.extend(
            vertices
                .iter()
                .filter_map(|vertex| self.vertex_if_new(vertex)),
        );
        Ok(paths.join(", "))
    }

    fn vertex_if_new(
        &mut self,
        Vertex {
            label: text,
            variable,
        }: &'a Vertex,
    ) -> Option<String> {
        if self.labelled.contains(&(variable, text)) {
            return None;
        }
        self.labelled.push((variable, text));
        Some(format!("({}{})", self.declare(variable), label(text)))
    }

    fn end(&mut self, variable: &str, vertices: &[&'a Vertex]) -> Converted<String> {
        let listed = vertices.iter().find(|vertex| vertex.variable == variable);
        match listed.and_then(|vertex| self.vertex_if_new(vertex)) {
            Some(first) => Ok(first),
            None => Ok(format!("({})", self.known(variable)?)),
        }
    }

    fn known(&self, variable: &str) -> Converted<String> {
        let unknown = || Diagnostic::new(format!("the pattern has no variable `{variable}`"));
        self.names
            .get(variable)
            .map(|name| spell(name))
            .ok_or_else(unknown)
    }

    /// `list` is what the file calls the `constraints`.
    fn conditions(&self, constraints: &[Constraint], list: &str) -> Converted<Option<String>> {
        let mut conditions = Vec::new();
        for (number, constraint) in (1..).zip(constraints) {
            let place = format!("constraint {number} of {list}");
            conditions.push(
                self.condition(constraint)
                    .map_err(|fault| fault.within(place))?,
            );
        }
        Ok((!conditions.is_empty()).then(|| conditions.join(" AND ")))
    }

    fn condition(&self, constraint: &Constraint) -> Converted<String> {
        let [var2, attr1, operator] = [&constraint.var2, &constraint.attr1, &constraint.operator]
            .map(|text| text.as_deref().unwrap_or_default());
        let (var1, attr2) = (&constraint.var1, as_text(&constraint.attr2));
        if var2.is_empty() && constraint.attr2.is_null() {
            return Err(Diagnostic::new(
                "there is neither a var2 nor a constant in attr2",
            ));
        }
        let distance = constraint.distance.to_lowercase();
        let equality = match distance.as_str() {
            "equal" => Some("="),
            "different" => Some("<>"),
            _ => None,
        };
        let is_identity = |attribute: &str| ["", "id"].contains(&attribute);
        if let Some(op) = equality
            && !var2.is_empty()
            && is_identity(attr1)
            && is_identity(&attr2)
        {
            return Ok(format!("{} {op} {}", self.known(var1)?, self.known(var2)?));
        }

        let a = self.property(var1, attr1)?;
        let other = (!var2.is_empty())
            .then(|| self.property(var2, &attr2))
            .transpose()?;
        let as_words = || other.clone().unwrap_or_else(|| quote_text(&attr2));
        let as_number = || other.clone().map_or_else(|| number(&attr2, "attr2"), Ok);
        if let Some(op) = equality {
            // A file need not say what type a constant has, and `007` is no number.
            let is_bare =
                other.is_none() && (constraint.attr2.is_boolean() || is_plain_number(&attr2));
            let b = if is_bare { attr2.clone() } else { as_words() };
            return Ok(format!("{a} {op} {b}"));
        }
        let mut op = comparison(operator)?;
        let mut threshold = number(&as_text(&constraint.threshold), "threshold")?;
        let measure = match distance.as_str() {
            "edit" => format!("edit_distance(lower({a}), lower({}))", as_words()),
            "jaccard" => {
                (op, threshold) = (op.mirrored(), one_minus(&threshold));
                format!("jaccard_distance({a}, {})", as_words())
            }
            "euclidean" if other.is_some() || attr2.contains(',') => {
                format!("euclidean_distance({}, {})", point(&a), point(&as_words()))
            }
            "euclidean" | "diff" => format!("abs({a} - ({}))", as_number()?),
            _ => {
                let error =
                    Diagnostic::new(format!("the distance `{}` is unknown", constraint.distance));
                return Err(error.hint("it is edit, jaccard, euclidean, diff, equal or different"));
            }
        };
        Ok(format!("{measure} {} {threshold}", op.symbol()))
    }

    fn property(&self, variable: &str, attribute: &str) -> Converted<String> {
        if attribute.is_empty() {
            return Err(Diagnostic::new(format!(
                "no attribute of `{variable}` is named"
            )));
        }
        Ok(format!("{}.{}", self.known(variable)?, spell(attribute)))
    }
}

/// No label, and the papers' `_` and `-`, stand for any.
fn label(text: &str) -> String {
    match text {
        "" | "_" | "-" => String::new(),
        _ => format!(":{}", spell(text)),
    }
}

fn as_text(json: &Json) -> String {
    match json {
        Json::String(text) => text.clone(),
        Json::Null => String::new(),
        other => other.to_string(),
    }
}

/// Whether `text` is a number as JSON writes them.
fn is_plain_number(text: &str) -> bool {
    text.trim() == text && serde_json::from_str::<serde_json::Number>(text).is_ok()
}

/// `text` in the fewest digits. `field` is where it stands.
fn number(text: &str, field: &str) -> Converted<String> {
    if let Ok(integer) = text.trim().parse::<i128>() {
        return Ok(integer.to_string());
    }
    let float = text
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|float| float.is_finite());
    let no_number = || Diagnostic::new(format!("{field} is `{text}`, which is no number"));
    float.map(|float| float.to_string()).ok_or_else(no_number)
}

/// Without the error of floats, in which `1 - 0.7` is not `0.3`.
fn one_minus(digits: &str) -> String {
    let places = digits.split_once('.').map_or(0, |(_, places)| places.len());
    format!(
        "{:.places$}",
        1.0 - digits.parse::<f64>().unwrap_or_default()
    )
}

/// sHINER reads a point from numbers with commas between them. This takes a single number, and a list, as well.
fn point(value: &str) -> String {
    format!(
        "CAST(string_to_array(translate(CAST({value} AS VARCHAR), '[] ', ''), ',') AS DOUBLE[])"
    )
}

fn comparison(operator: &str) -> Converted<Comparison> {
    Ok(match operator.trim() {
        "<=" => Comparison::Le,
        "<" => Comparison::Lt,
        ">=" => Comparison::Ge,
        ">" => Comparison::Gt,
        "=" | "==" => Comparison::Eq,
        "!=" | "<>" => Comparison::Ne,
        other => {
            let error = Diagnostic::new(format!("the operator `{other}` is unknown"));
            return Err(error.hint("it is one of <=, <, >=, >, = and !="));
        }
    })
}

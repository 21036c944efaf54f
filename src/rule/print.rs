//! Prints a rule as text that parses to the same rule.

use std::fmt;

use itertools::Itertools;

use super::{
    Aggregate, Arithmetic, Comparison, Direction, Expr, Kind, Lookup, Mention, Query, Rule,
    Severity, Tolerance, Variables,
};
use crate::common::name::{Name, quote_name, quote_text, spell};

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CREATE RULE {}", spell(self.name()))?;
        if self.severity == Severity::Warning {
            f.write_str(" SEVERITY WARNING")?;
        }
        match self.tolerance {
            Some(Tolerance::Violations(most)) => write!(f, " TOLERATE {most}")?,
            Some(Tolerance::Percent(most)) => write!(f, " TOLERATE {most} PERCENT")?,
            None => {}
        }
        if self.is_check_only {
            f.write_str(" CHECK ONLY")?;
        }
        if let Some(comment) = &self.comment {
            write!(f, " COMMENT {}", quote_text(comment))?;
        }
        write!(f, " AS\n{}", self.statement())?;
        for (at, (value, alias)) in self.shown.iter().enumerate() {
            let before = if at == 0 { "\nSHOW " } else { ", " };
            write!(f, "{before}{}", self.variables.text(value))?;
            if let Some(alias) = alias {
                write!(f, " AS {}", spell(&alias.text))?;
            }
        }
        f.write_str(";")
    }
}

impl Rule {
    /// Its `MATCH`, `WHERE` and `REQUIRE`: all that decides what a violation is.
    pub(crate) fn statement(&self) -> String {
        let query = self.variables.query(&self.query, "\n");
        format!(
            "MATCH {query}\nREQUIRE {}",
            self.variables.text(&self.requirement)
        )
    }
}

/// The [`precedence`] of a comparison.
const COMPARISON: u8 = 4;

/// How tightly an expression binds. SQL that is kept as a template always gets parentheses.
fn precedence(expr: &Expr) -> u8 {
    match &expr.kind {
        Kind::Sql(..) => 0,
        Kind::Or(_) => 1,
        Kind::And(_) => 2,
        Kind::Not(_) => 3,
        Kind::Compare(..) | Kind::Same(..) | Kind::IsNull(_) | Kind::In(..) => COMPARISON,
        Kind::Lookup(Lookup::InTable(_) | Lookup::InList | Lookup::HasType(_), _) => 0,
        Kind::Lookup(Lookup::HasLabels(..), _) => COMPARISON,
        Kind::Arithmetic(Arithmetic::Add | Arithmetic::Subtract, ..) => 5,
        Kind::Arithmetic(..) => 6,
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Exists(_)
        | Kind::Aggregate(_)
        | Kind::Lookup(..)
        | Kind::Call(..) => 7,
    }
}

/// The value and its bounds, if these came of a `BETWEEN` whose value declares variables, and so must stand once.
fn as_range<'e>(first: &'e Expr, second: &'e Expr) -> Option<[&'e Expr; 3]> {
    let (Kind::Compare(Comparison::Ge, value, low), Kind::Compare(Comparison::Le, again, high)) =
        (&first.kind, &second.kind)
    else {
        return None;
    };
    (value == again && value.has_aggregate()).then_some([value, low, high])
}

impl Variables {
    /// `expr` as a script spells it.
    pub fn text(&self, expr: &Expr) -> String {
        let level = precedence(expr);
        // An operand goes without parentheses if it binds more tightly than `least`.
        let above = |operand: &Expr, least: u8| match self.text(operand) {
            text if precedence(operand) > least => text,
            text => format!("({text})"),
        };
        let list = |items: &[Expr]| items.iter().map(|item| self.text(item)).join(", ");
        let variable = |id| spell(&self.name(id));
        match &expr.kind {
            Kind::Null => "NULL".into(),
            Kind::Bool(value) => value.to_string().to_uppercase(),
            Kind::Number(digits) => digits.clone(),
            Kind::Text(text) => quote_text(text),
            Kind::Property(var, name) => format!("{}.{}", variable(*var), spell(&name.text)),
            Kind::Same(left, right) => format!("{} = {}", variable(*left), variable(*right)),
            Kind::Exists(query) => format!("EXISTS {{ {} }}", self.query(query, " ")),
            Kind::Not(operand) => match &operand.kind {
                Kind::Same(left, right) => format!("{} <> {}", variable(*left), variable(*right)),
                Kind::IsNull(value) => format!("{} IS NOT NULL", above(value, COMPARISON)),
                Kind::In(value, items) => {
                    format!("{} NOT IN ({})", above(value, COMPARISON), list(items))
                }
                _ => format!("NOT {}", above(operand, COMPARISON)),
            },
            Kind::And(items) => {
                let (mut rest, mut texts) = (&items[..], Vec::new());
                while let [next, later @ ..] = rest {
                    let range = later.first().and_then(|after| as_range(next, after));
                    rest = &later[usize::from(range.is_some())..];
                    texts.push(
                        match range.map(|all| all.map(|part| above(part, COMPARISON))) {
                            Some([value, low, high]) => format!("{value} BETWEEN {low} AND {high}"),
                            None => above(next, level),
                        },
                    );
                }
                texts.join(" AND ")
            }
            Kind::Or(items) => items.iter().map(|item| above(item, level)).join(" OR "),
            Kind::Compare(op, left, right) => {
                format!(
                    "{} {} {}",
                    above(left, level),
                    op.symbol(),
                    above(right, level)
                )
            }
            Kind::IsNull(value) => format!("{} IS NULL", above(value, level)),
            Kind::In(value, items) => format!("{} IN ({})", above(value, level), list(items)),
            Kind::Arithmetic(op, left, right) => {
                format!(
                    "{} {} {}",
                    above(left, level - 1),
                    op.symbol(),
                    above(right, level)
                )
            }
            Kind::Call(name, arguments) if name.text == name.text.to_lowercase() => {
                format!("{}({})", spell(&name.text), list(arguments))
            }
            Kind::Call(name, arguments) => {
                format!("{}({})", quote_name(&name.text), list(arguments))
            }
            Kind::Sql(template, operands) => template.fill(|index| match &operands[index] {
                operand @ Expr {
                    kind: Kind::Property(..) | Kind::Call(..),
                    ..
                } => self.text(operand),
                operand if template.is_full_match() => above(operand, COMPARISON),
                operand => format!("({})", self.text(operand)),
            }),
            Kind::Aggregate(aggregate) => self.aggregate(aggregate),
            Kind::Lookup(lookup, operands) => self.lookup(lookup, operands),
        }
    }

    fn aggregate(&self, aggregate: &Aggregate) -> String {
        let query = self.query(&aggregate.query, " ");
        let Some(result) = &aggregate.result else {
            return format!("COUNT {{ {query} }}");
        };
        let alias = aggregate.alias.as_ref();
        let alias = alias.map_or(String::new(), |alias| format!(" AS {}", spell(&alias.text)));
        format!("VALUE {{ {query} RETURN {}{alias} }}", self.text(result))
    }

    fn lookup(&self, lookup: &Lookup, operands: &[Expr]) -> String {
        let variable = |id| spell(&self.name(id));
        let value = || match self.text(&operands[0]) {
            text if precedence(&operands[0]) > COMPARISON => text,
            text => format!("({text})"),
        };
        match lookup {
            Lookup::Element(var) => variable(*var),
            Lookup::Labels(var) => format!("labels({})", variable(*var)),
            Lookup::Type(var) => format!("type({})", variable(*var)),
            Lookup::HasLabels(var, formula) => format!("{}:{formula}", variable(*var)),
            Lookup::HasType(test) => format!("{} IS :: {test}", value()),
            Lookup::Parameter(name) => format!("${name}"),
            Lookup::Scalar(query) => query.to_string(),
            Lookup::InTable(query) => format!("{} IN {query}", value()),
            // In parentheses, the list would be the one item of another.
            Lookup::InList => format!("{} IN {}", value(), self.text(&operands[1])),
            Lookup::Quantified(quantifier, item) => format!(
                "{}({} IN {} WHERE {})",
                quantifier.word(),
                spell(&item.name),
                self.text(&operands[0]),
                self.text(&operands[1])
            ),
            Lookup::Item(item) => spell(&item.name),
        }
    }

    pub fn query(&self, query: &Query, separator: &str) -> String {
        let mut text = String::from(if query.different_nodes {
            "DIFFERENT NODES "
        } else {
            ""
        });
        text += &self.pattern(query);
        if let Some(condition) = &query.condition {
            text += &format!("{separator}WHERE {}", self.text(condition));
        }
        text
    }

    pub fn pattern(&self, query: &Query) -> String {
        let mut paths = query.paths.iter().map(|path| {
            let mut text = format!("({})", self.mention(&path.start));
            for step in &path.steps {
                let (before, after) = match step.direction {
                    Direction::Forward => ("-", "->"),
                    Direction::Backward => ("<-", "-"),
                    Direction::Either => ("-", "-"),
                };
                let mut edge = self.mention(&step.edge);
                let mut lengths = String::new();
                if let Some(repeat) = &step.repeat {
                    lengths = repeat.lengths.to_string();
                    if let Some(condition) = &repeat.condition {
                        edge += &format!(" WHERE {}", self.text(condition));
                    }
                }
                let node = self.mention(&step.node);
                text += &format!("{before}[{edge}]{after}{lengths}({node})");
            }
            text
        });
        paths.join(", ")
    }

    fn mention(&self, mention: &Mention) -> String {
        let mut text = self[mention.var]
            .name
            .as_deref()
            .map(spell)
            .unwrap_or_default();
        if !mention.labels.is_empty() {
            let mut alternatives = mention
                .labels
                .iter()
                .map(|all| all.iter().map(|label| spell(&label.text)).join("&"));
            text += &format!(":{}", alternatives.join("|"));
        }
        if let Some(formula) = &mention.formula {
            text += &format!(":{formula}");
        }
        if !mention.properties.is_empty() {
            let entry = |(name, value): &(Name, Expr)| {
                format!("{}: {}", spell(&name.text), self.text(value))
            };
            text += &format!(" {{{}}}", mention.properties.iter().map(entry).join(", "));
        }
        text.trim_start().to_string()
    }
}

//! Turns a rule into a program. It always binds next the variable that is cheapest to reach from those that are bound.

use itertools::Itertools;

use super::cells::{Datum, LabelCells, Property, Sort};
use super::indexes::{Indexes, Subject};
use super::program::{Block, Lookup, Operand, Program, Source, Step, Test};
use crate::common::name::{self, Name};
use crate::repair::matching::scope::{Ranges, required_labels};
use crate::repair::store::{Id, Store};
use crate::rule::{Comparison, Expr, Kind, Link, Mention, Query, Rule, VarId};

/// A variable, and the elements to bind it to first.
pub(super) type Start = (VarId, Vec<Id>);

/// How a variable can be reached from those that are bound. The better ways come first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Approach {
    AsEnd,
    AsEdge,
    ByProperty,
    ByConstant,
    /// Through all the rows with its labels, which are so many.
    Afresh(usize),
}

/// Its methods return `None` to decline.
pub(super) struct Compiler<'a, 'b> {
    store: &'a Store,
    indexes: &'b mut Indexes,
    rule: &'a Rule,
    ranges: &'b Ranges,
    /// The variables that have an element at the point that is being compiled.
    bound: Vec<VarId>,
    /// Compiling goes on without it, so that all the indexes of a rule are asked for equally often.
    lacks_an_index: bool,
}

impl<'a, 'b> Compiler<'a, 'b> {
    pub fn new(
        store: &'a Store,
        indexes: &'b mut Indexes,
        rule: &'a Rule,
        ranges: &'b Ranges,
    ) -> Self {
        Self {
            store,
            indexes,
            rule,
            ranges,
            bound: vec![],
            lacks_an_index: false,
        }
    }

    pub fn compile(mut self, starts: Vec<Option<Start>>) -> Option<Program<'a>> {
        let rule = self.rule;
        if !rule.is_plain() {
            return None;
        }
        let premises = starts
            .into_iter()
            .map(|start| self.block(&rule.query, start));
        let premises = premises.collect::<Option<_>>()?;
        self.bound.extend(rule.query.variables());
        let requirement = self.test(&rule.requirement)?;
        (!self.lacks_an_index).then_some(Program {
            premises,
            requirement,
        })
    }

    fn block(&mut self, query: &'a Query, mut start: Option<Start>) -> Option<Block<'a>> {
        let outer = self.bound.len();
        let mut open = query
            .variables()
            .filter(|var| !self.bound.contains(var))
            .collect_vec();
        let mut pending = Pending::of(query);
        let tests = self.ready_tests(&mut pending, &open)?;
        let mut steps = Vec::new();
        while !open.is_empty() {
            let (var, source) = match start.take() {
                Some((var, elements)) => (var, Source::Given(elements)),
                None => {
                    let var = *open.iter().min_by_key(|&&var| self.approach(query, var))?;
                    (var, self.source(query, var)?)
                }
            };
            open.retain(|other| *other != var);
            self.bound.push(var);
            let tests = self.ready_tests(&mut pending, &open)?;
            steps.push(Step { var, source, tests });
        }
        self.bound.truncate(outer);
        Some(Block { tests, steps })
    }

    /// Takes out of `pending` what reads none of the `open` variables.
    fn ready_tests(&mut self, pending: &mut Pending<'a>, open: &[VarId]) -> Option<Vec<Test<'a>>> {
        let is_ready = |var: VarId| !open.contains(&var);
        let mut tests = Vec::new();
        for mention in pending
            .labelled
            .extract_if(.., |mention| is_ready(mention.var))
        {
            tests.push(self.label_test(mention)?);
        }
        let is_bound = |link: &mut Link| {
            [link.source, link.edge.var, link.target]
                .into_iter()
                .all(is_ready)
        };
        tests.extend(pending.links.extract_if(.., is_bound).map(Test::Joins));
        for condition in pending
            .conditions
            .extract_if(.., |expr| expr.variables().all(is_ready))
        {
            tests.push(self.test(condition)?);
        }
        Some(tests)
    }

    fn approach(&self, query: &'a Query, var: VarId) -> Approach {
        let equals = self.equals(query, var);
        if self.edge_that_ends_in(query, var).is_some() {
            Approach::AsEnd
        } else if !self.bound_ends(query, var).is_empty() {
            Approach::AsEdge
        } else if equals.iter().any(|(_, other)| !other.is_constant()) {
            Approach::ByProperty
        } else if !equals.is_empty() {
            Approach::ByConstant
        } else {
            Approach::Afresh(self.ranges.candidates(self.store, query, var))
        }
    }

    /// A bound edge, and the sides of it at which the node `var` may be.
    fn edge_that_ends_in(&self, query: &Query, var: VarId) -> Option<(VarId, &'static [usize])> {
        let mut bound = query
            .links()
            .filter(|link| self.bound.contains(&link.edge.var));
        bound.find_map(|link| Some((link.edge.var, sides(link, var)?)))
    }

    /// The bound nodes at the edge `var`, each with the sides at which it may be.
    fn bound_ends(&self, query: &Query, var: VarId) -> Vec<(VarId, &'static [usize])> {
        let links = query.links().filter(|link| link.edge.var == var);
        let ends =
            links.flat_map(|link| [link.source, link.target].map(|end| (end, sides(link, end))));
        ends.filter(|(end, _)| self.bound.contains(end))
            .filter_map(|(end, sides)| Some((end, sides?)))
            .collect()
    }

    /// The properties of `var` that must equal something which is known already.
    fn equals(&self, query: &'a Query, var: VarId) -> Vec<(&'a Name, &'a Expr)> {
        let mut equals = Vec::new();
        for condition in conjuncts(query) {
            let Kind::Compare(Comparison::Eq, a, b) = &condition.kind else {
                continue;
            };
            for (own, other) in [(a, b), (b, a)] {
                if let Kind::Property(owner, name) = &own.kind
                    && *owner == var
                    && other.variables().all(|other| self.bound.contains(&other))
                {
                    equals.push((name, other.as_ref()));
                }
            }
        }
        equals
    }

    fn source(&mut self, query: &'a Query, var: VarId) -> Option<Source<'a>> {
        if let Some((edge, sides)) = self.edge_that_ends_in(query, var) {
            return Some(Source::Ends(edge, sides));
        }
        let mut ways: Vec<(Vec<Subject>, Operand)> = Vec::new();
        for (node, sides) in self.bound_ends(query, var) {
            let subjects = sides.iter().map(|&side| Subject::End(side));
            ways.push((subjects.collect(), Operand::Element(node)));
        }
        if ways.is_empty() {
            for (name, other) in self.equals(query, var) {
                let subject = Subject::Property(self.spelling(name)?.into());
                ways.push((vec![subject], self.operand(other)?));
            }
        }
        let mut tables = Vec::new();
        for &at in self.ranges.tables(var) {
            let by_label = ways.is_empty().then(|| self.way_by_label(query, var, at));
            let ways = ways.iter().cloned().chain(by_label.flatten());
            let lookups = ways.map(|(subjects, key)| self.lookup(at, subjects, key));
            tables.push((at, lookups.collect()));
        }
        Some(Source::Tables(tables))
    }

    /// If `var` needs a label that only some rows of the table `at` have.
    fn way_by_label(
        &self,
        query: &'a Query,
        var: VarId,
        at: usize,
    ) -> Option<(Vec<Subject>, Operand<'a>)> {
        let table = &self.store.tables[at];
        let column = table.label_column.clone()?;
        let mut labels = required_labels(query, var).filter_map(|label| self.label(var, label));
        let label = labels.find(|label| !table.labels.iter().any(|own| own == label))?;
        Some((
            vec![Subject::Labels(column)],
            Operand::Constant(Datum::Text(label)),
        ))
    }

    fn lookup(&mut self, at: usize, subjects: Vec<Subject>, key: Operand<'a>) -> Lookup<'a> {
        let mut indexes = Vec::new();
        for subject in subjects {
            match self.indexes.prepare(self.store, at, subject) {
                Some(index) => indexes.push(index),
                None => self.lacks_an_index = true,
            }
        }
        Lookup { indexes, key }
    }

    /// As the graph spells it. `None` if it could mean two.
    fn label(&self, var: VarId, written: &'a Name) -> Option<&'a str> {
        let element = self.rule.variables[var].element;
        let mut known = self.store.directory.labels_like(element, &written.text);
        let found = name::find(&written.text, known.clone());
        found.or(known.next().is_none().then_some(&written.text))
    }

    /// The same for a property. Which of two is meant would depend on the tables of its variable.
    fn spelling(&self, written: &'a Name) -> Option<&'a str> {
        let known = self.store.directory.properties_like(&written.text);
        Some(known.at_most_one().ok()?.unwrap_or(&written.text))
    }

    fn label_test(&self, mention: &'a Mention) -> Option<Test<'a>> {
        let spelled = |all: &'a Vec<Name>| {
            all.iter()
                .map(|label| self.label(mention.var, label))
                .collect()
        };
        let options = mention.labels.iter().map(spelled).collect::<Option<_>>()?;
        let tables = self.ranges.tables(mention.var).iter();
        let cells = tables.map(|&at| Some((at, LabelCells::of(&self.store.tables[at])?)));
        Some(Test::Labels(
            mention.var,
            options,
            cells.collect::<Option<_>>()?,
        ))
    }

    fn tests(&mut self, conditions: &'a [Expr]) -> Option<Vec<Test<'a>>> {
        conditions
            .iter()
            .map(|condition| self.test(condition))
            .collect()
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn test(&mut self, condition: &'a Expr) -> Option<Test<'a>> {
        Some(match &condition.kind {
            Kind::Bool(truth) => Test::Constant(*truth),
            Kind::Not(inner) => Test::Not(Box::new(self.test(inner)?)),
            Kind::And(parts) => Test::And(self.tests(parts)?),
            Kind::Or(parts) => Test::Or(self.tests(parts)?),
            Kind::Exists(query) => Test::Exists(self.block(query, None)?),
            Kind::Same(a, b) => {
                Test::Compare(Comparison::Eq, Operand::Element(*a), Operand::Element(*b))
            }
            Kind::IsNull(value) => Test::IsNull(self.operand(value)?),
            Kind::Compare(op, a, b) => comparison(*op, self.operand(a)?, self.operand(b)?)?,
            Kind::Property(..) => {
                let truth = Operand::Constant(Datum::Boolean(true));
                comparison(Comparison::Eq, self.operand(condition)?, truth)?
            }
            Kind::In(value, list) => {
                let value = self.operand(value)?;
                let equals = |item| {
                    comparison(
                        Comparison::Eq,
                        value.clone(),
                        Operand::Constant(Datum::of(item)?),
                    )
                };
                Test::Or(list.iter().map(equals).collect::<Option<_>>()?)
            }
            Kind::Null
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..)
            | Kind::Aggregate(_)
            | Kind::Lookup(..) => return None,
        })
    }

    fn operand(&self, expr: &'a Expr) -> Option<Operand<'a>> {
        let Kind::Property(var, written) = &expr.kind else {
            return Datum::of(expr).map(Operand::Constant);
        };
        let (store, name) = (self.store, self.spelling(written)?);
        let tables = self.ranges.tables(*var).iter();
        let by_table = tables.map(|&at| Some((at, Property::of(store, &store.tables[at], name)?)));
        Some(Operand::Property(*var, by_table.collect::<Option<_>>()?))
    }
}

/// What a pattern says, as far as that has no place among the steps yet.
struct Pending<'a> {
    labelled: Vec<&'a Mention>,
    links: Vec<Link<'a>>,
    conditions: Vec<&'a Expr>,
}

impl<'a> Pending<'a> {
    fn of(query: &'a Query) -> Self {
        Self {
            labelled: query
                .mentions()
                .filter(|mention| !mention.labels.is_empty())
                .collect(),
            links: query.links().collect(),
            conditions: conjuncts(query).collect(),
        }
    }
}

fn conjuncts(query: &Query) -> impl Iterator<Item = &Expr> {
    let written = query.condition.iter().flat_map(Expr::conjuncts);
    query.implied.iter().chain(written)
}

/// The sides of an edge at which `link` lets the node `var` be. `None` if it is no end of it.
fn sides(link: Link, var: VarId) -> Option<&'static [usize]> {
    let side = [link.source, link.target]
        .iter()
        .position(|end| *end == var)?;
    Some(match (link.directed, side) {
        (false, _) => &[0, 1],
        (true, 0) => &[0],
        (true, _) => &[1],
    })
}

/// `None` unless all that the two may hold is of one sort.
fn comparison<'a>(op: Comparison, a: Operand<'a>, b: Operand<'a>) -> Option<Test<'a>> {
    let sorts = |operand: &Operand| -> Vec<Sort> {
        match operand {
            Operand::Constant(datum) => datum.sort().into_iter().collect(),
            Operand::Element(_) => vec![],
            Operand::Property(_, by_table) => by_table
                .iter()
                .filter_map(|(_, held)| held.sort())
                .collect(),
        }
    };
    let is_of_one_sort = [sorts(&a), sorts(&b)].iter().flatten().all_equal();
    is_of_one_sort.then_some(Test::Compare(op, a, b))
}

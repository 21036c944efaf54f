//! Tells whether a rule is a key or a dependency, whose violating pairs are better shown as groups.
//!
//! ```text
//! MATCH (a:Airport), (b:Airport) WHERE a.icao = b.icao REQUIRE a = b              one group for each icao
//! MATCH (a:City)<-[:livesIn]-(p)-[:livesIn]->(b:City) REQUIRE a.land = b.land     one group for each p
//! ```

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Comparison, Expr, Kind, Path, Query, Rule, VarId, Variables};
use crate::common::name::Name;

pub(crate) struct Grouping {
    /// The two variables that are required to be one, or to agree.
    pub members: [VarId; 2],
    /// The properties in which they must agree. A key has none.
    pub compared: Vec<Name>,
    /// The named elements that the members of a group have in common.
    pub shared_elements: Vec<VarId>,
    /// The values that they have in common, as the first member's side of the pattern reads them.
    pub shared_values: Vec<Expr>,
    /// A member without such a value is a violation too, as with `IS KEY`.
    pub needs_values: bool,
}

fn variables_in(expr: &Expr) -> BTreeSet<VarId> {
    let parts = expr.descendants();
    parts.flat_map(|part| part.kind.variables()).collect()
}

/// `a` and `b` of `a <> b`.
fn as_different(expr: &Expr) -> Option<[VarId; 2]> {
    match &expr.kind {
        Kind::Not(inner) => as_same(inner),
        _ => None,
    }
}

/// `x` of `x IS NOT NULL`.
fn as_present(expr: &Expr) -> Option<&Expr> {
    let Kind::Not(inner) = &expr.kind else {
        return None;
    };
    match &inner.kind {
        Kind::IsNull(value) => Some(value),
        _ => None,
    }
}

fn as_same(expr: &Expr) -> Option<[VarId; 2]> {
    match expr.kind {
        Kind::Same(a, b) if a != b => Some([a, b]),
        _ => None,
    }
}

/// The variables and the property of `a.p = b.p`.
fn as_agreement(expr: &Expr) -> Option<([VarId; 2], &Name)> {
    let Kind::Compare(Comparison::Eq, left, right) = &expr.kind else {
        return None;
    };
    match (&left.kind, &right.kind) {
        (Kind::Property(a, p), Kind::Property(b, q))
            if a != b && p.text.eq_ignore_ascii_case(&q.text) =>
        {
            Some(([*a.min(b), *a.max(b)], p))
        }
        _ => None,
    }
}

impl Rule {
    /// The conjuncts of its `WHERE`, and whether it pairs each element with itself too, as `IS KEY` does.
    fn premises(&self) -> (Vec<&Expr>, bool) {
        let written = self
            .query
            .condition
            .as_ref()
            .map_or(&[][..], Expr::conjuncts);
        let (mut premises, mut is_of_key) = (Vec::new(), false);
        for premise in written {
            match &premise.kind {
                Kind::Or(options) if options.len() == 2 && as_same(&options[1]).is_some() => {
                    premises.extend(options[0].conjuncts());
                    is_of_key = true;
                }
                _ => premises.push(premise),
            }
        }
        (premises, is_of_key)
    }

    /// The members, and the properties in which they must agree.
    fn members(&self, premises: &[&Expr]) -> Option<([VarId; 2], Vec<Name>)> {
        if self.is_denial() {
            let different = premises.iter().filter_map(|premise| as_different(premise));
            return Some((different.exactly_one().ok()?, vec![]));
        }
        let required = self.requirement.conjuncts();
        if let Some(members) = as_same(&required[0]) {
            let asks_no_more = required[1..]
                .iter()
                .all(|other| as_present(other).is_some());
            return asks_no_more.then_some((members, vec![]));
        }
        let agreements: Vec<_> = required.iter().map(as_agreement).collect::<Option<_>>()?;
        let members = agreements.iter().map(|(members, _)| *members);
        let properties = agreements.iter().map(|(_, property)| (*property).clone());
        Some((members.dedup().exactly_one().ok()?, properties.collect()))
    }

    /// The text of `expr` without the names of its variables.
    fn shape(&self, expr: &Expr) -> String {
        let mut nameless = self.variables.clone();
        for variable in &mut nameless.list {
            variable.name = Some("x".into());
        }
        nameless.text(expr).to_lowercase()
    }

    /// Whether the `conditions`, which are no equalities between the sides, treat both `members` alike. Otherwise some
    /// that hold the usual value may be in no violation, and would not be counted.
    fn is_even_handed(&self, members: [VarId; 2], shared: &[VarId], conditions: &[&Expr]) -> bool {
        let is_id = |side: &&Expr| matches!(&side.kind, Kind::Property(_, name) if name.text.eq_ignore_ascii_case("id"));
        let is_one_sided = |condition: &&Expr| {
            let orders_pairs = self
                .as_twin_comparison(condition)
                .is_some_and(|(_, sides)| sides.iter().all(is_id));
            let is_about_both = variables_in(condition)
                .iter()
                .all(|var| shared.contains(var));
            !orders_pairs && !is_about_both && as_different(condition).is_none()
        };
        let all = conditions.iter().copied().chain(&self.query.implied);
        let shapes = all
            .filter(is_one_sided)
            .map(|condition| self.shape(condition))
            .counts();
        self.label_of(members[0]) == self.label_of(members[1])
            && shapes.values().all(|count| count % 2 == 0)
    }

    /// The comparison and the sides of a condition that reads the same of two different elements.
    fn as_twin_comparison<'e>(&self, expr: &'e Expr) -> Option<(Comparison, [&'e Expr; 2])> {
        let Kind::Compare(comparison, left, right) = &expr.kind else {
            return None;
        };
        let are_twins =
            variables_in(left) != variables_in(right) && self.shape(left) == self.shape(right);
        are_twins.then_some((*comparison, [left, right]))
    }

    /// The ends of an edge, or the nodes that one edge joins to a node.
    fn neighbours(&self, var: VarId) -> BTreeSet<VarId> {
        let mut found = BTreeSet::new();
        for link in self.query.links() {
            if [link.edge.var, link.source, link.target].contains(&var) {
                found.extend([link.source, link.target]);
            }
        }
        found.remove(&var);
        found
    }

    pub(crate) fn grouping(&self) -> Option<Grouping> {
        let (premises, pairs_with_itself) = self.premises();
        let (members, compared) = self.members(&premises)?;
        let [a, b] = members;
        if self.neighbours(a).contains(&b) {
            return None;
        }
        let common = &self.neighbours(a) & &self.neighbours(b);
        let is_named = |var: &VarId| self.variables[*var].name.is_some();
        let mut shared_elements = common.into_iter().filter(is_named).collect_vec();
        let (mut shared_values, mut conditions) = (Vec::new(), Vec::new());
        for premise in premises {
            let reads_both = variables_in(premise).is_superset(&members.into());
            match (self.as_twin_comparison(premise), as_same(premise)) {
                (Some((Comparison::Eq, [left, right])), _) => {
                    let is_of_b = variables_in(left).contains(&b);
                    shared_values.push(if is_of_b { right } else { left }.clone());
                }
                (_, Some([element, _])) if !members.contains(&element) => {
                    shared_elements.push(element);
                }
                // Members that are only alike, as by a distance, make no groups.
                (None, _) if reads_both && as_different(premise).is_none() => return None,
                _ => conditions.push(premise),
            }
        }
        if !compared.is_empty() && !self.is_even_handed(members, &shared_elements, &conditions) {
            return None;
        }
        // Only `IS KEY` may ask for values to be present: those that are shared.
        let present = self
            .requirement
            .conjuncts()
            .iter()
            .filter_map(as_present)
            .collect_vec();
        let needs_values = !present.is_empty();
        if needs_values && !(pairs_with_itself && present.into_iter().eq(&shared_values)) {
            return None;
        }
        let has_in_common = !shared_elements.is_empty() || !shared_values.is_empty();
        has_in_common.then_some(Grouping {
            members,
            compared,
            shared_elements,
            shared_values,
            needs_values,
        })
    }

    /// The variables whose elements may be at fault in a violation.
    pub(crate) fn to_blame(&self) -> Vec<VarId> {
        // Of a post with two authors, it is the post.
        let grouping = self
            .grouping()
            .filter(|grouping| grouping.compared.is_empty());
        let is_about_ties = |grouping: &Grouping| {
            let is_node = self.variables[grouping.members[0]].element == super::Element::Node;
            is_node && grouping.shared_values.is_empty()
        };
        if let Some(grouping) = grouping.filter(is_about_ties) {
            return grouping.shared_elements;
        }
        let named = self.query.variables();
        let named = named
            .filter(|var| self.variables[*var].name.is_some())
            .collect_vec();
        let read_by = |expr: &Expr| {
            let read = variables_in(expr);
            let vars = named.iter().copied().filter(|var| read.contains(var));
            Some(vars.collect_vec()).filter(|vars| !vars.is_empty())
        };
        read_by(&self.requirement)
            .or_else(|| read_by(self.query.condition.as_ref()?))
            .unwrap_or(named)
    }
}

impl Grouping {
    /// A rule that each member violates once, and that shows the shared values and then the compared ones.
    ///
    /// There is one if the pattern has two equal halves, which only the shared values tie.
    pub fn half(&self, rule: &Rule) -> Option<Rule> {
        // Then a member without the shared value is paired with itself, and may disagree with that.
        if rule.premises().1 && !self.compared.is_empty() {
            return None;
        }
        let [a, b] = self.members;
        let [own, others] =
            [a, b].map(|var| Query::new(paths_around(&rule.query, var), false, None));
        let [own_vars, other_vars] = [&own, &others].map(|half| half.variables().collect_vec());
        let is_cut = own.paths.len() + others.paths.len() == rule.query.paths.len()
            && own_vars.iter().all(|var| !other_vars.contains(var))
            && !rule.query.different_nodes;
        let mut renamed: Variables = rule.variables.clone();
        for (own, other) in own_vars.iter().zip(&other_vars) {
            renamed.list[other.0] = rule.variables[*own].clone();
        }
        if !is_cut || renamed.pattern(&own) != renamed.pattern(&others) || renamed[a] != renamed[b]
        {
            return None;
        }

        let (mut own_conditions, mut other_texts) = (Vec::new(), BTreeSet::new());
        for premise in rule.premises().0 {
            let read = variables_in(premise);
            let reads = |vars: &[VarId]| vars.iter().any(|var| read.contains(var));
            match (reads(&own_vars), reads(&other_vars), &premise.kind) {
                (_, false, _) => own_conditions.push(premise.clone()),
                (false, true, _) => other_texts.extend([renamed.text(premise)]),
                (true, true, Kind::Compare(Comparison::Eq, left, right))
                    if renamed.text(left) == renamed.text(right) => {}
                // It keeps a member from itself, and so matters only where a value is absent.
                _ if self.compared.is_empty() && as_different(premise).is_some() => {}
                _ => return None,
            }
        }
        let own_texts: BTreeSet<_> = own_conditions.iter().map(|own| renamed.text(own)).collect();
        let is_own = |value: &Expr| variables_in(value).iter().all(|var| own_vars.contains(var));
        if own_texts != other_texts || !self.shared_values.iter().all(is_own) {
            return None;
        }

        let compared = self.compared.iter();
        let compared = compared.map(|name| Expr::new(Kind::Property(a, name.clone())));
        let values = self.shared_values.iter().cloned().chain(compared);
        let named = |(at, value)| (value, Some(Name::new(format!("shown{at}"))));
        Some(Rule {
            query: Query::new(own.paths, false, Expr::all(own_conditions)),
            requirement: Expr::new(Kind::Bool(false)),
            shown: values.enumerate().map(named).collect(),
            ..rule.clone()
        })
    }
}

/// The paths that are connected to `var`.
fn paths_around(query: &Query, var: VarId) -> Vec<Path> {
    let vars_of = |path: &Path| {
        Query::new(vec![path.clone()], false, None)
            .variables()
            .collect_vec()
    };
    let mut reached = BTreeSet::from([var]);
    loop {
        let touches = |path: &&Path| vars_of(path).iter().any(|var| reached.contains(var));
        let paths = query.paths.iter().filter(touches).cloned().collect_vec();
        let before = reached.len();
        reached.extend(paths.iter().flat_map(vars_of));
        if reached.len() == before {
            return paths;
        }
    }
}

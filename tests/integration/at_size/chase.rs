//! The chase, which after its first round matches only around changes, against one that matches everything anew.
//!
//! The rules set flags, add edges and merge nodes of one kind. They cannot conflict, so there is one right result.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;

use datafusion::error::Result;
use datafusion_graphdep::{ChaseOptions, ChaseStatus, GraphDepExt};
use itertools::Itertools;
use tempfile::TempDir;

use super::Coverage;
use super::setting::Setting;
use super::tables::{Keys, StoredTable};
use crate::command::cells;
use crate::logged;
use crate::random::{Dice, seeds};

const FLAGS: [&str; 2] = ["p", "q"];
const LABELS: [&str; 2] = ["e", "f"];
const MOST_ROUNDS: usize = 25;

#[derive(Clone, Copy, PartialEq)]
struct Node {
    kind: usize,
    /// A flag is 1 or absent.
    flags: [bool; 2],
}

#[derive(Clone, PartialEq)]
struct Data {
    nodes: BTreeMap<usize, Node>,
    /// By label.
    edges: [BTreeSet<(usize, usize)>; 2],
}

/// A path from `x0`, which has a flag, and what its first and last node must then have.
struct PathRule {
    flag: usize,
    /// The label of each edge, and whether it points forward.
    steps: Vec<(usize, bool)>,
    demand: Demand,
}

#[derive(Clone, Copy)]
enum Demand {
    Flag(usize),
    EdgeBack(usize),
    MergeIfOfOneKind,
}

impl PathRule {
    fn random(dice: &mut Dice) -> Self {
        let steps = (0..1 + dice.below(2))
            .map(|_| (dice.below(2), dice.chance(0.7)))
            .collect();
        let (flag, label) = (Demand::Flag(dice.below(2)), dice.below(2));
        let demand = dice.pick(&[
            flag,
            flag,
            Demand::EdgeBack(label),
            Demand::MergeIfOfOneKind,
        ]);
        Self {
            flag: dice.below(2),
            steps,
            demand,
        }
    }

    /// The first and the last node of each match.
    fn ends(&self, data: &Data) -> BTreeSet<(usize, usize)> {
        let starts = data.nodes.iter().filter(|(_, node)| node.flags[self.flag]);
        let mut ends: BTreeSet<_> = starts.map(|(&id, _)| (id, id)).collect();
        for &(label, is_forward) in &self.steps {
            let oriented = data.edges[label]
                .iter()
                .map(|&(from, to)| if is_forward { (from, to) } else { (to, from) });
            let next = oriented.into_group_map();
            let extended = |&(first, last): &(usize, usize)| {
                next.get(&last)
                    .into_iter()
                    .flatten()
                    .map(move |&to| (first, to))
            };
            ends = ends.iter().flat_map(extended).collect();
        }
        ends
    }
}

impl fmt::Display for PathRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MATCH (x0:N)")?;
        for (at, &(label, is_forward)) in self.steps.iter().enumerate() {
            let (left, right) = if is_forward { ("", ">") } else { ("<", "") };
            write!(f, "{left}-[:{}]-{right}(x{}:N)", LABELS[label], at + 1)?;
        }
        write!(f, " WHERE x0.{} = 1 ", FLAGS[self.flag])?;
        let last = format!("x{}", self.steps.len());
        match self.demand {
            Demand::Flag(flag) => write!(f, "REQUIRE {last}.{} = 1", FLAGS[flag]),
            Demand::EdgeBack(label) => write!(
                f,
                "REQUIRE EXISTS {{ ({last})-[:{}]->(x0) }}",
                LABELS[label]
            ),
            Demand::MergeIfOfOneKind => write!(f, "AND x0.kind = {last}.kind REQUIRE x0 = {last}"),
        }
    }
}

impl Data {
    /// Few nodes have flags, and edges are sparse, so that changes spread over several rounds and then stop.
    fn random(dice: &mut Dice, size: usize) -> Self {
        let mut node = || Node {
            kind: dice.below(3),
            flags: FLAGS.map(|_| dice.chance(0.02)),
        };
        let nodes = (0..size).map(|id| (id, node())).collect();
        let mut edge = || {
            (
                dice.below(size),
                if dice.chance(0.002) {
                    0
                } else {
                    dice.below(size)
                },
            )
        };
        Self {
            nodes,
            edges: LABELS.map(|_| (0..size * 2 / 3).map(|_| edge()).collect()),
        }
    }

    /// The result of the chase, unless that takes too many rounds or edges.
    fn chased(&self, rules: &[PathRule]) -> Option<Self> {
        let mut data = self.clone();
        for _ in 0..MOST_ROUNDS {
            let before = data.clone();
            for rule in rules {
                data.enforce(rule);
                if data
                    .edges
                    .iter()
                    .any(|edges| edges.len() > self.nodes.len())
                {
                    return None;
                }
            }
            if data == before {
                return Some(data);
            }
        }
        None
    }

    fn enforce(&mut self, rule: &PathRule) {
        let mut merged_into = HashMap::new();
        let survivor = |merged_into: &HashMap<usize, usize>, mut id: usize| {
            while let Some(&lesser) = merged_into.get(&id) {
                id = lesser;
            }
            id
        };
        for (first, last) in rule.ends(self) {
            match rule.demand {
                Demand::Flag(flag) => self.nodes.get_mut(&last).unwrap().flags[flag] = true,
                Demand::EdgeBack(label) => self.edges[label].extend([(last, first)]),
                Demand::MergeIfOfOneKind => {
                    let [a, b] = [first, last].map(|id| survivor(&merged_into, id));
                    if a != b && self.nodes[&a].kind == self.nodes[&b].kind {
                        let gone = self.nodes.remove(&a.max(b)).unwrap();
                        let kept = self.nodes.get_mut(&a.min(b)).unwrap();
                        kept.flags = [0, 1].map(|flag| kept.flags[flag] || gone.flags[flag]);
                        merged_into.insert(a.max(b), a.min(b));
                    }
                }
            }
        }
        for edges in &mut self.edges {
            *edges = edges
                .iter()
                .map(|&(from, to)| (survivor(&merged_into, from), survivor(&merged_into, to)))
                .collect();
        }
    }

    fn write(&self, dice: &mut Dice, folder: &TempDir, keys: Keys) -> Vec<StoredTable> {
        let mut columns = keys.columns("id", &self.nodes.keys().copied().map(Some).collect_vec());
        columns.extend(
            Keys::Integer.columns(
                "kind",
                &self
                    .nodes
                    .values()
                    .map(|node| Some(node.kind))
                    .collect_vec(),
            ),
        );
        for (flag, name) in FLAGS.iter().enumerate() {
            let values = self
                .nodes
                .values()
                .map(|node| node.flags[flag].then_some(1))
                .collect_vec();
            columns.extend(Keys::Integer.columns(name, &values));
        }
        let mut tables = vec![StoredTable::write(dice, folder.path(), "node", columns)];
        for (label, edges) in LABELS.iter().zip(&self.edges) {
            let (sources, targets): (Vec<_>, Vec<_>) = edges
                .iter()
                .map(|&(from, to)| (Some(from), Some(to)))
                .unzip();
            let columns = [keys.columns("src", &sources), keys.columns("dst", &targets)].concat();
            tables.push(StoredTable::write(dice, folder.path(), label, columns));
        }
        tables
    }

    /// A line for each node and edge, as [`lines_of_chase`] gives them.
    fn lines(&self, keys: Keys) -> BTreeSet<String> {
        let mut lines = BTreeSet::new();
        for (&id, node) in &self.nodes {
            let flags = node.flags.map(|is_set| if is_set { "1" } else { "NULL" });
            lines.insert(format!("{} {}", keys.shown(id), flags.join(" ")));
        }
        for (label, edges) in LABELS.iter().zip(&self.edges) {
            lines.extend(
                edges
                    .iter()
                    .map(|&(from, to)| format!("{} {label} {}", keys.shown(from), keys.shown(to))),
            );
        }
        lines
    }
}

fn script(keys: Keys, rules: &[PathRule]) -> String {
    let [id, source, target] = ["id", "src", "dst"].map(|name| keys.names(name));
    let edges = LABELS.map(|label| {
        format!(
            "{label} SOURCE KEY ({source}) REFERENCES node DESTINATION KEY ({target}) REFERENCES node NO PROPERTIES"
        )
    });
    let rules = rules
        .iter()
        .enumerate()
        .map(|(at, rule)| format!("\nCREATE RULE rule{at} AS {rule};"))
        .join("");
    format!(
        "CREATE PROPERTY GRAPH g VERTEX TABLES (node KEY ({id}) LABEL N) EDGE TABLES ({});{rules}",
        edges.join(", ")
    )
}

async fn lines_of_chase(
    setting: &Setting,
    tables: &[StoredTable],
    script: &str,
    keys: Keys,
) -> Result<BTreeSet<String>> {
    let ctx = setting.session(tables, script).await;
    let chased = ctx
        .chase("g", ChaseOptions::default().max_rounds(1000))
        .await?;
    assert_eq!(chased.status, ChaseStatus::Satisfied, "{script}");
    ctx.register_graph(chased.definition("chased")?).await?;

    let shown = |var: &str| match keys {
        Keys::Composite => format!("concat('(', {var}.id, ', ', {var}.id_part, ')') AS {var}"),
        Keys::Integer | Keys::Text => format!("{var}.id AS {var}"),
    };
    let mut patterns = vec![format!("(a) COLUMNS ({}, a.p, a.q)", shown("a"))];
    for label in LABELS {
        patterns.push(format!(
            "(a)-[:{label}]->(b) COLUMNS ({}, '{label}' AS l, {})",
            shown("a"),
            shown("b")
        ));
    }
    let mut lines = BTreeSet::new();
    for pattern in patterns {
        let frame = ctx
            .graphdep_sql(&format!(
                "SELECT * FROM GRAPH_TABLE (chased MATCH {pattern})"
            ))
            .await?;
        lines.extend(
            cells(&frame.collect().await?)
                .iter()
                .map(|row| row.join(" ")),
        );
    }
    Ok(lines)
}

async fn compare(seed: u64, sizes: &[usize], coverage: &mut Coverage) {
    let mut dice = Dice::new(seed);
    let (size, keys) = (dice.pick(sizes), dice.pick(&Keys::ALL));
    let data = Data::random(&mut dice, size);
    let (rules, expected) = loop {
        let rules = (0..4).map(|_| PathRule::random(&mut dice)).collect_vec();
        if let Some(chased) = data.chased(&rules) {
            break (rules, chased.lines(keys));
        }
    };
    let folder = TempDir::new().unwrap();
    let (tables, script) = (data.write(&mut dice, &folder, keys), script(keys, &rules));
    let setting = Setting::random(&mut dice, size);
    let context = format!("seed {seed}, {setting:?}\n{script}");
    match lines_of_chase(&setting, &tables, &script, keys).await {
        Ok(found) => {
            let missing = expected.difference(&found).take(5).collect_vec();
            let extra = found.difference(&expected).take(5).collect_vec();
            assert!(
                missing.is_empty() && extra.is_empty(),
                "missing {missing:?}, extra {extra:?}: {context}"
            );
            coverage.add_run(rules.len());
        }
        Err(error) if setting.excuses(&error) => coverage.add_refusal(&error),
        Err(error) => panic!("{error}\n{context}"),
    }
}

#[test]
fn random_rules_under_random_settings() {
    let mut coverage = Coverage::default();
    let runtime = logged::runtime();
    for seed in seeds(2) {
        runtime.block_on(compare(seed, &[2_000], &mut coverage));
    }
    coverage.assert_took(&["the chase matches only around changes"]);
}

#[test]
#[ignore = "takes minutes, even in an optimized build"]
fn long_run() {
    let mut coverage = Coverage::default();
    let runtime = logged::runtime();
    for seed in seeds(200) {
        runtime.block_on(compare(
            seed,
            &[2_000, 2_000, 10_000, 80_000],
            &mut coverage,
        ));
    }
    coverage.assert_took(&[
        "the chase matches only around changes",
        "a join builds its table on all threads",
        "a join spills to disk",
    ]);
}

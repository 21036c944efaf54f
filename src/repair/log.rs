//! What the chase changed and what it could not, each with its rule and match.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::store::{Id, Store};
use crate::common::diagnostic::Result;
use crate::rule::{Rule, VarId};
use crate::value::scalar;

/// A match that violates a job.
#[derive(Debug)]
pub(super) struct Cause {
    pub job: usize,
    pub rule: Arc<Rule>,
    pub binding: Vec<(VarId, Id)>,
}

impl Cause {
    /// A fix mentions only variables that its plans return.
    pub fn element(&self, var: VarId) -> Id {
        self.binding
            .iter()
            .find(|(own, _)| *own == var)
            .map_or(Id(-1), |(_, id)| *id)
    }

    /// Whether every variable is the same element.
    pub fn is_reflexive(&self) -> bool {
        self.binding.iter().map(|(_, id)| id).all_equal()
    }

    fn text(&self, store: &Store) -> Result<String> {
        let mut parts = Vec::new();
        for (var, id) in &self.binding {
            parts.push(format!(
                "{}={} {}",
                self.rule.variables.name(*var),
                store.table(*id).alias,
                key_text(store, *id)?
            ));
        }
        Ok(parts.join(", "))
    }
}

#[derive(Clone)]
pub(super) enum ChangeKind {
    /// Into this element.
    Merge(Id),
    Set {
        property: String,
        old: Option<ScalarValue>,
        new: ScalarValue,
    },
    Relabel {
        old: String,
        new: String,
    },
    Create,
}

#[derive(Clone)]
pub(super) struct Change {
    round: u32,
    pub kind: ChangeKind,
    pub element: Id,
    cause: Arc<Cause>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ConflictKind {
    Values,
    Labels,
    /// The column cannot hold the value.
    Type,
    Requirement,
    Unfilled,
}

#[derive(Clone)]
pub(super) struct Conflict {
    pub kind: ConflictKind,
    cause: Arc<Cause>,
    /// The jobs that take part.
    pub jobs: Vec<usize>,
    pub members: Vec<Member>,
}

/// An element in a conflict, or without one, a value that a rule asks for.
#[derive(Clone, Default)]
pub(super) struct Member {
    element: Option<Id>,
    pub property: Option<String>,
    value: Option<ScalarValue>,
}

#[derive(Clone, Default)]
pub(super) struct Log {
    pub changes: Vec<Change>,
    pub conflicts: Vec<Conflict>,
    pub created: u64,
    /// How often a majority has replaced each value.
    pub overwrites: HashMap<(Id, String), usize>,
    pub placeholder_causes: HashMap<i64, Arc<Cause>>,
}

/// A keyless edge is shown by its ends.
fn key_text(store: &Store, id: Id) -> Result<String> {
    Ok(match (&store.key(id)?[..], store.ends(id)) {
        ([], Some([source, destination])) => {
            format!(
                "{} -> {}",
                key_text(store, source)?,
                key_text(store, destination)?
            )
        }
        ([only], _) => scalar::text(only),
        (parts, _) => format!("({})", parts.iter().map(scalar::text).join(", ")),
    })
}

/// A batch with a column of numbers, and then columns of text.
fn batch<const N: usize>(
    first: &str,
    names: [&str; N],
    rows: Vec<(i64, [Option<String>; N])>,
) -> Result<RecordBatch> {
    let (numbers, texts): (Vec<i64>, Vec<_>) = rows.into_iter().unzip();
    let texts = names.iter().enumerate().map(|(at, name)| {
        (
            *name,
            Arc::new(
                texts
                    .iter()
                    .map(|row| row[at].as_deref())
                    .collect::<StringArray>(),
            ) as ArrayRef,
            true,
        )
    });
    Ok(RecordBatch::try_from_iter_with_nullable(
        [(
            first,
            Arc::new(Int64Array::from(numbers)) as ArrayRef,
            false,
        )]
        .into_iter()
        .chain(texts),
    )?)
}

impl Log {
    pub fn change(&mut self, round: u32, kind: ChangeKind, element: Id, cause: &Arc<Cause>) {
        self.created += u64::from(matches!(kind, ChangeKind::Create));
        self.changes.push(Change {
            round,
            kind,
            element,
            cause: Arc::clone(cause),
        });
    }

    pub fn conflict(
        &mut self,
        kind: ConflictKind,
        cause: &Arc<Cause>,
        property: Option<&str>,
        members: Vec<(Option<Id>, Option<ScalarValue>)>,
    ) -> &mut Conflict {
        let members = members
            .into_iter()
            .map(|(element, value)| Member {
                element,
                property: property.map(String::from),
                value,
            })
            .collect();
        let at = self.conflicts.len();
        self.conflicts.push(Conflict {
            kind,
            cause: Arc::clone(cause),
            jobs: vec![cause.job],
            members,
        });
        &mut self.conflicts[at]
    }

    pub fn changes_batch(&self, store: &Store) -> Result<RecordBatch> {
        let mut rows = Vec::new();
        for Change {
            round,
            kind,
            element,
            cause,
        } in &self.changes
        {
            let (table, key) = (store.table(*element), key_text(store, *element)?);
            let (what, property, old, new) = match kind {
                ChangeKind::Merge(into) => {
                    let elsewhere = if into.table() == element.table() {
                        String::new()
                    } else {
                        format!("{} ", store.table(*into).alias)
                    };
                    (
                        "merge",
                        None,
                        Some(key.clone()),
                        Some(elsewhere + &key_text(store, *into)?),
                    )
                }
                ChangeKind::Set { property, old, new } => (
                    if old.is_some() { "overwrite" } else { "fill" },
                    Some(property.clone()),
                    old.as_ref().map(scalar::text),
                    Some(scalar::text(new)),
                ),
                ChangeKind::Relabel { old, new } => {
                    ("relabel", None, Some(old.clone()), Some(new.clone()))
                }
                ChangeKind::Create => (
                    if table.ends.is_empty() {
                        "create_node"
                    } else {
                        "create_edge"
                    },
                    None,
                    None,
                    Some(store.labels(*element)?.iter().join("&")),
                ),
            };
            rows.push((
                i64::from(*round),
                [
                    Some(what.into()),
                    Some(table.alias.clone()),
                    Some(key),
                    property,
                    old,
                    new,
                    Some(cause.rule.name().into()),
                    Some(cause.text(store)?),
                ],
            ));
        }
        batch(
            "round",
            [
                "what",
                "table_name",
                "key",
                "property",
                "old",
                "new",
                "rule",
                "match",
            ],
            rows,
        )
    }

    /// One row for each member of each conflict.
    pub fn conflicts_batch(&mut self, store: &Store) -> Result<RecordBatch> {
        self.conflicts
            .sort_by(|a, b| (a.cause.job, &a.cause.binding).cmp(&(b.cause.job, &b.cause.binding)));
        self.conflicts.dedup_by(|a, b| {
            a.members.is_empty()
                && b.members.is_empty()
                && (a.cause.job, &a.cause.binding) == (b.cause.job, &b.cause.binding)
        });
        let mut rows = Vec::new();
        for (
            Conflict {
                kind,
                cause,
                members,
                ..
            },
            number,
        ) in self.conflicts.iter().zip(1..)
        {
            let what = ["values", "labels", "type", "requirement", "unfilled"][*kind as usize];
            let matched = cause.text(store)?;
            for Member {
                element,
                property,
                value,
            } in members.iter().cloned().pad_using(1, |_| Member::default())
            {
                let table = element.map(|id| store.table(id).alias.clone());
                let key = element.map(|id| key_text(store, id)).transpose()?;
                let (value, rule) = (
                    value.as_ref().map(scalar::text),
                    Some(cause.rule.name().into()),
                );
                rows.push((
                    number,
                    [
                        Some(what.into()),
                        table,
                        key,
                        property,
                        value,
                        rule,
                        Some(matched.clone()),
                    ],
                ));
            }
        }
        batch(
            "conflict",
            [
                "what",
                "table_name",
                "key",
                "property",
                "value",
                "rule",
                "match",
            ],
            rows,
        )
    }
}

//! A property graph as a view over tables. It opens no file and runs no plan.
//!
//! A [`GraphDefinition`] is what the user wrote. `plan::resolve_graph` looks its names up, and gives a [`Graph`].

mod definition;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions_nested::expr_fn::{array_has, array_length};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
pub(crate) use definition::{EndDefinition, Origin, PropertyDefinition};
pub use definition::{GraphDefinition, Table};
use parking_lot::RwLock;
use serde::Serialize;

use crate::common::diagnostic::Result;
use crate::common::expression::all;
use crate::common::name;
use crate::rule::Element;
use crate::value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct TableId(pub usize);

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    pub name: String,
    /// Vertex tables first.
    pub tables: Vec<ElementTable>,
    /// Labels and properties that rules may name although the graph lacks them, since a chase will create them.
    pub foreseen: Vec<String>,
    pub provenance: Option<Arc<Provenance>>,
}

/// How a graph was found in a folder.
#[derive(Debug)]
pub(crate) struct Provenance {
    /// The explicit definition.
    pub script: String,
    pub gaps: Gaps,
}

/// What is amiss in a folder, and does not show in the tables that were found there.
#[derive(Debug, Default)]
pub(crate) struct Gaps {
    pub skipped: Vec<Skipped>,
    /// The graph has no edge table, or its nodes are made up from the ends of its edges.
    pub is_incomplete: bool,
    pub shared_ids: Vec<SharedIds>,
    /// Edge tables without a key, of which the user has not said whether equal rows are one edge.
    pub may_repeat: Vec<String>,
}

/// The rows of a table whose ids stand in another file of the same id space too.
#[derive(Debug)]
pub(crate) struct SharedIds {
    pub table: String,
    /// The column of the ids.
    pub key: String,
    pub count: u64,
    pub rows: LogicalPlan,
}

impl Gaps {
    /// The skipped files that may hold what the graph lacks.
    pub fn unread(&self) -> impl Iterator<Item = &Skipped> {
        let skipped = self.skipped.iter();
        skipped.filter(|file| self.is_incomplete && file.remedy.is_some())
    }
}

/// A file that was left out of a graph, and why.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Skipped {
    pub file: String,
    pub reason: String,
    /// How to have it read or ignored, if it looks like a table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
}

/// A vertex table or an edge table. Its expressions name the columns of `rows`, without a qualifier.
#[derive(Clone, Debug)]
pub(crate) struct ElementTable {
    pub alias: String,
    pub rows: Arc<LogicalPlan>,
    /// What identifies an element: the key, or every column where there is none.
    pub identity: Vec<Attribute>,
    pub keyless: bool,
    pub labels: Vec<String>,
    pub label_column: Option<Attribute>,
    pub properties: Vec<Attribute>,
    /// Source and destination; `None` for a vertex table.
    pub ends: Option<[End; 2]>,
    /// A structure check of these very rows found no dangling edge.
    pub proved_attached: bool,
    /// What was last measured. The counts only steer plans. The labels decide what a rule's names mean, so
    /// `plan::refresh_labels` comes before planning.
    pub size: Arc<RwLock<Size>>,
}

#[derive(Debug, Default)]
pub(crate) struct Size {
    pub rows: Option<f64>,
    pub by_label: BTreeMap<String, u64>,
}

/// A named value of a row, in the form in which it is compared.
#[derive(Clone, Debug)]
pub(crate) struct Attribute {
    pub name: String,
    pub value: Expr,
    pub data_type: DataType,
    /// The type of the column that it comes from.
    pub stored_type: DataType,
}

#[derive(Clone, Debug)]
pub(crate) struct End {
    pub vertex: TableId,
    /// The columns that the row stores. Where one is null, the row is no edge.
    pub stored: Vec<Expr>,
    /// The vertex's key, in its types. Null where no vertex could have it.
    pub key: Vec<Expr>,
    /// The columns that hold that key, in its order. None where they refer to something other than the key, so that
    /// one row may reach several vertices.
    pub columns: Vec<String>,
}

impl std::ops::Index<TableId> for Graph {
    type Output = ElementTable;

    fn index(&self, id: TableId) -> &ElementTable {
        &self.tables[id.0]
    }
}

impl Graph {
    pub fn ids(&self) -> impl Iterator<Item = TableId> + use<> {
        (0..self.tables.len()).map(TableId)
    }

    pub fn tables_of(&self, element: Element) -> impl Iterator<Item = TableId> {
        self.ids().filter(move |&id| self[id].element() == element)
    }

    pub fn sources(&self) -> Vec<Arc<LogicalPlan>> {
        self.tables
            .iter()
            .map(|table| Arc::clone(&table.rows))
            .collect()
    }

    /// The graph of the `wanted` tables, and of the vertex tables at their ends.
    pub fn restricted_to(&self, wanted: impl IntoIterator<Item = TableId>) -> Self {
        let with_ends = |id: TableId| {
            let ends = self[id].ends.iter().flatten();
            ends.map(|end| end.vertex).chain([id])
        };
        let kept: BTreeSet<TableId> = wanted.into_iter().flat_map(with_ends).collect();
        let kept = Vec::from_iter(kept);
        let mut tables: Vec<ElementTable> = kept.iter().map(|&id| self[id].clone()).collect();
        for end in tables
            .iter_mut()
            .flat_map(|table| &mut table.ends)
            .flatten()
        {
            end.vertex = TableId(kept.partition_point(|id| *id < end.vertex));
        }
        Self {
            name: self.name.clone(),
            tables,
            ..Self::default()
        }
    }

    pub fn has_label_column(&self) -> bool {
        self.tables.iter().any(|table| table.label_column.is_some())
    }

    pub fn foresees(&self, name: &str) -> bool {
        self.foreseen
            .iter()
            .any(|known| name::are_alike(known, name))
    }

    /// The labels that nodes, or edges, bear.
    pub fn labels(&self, element: Element) -> Vec<String> {
        self.tables_of(element)
            .flat_map(|id| self[id].known_labels())
            .collect()
    }

    /// Those of them that differ from `written` in no more than case. Where a table has that very one, just that.
    pub fn labels_like(&self, element: Element, written: &str) -> Vec<String> {
        let mut alike = Vec::new();
        for table in self.tables_of(element).map(|id| &self[id]) {
            let counted = &table.size.read().by_label;
            if counted.contains_key(written) {
                return vec![written.into()];
            }
            let known = table.labels.iter().chain(counted.keys());
            alike.extend(
                known
                    .filter(|label| name::are_alike(label, written))
                    .cloned(),
            );
        }
        alike
    }
}

impl ElementTable {
    pub fn element(&self) -> Element {
        if self.ends.is_some() {
            Element::Edge
        } else {
            Element::Node
        }
    }

    pub fn known_labels(&self) -> Vec<String> {
        self.labels
            .iter()
            .chain(self.size.read().by_label.keys())
            .cloned()
            .collect()
    }

    /// The same table over a copy of its rows.
    pub fn copied_to(&self, rows: Arc<LogicalPlan>, count: usize) -> Self {
        let size = Size {
            rows: Some(count as f64),
            by_label: self.size.read().by_label.clone(),
        };
        Self {
            rows,
            size: Arc::new(size.into()),
            ..self.clone()
        }
    }

    /// How many rows the label column gave `label` when it was last read.
    pub fn rows_labelled(&self, label: &str) -> u64 {
        self.size.read().by_label.get(label).copied().unwrap_or(0)
    }

    pub fn property(&self, name: &str) -> Option<&Attribute> {
        self.properties
            .iter()
            .find(|property| property.name == name)
    }

    pub fn has_label(&self, label: &str) -> Expr {
        match &self.label_column {
            _ if self.labels.iter().any(|fixed| fixed == label) => lit(true),
            Some(column) if value::item_type(&column.data_type).is_some() => {
                array_has(column.value.clone(), lit(label))
            }
            Some(column) => column.value.clone().eq(lit(label)),
            None => lit(false),
        }
    }

    pub fn has_some_label(&self) -> Expr {
        match &self.label_column {
            _ if !self.labels.is_empty() => lit(true),
            Some(column) if value::item_type(&column.data_type).is_some() => {
                array_length(column.value.clone()).gt(lit(0u64))
            }
            Some(column) => column.value.clone().not_eq(lit("")),
            None => lit(false),
        }
    }

    pub fn has_key(&self) -> Expr {
        all(self
            .identity
            .iter()
            .filter(|_| !self.keyless)
            .map(|part| part.value.clone().is_not_null()))
    }

    /// Whether two reads may give different rows or values, as with `random()` in a property or a view.
    pub fn is_volatile(&self) -> Result<bool> {
        let mut properties = self.properties.iter();
        Ok(properties.any(|property| property.value.is_volatile()) || is_volatile(&self.rows)?)
    }

    /// Whether a row stores both its ends. A row of a vertex table does.
    pub fn has_ends(&self) -> Expr {
        let stored = self.ends.iter().flatten().flat_map(|end| &end.stored);
        all(stored.map(|part| part.clone().is_not_null()))
    }

    /// What a report names a row by: the parts of its key, if it has one, and then the ends that it stores.
    pub fn naming_values(&self) -> Vec<Expr> {
        let key = self.identity.iter().filter(|_| !self.keyless);
        let ends = self.ends.iter().flatten().flat_map(|end| &end.stored);
        key.map(|part| &part.value).chain(ends).cloned().collect()
    }

    /// Whether a row is an element. An edge may still dangle.
    pub fn is_element(&self) -> Expr {
        let ends = self.ends.iter().flatten().flat_map(|end| &end.key);
        all(ends
            .map(|part| part.clone().is_not_null())
            .chain([self.has_key()]))
    }
}

/// Whether two runs of `plan` may give different rows.
pub(crate) fn is_volatile(plan: &LogicalPlan) -> Result<bool> {
    plan.exists(|node| Ok(node.expressions().iter().any(Expr::is_volatile)))
}

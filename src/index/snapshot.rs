//! The tables of a graph as they were read at one time, and the lists that have been built from them.
//!
//! A snapshot serves one check or one run of a plan, and is then dropped. So no answer comes from old rows.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, DynComparator, RecordBatch, make_comparator};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{SortOptions, cast};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::resources_err;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use futures::{StreamExt, TryStreamExt};
use itertools::{Itertools, izip};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::budget::{Budget, Lease};
use super::code_table::NO_ROW;
use super::edges::{EdgeSet, Run, RunEnd};
use super::lists::{EdgeOrder, Lists};
use super::load::{Census, Keys, LoadedTable, load};
use super::needs::Needs;
use super::query::{EdgeTable, Leg, Query};
use crate::common::batches::true_rows;
use crate::common::diagnostic::Result;
use crate::common::expression::as_bool;
use crate::common::settings;
use crate::exec;
use crate::graph::{Graph, TableId};

/// While a small table, or the last part of a large one, is read on one thread, the others keep the rest busy.
const TABLES_AT_ONCE: usize = 4;

pub(crate) struct Snapshot {
    pub(super) state: Arc<SessionState>,
    graph: Arc<Graph>,
    budget: Arc<Budget>,
    tables: BTreeMap<TableId, LoadedTable>,
    lists: Mutex<HashMap<ListKey, Arc<OnceCell<Arc<Lists>>>>>,
}

/// All that decides what is in some lists. Legs with equal keys share them.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct ListKey {
    tables: Vec<EdgeTable>,
    from: Vec<TableId>,
    to: Vec<TableId>,
    /// The tables through which edges are numbered, if the lists keep edges.
    edges: Option<Vec<TableId>>,
    /// Equal keyless rows are kept as one edge.
    merges_equal_rows: bool,
}

impl ListKey {
    pub fn of(query: &Query, leg: Leg, keeps_edges: bool) -> Self {
        let tables_of = |var| query.variables[&var].tables.clone();
        let from_this_side = |part: &EdgeTable| EdgeTable {
            flipped: part.flipped != (leg.side == 1),
            ..part.clone()
        };
        let tables = leg.edge.tables.iter().map(from_this_side);
        Self {
            // In this order, an undirected edge has the same key from both ends.
            tables: tables
                .sorted_by_key(|part| (part.table, part.flipped))
                .collect(),
            from: tables_of(leg.from()),
            to: tables_of(leg.to()),
            edges: keeps_edges.then(|| tables_of(leg.edge.var)),
            merges_equal_rows: keeps_edges && query.is_counted(leg.edge.var),
        }
    }
}

impl Snapshot {
    /// The most bytes that a snapshot may take in this session.
    pub fn room(state: &SessionState) -> usize {
        Budget::new(state).most
    }

    /// `None` if the index declines.
    pub async fn load(
        state: &Arc<SessionState>,
        graph: &Arc<Graph>,
        needs: &Needs,
    ) -> Result<Option<Arc<Self>>> {
        let snapshot = Self::read(state, graph, needs).await;
        super::unless_joins_may_succeed(snapshot.map(|snapshot| Some(Arc::new(snapshot))))
    }

    pub(super) async fn read(
        state: &Arc<SessionState>,
        graph: &Arc<Graph>,
        needs: &Needs,
    ) -> Result<Self> {
        let mut snapshot = Self {
            state: Arc::clone(state),
            graph: Arc::clone(graph),
            budget: Budget::new(state),
            tables: BTreeMap::new(),
            lists: Mutex::default(),
        };
        snapshot.load_tables(needs).await?;
        Ok(snapshot)
    }

    /// In the order of the graph's tables.
    pub(super) fn into_tables(self) -> impl Iterator<Item = LoadedTable> {
        self.tables.into_values()
    }

    async fn load_tables(&mut self, needs: &Needs) -> Result<()> {
        let graph = Arc::clone(&self.graph);
        let size = |id: &TableId| graph[*id].size.read().rows.unwrap_or(0.0);
        let largest_first = needs.tables().sorted_by(|a, b| size(b).total_cmp(&size(a)));
        let (vertices, edges): (Vec<_>, Vec<_>) =
            largest_first.partition(|&id| graph[id].ends.is_none());

        let mut keys: HashMap<TableId, Arc<Keys>> = HashMap::new();
        for ids in [vertices, edges] {
            let mut tasks = Vec::new();
            for id in ids {
                let ends = graph[id].ends.as_ref();
                let ends = ends.map(|ends| [0, 1].map(|at| Arc::clone(&keys[&ends[at].vertex])));
                let (state, graph) = (Arc::clone(&self.state), Arc::clone(&graph));
                let (budget, needs) = (Arc::clone(&self.budget), needs.tables[&id].clone());
                tasks.push(exec::spawn(async move {
                    Ok((id, load(&state, &budget, &graph[id], &needs, ends).await?))
                }));
            }
            let mut results = futures::stream::iter(tasks).buffer_unordered(TABLES_AT_ONCE);
            while let Some((id, (table, table_keys))) = results.try_next().await? {
                self.tables.insert(id, table);
                if let Some(table_keys) = table_keys.filter(|_| graph[id].ends.is_none()) {
                    keys.insert(id, Arc::new(table_keys));
                }
            }
        }
        // An undirected edge stands twice in its lists.
        if self.rows() >= NO_ROW as usize / 2 {
            return resources_err!("the graph has more elements than 32 bits can number");
        }
        Ok(())
    }

    pub fn census(&self, id: TableId) -> Census {
        self.tables[&id].census
    }

    /// For each dangling edge of a table, its [`crate::graph::ElementTable::naming_values`], and whether no node has its
    /// source, and its destination. `None` if there are none, or very many.
    pub fn dangling(&self, id: TableId) -> Option<RecordBatch> {
        self.tables[&id].dangling.clone()
    }

    /// Whether rows of the table are known to share a key.
    pub(super) fn has_duplicates(&self, id: TableId) -> bool {
        let table = self.tables.get(&id);
        table.is_some_and(|table| table.census.sharing_a_key > 0)
    }

    /// How many rows all its tables have.
    pub(super) fn rows(&self) -> usize {
        self.tables.values().map(|table| table.rows).sum()
    }

    pub(super) fn bytes(&self) -> usize {
        self.budget.used()
    }

    pub(super) fn threads(&self) -> usize {
        self.state.config().target_partitions().max(1)
    }

    /// How many numbers a variable over these tables has.
    pub(super) fn size(&self, tables: &[TableId]) -> usize {
        tables.iter().map(|id| self.tables[id].rows).sum()
    }

    /// The number that the first row of `table` has in a variable over `tables`.
    fn first_number(&self, tables: &[TableId], table: TableId) -> u32 {
        let before = tables.iter().take_while(|id| **id != table);
        before.map(|id| self.tables[id].rows as u32).sum()
    }

    /// For each number of a variable, its value. `values` has an expression for each of its `tables`.
    pub(super) fn values(
        &self,
        tables: &[TableId],
        values: &[Expr],
        data_type: &DataType,
    ) -> Result<ArrayRef> {
        let pieces: Vec<ArrayRef> = izip!(tables, values)
            .map(|(id, value)| cast(&self.tables[id].values[value], data_type))
            .try_collect()?;
        match &pieces[..] {
            [only] => Ok(Arc::clone(only)),
            _ => exec::concat(data_type, pieces.iter()),
        }
    }

    /// The rows of a table that pass one of its filters.
    pub(super) fn passing(&self, id: TableId, filter: &Expr) -> Result<BooleanBuffer> {
        let table = &self.tables[&id];
        match as_bool(filter) {
            Some(true) => Ok(BooleanBuffer::new_set(table.rows)),
            Some(false) => Ok(BooleanBuffer::new_unset(table.rows)),
            None => true_rows(&table.values[filter]),
        }
    }

    pub(super) fn edges(&self, key: &ListKey) -> Result<EdgeSet> {
        let mut runs = Vec::new();
        for part in &key.tables {
            let declared = self.graph[part.table].ends.as_ref();
            let declared = declared.expect("an edge table has ends");
            let numbered = key.edges.as_deref().unwrap_or_default();
            let first_edge = self.first_number(numbered, part.table);
            let is_wanted = self.passing(part.table, &part.filter)?;
            let mut first_row = 0;
            for ends in &self.tables[&part.table].ends {
                let end = |side: usize, tables: &[TableId]| RunEnd {
                    rows: ends.nodes[side].clone(),
                    first_node: self.first_number(tables, declared[side].vertex),
                };
                let rows = ends.is_edge.len();
                runs.push(Run {
                    from: end(usize::from(part.flipped), &key.from),
                    to: end(usize::from(!part.flipped), &key.to),
                    first_edge: first_edge + first_row as u32,
                    passes: &ends.is_edge & &is_wanted.slice(first_row, rows),
                });
                first_row += rows;
            }
        }
        Ok(EdgeSet::new(runs, self.size(&key.from)))
    }

    /// Whether the lists are built, or being built.
    pub(super) fn has_lists(&self, key: &ListKey) -> bool {
        self.lists.lock().contains_key(key)
    }

    pub(super) async fn lists(&self, key: &ListKey) -> Result<Arc<Lists>> {
        let cell = Arc::clone(self.lists.lock().entry(key.clone()).or_default());
        let build = || async {
            if self.bytes_in_lists() > settings::of(&self.state).cache_bytes {
                self.drop_idle_lists();
            }
            let edges = Arc::new(self.edges(key)?);
            let lease = self.lease(Lists::bytes_to_build(&edges, key.edges.is_some()))?;
            let lists = Lists::build(edges, self.edge_order(key)?, self.threads(), lease);
            lists.await.map(Arc::new)
        };
        cell.get_or_try_init(build).await.cloned()
    }

    /// Takes memory, if need be from lists that no rule is using.
    pub(super) fn lease(&self, bytes: usize) -> Result<Lease> {
        self.budget.lease(bytes).or_else(|_| {
            self.drop_idle_lists();
            self.budget.lease(bytes)
        })
    }

    fn bytes_in_lists(&self) -> usize {
        let cells = self.lists.lock();
        let built = cells.values().filter_map(|cell| cell.get());
        built.map(|lists| lists.bytes()).sum()
    }

    fn drop_idle_lists(&self) {
        let is_idle = |lists: &Arc<Lists>| Arc::strong_count(lists) == 1;
        let mut cells = self.lists.lock();
        cells.retain(|_, cell| !cell.get().is_some_and(is_idle));
    }

    fn edge_order(&self, key: &ListKey) -> Result<Option<EdgeOrder>> {
        let Some(tables) = &key.edges else {
            return Ok(None);
        };
        // The numbers of each table whose rows are compared, with a comparator for each column.
        let mut keyless = Vec::new();
        for &id in tables {
            if key.merges_equal_rows && self.graph[id].keyless {
                let identity = self.graph[id].identity.iter();
                let comparators: Vec<DynComparator> = identity
                    .map(|part| &self.tables[&id].values[&part.value])
                    .map(|column| make_comparator(column, column, SortOptions::default()))
                    .try_collect()?;
                let first = self.first_number(tables, id);
                keyless.push((first..first + self.tables[&id].rows as u32, comparators));
            }
        }
        Ok(Some(Arc::new(move |a, b| {
            let mut tables = keyless.iter();
            match tables.find(|(numbers, _)| numbers.contains(&a) && numbers.contains(&b)) {
                Some((numbers, comparators)) => {
                    let [a, b] = [a, b].map(|edge| (edge - numbers.start) as usize);
                    let mut orders = comparators.iter().map(|compare| compare(a, b));
                    let first_difference = orders.find(|order| order.is_ne());
                    first_difference.unwrap_or(std::cmp::Ordering::Equal)
                }
                None => a.cmp(&b),
            }
        })))
    }
}

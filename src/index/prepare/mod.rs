//! Makes a walk of a query: decides what can be decided for each node alone, chooses a route, and builds its lists.

mod inner;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::BooleanBufferBuilder;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::logical_expr::Expr;
use itertools::{Itertools, izip};

use super::budget::Lease;
use super::edges::Sample;
use super::fold::{Core, Goal, fold};
use super::needs::need_unique_keys;
use super::query::{Block, Condition, Leg, Node, Query, Source};
use super::route::{self, LegSize, Move, NodeSize, Route, Sizes};
use super::snapshot::{ListKey, Snapshot};
use super::walk::{Action, Formula, Input, Rows, Sequence, Walk, Way};
use super::weights::Weights;
use crate::common::batches::Tally;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, columns_of, evaluated_in_order};
use crate::exec;
use crate::rule::VarId;

/// Joins that can skip pairs beat a walk that handles more than this many rows for each row of the tables.
const MOST_WORK_PER_ROW: f64 = 25.0;
/// Any walk of this many rows is quicker than planning the joins.
const LITTLE_WORK: f64 = 1e6;

pub(super) struct Prepared {
    pub walk: Arc<Walk>,
    /// Empty where matches are counted.
    pub outputs: Formula,
    /// How many matches a row stands for: the product of its nodes' weights.
    pub weights: Vec<(VarId, Weights)>,
    _leases: Vec<Lease>,
}

/// `None` if the index declines.
pub(super) async fn prepare(
    snapshot: &Snapshot,
    query: &Query,
    goal: Goal,
) -> Result<Option<Prepared>> {
    let mut tables = need_unique_keys(query).into_iter();
    if tables.any(|id| snapshot.has_duplicates(id)) {
        log::debug!("the index leaves duplicate keys to the joins");
        return Ok(None);
    }
    let preparer = Preparer {
        snapshot,
        query,
        work: 0.0,
        leases: Vec::new(),
    };
    match preparer.root(goal).await {
        Ok(prepared) => Ok(Some(prepared)),
        Err(Stop::Declined) => Ok(None),
        Err(Stop::Failed(error)) => super::unless_joins_may_succeed(Err(error)),
    }
}

enum Stop {
    Declined,
    Failed(datafusion::error::DataFusionError),
}

impl From<datafusion::error::DataFusionError> for Stop {
    fn from(error: datafusion::error::DataFusionError) -> Self {
        Self::Failed(error)
    }
}

type Attempt<T> = std::result::Result<T, Stop>;

struct Preparer<'a> {
    snapshot: &'a Snapshot,
    query: &'a Query,
    /// Of all routes so far.
    work: f64,
    leases: Vec<Lease>,
}

/// A block in which all that concerns one node alone has been decided.
struct Narrowed<'a> {
    core: Core<'a>,
    /// The nodes that each variable may be.
    allowed: HashMap<VarId, BooleanBuffer>,
    weights: HashMap<VarId, Weights>,
    sizes: Sizes,
}

impl Narrowed<'_> {
    /// `None` if it may be any node.
    fn restriction(&self, var: VarId) -> Option<BooleanBuffer> {
        let size = self.sizes.nodes[&var];
        (size.passing < size.all).then(|| self.allowed[&var].clone())
    }
}

/// The rows on which an expression will be evaluated.
#[derive(Default)]
struct Demand {
    rows: f64,
    /// The edges by which their nodes were reached.
    edges: Vec<(VarId, Sample)>,
}

impl<'a> Preparer<'a> {
    async fn root(mut self, goal: Goal) -> Attempt<Prepared> {
        let query = self.query;
        let outputs = match goal {
            Goal::List => &query.outputs[..],
            Goal::Count | Goal::Exist => &[],
        };
        let mut narrowed = self.narrow(&query.blocks[0], goal, outputs).await?;
        let route = route::from_best_start(query, &narrowed.core, &narrowed.sizes);
        let Some(&(Move::Start(start), _)) = route.moves.first() else {
            unreachable!("the route of a MATCH begins with its start");
        };
        let actions = self.actions(&route, &narrowed).await?;

        let demand = Demand {
            rows: route.moves.last().map_or(0.0, |(_, rows)| *rows),
            edges: edges_at_nodes(&narrowed),
        };
        let mut wanted = query.reads(outputs);
        let outputs = self.formula(outputs, &demand).await?;
        let weights = narrowed.weights.drain().collect_vec();
        wanted.extend(weights.iter().map(|(var, _)| var));

        let counted = narrowed.core.wanted.iter().copied();
        let counted = counted.filter(|var| query.is_counted(*var)).collect();
        let walk = Walk {
            start,
            starts: narrowed.allowed[&start].clone(),
            sequence: self.within_limit(Sequence::for_walk(start, actions, &counted, wanted))?,
        };
        Ok(Prepared {
            walk: Arc::new(walk),
            outputs,
            weights,
            _leases: self.leases,
        })
    }

    /// A walk cannot spill what it remembers, and the joins can.
    fn within_limit(&self, sequence: Sequence) -> Attempt<Sequence> {
        let pool = &self.snapshot.state.runtime_env().memory_pool;
        if sequence.remembers_pairs() && exec::is_limited(pool.as_ref()) {
            return Err(Stop::Declined);
        }
        Ok(sequence)
    }

    async fn narrow(
        &mut self,
        block: &'a Block,
        goal: Goal,
        outputs: &[Expr],
    ) -> Attempt<Narrowed<'a>> {
        let (snapshot, query) = (self.snapshot, self.query);
        let is_built = |leg: Leg| {
            let keeps_edges = query.is_counted(leg.edge.var);
            snapshot.has_lists(&ListKey::of(query, leg, keeps_edges))
        };
        let folded = fold(query, block, goal, outputs, is_built);

        let mut allowed = HashMap::new();
        for node in &block.nodes {
            let local = folded.local.iter().filter(|(var, _)| *var == node.var);
            let local = local.map(|(_, condition)| *condition).collect();
            allowed.insert(node.var, self.allowed_nodes(node, local).await?);
        }
        let mut weights = HashMap::new();
        for leg in folded.leaves {
            let leaves = &allowed[&leg.to()];
            let with_leaf = if query.is_counted(leg.to()) {
                self.weigh(leg, leaves, &mut weights).await?
            } else {
                let edges = Arc::new(snapshot.edges(&ListKey::of(query, leg, false))?);
                let leaves = Some(leaves.clone()).filter(|some| some.count_set_bits() < some.len());
                edges.leading_to(leaves, snapshot.threads()).await?
            };
            allowed.insert(leg.from(), &allowed[&leg.from()] & &with_leaf);
        }
        Ok(Narrowed {
            sizes: self.sizes(&folded.core, &allowed)?,
            core: folded.core,
            allowed,
            weights,
        })
    }

    /// The nodes that have the labels of `node`, and meet its `local` conditions.
    async fn allowed_nodes(
        &mut self,
        node: &Node,
        mut local: Vec<&Condition>,
    ) -> Attempt<BooleanBuffer> {
        let tables = &self.query.variables[&node.var].tables;
        let mut labelled = BooleanBufferBuilder::new(self.snapshot.size(tables));
        for (&id, filter) in izip!(tables, &node.filters) {
            labelled.append_buffer(&self.snapshot.passing(id, filter)?);
        }
        let mut allowed = labelled.finish();
        local.sort_by_key(|condition| self.query.marks(&condition.expr).len());
        for condition in local {
            let demand = Demand {
                rows: allowed.count_set_bits() as f64,
                ..Demand::default()
            };
            let exprs = std::slice::from_ref(&condition.expr);
            let formula = self.formula(exprs, &demand).await?;
            allowed = passing_nodes(node.var, allowed, formula, self.snapshot.threads()).await?;
        }
        Ok(allowed)
    }

    /// Multiplies the weights at the start of `leg` by the ways to go on to the `leaves`. Returns the nodes with any.
    async fn weigh(
        &mut self,
        leg: Leg<'_>,
        leaves: &BooleanBuffer,
        weights: &mut HashMap<VarId, Weights>,
    ) -> Result<BooleanBuffer> {
        let counts_edges = self.query.is_counted(leg.edge.var);
        let way = self.way(leg, counts_edges).await?;
        let at_leaf = weights.remove(&leg.to());
        let sums = Weights::summed(self.snapshot, way.lists, counts_edges, leaves, at_leaf).await?;
        let with_leaf = sums.above_zero();
        let product = sums.times(weights.remove(&leg.from()));
        weights.insert(leg.from(), product);
        Ok(with_leaf)
    }

    fn sizes(&self, core: &Core, allowed: &HashMap<VarId, BooleanBuffer>) -> Result<Sizes> {
        let mut sizes = Sizes::default();
        for (&var, nodes) in allowed {
            let (all, passing) = (nodes.len() as f64, nodes.count_set_bits() as f64);
            sizes.nodes.insert(var, NodeSize { all, passing });
        }
        for leg in core.edges.iter().flat_map(|edge| edge.legs()) {
            let key = ListKey::of(self.query, leg, core.wanted.contains(&leg.edge.var));
            let size = LegSize {
                sample: self.snapshot.edges(&key)?.sample(),
                is_built: self.snapshot.has_lists(&key),
            };
            sizes.legs.insert((leg.edge.var, leg.side), size);
        }
        Ok(sizes)
    }

    async fn way(&self, leg: Leg<'_>, keeps_edges: bool) -> Result<Way> {
        let key = ListKey::of(self.query, leg, keeps_edges);
        Ok(Way {
            from: leg.from(),
            lists: self.snapshot.lists(&key).await?,
        })
    }

    async fn actions(
        &mut self,
        route: &Route<'a>,
        narrowed: &Narrowed<'a>,
    ) -> Attempt<Vec<Action>> {
        self.work += route.work;
        let most_work = LITTLE_WORK + MOST_WORK_PER_ROW * self.snapshot.rows() as f64;
        if self.query.joins_can_skip_pairs && self.work > most_work {
            log::debug!("the index leaves the pairs around a hub to the joins");
            return Err(Stop::Declined);
        }

        let is_wanted = |leg: &Leg| narrowed.core.wanted.contains(&leg.edge.var);
        let mut demand = Demand {
            rows: route.first_rows,
            edges: edges_at_nodes(narrowed),
        };
        let (mut actions, mut waiting) = (Vec::new(), Vec::new());
        for (next, rows) in &route.moves {
            match next {
                Move::Start(_) => {}
                Move::Follow(legs) => {
                    let mut ways = Vec::new();
                    for leg in legs {
                        ways.push(self.way(*leg, is_wanted(leg)).await?);
                    }
                    let node = legs[0].to();
                    actions.push(Action::Follow {
                        node,
                        ways,
                        allowed: narrowed.restriction(node),
                    });
                }
                Move::Link(leg) => {
                    actions.push(Action::Link(self.way(*leg, false).await?, leg.to()))
                }
                Move::BindEdge(leg) => actions.push(Action::BindEdge {
                    edge: leg.edge.var,
                    way: self.way(*leg, true).await?,
                    to: leg.to(),
                }),
                Move::Test(condition) if condition.waits => waiting.push(condition.expr.clone()),
                Move::Test(condition) => {
                    let exprs = std::slice::from_ref(&condition.expr);
                    actions.push(Action::Filter(self.formula(exprs, &demand).await?));
                }
            }
            demand.rows = *rows;
        }
        if !waiting.is_empty() {
            let in_order = [evaluated_in_order(all(waiting))];
            actions.push(Action::Filter(self.formula(&in_order, &demand).await?));
        }
        Ok(actions)
    }

    async fn formula(&mut self, exprs: &[Expr], demand: &Demand) -> Attempt<Formula> {
        let (snapshot, query) = (self.snapshot, self.query);
        let mut inputs = Vec::new();
        for name in columns_of(exprs) {
            let column = &query.columns[&name];
            let input = match &column.source {
                Source::Value(var, by_table) => {
                    let tables = &query.variables[var].tables;
                    let values = snapshot.values(tables, by_table, column.field.data_type())?;
                    if tables.len() > 1 {
                        let bytes = Tally::default().add_arrays(std::slice::from_ref(&values));
                        self.leases.push(snapshot.lease(bytes)?);
                    }
                    Input::Value(*var, values)
                }
                Source::Number(var) => Input::Number(*var),
                Source::Mark(block) => Input::Mark(self.search(*block, demand).await?),
                Source::Aggregate(aggregate) => self.aggregate(aggregate, demand).await?,
            };
            inputs.push((Arc::clone(&column.field), input));
        }
        Ok(Formula::new(&snapshot.state, inputs, exprs)?)
    }
}

/// The edges of a block and of those around it, each with a node at which it starts.
fn edges_at_nodes(narrowed: &Narrowed) -> Vec<(VarId, Sample)> {
    let sizes = &narrowed.sizes;
    let legs = narrowed.core.edges.iter().flat_map(|edge| edge.legs());
    let sample = |leg: Leg| sizes.legs[&(leg.edge.var, leg.side)].sample.clone();
    let own = legs.map(|leg| (leg.from(), sample(leg)));
    own.chain(sizes.outer_edges.iter().cloned()).collect()
}

/// Those of `nodes` for which `formula`, which reads `var` alone, is true.
async fn passing_nodes(
    var: VarId,
    nodes: BooleanBuffer,
    formula: Formula,
    threads: usize,
) -> Result<BooleanBuffer> {
    let size = nodes.len();
    let only_var = BTreeSet::from([var]);
    let test = vec![Action::Filter(formula)];
    let walk = Arc::new(Walk {
        start: var,
        starts: nodes,
        sequence: Sequence::for_walk(var, test, &only_var, only_var.clone()),
    });
    let set_bits = move |bits: &mut Vec<u8>, rows: &Rows| {
        bits.resize(size.div_ceil(8), 0);
        for &node in rows.column(var) {
            bits[node as usize / 8] |= 1 << (node % 8);
        }
    };
    let mut passing = BooleanBuffer::new_unset(size);
    for bits in walk.fold(threads, set_bits).await? {
        if !bits.is_empty() {
            passing = &passing | &BooleanBuffer::new(bits.into(), 0, size);
        }
    }
    Ok(passing)
}

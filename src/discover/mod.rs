//! Proposes rules for a graph that has none, from data that already holds errors.
//!
//! 1. `data` reads the graph once, and keeps it as numbered values and adjacency lists. No candidate costs a query.
//! 2. `properties`, `keys`, `dependencies` and `edges` each look for some kinds of rule, in a `frame` of matches. They
//!    prune on a `sample`, and count what is left exactly.
//! 3. A `candidate` must hold often enough, and beyond `chance`. Its exceptions must be scattered, and no `minority`.
//! 4. `select` ranks the candidates and drops those that others imply. `result` is what the user gets.
//!
//! One idea decides most cases: errors are a break in a distribution, while the rare values of good data continue it.

mod candidate;
mod chance;
mod data;
mod dependencies;
mod edges;
mod frame;
mod keys;
mod minority;
mod names;
mod options;
mod properties;
mod result;
mod sample;
mod search;
mod select;

use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
pub use options::{DiscoverOptions, RuleKind};
pub use result::{DiscoveredRule, Discovery};

use self::candidate::Candidate;
use self::data::{Data, Selection};
use self::frame::Frame;
use self::search::Search;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::monitor::Monitor;
use crate::common::stack;
use crate::exec;
use crate::graph::Graph;
use crate::index::WholeGraph;
use crate::plan;
use crate::rule::Rule;

/// Rules for `graph`, without those that the `known` ones imply.
pub(crate) async fn discover(
    state: &SessionState,
    graph: &Arc<Graph>,
    known: Vec<Arc<Rule>>,
    options: DiscoverOptions,
) -> Result<Discovery> {
    options.validate()?;
    let discovery = Box::pin(run(state, graph, known, options));
    Monitor::of(state).watch(discovery).await
}

async fn run(
    state: &SessionState,
    graph: &Arc<Graph>,
    known: Vec<Arc<Rule>>,
    options: DiscoverOptions,
) -> Result<Discovery> {
    let state = Arc::new(exec::own_session(state)?.into_owned());
    let search = Arc::new(Search::start(options, Monitor::of(&state)));
    let _stop_with_the_caller = search.stop_on_drop();

    let selection = Selection::of(graph);
    let values = selection.values();
    let reading = stack::deep(Box::pin(WholeGraph::read(&state, graph, &values)));
    let whole = match search.within_time(reading).await {
        None => return Ok(Discovery::unstarted(&graph.name)),
        Some(Ok(whole)) => whole,
        Some(Err(error)) => return Err(explain(&state, graph, error).await),
    };

    let (graph, search) = (Arc::clone(graph), Arc::clone(&search));
    let mining = SpawnedTask::spawn_blocking(move || {
        // On a thread of the pool, so that no more than its threads are at work.
        rayon::scope(|_| {
            let WholeGraph { tables, room } = whole;
            let data = Data::build(&graph, &selection, tables, &search)?;
            let candidates = mine(&data, &search)?;
            let rules = select::select(&data, candidates, &known, &state, &search)?;
            drop(room);
            Ok(Discovery::new(&graph.name, rules, &search))
        })
    });
    let outcome = mining.join_unwind().await;
    outcome.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

async fn explain(state: &SessionState, graph: &Graph, error: DataFusionError) -> DataFusionError {
    if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) {
        let cause = Diagnostic::of(&error);
        let message = format!("discovery holds the whole graph: {}", cause.message());
        return DataFusionError::ResourcesExhausted(message);
    }
    plan::blame(state, &graph.sources(), error).await
}

/// All candidates, in an order that does not depend on threads.
fn mine(data: &Data, search: &Search) -> Result<Vec<Candidate>> {
    let of_nodes = data.labels.iter().map(|label| Frame::of_nodes(data, label));
    let edges = data.relations.iter().flat_map(|relation| &relation.edges);
    let frames: Vec<Frame> = (of_nodes.chain(edges.map(|edges| Frame::of_edges(data, edges))))
        .filter(|frame| frame.len >= search.min_support())
        .collect();
    if frames.is_empty() && data.relations.is_empty() && data.nodes.count > 0 {
        let least = search.min_support();
        search.note(format!(
            "No label has {least} elements. Lower `min-support` to get rules from fewer."
        ));
    }
    search.expect_steps(frames.len() + edges::steps(data));

    let of_labels = || -> Result<Vec<Candidate>> {
        let cycles = edges::Cycles::of(data, search)?;
        let mut found = search.each(&frames, Frame::label, |frame| {
            of_label(frame, &cycles, search)
        })?;
        found.extend(cycles.candidates);
        Ok(found)
    };
    let (of_labels, of_edges) = rayon::join(of_labels, || edges::mine(data, search));
    let mut candidates = of_labels?;
    candidates.extend(of_edges?);
    candidates.retain(|candidate| search.wants(candidate.kind));
    Ok(candidates)
}

/// The rules that speak of one element, or of two with the same label.
fn of_label(frame: &Frame, cycles: &edges::Cycles, search: &Search) -> Result<Vec<Candidate>> {
    frame.variables[0].population.note_width(search);
    let (keys, dependencies) = rayon::join(
        || keys::within(frame, search),
        || dependencies::within(frame, search),
    );
    let mut candidates = properties::within(frame, cycles, &dependencies.holding, search)?;
    candidates.extend(keys);
    candidates.extend(dependencies.candidates);
    Ok(candidates)
}

//! Which sessions get which physical rules.
//!
//! A *host's* session gets the rules that touch only plans with graphdep's joins and Parquet's faulty bounds, if it can take
//! them. The *own* session is a copy with all the rules. Checks and chases always run in it, and so does any plan
//! that would not be safe in the host's. So no count depends on what could be installed.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;

use super::join::{SpillEveryJoin, UseKeyJoin};
use super::memory::is_limited;
use super::nan_bounds::DistrustFloatConstants;
use super::nested_loop::NeverSpillNestedLoops;
use super::repartition::MergeBeforeRepartitioning;
use super::shared_scan::ShareScans;
use crate::common::diagnostic::Result;
use crate::common::settings;

type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// The names of our rules start with this.
const PREFIX: &str = "graphdep_";

fn has_rule(state: &SessionState, rule: &dyn PhysicalOptimizerRule) -> bool {
    state
        .physical_optimizers()
        .iter()
        .any(|known| known.name() == rule.name())
}

fn has_limit(state: &SessionState) -> bool {
    is_limited(state.runtime_env().memory_pool.as_ref())
}

fn is_own(state: &SessionState) -> bool {
    has_rule(state, &NeverSpillNestedLoops) && has_rule(state, &SpillEveryJoin) == has_limit(state)
}

/// The session's rules with ours around them. Joins are replaced first, before DataFusion swaps their sides.
fn rules_for_host(state: &SessionState) -> Vec<PhysicalRule> {
    let mut rules: Vec<PhysicalRule> = vec![Arc::new(UseKeyJoin)];
    rules.extend(
        state
            .physical_optimizers()
            .iter()
            .filter(|rule| !rule.name().starts_with(PREFIX))
            .cloned(),
    );
    rules.push(Arc::new(DistrustFloatConstants));
    rules.push(Arc::new(ShareScans));
    if has_limit(state) {
        rules.push(Arc::new(MergeBeforeRepartitioning::InPlansWithOurJoin));
    }
    rules
}

fn rules_for_own_session(state: &SessionState) -> Vec<PhysicalRule> {
    let mut rules = rules_for_host(state);
    if has_limit(state) {
        // After DataFusion has chosen the build sides, and before it repartitions for its own operators.
        let sides_are_chosen = rules
            .iter()
            .position(|rule| rule.name() == JoinSelection::new().name());
        rules.insert(sides_are_chosen.unwrap_or(0) + 1, Arc::new(SpillEveryJoin));
        rules.push(Arc::new(MergeBeforeRepartitioning::InEveryPlan));
    }
    rules.push(Arc::new(NeverSpillNestedLoops));
    rules
}

/// A copy of `state` with other physical rules. DataFusion leaves prepared statements out of it.
fn rebuilt(
    state: &SessionState,
    rules: Vec<PhysicalRule>,
    add_more: impl FnOnce(&SessionState, SessionStateBuilder) -> SessionStateBuilder,
) -> Result<SessionState> {
    let copy = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_string())
        .with_physical_optimizer_rules(rules);
    let mut copy = add_more(state, copy).build();
    // Functions are registered again in any order, so a built-in's alias may have replaced the host's function.
    for (name, function) in state.scalar_functions() {
        if function.name() == name && copy.scalar_functions().get(name) != Some(function) {
            copy.register_udf(Arc::clone(function))?;
        }
    }
    Ok(copy)
}

/// The session in which graphdep runs its plans: `state` with all our rules. A cluster has rules of its own.
pub(crate) fn own_session(state: &SessionState) -> Result<Cow<'_, SessionState>> {
    if is_own(state) || settings::is_distributed(state) {
        return Ok(Cow::Borrowed(state));
    }
    rebuilt(state, rules_for_own_session(state), |_, copy| copy).map(Cow::Owned)
}

/// Adds the rules for a host to `state`, and what `add_more` does, unless that would cost it a prepared statement or
/// a function.
pub(crate) fn install(
    state: &mut SessionState,
    add_more: impl FnOnce(&SessionState, SessionStateBuilder) -> SessionStateBuilder,
) -> Result<()> {
    if is_own(state) {
        // The command's session, which has nothing to lose yet.
        *state = rebuilt(state, state.physical_optimizers().to_vec(), add_more)?;
        return Ok(());
    }
    if has_rule(state, &UseKeyJoin) || settings::is_distributed(state) {
        return Ok(());
    }
    let copy = rebuilt(state, rules_for_host(state), add_more)?;
    let keeps_functions = copy.scalar_functions() == state.scalar_functions()
        && copy.aggregate_functions() == state.aggregate_functions()
        && copy.window_functions() == state.window_functions();
    let loss = if may_have_prepared_statements(state) {
        "its prepared statements; call `install_graphdep()` before any `PREPARE`"
    } else if !keeps_functions {
        "changes to its functions; call `install_graphdep()` before you replace or remove a built-in function"
    } else {
        *state = copy;
        return Ok(());
    };
    log::warn!(
        "graphdep's fast operators are not installed, so rules are planned apart from the queries around them. \
         The session would lose {loss}"
    );
    Ok(())
}

/// DataFusion tells this only in the session's debug text. If that text changes, the answer is yes, which is safe.
fn may_have_prepared_statements(state: &SessionState) -> bool {
    let mut without_tables = state.clone();
    without_tables.register_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    !format!("{without_tables:?}").ends_with("prepared_plans: {} }")
}

/// Whether `state` itself gives the right rows for `plan`. If not, the plan must run in [`own_session`].
pub(crate) fn runs_safely(state: &SessionState, plan: &LogicalPlan) -> Result<bool> {
    if is_own(state) || settings::is_distributed(state) {
        return Ok(true);
    }
    let repartitions_safely = has_rule(state, &MergeBeforeRepartitioning::InPlansWithOurJoin)
        && settings::of(state).key_join;
    let may_spill_wrongly =
        has_limit(state) && (!repartitions_safely || may_need_nested_loop(plan)?);
    Ok(has_rule(state, &DistrustFloatConstants) && !may_spill_wrongly)
}

fn may_need_nested_loop(plan: &LogicalPlan) -> Result<bool> {
    let search = plan.apply_with_subqueries(|node| {
        let is_found = match node {
            LogicalPlan::Join(join) => join.on.is_empty(),
            // The optimizer turns it into a join.
            LogicalPlan::Subquery(_) => true,
            _ => false,
        };
        Ok(if is_found {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

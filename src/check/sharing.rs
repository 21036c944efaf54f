//! Runs once what several plans have in common. DataFusion would run a subplan as often as it is used.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::LogicalPlan;
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::sync::OnceCell;

use crate::common::diagnostic::Result;
use crate::exec::{Cache, Cached};

/// A larger result is quicker to compute again than to store.
const MOST_BYTES: usize = 256 << 20;

/// Set by the first rule that needs it, to `None` if the rows do not fit.
type SharedResult = Arc<OnceCell<Option<Cached>>>;

/// The shared subplans of one rule. A result is freed when the last rule that uses it is done.
pub(super) struct Sharing {
    cache: Arc<Cache>,
    shared: HashMap<LogicalPlan, SharedResult>,
}

fn is_worth_sharing(plan: &LogicalPlan) -> bool {
    let has_flat_names = plan
        .schema()
        .iter()
        .all(|(qualifier, _)| qualifier.is_none());
    let is_costly = match plan {
        LogicalPlan::Projection(projection) => matches!(*projection.input, LogicalPlan::Join(_)),
        LogicalPlan::Distinct(_) | LogicalPlan::Aggregate(_) => true,
        _ => false,
    };
    has_flat_names && is_costly
}

/// Calls `enter` on the parts that are worth sharing, from the top. It says whether to look inside.
fn visit<'a>(plan: &'a LogicalPlan, enter: &mut impl FnMut(&'a LogicalPlan) -> bool) {
    // Plans are equal if their tables have equal names. The tables of a graph have different ones, but inside its
    // views different tables may share one, as `range(1)` and `range(2)` do. So views are not entered.
    if matches!(plan, LogicalPlan::SubqueryAlias(_)) {
        return;
    }
    if !is_worth_sharing(plan) || enter(plan) {
        plan.inputs()
            .into_iter()
            .for_each(|input| visit(input, enter));
    }
}

impl Sharing {
    /// One for each list of plans.
    pub fn among<'a>(
        cache: &Arc<Cache>,
        rules: impl Iterator<Item = Vec<&'a LogicalPlan>> + Clone,
    ) -> Vec<Sharing> {
        let mut uses: HashMap<&LogicalPlan, usize> = HashMap::new();
        if cache.free() > 0 {
            for plan in rules.clone().flatten() {
                visit(plan, &mut |part| {
                    let count = uses.entry(part).or_default();
                    *count += 1;
                    // What is inside a repeated subplan is needed only the first time.
                    *count == 1
                });
            }
        }
        let repeated: HashMap<&LogicalPlan, SharedResult> = uses
            .into_iter()
            .filter(|(_, count)| *count > 1)
            .map(|(part, _)| (part, SharedResult::default()))
            .collect();

        let sharing_of = |plans: Vec<&'a LogicalPlan>| {
            let mut shared = HashMap::new();
            for plan in plans {
                visit(plan, &mut |part| {
                    if let Some(result) = repeated.get(part) {
                        shared.insert(part.clone(), Arc::clone(result));
                    }
                    true
                });
            }
            Sharing {
                cache: Arc::clone(cache),
                shared,
            }
        };
        rules.map(sharing_of).collect()
    }

    /// `plan` with stored results in place of its shared parts, which are run now if they have not been.
    pub async fn apply(&self, plan: &LogicalPlan) -> Result<LogicalPlan> {
        match self.stored(plan).await? {
            Some(stored) => Ok(stored),
            None => self.apply_inside(plan).await,
        }
    }

    async fn stored(&self, plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        let Some(result) = self.shared.get(plan) else {
            return Ok(None);
        };
        log::debug!("rules share a part of their plans");
        let run = || async {
            let plan = self.apply_inside(plan).await?;
            self.cache.keep(&plan, MOST_BYTES).await
        };
        let cached = result.get_or_try_init(run).await?;
        Ok(cached.as_ref().map(|cached| cached.plan.clone()))
    }

    /// Like [`Self::apply`], but leaves the root of `plan` in place.
    fn apply_inside<'a>(&'a self, plan: &'a LogicalPlan) -> BoxFuture<'a, Result<LogicalPlan>> {
        async move {
            let mut replacements = HashMap::new();
            for part in self.outermost_shared_parts(plan) {
                replacements.insert(part, self.apply(part).await?);
            }
            let replaced = plan.clone().transform_down(|part| {
                if is_worth_sharing(&part)
                    && let Some(stored) = replacements.get(&part)
                {
                    let stored = stored.clone();
                    return Ok(Transformed::new(stored, true, TreeNodeRecursion::Jump));
                }
                Ok(Transformed::no(part))
            });
            Ok(replaced?.data)
        }
        .boxed()
    }

    fn outermost_shared_parts<'a>(&self, plan: &'a LogicalPlan) -> Vec<&'a LogicalPlan> {
        let mut outermost = Vec::new();
        if self.shared.is_empty() {
            return outermost;
        }
        for input in plan.inputs() {
            visit(input, &mut |part| {
                let is_shared = self.shared.contains_key(part);
                if is_shared {
                    outermost.push(part);
                }
                !is_shared
            });
        }
        outermost
    }
}

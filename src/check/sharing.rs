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

/// The shared subplans of one rule. A result is freed when the last rule that uses it is done.
pub(super) struct Sharing {
    cache: Arc<Cache>,
    shared: HashMap<LogicalPlan, Arc<OnceCell<Option<Cached>>>>,
}

fn is_worth_sharing(plan: &LogicalPlan) -> bool {
    let has_flat_names = plan
        .schema()
        .iter()
        .all(|(qualifier, _)| qualifier.is_none());
    has_flat_names
        && match plan {
            LogicalPlan::Projection(projection) => {
                matches!(*projection.input, LogicalPlan::Join(_))
            }
            other => matches!(other, LogicalPlan::Distinct(_) | LogicalPlan::Aggregate(_)),
        }
}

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
        let mut uses: HashMap<&LogicalPlan, (usize, Arc<OnceCell<_>>)> = HashMap::new();
        for plan in rules.clone().flatten().filter(|_| cache.free() > 0) {
            // What is inside a repeated subplan is needed only the first time.
            visit(plan, &mut |part| {
                let count = &mut uses.entry(part).or_default().0;
                *count += 1;
                *count == 1
            });
        }
        let sharing = |plans: Vec<&'a LogicalPlan>| {
            let mut shared = HashMap::new();
            for plan in plans {
                visit(plan, &mut |part| {
                    if let Some((2.., result)) = uses.get(part) {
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
        rules.map(sharing).collect()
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
            self.cache
                .keep(&self.apply_inside(plan).await?, MOST_BYTES)
                .await
        };
        Ok(result
            .get_or_try_init(run)
            .await?
            .as_ref()
            .map(|cached| cached.plan.clone()))
    }

    fn apply_inside<'a>(&'a self, plan: &'a LogicalPlan) -> BoxFuture<'a, Result<LogicalPlan>> {
        async move {
            let mut outermost = Vec::new();
            for input in plan
                .inputs()
                .into_iter()
                .filter(|_| !self.shared.is_empty())
            {
                visit(input, &mut |part| {
                    outermost.extend(self.shared.contains_key(part).then_some(part));
                    !self.shared.contains_key(part)
                });
            }
            let mut replacements = HashMap::new();
            for part in outermost {
                replacements.insert(part, self.apply(part).await?);
            }
            let replaced = plan.clone().transform_down(|part| {
                match is_worth_sharing(&part)
                    .then(|| replacements.get(&part))
                    .flatten()
                {
                    Some(stored) => Ok(Transformed::new(
                        stored.clone(),
                        true,
                        TreeNodeRecursion::Jump,
                    )),
                    None => Ok(Transformed::no(part)),
                }
            });
            Ok(replaced?.data)
        }
        .boxed()
    }
}

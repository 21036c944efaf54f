//! Gives elements the labels that rules require of them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Chase;
use super::demands::Cause;
use super::job::{Fix, Job};
use super::log::ChangeKind;
use super::store::Id;
use crate::common::diagnostic::Result;

/// Each of the `causes` is a violation of a job that labels.
pub(super) fn relabel(chase: &mut Chase, jobs: &[Job], mut causes: Vec<Arc<Cause>>) -> Result<()> {
    causes.sort_by(|a, b| a.sort_key().cmp(&b.sort_key()));
    for cause in &causes {
        if chase.is_out_of_time() {
            break;
        }
        if let Fix::Label(var, labels) = &jobs[cause.job].fix {
            let id = chase.store.survivor(cause.element(*var));
            require_labels(chase, id, labels, cause)?;
        }
    }
    Ok(())
}

/// Adds those of the `written` labels that the element lacks. Unless it may have several, that is a conflict.
pub(super) fn require_labels(
    chase: &mut Chase,
    id: Id,
    written: &BTreeSet<String>,
    cause: &Arc<Cause>,
) -> Result<()> {
    let Chase { store, log, .. } = chase;
    let old = store.labels(id)?;
    let element = store.table(id).element();
    let spelled = written
        .iter()
        .map(|label| store.directory.label(element, label));
    let new: BTreeSet<String> = spelled.map(String::from).chain(old.clone()).collect();
    if new == old {
        return Ok(());
    }
    if chase.options.multi_label {
        store.set_labels(id, &new)?;
        log.change(store.round, ChangeKind::relabel(&old, &new), id, cause);
    } else {
        log.unmet_requirement(cause);
    }
    Ok(())
}

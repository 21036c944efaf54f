//! Whether the chase is sure to end: weak acyclicity (Fagin, Kolaitis, Miller and Popa, "Data exchange", 2005).
//!
//! A *position* is a place in which an element can stand: under a label, or at an end of an edge with a label. A rule
//! copies the elements that its target mentions into the target's positions, and makes new elements for them. The
//! chase ends if no cycle of positions passes through the making of an element.
//!
//! A variable stands in several positions at once, and takes no more elements than the emptiest has. So
//! `(x:v)-[:a]->() REQUIRE EXISTS { (x)-[:b]->(:v) }` ends: it makes `v`s, but none of them gets an edge `a`. That
//! counts elements, and so still holds where rules merge them.

mod cycle;
mod flows;
mod positions;

use std::fmt;

use flows::Flows;
pub(crate) use positions::Companions;

use super::Rule;

/// Rules that may go on making elements for each other.
pub(crate) struct Cycle(String);

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the rules are not weakly acyclic: {}", self.0)
    }
}

/// `None` if the chase of a data graph ends. It makes only what a rule requires outright.
pub(crate) fn cycle_of_chase<'a>(
    rules: impl Iterator<Item = &'a Rule>,
    companions: Companions<'a>,
) -> Option<Cycle> {
    let mut flows = Flows::new(companions);
    for rule in rules {
        flows.add_required_targets(rule);
    }
    cycle::find(&flows)
}

/// `None` if the search for a model ends. It may also make elements to meet an `OR`, or to keep a rule from firing.
pub(crate) fn cycle_of_search<'a>(rules: impl Iterator<Item = &'a Rule>) -> Option<Cycle> {
    let mut flows = Flows::new(&|_, _| vec![]);
    for rule in rules {
        flows.add_possible_targets(rule);
    }
    cycle::find(&flows)
}

//! The positions in which a pattern finds an element, and those in which making the pattern puts it.

use std::fmt;

use itertools::Itertools;

use crate::rule::{Element, Link, Mention, Query, VarId};

/// The other labels that an element gets when it is made with this one, because its table gives them to every row.
pub(crate) type Companions<'a> = &'a dyn Fn(Element, &str) -> Vec<String>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Labelled(Element),
    SourceOf,
    DestinationOf,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Position {
    place: Place,
    /// `None` for any label.
    label: Option<String>,
}

impl Position {
    pub fn anywhere(element: Element) -> Self {
        Self {
            place: Place::Labelled(element),
            label: None,
        }
    }

    /// Labels that differ in case alone may be one in a graph.
    pub fn folded(&self) -> Self {
        Self {
            place: self.place,
            label: self.label.as_deref().map(str::to_lowercase),
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = self.label.as_ref().map(|label| format!(":{label}"));
        let label = label.unwrap_or_default();
        match self.place {
            Place::Labelled(Element::Node) => write!(f, "({label})"),
            Place::Labelled(Element::Edge) => write!(f, "-[{label}]-"),
            Place::SourceOf => write!(f, "the source of -[{label}]->"),
            Place::DestinationOf => write!(f, "the destination of -[{label}]->"),
        }
    }
}

fn labels(mention: &Mention) -> impl Iterator<Item = Option<String>> {
    let names = mention.labels.iter().flatten();
    names.map(|label| Some(label.text.clone()))
}

/// The ends of `link` at which `var` may be.
fn ends(link: Link, var: VarId) -> Vec<Place> {
    let (is_source, is_target) = (link.source == var, link.target == var);
    let is_either = !link.directed && (is_source || is_target);
    let mut places = Vec::new();
    if is_source || is_either {
        places.push(Place::SourceOf);
    }
    if is_target || is_either {
        places.push(Place::DestinationOf);
    }
    places
}

fn combined(places: &[Place], labels: impl Iterator<Item = Option<String>>) -> Vec<Position> {
    let pairs = labels.cartesian_product(places);
    pairs
        .map(|(label, &place)| Position { place, label })
        .collect()
}

/// What a match of `query` says of `var`: it stands in at least one position of each group.
pub(super) fn found(query: &Query, var: VarId, element: Element) -> Vec<Vec<Position>> {
    let mut groups = Vec::new();
    for mention in query.mentions().filter(|mention| mention.var == var) {
        let positions = combined(&[Place::Labelled(element)], labels(mention));
        if mention.labels.len() == 1 {
            groups.extend(positions.into_iter().map(|position| vec![position]));
        } else {
            groups.push(positions);
        }
    }
    for link in query.links() {
        // A path of no edges puts its ends nowhere.
        if link.repeat.is_none_or(|repeat| repeat.lengths.least > 0) {
            let any = link.edge.labels.is_empty().then_some(None);
            groups.push(combined(&ends(link, var), labels(link.edge).chain(any)));
        }
    }
    groups.retain(|group| !group.is_empty());
    if groups.is_empty() {
        groups.push(vec![Position::anywhere(element)]);
    }
    groups
}

/// Where `var` stands once `target` is made, which includes where wildcards look for edges.
pub(super) fn given(
    target: &Query,
    var: VarId,
    element: Element,
    companions: Companions,
) -> Vec<Position> {
    let borne = |mention: &Mention, element: Element| {
        let written = mention.labels.iter().flatten();
        let added = written.flat_map(|label| companions(element, &label.text));
        labels(mention).chain(added.map(Some)).collect_vec()
    };
    let mut positions = Vec::new();
    for mention in target.mentions().filter(|mention| mention.var == var) {
        let labels = borne(mention, element).into_iter();
        positions.extend(combined(&[Place::Labelled(element)], labels));
    }
    for link in target.links() {
        let labels = borne(link.edge, Element::Edge).into_iter().chain([None]);
        positions.extend(combined(&ends(link, var), labels));
    }
    positions
}

//! What the chase knows: which elements are one, and which properties are equal, present or fixed.

use foldhash::HashMap;

use crate::common::sets::Sets;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Constant, Label, Literal, Property, Slot, Value, Vocabulary};
use crate::reason::matcher::{Element, Graph, Id, Pattern};
use crate::reason::storage::Storage;
use crate::rule::VarId;

/// Where the numbers begin that a model gives to values that no rule fixes.
const FIRST_FREE_VALUE: i64 = 101;

/// The value of one property of one element. The least cell of a class of equal ones stands for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cell(u32);

impl Cell {
    fn at(self) -> usize {
        self.0 as usize
    }
}

/// The number of a parked match.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket(pub u32);

impl Ticket {
    pub fn at(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, Default)]
struct CellData {
    /// An absent cell is there only to be waited on.
    present: bool,
    constant: Option<Constant>,
    /// The parked matches to wake when the class changes.
    waiting: Vec<Ticket>,
}

/// The property that a clash of values is blamed on.
#[derive(Clone, Copy)]
struct Place {
    element: Id,
    property: Property,
}

impl Place {
    fn of((var, property): Slot, binding: &[Id]) -> Self {
        Self {
            element: binding[var.0],
            property,
        }
    }
}

/// Why no graph can be as the steps say.
#[derive(Clone, Debug)]
pub(crate) enum Clash {
    /// A property would have two values.
    Values {
        element: Id,
        property: Property,
        constants: [Constant; 2],
    },
    /// Two elements would be one, but have different labels.
    Labels {
        elements: [Id; 2],
        labels: [Label; 2],
    },
    /// A rule requires `FALSE`.
    Forbidden,
}

/// What decides whether two properties are equal, or two elements are one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Constant(Constant),
    Cell(Cell),
    Element(Id),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Classes {
    multi_label: bool,
    /// The elements that have become one.
    element_sets: Sets,
    /// The cells that hold one value.
    cell_sets: Sets,
    /// Only the entry of a [root](Self::root) is up to date.
    elements: Vec<Element>,
    /// For each element, the cells of its properties. A merge moves them to the root.
    properties: Vec<Vec<(Property, Cell)>>,
    /// Only the entry of a cell that stands for its [class](Self::class) is up to date.
    cells: Vec<CellData>,
    /// The first clash.
    pub clash: Option<Clash>,
    /// Some elements have become one since this was last reset.
    pub has_merged: bool,
    /// The parked matches to try again.
    pub woken: Vec<Ticket>,
}

impl Classes {
    pub fn new(multi_label: bool) -> Self {
        Self {
            multi_label,
            ..Self::default()
        }
    }

    /// Adds a copy of a definite pattern, and returns its match.
    pub fn add(&mut self, pattern: &Pattern, width: usize) -> Vec<Id> {
        let mut binding = vec![Id::NONE; width];
        // An edge may come before its ends, so all ids are given out first.
        for (at, var) in pattern.variables().enumerate() {
            binding[var.0] = Id((self.elements.len() + at) as u32);
        }
        for (var, test) in &pattern.elements {
            self.push(Element {
                labels: test.required.clone(),
                ends: pattern.link(*var).map(|link| link.bound_ends(&binding)),
            });
        }
        binding
    }

    /// Adds those elements of a definite pattern that are not `shared` yet, and returns its match.
    pub fn fold(
        &mut self,
        pattern: &Pattern,
        width: usize,
        shared: &mut HashMap<Element, Id>,
    ) -> Vec<Id> {
        let mut share = |var: VarId, ends: Option<[Id; 2]>| {
            let labels = pattern.test(var).required.clone();
            let entry = shared.entry(Element { labels, ends });
            *entry.or_insert_with_key(|element| self.push(element.clone()))
        };
        let mut binding = vec![Id::NONE; width];
        for node in pattern.nodes() {
            binding[node.0] = share(node, None);
        }
        for link in pattern.variables().filter_map(|var| pattern.link(var)) {
            binding[link.edge.0] = share(link.edge, Some(link.bound_ends(&binding)));
        }
        binding
    }

    fn push(&mut self, element: Element) -> Id {
        let id = Id(self.element_sets.add());
        self.elements.push(element);
        self.properties.push(vec![]);
        id
    }

    /// The element that stands for all that are one with `id`.
    pub fn root(&self, id: Id) -> Id {
        Id(self.element_sets.survivor(id.0))
    }

    fn roots(&self, ends: [Id; 2]) -> [Id; 2] {
        ends.map(|end| self.root(end))
    }

    /// The cell that stands for all that are equal to `cell`.
    fn class(&self, cell: Cell) -> Cell {
        Cell(self.cell_sets.survivor(cell.0))
    }

    /// The class of a property of `root`, if it has a cell.
    fn class_of(&self, root: Id, property: Property) -> Option<Cell> {
        self.properties[root.at()]
            .iter()
            .find(|(known, _)| *known == property)
            .map(|(_, cell)| self.class(*cell))
    }

    /// The class of a property, which gets an absent cell if it has none.
    fn class_or_new(&mut self, (var, property): Slot, binding: &[Id]) -> Cell {
        let root = self.root(binding[var.0]);
        self.class_of(root, property).unwrap_or_else(|| {
            let cell = Cell(self.cell_sets.add());
            self.cells.push(CellData::default());
            self.properties[root.at()].push((property, cell));
            cell
        })
    }

    /// `None` where the property is absent.
    pub fn key(&self, (var, property): Slot, binding: &[Id]) -> Option<Key> {
        let cell = self.class_of(self.root(binding[var.0]), property)?;
        let data = &self.cells[cell.at()];
        data.present
            .then_some(data.constant.map_or(Key::Cell(cell), Key::Constant))
    }

    pub fn holds(&self, literal: &Literal, binding: &[Id]) -> bool {
        match *literal {
            Literal::Is(slot, constant) => self.key(slot, binding) == Some(Key::Constant(constant)),
            Literal::Equal(a, b) => self
                .key(a, binding)
                .is_some_and(|key| Some(key) == self.key(b, binding)),
            Literal::Same(a, b) => self.root(binding[a.0]) == self.root(binding[b.0]),
            Literal::False => false,
        }
    }

    pub fn all_hold(&self, literals: &[Literal], binding: &[Id]) -> bool {
        literals.iter().all(|literal| self.holds(literal, binding))
    }

    /// Has `ticket` woken when `literal`, which does not hold, may have come to. False if only a merge or a clash
    /// could do that.
    pub fn wait_for(&mut self, literal: &Literal, binding: &[Id], ticket: Ticket) -> bool {
        let slots = match *literal {
            Literal::Is(slot, _) => [Some(slot), None],
            Literal::Equal(a, b) => [Some(a), (a != b).then_some(b)],
            Literal::Same(..) | Literal::False => return false,
        };
        let mut waits = false;
        for slot in slots.into_iter().flatten() {
            let cell = self.class_or_new(slot, binding);
            let data = &mut self.cells[cell.at()];
            if data.constant.is_none() {
                data.waiting.push(ticket);
                waits = true;
            }
        }
        waits
    }

    pub fn forget_waiting(&mut self) {
        for cell in &mut self.cells {
            cell.waiting.clear();
        }
        self.woken.clear();
    }

    pub fn enforce_all(&mut self, literals: &[Literal], binding: &[Id]) {
        for literal in literals {
            self.enforce(literal, binding);
        }
    }

    fn enforce(&mut self, literal: &Literal, binding: &[Id]) {
        match *literal {
            Literal::Is(slot, constant) => {
                let cell = self.class_or_new(slot, binding);
                self.make_present(cell, Some(constant), Place::of(slot, binding));
            }
            Literal::Equal(a, b) => {
                let place = Place::of(a, binding);
                let left = self.class_or_new(a, binding);
                let right = self.class_or_new(b, binding);
                self.make_present(left, None, place);
                self.make_present(right, None, place);
                self.unite(left, right, place);
            }
            Literal::Same(a, b) => self.merge(binding[a.0], binding[b.0]),
            Literal::False => {
                self.clash.get_or_insert(Clash::Forbidden);
            }
        }
    }

    /// Makes a class present, fixes it to `constant` if there is one, and wakes what waits on it.
    fn make_present(&mut self, class: Cell, constant: Option<Constant>, place: Place) {
        let data = &mut self.cells[class.at()];
        if let (Some(old), Some(new)) = (data.constant, constant)
            && old != new
        {
            self.clash.get_or_insert(Clash::Values {
                element: place.element,
                property: place.property,
                constants: [old, new],
            });
        } else {
            data.constant = data.constant.or(constant);
            data.present = true;
        }
        self.woken.append(&mut data.waiting);
    }

    /// Makes one class of two, which is present if either was.
    fn unite(&mut self, a: Cell, b: Cell, place: Place) {
        if a == b {
            return;
        }
        let (kept, joined) = if a.0 < b.0 { (a, b) } else { (b, a) };
        self.cell_sets.merge(joined.0, kept.0);
        let data = &mut self.cells[joined.at()];
        self.woken.append(&mut data.waiting);
        if data.present {
            let constant = data.constant;
            self.make_present(kept, constant, place);
        }
    }

    /// Makes one element of two, with the labels and properties of both. Edges that are one have the same ends.
    fn merge(&mut self, a: Id, b: Id) {
        let kept = self.root(a).min(self.root(b));
        let joined = self.root(a).max(self.root(b));
        if kept == joined {
            return;
        }
        self.element_sets.merge(joined.0, kept.0);
        self.has_merged = true;
        let Element { labels, ends } = self.elements[joined.at()].clone();
        for label in labels {
            self.add_label(kept, label, [a, b]);
        }
        for (property, cell) in std::mem::take(&mut self.properties[joined.at()]) {
            let place = Place {
                element: a,
                property,
            };
            match self.class_of(kept, property) {
                Some(class) => self.unite(class, self.class(cell), place),
                None => self.properties[kept.at()].push((property, cell)),
            }
        }
        if let Some([kept_source, kept_target]) = self.elements[kept.at()].ends
            && let Some([joined_source, joined_target]) = ends
        {
            self.merge(kept_source, joined_source);
            self.merge(kept_target, joined_target);
        }
    }

    /// A clash is blamed on the elements that are being `merged`.
    fn add_label(&mut self, root: Id, label: Label, merged: [Id; 2]) {
        let labels = &mut self.elements[root.at()].labels;
        if labels.contains(&label) {
            return;
        }
        if !self.multi_label
            && let Some(&other) = labels.first()
        {
            self.clash.get_or_insert(Clash::Labels {
                elements: merged,
                labels: [other, label],
            });
        } else {
            labels.push(label);
        }
    }

    /// Whether `binding` is a match of the definite `pattern`.
    pub fn is_match(&self, pattern: &Pattern, binding: &[Id]) -> bool {
        let element = |var: VarId| &self.elements[self.root(binding[var.0]).at()];
        let has_labels = pattern.elements.iter().all(|(var, test)| {
            let mut required = test.required.iter();
            required.all(|label| element(*var).labels.contains(label))
        });
        has_labels
            && pattern.links.iter().all(|link| {
                let actual = element(link.edge).ends.map(|ends| self.roots(ends));
                actual == Some(self.roots(link.bound_ends(binding)))
            })
    }

    /// The graph of the roots, under their ids.
    pub fn graph(&self) -> Graph {
        let elements = self.elements.iter().enumerate().map(|(at, element)| {
            let id = Id(at as u32);
            (self.root(id) == id).then(|| Element {
                labels: element.labels.clone(),
                ends: element.ends.map(|ends| self.roots(ends)),
            })
        });
        Graph::new(elements.collect())
    }

    /// Puts values on `graph`, which is [`Self::graph`].
    pub fn interpret(
        &self,
        graph: Graph,
        vocabulary: &Vocabulary,
        witnesses: &[Vec<Id>],
    ) -> Interpretation {
        let root = |&id: &Id| if id == Id::NONE { id } else { self.root(id) };
        let at_roots = |binding: &Vec<Id>| binding.iter().map(root).collect();
        Interpretation {
            graph,
            values: self.choose_values(vocabulary),
            witnesses: witnesses.iter().map(at_roots).collect(),
            storage: Storage::default(),
        }
    }

    /// The values of each element. A class without a constant gets a number that neither a rule nor another class
    /// has, so that no literal holds by accident.
    fn choose_values(&self, vocabulary: &Vocabulary) -> Vec<Vec<(Property, Value)>> {
        let mut unused = (FIRST_FREE_VALUE..)
            .map(Value::Integer)
            .filter(|value| !vocabulary.constants.contains(value));
        let mut chosen: Vec<Option<Value>> = vec![None; self.cells.len()];
        let mut with_value = |&(property, cell): &(Property, Cell)| {
            let class = self.class(cell).at();
            let data = &self.cells[class];
            if data.present && chosen[class].is_none() {
                chosen[class] = match data.constant {
                    Some(constant) => Some(vocabulary.value(constant).clone()),
                    None => unused.next(),
                };
            }
            Some((property, chosen[class].clone()?))
        };
        self.properties
            .iter()
            .map(|cells| cells.iter().filter_map(&mut with_value).collect())
            .collect()
    }
}

//! What the chase knows: which elements are one, and which properties are equal, present or fixed.

use foldhash::HashMap;

use crate::common::sets::Sets;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Constant, Label, Literal, Property, Slot, Value, Vocabulary};
use crate::reason::matcher::{Element, Graph, Id, Pattern};

/// A class of equal properties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cell(pub u32);

#[derive(Clone, Debug)]
struct CellData {
    /// An absent cell is there only to be waited on.
    present: bool,
    constant: Option<Constant>,
    /// The parked matches to wake when the class changes.
    waiting: Vec<u32>,
}

#[derive(Clone, Debug)]
pub(crate) enum Clash {
    Values {
        element: Id,
        property: Property,
        constants: [Constant; 2],
    },
    Labels {
        elements: [Id; 2],
        labels: [Label; 2],
    },
    Forbidden,
}

/// What decides whether two properties are equal.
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
    elements: Vec<Element>,
    slots: Vec<Vec<(Property, Cell)>>,
    cells: Vec<CellData>,
    pub clash: Option<Clash>,
    pub has_merged: bool,
    pub woken: Vec<u32>,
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
        for (at, (var, _)) in pattern.elements.iter().enumerate() {
            binding[var.0] = Id((self.elements.len() + at) as u32);
        }
        for (var, test) in &pattern.elements {
            let ends = pattern
                .link(*var)
                .map(|link| link.ends.map(|end| binding[end.0]));
            self.push(Element {
                labels: test.required.clone(),
                ends,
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
        let mut binding = vec![Id::NONE; width];
        for is_edge in [false, true] {
            for (var, test) in &pattern.elements {
                let link = pattern.link(*var);
                if link.is_some() == is_edge {
                    let ends = link.map(|link| link.ends.map(|end| binding[end.0]));
                    let known = shared.entry(Element {
                        labels: test.required.clone(),
                        ends,
                    });
                    binding[var.0] =
                        *known.or_insert_with_key(|element| self.push(element.clone()));
                }
            }
        }
        binding
    }

    fn push(&mut self, element: Element) -> Id {
        let id = Id(self.element_sets.add());
        self.elements.push(element);
        self.slots.push(vec![]);
        id
    }

    pub fn root(&self, id: Id) -> Id {
        Id(self.element_sets.survivor(id.0))
    }

    fn class(&self, cell: Cell) -> Cell {
        Cell(self.cell_sets.survivor(cell.0))
    }

    fn cell(&self, (var, property): Slot, binding: &[Id]) -> Option<Cell> {
        self.slots[self.root(binding[var.0]).at()]
            .iter()
            .find(|(own, _)| *own == property)
            .map(|(_, cell)| self.class(*cell))
    }

    fn make_cell(&mut self, slot: Slot, binding: &[Id]) -> Cell {
        self.cell(slot, binding).unwrap_or_else(|| {
            let (cell, owner) = (Cell(self.cell_sets.add()), self.root(binding[slot.0.0]));
            self.cells.push(CellData {
                present: false,
                constant: None,
                waiting: vec![],
            });
            self.slots[owner.at()].push((slot.1, cell));
            cell
        })
    }

    /// `None` where the property is absent.
    pub fn key(&self, slot: Slot, binding: &[Id]) -> Option<Key> {
        let cell = self.cell(slot, binding)?;
        let data = &self.cells[cell.0 as usize];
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

    /// Has `ticket` woken when `literal`, which does not hold, may have come to. False if only a merge or a clash
    /// could do that.
    pub fn wait_for(&mut self, literal: &Literal, binding: &[Id], ticket: u32) -> bool {
        let slots = match *literal {
            Literal::Is(slot, _) => [Some(slot), None],
            Literal::Equal(a, b) => [Some(a), (a != b).then_some(b)],
            Literal::Same(..) | Literal::False => return false,
        };
        let mut waits = false;
        for slot in slots.into_iter().flatten() {
            let cell = self.make_cell(slot, binding);
            let data = &mut self.cells[cell.0 as usize];
            if data.constant.is_none() {
                data.waiting.push(ticket);
                waits = true;
            }
        }
        waits
    }

    pub fn forget_waiting(&mut self) {
        self.cells.iter_mut().for_each(|cell| cell.waiting.clear());
        self.woken.clear();
    }

    fn fix(&mut self, cell: Cell, constant: Option<Constant>, (element, property): (Id, Property)) {
        let data = &mut self.cells[cell.0 as usize];
        match (data.constant, constant) {
            (Some(old), Some(new)) if old != new => {
                _ = self.clash.get_or_insert(Clash::Values {
                    element,
                    property,
                    constants: [old, new],
                })
            }
            (old, new) => (data.constant, data.present) = (old.or(new), true),
        }
        self.woken.append(&mut data.waiting);
    }

    /// Makes one class of two, which is present if either was.
    fn unite(&mut self, a: Cell, b: Cell, place: (Id, Property)) {
        if a != b {
            let (kept, joined) = if a.0 < b.0 { (a, b) } else { (b, a) };
            self.cell_sets.merge(joined.0, kept.0);
            let data = &mut self.cells[joined.0 as usize];
            self.woken.append(&mut data.waiting);
            if let CellData {
                present: true,
                constant,
                ..
            } = *data
            {
                self.fix(kept, constant, place);
            }
        }
    }

    pub fn enforce(&mut self, literal: &Literal, binding: &[Id]) {
        match *literal {
            Literal::Is(slot, constant) => {
                let cell = self.make_cell(slot, binding);
                self.fix(cell, Some(constant), (binding[slot.0.0], slot.1));
            }
            Literal::Equal(a, b) => {
                let (cells, place) = (
                    [a, b].map(|slot| self.make_cell(slot, binding)),
                    (binding[a.0.0], a.1),
                );
                cells
                    .into_iter()
                    .for_each(|cell| self.fix(cell, None, place));
                self.unite(cells[0], cells[1], place);
            }
            Literal::Same(a, b) => self.merge(binding[a.0], binding[b.0]),
            Literal::False => _ = self.clash.get_or_insert(Clash::Forbidden),
        }
    }

    fn merge(&mut self, a: Id, b: Id) {
        let (kept, joined) = (
            self.root(a).min(self.root(b)),
            self.root(a).max(self.root(b)),
        );
        if kept == joined {
            return;
        }
        self.element_sets.merge(joined.0, kept.0);
        self.has_merged = true;
        let Element { labels, ends } = self.elements[joined.at()].clone();
        for label in labels {
            let own = &mut self.elements[kept.at()].labels;
            match own.first() {
                _ if own.contains(&label) => {}
                Some(&other) if !self.multi_label => {
                    _ = self.clash.get_or_insert(Clash::Labels {
                        elements: [a, b],
                        labels: [other, label],
                    })
                }
                _ => own.push(label),
            }
        }
        for (property, cell) in std::mem::take(&mut self.slots[joined.at()]) {
            match self.slots[kept.at()]
                .iter()
                .find(|(own, _)| *own == property)
            {
                Some((_, own)) => self.unite(self.class(*own), self.class(cell), (a, property)),
                None => self.slots[kept.at()].push((property, cell)),
            }
        }
        if let Some((own, other)) = self.elements[kept.at()].ends.zip(ends) {
            (0..2).for_each(|side| self.merge(own[side], other[side]));
        }
    }

    /// Whether `binding` is a match of the definite `pattern`.
    pub fn is_match(&self, pattern: &Pattern, binding: &[Id]) -> bool {
        let element = |var: crate::rule::VarId| &self.elements[self.root(binding[var.0]).at()];
        let roots = |ends: [Id; 2]| ends.map(|end| self.root(end));
        pattern.elements.iter().all(|(var, test)| {
            test.required
                .iter()
                .all(|label| element(*var).labels.contains(label))
        }) && pattern.links.iter().all(|link| {
            element(link.edge).ends.map(roots) == Some(roots(link.ends.map(|end| binding[end.0])))
        })
    }

    pub fn graph(&self) -> Graph {
        let element = |(at, element): (usize, &Element)| {
            let ends = element.ends.map(|ends| ends.map(|end| self.root(end)));
            (self.root(Id(at as u32)).at() == at).then(|| Element {
                labels: element.labels.clone(),
                ends,
            })
        };
        Graph::new(self.elements.iter().enumerate().map(element).collect())
    }

    /// Gives each class without a constant a number of its own.
    pub fn interpret(
        &self,
        graph: Graph,
        vocabulary: &Vocabulary,
        witnesses: &[Vec<Id>],
    ) -> Interpretation {
        let mut unused = (101..)
            .map(Value::Integer)
            .filter(|value| !vocabulary.constants.contains(value));
        let mut chosen: Vec<Option<Value>> = vec![None; self.cells.len()];
        let mut value = |&(property, cell): &(Property, Cell)| {
            let at = self.class(cell).0 as usize;
            if self.cells[at].present && chosen[at].is_none() {
                chosen[at] = self.cells[at]
                    .constant
                    .map(|constant| vocabulary.value(constant).clone())
                    .or_else(|| unused.next());
            }
            Some((property, chosen[at].clone()?))
        };
        let values = self
            .slots
            .iter()
            .map(|slots| slots.iter().filter_map(&mut value).collect())
            .collect();
        let root = |&id: &Id| if id == Id::NONE { id } else { self.root(id) };
        Interpretation {
            storage: Default::default(),
            graph,
            values,
            witnesses: witnesses
                .iter()
                .map(|binding| binding.iter().map(root).collect())
                .collect(),
        }
    }
}

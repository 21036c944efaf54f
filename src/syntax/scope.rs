//! The variables that a statement has declared so far, and which of them can be seen.

use std::sync::Arc;

use super::cursor::Cursor;
use super::limits;
use crate::common::diagnostic::{Result, Span};
use crate::common::name::{self, Name};
use crate::rule::{Element, Item, VarId, Variable, Variables};

pub(super) struct Scope {
    pub variables: Variables,
    /// The named variables that the text at the cursor can see.
    visible: Vec<VarId>,
    mentions: usize,
    /// Likewise for the items of lists.
    items: Vec<Item>,
    items_declared: usize,
    /// A variable may stand alone, for the whole node or edge.
    pub takes_whole_elements: bool,
}

/// What could be seen at some point, to return to.
#[derive(Clone, Copy)]
pub(super) struct Level(usize);

impl Scope {
    pub fn new(cursor: &Cursor) -> Self {
        let variables = Variables {
            list: Vec::new(),
            source: Arc::clone(cursor.source),
        };
        Self {
            variables,
            visible: Vec::new(),
            mentions: 0,
            items: Vec::new(),
            items_declared: 0,
            takes_whole_elements: false,
        }
    }

    pub fn enter(&self) -> Level {
        Level(self.visible.len())
    }

    /// Hides the variables that were declared since.
    pub fn leave(&mut self, level: Level) {
        self.visible.truncate(level.0);
    }

    pub fn with_whole_elements<T>(&mut self, parse: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.takes_whole_elements, true);
        let parsed = parse(self);
        self.takes_whole_elements = before;
        parsed
    }

    /// Declares an item that only `parse` can see.
    pub fn with_item<T>(
        &mut self,
        name: &Name,
        parse: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(Item, T)> {
        if self.find(&name.text).is_some() || name::is_reserved(&name.text) {
            let message = format!("the name `{name}` is taken");
            let error = self.variables.error(name.span, message);
            return error.hint("give the item another name").err();
        }
        self.items_declared += 1;
        let item = Item {
            name: name.text.clone(),
            number: self.items_declared,
        };
        self.items.push(item.clone());
        let parsed = parse(self)?;
        self.items.pop();
        Ok((item, parsed))
    }

    pub fn item(&self, name: &str) -> Option<Item> {
        let mut innermost_first = self.items.iter().rev();
        let found = innermost_first.find(|item| item.name.eq_ignore_ascii_case(name));
        found.cloned()
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.visible
            .iter()
            .filter_map(|&id| self.variables[id].name.as_deref())
    }

    fn exact(&self, name: &str) -> Option<VarId> {
        self.visible
            .iter()
            .copied()
            .find(|&id| self.variables[id].name.as_deref() == Some(name))
    }

    pub fn find(&self, name: &str) -> Option<VarId> {
        self.exact(name).or_else(|| {
            self.exact(
                self.names()
                    .find(|known| known.eq_ignore_ascii_case(name))?,
            )
        })
    }

    pub fn require(&self, name: &Name) -> Result<VarId> {
        if let Some(found) = self.exact(&name.text) {
            return Ok(found);
        }
        let unbound = format!("variable `{name}` is not bound by the pattern");
        let diagnostic =
            match name::resolve(&name.text, self.names()).map(|known| self.exact(known)) {
                Ok(Some(found)) => return Ok(found),
                Err(miss)
                    if self
                        .variables
                        .list
                        .iter()
                        .all(|known| known.name.as_ref() != Some(&name.text)) =>
                {
                    miss.diagnostic(unbound)
                }
                _ => self
                    .variables
                    .error(name.span, unbound)
                    .hint("a variable is visible only inside its braces, and the edge of a path inside its brackets: `-[e WHERE ...]->+`"),
            };
        diagnostic.at(&self.variables.source, name.span).err()
    }

    pub fn declare(&mut self, name: Option<Name>, element: Element, span: Span) -> Result<VarId> {
        let known = name
            .as_ref()
            .and_then(|name| Some((self.exact(&name.text)?, name)));
        // A node that is named again adds nothing to join; an edge does.
        self.mentions += usize::from(known.is_none() || element == Element::Edge);
        if self.mentions > limits::ELEMENTS {
            let message = format!(
                "more than the limit of {} nodes and edges in one statement",
                limits::ELEMENTS
            );
            return self
                .variables
                .error(span, message)
                .hint("split the pattern into several rules")
                .err();
        }
        if let Some((id, name)) = known {
            if self.variables[id].element != element {
                let message = format!("variable `{name}` is used both as a node and as an edge");
                return self
                    .variables
                    .error(name.span, message)
                    .hint("give this one another name")
                    .err();
            }
            return Ok(id);
        }
        let id = VarId(self.variables.list.len());
        self.visible.extend(name.is_some().then_some(id));
        self.variables.list.push(Variable {
            name: name.map(|name| name.text),
            element,
        });
        Ok(id)
    }
}

//! Gives numbers to the labels, properties, constants and functions of a rule.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{Constant, Function, Label, Property, Value, Vocabulary};
use crate::name::Name;
use crate::rule::{Expr, Metric};

pub(super) enum Words<'a> {
    Open(&'a mut Vocabulary),
    /// With a flag that is set if the rule needs it changed.
    Closed(&'a Vocabulary, &'a AtomicBool),
}

impl Words<'_> {
    /// What `find` finds in the vocabulary, or else what `add` adds to it.
    fn find_or_add<T: Default>(
        &mut self,
        find: impl FnOnce(&Vocabulary) -> Option<T>,
        add: impl FnOnce(&mut Vocabulary) -> T,
    ) -> T {
        match self {
            Self::Open(vocabulary) => find(vocabulary).unwrap_or_else(|| add(vocabulary)),
            Self::Closed(vocabulary, lacks_word) => find(vocabulary).unwrap_or_else(|| {
                lacks_word.store(true, Ordering::Relaxed);
                T::default()
            }),
        }
    }

    pub fn label(&mut self, Name { text, .. }: &Name) -> Label {
        let add = |all: &mut Vocabulary| all.labels.insert_full(text.clone()).0;
        Label(self.find_or_add(|all| all.labels.get_index_of(text), add) as u32)
    }

    pub fn property(&mut self, Name { text, .. }: &Name) -> Property {
        let add = |all: &mut Vocabulary| all.properties.insert_full(text.clone()).0;
        Property(self.find_or_add(|all| all.properties.get_index_of(text), add) as u32)
    }

    pub fn constant(&mut self, value: &Value) -> Constant {
        let add = |all: &mut Vocabulary| all.constants.insert_full(value.clone()).0;
        Constant(self.find_or_add(|all| all.constants.get_index_of(value), add) as u32)
    }

    pub fn function(&mut self, shape: &Expr, metric: Option<Metric>) -> Function {
        let add = |all: &mut Vocabulary| {
            all.has_lists |= matches!(metric, None | Some(Metric::Euclidean));
            all.functions.insert_full(shape.clone()).0
        };
        Function { index: self.find_or_add(|all| all.functions.get_index_of(shape), add), metric }
    }

    pub fn allow_several_labels(&mut self) {
        self.find_or_add(|all| all.multi_label.then_some(()), |all| all.multi_label = true)
    }
}

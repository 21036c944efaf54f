//! The values that a job's plan works out for each violation, to give them to properties.

use datafusion::common::ScalarValue;

use crate::common::diagnostic::Result;
use crate::plan::Assignment;
use crate::rule::{Expr, Kind};
use crate::value::scalar;

#[derive(Default)]
pub(super) struct Computed {
    /// What the plan has to return.
    pub columns: Vec<Assignment>,
    /// For each value, the ways to get it. The first that applies, and gives one, is taken.
    values: Vec<Vec<Way>>,
}

/// Positions among the columns.
struct Way {
    value: usize,
    /// It applies only where this is true.
    guard: Option<usize>,
}

/// Values for some properties, and the condition on a match under which they will do.
pub(super) struct Alternative {
    pub values: Vec<Expr>,
    pub guard: Expr,
}

impl Computed {
    /// Adds a `value` for `property`, and returns its position.
    pub fn add(&mut self, property: &Expr, value: &Expr) -> usize {
        let value = self.add_column(Assignment {
            property: property.clone(),
            value: value.clone(),
            is_guess: false,
        });
        self.values.push(vec![Way { value, guard: None }]);
        self.values.len() - 1
    }

    /// Adds a value for each of the `properties`, all from one of the `alternatives`. Returns the position of the first.
    pub fn add_choice(&mut self, properties: &[Expr], alternatives: &[Alternative]) -> usize {
        let first = self.values.len();
        self.values.resize_with(first + properties.len(), Vec::new);
        for Alternative { values, guard } in alternatives {
            let guard = Some(self.add_guess(&Expr::new(Kind::Bool(true)), guard));
            for (at, (property, value)) in properties.iter().zip(values).enumerate() {
                let value = self.add_guess(property, value);
                self.values[first + at].push(Way { value, guard });
            }
        }
        first
    }

    fn add_guess(&mut self, property: &Expr, value: &Expr) -> usize {
        self.add_column(Assignment {
            property: property.clone(),
            value: value.clone(),
            is_guess: true,
        })
    }

    fn add_column(&mut self, column: Assignment) -> usize {
        self.columns.push(column);
        self.columns.len() - 1
    }

    pub fn has_choices(&self) -> bool {
        self.values.iter().flatten().any(|way| way.guard.is_some())
    }

    /// The values for one violation, whose row has these `cell`s. `None` if any is absent.
    pub fn read(
        &self,
        cell: impl Fn(usize) -> Result<ScalarValue>,
    ) -> Result<Option<Vec<ScalarValue>>> {
        let value_by = |ways: &Vec<Way>| {
            for way in ways {
                let guard = way.guard.map(&cell).transpose()?;
                if guard.is_none_or(|holds| holds == ScalarValue::from(true))
                    && let Some(value) = scalar::present(cell(way.value)?)
                {
                    return Ok(Some(value));
                }
            }
            Ok(None)
        };
        self.values.iter().map(value_by).collect()
    }
}

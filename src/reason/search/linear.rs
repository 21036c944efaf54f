//! Sums of variables, and which of them the solver can bound exactly.

use itertools::Itertools;

use super::network::Number;

/// A sum of variables with their factors, and of a constant.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Linear {
    /// In the order of the variables. None is there twice, or with the factor 0.
    terms: Vec<(Number, i64)>,
    units: i128,
}

/// `x - y - units`.
pub(super) struct Difference {
    pub x: Number,
    pub y: Number,
    pub units: i128,
}

impl Linear {
    pub fn constant(units: i128) -> Self {
        Self {
            terms: vec![],
            units,
        }
    }

    /// `number + units`.
    pub fn new(number: Number, units: i128) -> Self {
        if number == Number::ZERO {
            return Self::constant(units);
        }
        Self {
            terms: vec![(number, 1)],
            units,
        }
    }

    pub fn plus(&self, other: &Self) -> Self {
        self.plus_multiple(1, other)
    }

    pub fn minus(&self, other: &Self) -> Self {
        self.plus_multiple(-1, other)
    }

    pub fn negated(&self) -> Self {
        Self::constant(0).minus(self)
    }

    fn plus_multiple(&self, times: i64, other: &Self) -> Self {
        let added = other
            .terms
            .iter()
            .map(|&(number, factor)| (number, times * factor));
        let all = self.terms.iter().copied().chain(added).sorted();
        let merged = all.coalesce(|(x, x_factor), (y, y_factor)| {
            if x == y {
                Ok((x, x_factor + y_factor))
            } else {
                Err(((x, x_factor), (y, y_factor)))
            }
        });
        Self {
            terms: merged.filter(|(_, factor)| *factor != 0).collect(),
            units: self.units + i128::from(times) * other.units,
        }
    }

    /// Whether the first variable has a negative factor.
    pub fn starts_with_minus(&self) -> bool {
        self.terms.first().is_some_and(|(_, factor)| *factor < 0)
    }

    /// The difference of which this is a positive multiple, and which therefore has the same sign.
    pub fn as_difference(&self) -> Option<Difference> {
        let (x, y, factor) = match self.terms[..] {
            [] => (Number::ZERO, Number::ZERO, 1),
            [(x, factor)] => (x, Number::ZERO, factor),
            [(x, factor), (y, opposite)] if factor == -opposite => (x, y, factor),
            _ => return None,
        };
        // The solver has no fractions of a unit.
        if self.units % i128::from(factor) != 0 {
            return None;
        }
        let (x, y) = if factor > 0 { (x, y) } else { (y, x) };
        let units = -self.units / i128::from(factor.abs());
        Some(Difference { x, y, units })
    }
}

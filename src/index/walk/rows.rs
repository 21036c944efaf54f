//! Some bindings, as one column of numbers for each variable.

use datafusion::arrow::buffer::ScalarBuffer;
use smallvec::SmallVec;

use crate::rule::VarId;

/// Inside an `EXISTS`, the column with the outer row that each row comes from.
pub(super) const ORIGIN: VarId = VarId(usize::MAX);

#[derive(Clone)]
pub(in crate::index) struct Rows {
    pub len: usize,
    columns: SmallVec<[(VarId, ScalarBuffer<u32>); 4]>,
}

impl Rows {
    pub fn of(var: VarId, numbers: Vec<u32>) -> Self {
        let without_columns = Self {
            len: numbers.len(),
            columns: SmallVec::new(),
        };
        without_columns.with(var, numbers)
    }

    pub fn with(mut self, var: VarId, numbers: Vec<u32>) -> Self {
        self.columns.push((var, numbers.into()));
        self
    }

    pub fn column(&self, var: VarId) -> &ScalarBuffer<u32> {
        let found = self.columns.iter().find(|(known, _)| *known == var);
        &found.expect("a step reads only what is bound and kept").1
    }

    fn map(
        &self,
        len: usize,
        keeps: impl Fn(&VarId) -> bool,
        change: impl Fn(&ScalarBuffer<u32>) -> ScalarBuffer<u32>,
    ) -> Self {
        let kept = self.columns.iter().filter(|(var, _)| keeps(var));
        let columns = kept.map(|(var, numbers)| (*var, change(numbers)));
        Self {
            len,
            columns: columns.collect(),
        }
    }

    pub fn only(&self, vars: &[VarId]) -> Self {
        self.map(self.len, |var| vars.contains(var), Clone::clone)
    }

    pub fn slice(&self, start: usize, len: usize) -> Self {
        self.map(len, |_| true, |numbers| numbers.slice(start, len))
    }

    /// The columns of `vars`, in the rows at these `places`.
    pub fn select(&self, places: &[u32], vars: &[VarId]) -> Self {
        let gather = |numbers: &ScalarBuffer<u32>| {
            let numbers: &[u32] = numbers;
            let gathered = places.iter().map(|&at| numbers[at as usize]);
            gathered.collect::<Vec<u32>>().into()
        };
        self.map(places.len(), |var| vars.contains(var), gather)
    }
}

/// Gathers small chunks with the same columns into a large one.
#[derive(Default)]
pub(in crate::index) struct RowBuffer {
    pub len: usize,
    columns: Vec<(VarId, Vec<u32>)>,
}

impl RowBuffer {
    pub fn add(&mut self, rows: &Rows) {
        if self.columns.is_empty() {
            let vars = rows.columns.iter().map(|(var, _)| (*var, Vec::new()));
            self.columns.extend(vars);
        }
        for (var, numbers) in &mut self.columns {
            numbers.extend_from_slice(rows.column(*var));
        }
        self.len += rows.len;
    }

    pub fn take(&mut self) -> Rows {
        let Self { len, columns } = std::mem::take(self);
        let columns = columns.into_iter();
        Rows {
            len,
            columns: columns.map(|(var, all)| (var, all.into())).collect(),
        }
    }
}

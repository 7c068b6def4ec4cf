//! A chain's rates, as a sparse matrix.

use std::ops::Range;

use crate::exact::Mass;

/// A square matrix, row by row.
pub struct Sparse<T> {
    starts: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<T>,
}

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new(), values: Vec::new() }
    }
}

impl<T: Copy> Sparse<T> {
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    /// Where the row lies in `columns` and `values`.
    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    /// The column and the value of each entry.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> {
        let columns = self.columns[self.span(row)].iter().map(|&column| column as usize);
        columns.zip(self.values[self.span(row)].iter().copied())
    }

    /// Adds an entry to the last row.
    pub fn push(&mut self, column: u32, value: T) {
        self.columns.push(column);
        self.values.push(value);
    }

    pub fn end_row(&mut self) {
        self.starts.push(self.entries() as u32);
    }

    pub fn map<U>(self, convert: impl Fn(T) -> U) -> Sparse<U> {
        let values = self.values.into_iter().map(convert).collect();
        Sparse { starts: self.starts, columns: self.columns, values }
    }

    pub fn transposed(self) -> Self {
        let mut starts = vec![0; self.starts.len()];
        self.columns.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..self.rows()).for_each(|row| starts[row + 1] += starts[row]);
        let mut ends = starts.clone();
        let (mut columns, mut values) = (vec![0; self.entries()], self.values.clone());
        for row in 0..self.rows() {
            for (column, value) in self.row(row) {
                let at = ends[column] as usize;
                (columns[at], values[at]) = (row as u32, value);
                ends[column] += 1;
            }
        }
        Self { starts, columns, values }
    }
}

/// The rates of an irreducible chain. The diagonal is kept apart as a sum, so that no method needs
/// to subtract: the smallest probabilities then keep all their digits.
pub struct Rates<M> {
    /// Row `i` has the rates into state `i`, by the state that they come from.
    pub incoming: Sparse<M>,
    /// Per state, the sum of the rates out of it.
    pub leaving: Vec<M>,
}

impl<M: Mass> Rates<M> {
    pub fn new(incoming: Sparse<M>) -> Self {
        let mut rates = Self { leaving: vec![M::ZERO; incoming.rows()], incoming };
        rates.sum_leaving();
        rates
    }

    pub fn states(&self) -> usize {
        self.leaving.len()
    }

    /// Brings `leaving` up to date with `incoming`.
    pub fn sum_leaving(&mut self) {
        self.leaving.fill(M::ZERO);
        for (&from, &rate) in self.incoming.columns.iter().zip(&self.incoming.values) {
            self.leaving[from as usize] = self.leaving[from as usize] + rate;
        }
    }

    /// A sweep of Gauss-Seidel: gives each state in turn the weight that balances its inflow.
    pub fn balance(&self, states: impl Iterator<Item = usize>, weights: &mut [M]) {
        for state in states {
            let flows = self.incoming.row(state).map(|(from, rate)| weights[from] * rate);
            weights[state] = (flows.fold(M::ZERO, M::add) / self.leaving[state]).tidy();
        }
    }
}

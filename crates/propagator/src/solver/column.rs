//! One right-hand side on its way to a solution, in double precision.
//!
//! A round proposes a new x, and the proposal is taken only if its recomputed residual is smaller. So whatever an
//! inner method does, no progress is lost and the result is never worse than what it started from. The columns of a
//! block share each global sum.

use bytemuck::{cast_slice, cast_slice_mut};
use compute::threads;
use lattice::internal::total_norm;
use lattice::{Buffer, Dirac, Parity, Real, SpinorField};

use super::accuracy::{Accuracy, MARGIN, Tail, Verdict, masked_norm};
use super::sparse::Sparse;
use crate::solver::record::Solve;
use crate::solver::slices::SliceNorms;

const CHUNK: usize = 4096;
const HISTORY_POINTS: usize = 24;

/// A right-hand side b, and perhaps a guess at its solution.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RightHandSide {
    /// b.
    pub source: SpinorField,
    /// Where to start from. A guess that is worse than zero is passed over.
    pub guess: Option<SpinorField>,
}

impl RightHandSide {
    /// b, with this guess.
    pub fn with_guess(source: SpinorField, guess: Option<SpinorField>) -> Self {
        Self { source, guess }
    }
}

impl From<SpinorField> for RightHandSide {
    fn from(source: SpinorField) -> Self {
        Self { source, guess: None }
    }
}

/// A solved system M x = b.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solved {
    /// b.
    pub source: SpinorField,
    /// x.
    pub solution: SpinorField,
    /// How it was solved, and how well.
    pub record: Solve,
}

pub struct Column {
    /// Among all that the solver is given.
    pub number: usize,
    source: Sparse,
    /// Its norm on each time slice.
    source_norms: Vec<f64>,
    accuracy: Accuracy,
    /// The power of two by which b and x are multiplied here, so that their squares stay in range.
    scale: f64,
    /// The norm of the source, times `scale`.
    source_norm: f64,
    /// The even-odd system Q x = b.
    b: Sparse,
    /// The norm of b on each time slice.
    b_norms: Vec<f64>,
    x: Buffer<f64>,
    /// Before a round, the part of b − Q x that it is to remove; after it, the proposal. In between it may be empty.
    pub work: Buffer<f64>,
    /// ‖b − Q x‖ over the norm of the source.
    pub residual: f64,
    /// Set once `residual` is good enough while some time slice is not.
    tail: Option<Tail>,
    pub matvecs: usize,
    /// Those of them that went into a set-up which needed no column.
    set_up_matvecs: usize,
    pub method: &'static str,
    /// Whether a set-up was made on this column, whose method then stays its name.
    pub made_set_up: bool,
    /// Rounds in a row that did not halve the residual.
    pub stagnant_rounds: usize,
    history: Vec<(usize, f64)>,
}

impl Column {
    /// Collective: the columns of a block, numbered from `first` on.
    pub fn start_all(
        dirac: &Dirac<f64>,
        accuracy: Accuracy,
        block: Vec<RightHandSide>,
        first: usize,
        method: &'static str,
    ) -> Vec<Self> {
        let world = dirac.lattice().world();
        let mut norms = Vec::from_iter(block.iter().map(|rhs| rhs.source.local_slice_norms()));
        world.join_norms(norms.iter_mut().flatten());
        let start = |(number, (RightHandSide { source, guess }, norms))| {
            (Self { number, ..Self::new(dirac, accuracy, source, norms, method) }, guess)
        };
        let (mut columns, guesses): (Vec<Self>, Vec<_>) =
            (first..).zip(block.into_iter().zip(norms)).map(start).unzip();
        world.join_norms(columns.iter_mut().flat_map(|column| &mut column.b_norms));
        for column in &mut columns {
            column.residual = total_norm(&column.b_norms) / column.source_norm;
            column.history.push((0, column.residual));
        }
        Self::find_tails(dirac, &mut Vec::from_iter(&mut columns));
        Self::start_from(dirac, &mut columns, guesses);
        columns
    }

    /// Collective. It has as yet no residual, and `b_norms` are those of this rank's parts.
    fn new(
        dirac: &Dirac<f64>,
        accuracy: Accuracy,
        source: SpinorField,
        source_norms: Vec<f64>,
        method: &'static str,
    ) -> Self {
        let norm = total_norm(&source_norms).max(f64::MIN_POSITIVE);
        let scale = if (1e-9..1e9).contains(&norm) { 1.0 } else { (-norm.log2().round()).exp2() };
        let mut work = dirac.even_odd_source(&source);
        let sparse_source = Sparse::new(cast_slice(source.sites()));
        drop(source);
        rescale(&mut work, scale);
        Self {
            number: 0,
            source: sparse_source,
            source_norms,
            accuracy,
            scale,
            source_norm: scale * norm,
            b: Sparse::new(&work),
            b_norms: dirac.local_slice_norms(&work),
            x: dirac.zeros(),
            work,
            residual: f64::NAN,
            tail: None,
            matvecs: 0,
            set_up_matvecs: 0,
            method,
            made_set_up: false,
            stagnant_rounds: 0,
            history: Vec::new(),
        }
    }

    /// Collective: each column goes on from its guess, if that is better than zero.
    fn start_from(dirac: &Dirac<f64>, columns: &mut [Self], guesses: Vec<Option<SpinorField>>) {
        let mut guessed = Vec::new();
        for (column, guess) in columns.iter_mut().zip(guesses) {
            if let Some(guess) = guess.filter(|_| column.residual.is_finite()) {
                column.work = dirac.pack(&guess, Parity::Odd);
                rescale(&mut column.work, column.scale);
                guessed.push(column);
            }
        }
        Self::judge_proposals(dirac, &mut guessed);
        guessed.iter_mut().for_each(|column| column.stagnant_rounds = 0);
    }

    pub fn charge_set_up(&mut self, matvecs: usize) {
        self.matvecs += matvecs;
        self.set_up_matvecs += matvecs;
    }

    /// The matvecs that count against its limit.
    pub fn own_matvecs(&self) -> usize {
        self.matvecs - self.set_up_matvecs
    }

    pub fn is_solved(&self) -> bool {
        self.has_small_residual() && self.tail.is_none()
    }

    fn has_small_residual(&self) -> bool {
        self.residual <= MARGIN * self.accuracy.tolerance
    }

    /// Whether only some time slices are left to solve.
    pub fn is_in_tail(&self) -> bool {
        self.tail.is_some()
    }

    /// The norm of `work` before a round.
    pub fn residual_norm(&self) -> f64 {
        self.tail.as_ref().map_or(self.residual * self.source_norm, |tail| tail.norm)
    }

    /// The factor by which that norm must yet fall.
    pub fn needed_reduction(&self) -> f64 {
        self.tail.as_ref().map_or(0.9 * self.accuracy.tolerance / self.residual, |tail| tail.needed_reduction)
    }

    /// Takes in a round's history, whose products count `matvecs` each. Call it before counting them.
    pub fn note_history(&mut self, samples: &[krylov::Sample], matvecs: usize) {
        // Work on the tail hardly changes the residual of the whole system.
        if self.tail.is_none() {
            let points =
                samples.iter().map(|sample| (self.matvecs + sample.matvecs * matvecs, sample.residual * self.residual));
            self.history.extend(points.filter(|(_, residual)| residual.is_finite()));
        }
    }

    /// Makes the proposal from a copy of x, which `correct` is given with the residual norm that the round started at.
    pub fn propose(&mut self, correct: impl FnOnce(&mut [f64], f64)) {
        let norm = self.residual_norm();
        if self.work.is_empty() {
            self.work = Buffer::zeros(self.x.len());
        }
        threads::for_each_chunk(&mut self.work, CHUNK, |i, work| {
            work.copy_from_slice(&self.x[i * CHUNK..][..work.len()])
        });
        correct(&mut self.work, norm);
    }

    /// Collective: takes or rejects each proposal.
    pub fn judge_proposals(dirac: &Dirac<f64>, columns: &mut [&mut Self]) {
        let world = dirac.lattice().world();
        // One column at a time holds the least memory, but would cost the ranks a global sum for each.
        let together = if world.size() > 1 { columns.len().max(1) } else { 1 };
        for columns in columns.chunks_mut(together) {
            let mut residuals = Vec::from_iter(columns.iter().map(|column| column.residual_of_proposal(dirac)));
            world.join_norms(residuals.iter_mut().flat_map(|r| r.slice_norms.iter_mut().chain([&mut r.norm])));
            columns.iter_mut().zip(residuals).for_each(|(column, r)| column.judge_proposal(dirac, r));
        }
        Self::find_tails(dirac, columns);
    }

    /// Collective. The norms are those of this rank's part.
    fn residual_of_proposal(&self, dirac: &Dirac<f64>) -> Residual {
        let mut vector = dirac.zeros();
        dirac.add_even_odd(-1.0, &[&self.work], 0.0, &mut [&mut vector]);
        self.b.add_to(&mut vector);
        let slice_norms = if self.tail.is_some() { dirac.local_slice_norms(&vector) } else { Vec::new() };
        Residual { norm: dirac.local_norm(&vector), slice_norms, vector }
    }

    /// Collective.
    fn judge_proposal(&mut self, dirac: &Dirac<f64>, r: Residual) {
        let residual = r.norm / self.source_norm;
        let reduction = match &self.tail {
            Some(tail) => masked_norm(&r.slice_norms, &tail.mask) / tail.norm,
            None => residual / self.residual,
        };
        self.matvecs += 1;
        self.stagnant_rounds = if reduction < 0.5 { 0 } else { self.stagnant_rounds + 1 };
        if reduction < 1.0 && residual.is_finite() {
            self.x = std::mem::replace(&mut self.work, r.vector);
            self.residual = residual;
        } else {
            dirac.add_even_odd(-1.0, &[&self.x], 0.0, &mut [&mut self.work]);
            self.b.add_to(&mut self.work);
            self.matvecs += 1;
        }
    }

    /// Collective: where only a tail is left to solve, clears the rest of the residual in `work`.
    fn find_tails(dirac: &Dirac<f64>, columns: &mut [&mut Self]) {
        columns.iter_mut().for_each(|column| column.tail = None);
        let nearly_done =
            columns.iter_mut().filter(|column| column.has_small_residual() && column.accuracy.judges_slices());
        let mut with_norms = Vec::from_iter(nearly_done.map(|column| {
            let norms = [&column.x, &column.work].map(|vector| dirac.local_slice_norms(vector));
            (column, norms)
        }));
        dirac.lattice().world().join_norms(with_norms.iter_mut().flat_map(|(_, norms)| norms.iter_mut().flatten()));
        for (column, [x, r]) in with_norms {
            column.tail = column.accuracy.tail(&SliceNorms { b: &column.b_norms, x: &x, r: &r }, column.source_norm);
            if let Some(tail) = &column.tail {
                dirac.scale_slices(&mut column.work, &tail.mask);
            }
        }
    }

    /// Collective: each solution on all sites, and its record with the residuals of the full system.
    pub fn finish_all(dirac: &Dirac<f64>, mut columns: Vec<Self>) -> Vec<Solved> {
        let fields = Vec::from_iter(columns.iter_mut().map(|column| column.take_source_and_solution(dirac)));
        let norms_of = |[b, x]: &[SpinorField; 2]| [x.local_slice_norms(), dirac.local_residual_slice_norms(b, x)];
        let mut norms = Vec::from_iter(fields.iter().map(norms_of));
        dirac.lattice().world().join_norms(norms.iter_mut().flatten().flatten());
        let finish = |((column, [source, solution]), [x, r]): ((Self, [SpinorField; 2]), [Vec<f64>; 2])| {
            let Verdict { residual, slice_residual, converged } =
                column.accuracy.judge(&SliceNorms { b: &column.source_norms, x: &x, r: &r });
            // Forming b and the even sites are half a matvec each, and the check is one.
            let matvecs = column.matvecs + 2;
            let history = thinned(column.history, matvecs, residual);
            let slice_residual = Some(slice_residual);
            let record = Solve { method: column.method.into(), matvecs, residual, slice_residual, converged, history };
            Solved { source, solution, record }
        };
        columns.into_iter().zip(fields).zip(norms).map(finish).collect()
    }

    /// Collective: b and x on all sites. It frees the column's own vectors.
    fn take_source_and_solution(&mut self, dirac: &Dirac<f64>) -> [SpinorField; 2] {
        self.b = Sparse::new(&[]);
        self.work = Buffer::zeros(0);
        let mut source = SpinorField::zeros(dirac.lattice());
        std::mem::replace(&mut self.source, Sparse::new(&[])).add_to(cast_slice_mut(source.sites_mut()));
        let mut x = std::mem::replace(&mut self.x, Buffer::zeros(0));
        rescale(&mut x, self.scale.recip());
        let solution = dirac.full_solution(&source, &x);
        [source, solution]
    }
}

/// b − Q x for a proposal.
struct Residual {
    vector: Buffer<f64>,
    norm: f64,
    /// Only for a column that is in its tail.
    slice_norms: Vec<f64>,
}

/// A few rounded points of `history`, ending at these matvecs and this residual.
fn thinned(history: Vec<(usize, f64)>, matvecs: usize, residual: f64) -> Vec<(usize, f64)> {
    let mut points = Vec::new();
    let mut next_due = 0;
    for (spent, residual) in history {
        if spent >= next_due {
            points.push((spent, residual));
            next_due = spent + matvecs.div_ceil(HISTORY_POINTS);
        }
    }
    points.push((matvecs, residual));
    let rounded = |residual: f64| format!("{residual:.2e}").parse().ok().filter(|r: &f64| r.is_finite());
    points.into_iter().map(|(spent, residual)| (spent, rounded(residual).unwrap_or(residual))).collect()
}

pub fn rescale<T: Real>(x: &mut [T], factor: f64) {
    if factor != 1.0 {
        let factor = T::narrow(factor);
        threads::for_each_chunk(x, CHUNK, |_, x| x.iter_mut().for_each(|x| *x *= factor));
    }
}

/// y = a y + b x.
pub fn add_scaled<T: Real>(y: &mut [T], a: f64, b: f64, x: &[T]) {
    let a = T::narrow(a);
    let b = T::narrow(b);
    threads::for_each_chunk(y, CHUNK, |i, y| y.iter_mut().zip(&x[i * CHUNK..]).for_each(|(y, &x)| *y = a * *y + b * x));
}

//! The Chebyshev filter p(λ) = T_n(s(λ²))/T_n(s(0)), where s maps [lower², upper²] onto [−1, 1].
//!
//! It is 1 at zero and as small as any polynomial can be for lower ≤ |λ| ≤ upper. The even polynomials e and the odd
//! ones o between them obey
//!
//! ```text
//! o_n = λ e_n + (β_{2n}/β_{2n−1}) o_{n−1}        e_{n+1} = e_n − λ o_n/β_{2n+1}
//! ```
//!
//! with β_{2n} + β_{2n+1} = c and β_{2n−1} β_{2n} = h²/4, or h²/2 for n = 1, where c ± h are the ends of the interval
//! in λ². So each step is one product that overwrites the older of two vectors.

use compute::{Buffer, writable};

use crate::{Error, Multiplied, Operator, Step};

/// A filter that leaves the eigenvectors nearest zero of a Hermitian operator, definite or not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chebyshev {
    lower: f64,
    upper: f64,
    degree: usize,
}

impl Chebyshev {
    /// Damps `lower` ≤ |λ| ≤ `upper`, with `degree` products, rounded up to an even number. `upper` must bound the
    /// spectrum: whatever lies beyond it grows very fast.
    pub fn new(lower: f64, upper: f64, degree: usize) -> Result<Self, Error> {
        if !(0.0 < lower && lower < upper && upper.is_finite()) {
            return Err(Error::Options(format!("a filter needs 0 < lower < upper, not {lower} and {upper}")));
        }
        Ok(Self { lower, upper, degree: degree.next_multiple_of(2) })
    }

    /// The products with A that applying it takes.
    pub fn degree(&self) -> usize {
        self.degree
    }

    /// x = p(A) x, for up to [`MAX_BLOCK`](crate::MAX_BLOCK) vectors.
    pub fn apply<A: Operator + ?Sized>(&self, a: &A, x: &mut [&mut [A::Scalar]]) {
        let mut second: Vec<Buffer<A::Scalar>> = x.iter().map(|x| Buffer::zeros(x.len())).collect();
        let mut from: Vec<&mut [A::Scalar]> = x.iter_mut().map(|x| &mut **x).collect();
        let mut to = writable(&mut second);
        for step in self.steps() {
            a.apply_step(step, &from.iter().map(|vector| &**vector).collect::<Vec<_>>(), &mut to);
            std::mem::swap(&mut from, &mut to);
        }
    }

    /// The filter as steps that a caller takes on vectors of its own. The steps go to and fro between x and a second
    /// block, and the first takes x as its input. None has a term in its input but the product.
    pub fn steps(&self) -> impl Iterator<Item = Step> + use<> {
        let centre = (self.upper.powi(2) + self.lower.powi(2)) / 2.0;
        let half_width = (self.upper.powi(2) - self.lower.powi(2)) / 2.0;
        let step = |of_product, of_y| Step { multiplied: Multiplied::X, of_product, of_x: 0.0, of_y };
        let mut odd_beta = centre;
        let mut carried = 0.0;
        (1..=self.degree / 2).flat_map(move |n| {
            let pair = [step(1.0, carried), step(-odd_beta.recip(), 1.0)];
            let even_beta = half_width.powi(2) / if n == 1 { 2.0 } else { 4.0 } / odd_beta;
            carried = even_beta / odd_beta;
            odd_beta = centre - even_beta;
            pair
        })
    }
}

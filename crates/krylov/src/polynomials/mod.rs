//! Polynomials in an operator, as preconditioners, smoothers and filters. Applying one takes no inner product.

mod chebyshev;
mod power_series;

pub use self::chebyshev::Chebyshev;
pub use self::power_series::Polynomial;

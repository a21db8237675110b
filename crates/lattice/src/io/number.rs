//! How real numbers are stored in a file.

/// An IEEE 754 width and byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number {
    pub(crate) bytes: usize,
    pub(crate) big_endian: bool,
    /// Whether each complex number has its imaginary part first. Only for encoding.
    imaginary_first: bool,
}

impl Number {
    /// Single precision, big-endian.
    pub const F32_BIG: Self = Self { bytes: 4, big_endian: true, imaginary_first: false };
    /// Double precision, big-endian.
    pub const F64_BIG: Self = Self { bytes: 8, ..Self::F32_BIG };
    /// Single precision, little-endian.
    pub const F32_LITTLE: Self = Self { big_endian: false, ..Self::F32_BIG };
    /// Double precision, little-endian.
    pub const F64_LITTLE: Self = Self { big_endian: false, ..Self::F64_BIG };
    /// GPT's single precision: it reverses the bytes in words of eight, which also exchanges the two parts.
    pub(super) const F32_GPT: Self = Self { imaginary_first: true, ..Self::F32_BIG };

    /// The size of one number.
    pub fn bytes(self) -> usize {
        self.bytes
    }

    /// Fills `values` from the start of `stored`.
    #[inline]
    pub fn decode(self, stored: &[u8], values: &mut [f64]) {
        fn each<const N: usize>(stored: &[u8], values: &mut [f64], read: impl Fn([u8; N]) -> f64) {
            values.iter_mut().zip(stored.as_chunks().0).for_each(|(value, bytes)| *value = read(*bytes));
        }
        match (self.bytes, self.big_endian) {
            (4, true) => each(stored, values, |bytes| f32::from_be_bytes(bytes).into()),
            (4, false) => each(stored, values, |bytes| f32::from_le_bytes(bytes).into()),
            (_, true) => each(stored, values, f64::from_be_bytes),
            (_, false) => each(stored, values, f64::from_le_bytes),
        }
        if self.imaginary_first {
            values.as_chunks_mut::<2>().0.iter_mut().for_each(|parts| parts.reverse());
        }
    }

    /// Writes `values` to the start of `stored`.
    #[inline]
    pub fn encode(self, values: &[f64], stored: &mut [u8]) {
        fn each<const N: usize>(values: &[f64], stored: &mut [u8], write: impl Fn(f64) -> [u8; N]) {
            values.iter().zip(stored.as_chunks_mut().0).for_each(|(value, bytes)| *bytes = write(*value));
        }
        match (self.bytes, self.big_endian) {
            (4, true) => each(values, stored, |value| (value as f32).to_be_bytes()),
            (4, false) => each(values, stored, |value| (value as f32).to_le_bytes()),
            (_, true) => each(values, stored, f64::to_be_bytes),
            (_, false) => each(values, stored, f64::to_le_bytes),
        }
    }
}

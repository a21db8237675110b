//! The CRC-32 of a file, from those of its parts in any order.
//!
//! The CRC of A followed by B is that of B, exclusive-or a linear function of that of A which depends only on the length of
//! B. So threads and ranks can each sum what they write, and the file need not be read back.

use bytemuck::{Pod, Zeroable};
use crc32fast::Hasher;

use crate::World;

/// What some parts of a file contribute to the CRC-32 of its first `end` bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct FileCrc {
    end: u64,
    crc: u64,
}

impl FileCrc {
    /// Of these `bytes`, which lie in the file from `start` on.
    pub fn of_part(start: usize, bytes: &[u8]) -> Self {
        Self { end: (start + bytes.len()) as u64, crc: crc32fast::hash(bytes).into() }
    }

    /// With other parts, which overlap none of its own.
    #[must_use]
    pub fn joined(self, other: Self) -> Self {
        let end = self.end.max(other.end);
        Self { end, crc: (self.carried_to(end) ^ other.carried_to(end)).into() }
    }

    /// Collective: with the parts of all other ranks.
    #[must_use]
    pub fn of_all_ranks(self, world: World) -> Self {
        world.gather_values(self).into_iter().fold(Self::default(), Self::joined)
    }

    /// The length of the file, once it has all parts.
    pub fn bytes(self) -> u64 {
        self.end
    }

    /// Its CRC-32 then, as zlib computes it.
    pub fn crc32(self) -> u32 {
        self.crc as u32
    }

    fn carried_to(self, end: u64) -> u32 {
        let mut hasher = Hasher::new_with_initial(self.crc32());
        hasher.combine(&Hasher::new_with_initial_len(0, end - self.end));
        hasher.finalize()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_in_any_order_give_the_check_value_of_the_standard() {
        let text = b"123456789";
        for order in [[0..2, 2..7, 7..9, 9..9], [7..9, 0..2, 4..4, 2..7]] {
            let parts = order.map(|part| FileCrc::of_part(part.start, &text[part]));
            let whole = parts.into_iter().fold(FileCrc::default(), FileCrc::joined);
            assert_eq!((whole.bytes(), whole.crc32()), (9, 0xcbf4_3926));
        }
    }
}

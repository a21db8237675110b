//! An array without its stretches of zeros. Most sources lie on one time slice, and are held for a whole solve.

use compute::{Buffer, threads};

/// The numbers in a stretch.
const CHUNK: usize = 4096;

pub struct Sparse {
    /// By stretch: which one of `values` it is, unless it is zero.
    places: Vec<Option<usize>>,
    values: Buffer<[f64; CHUNK]>,
}

impl Sparse {
    pub fn new(numbers: &[f64]) -> Self {
        let chunks: Vec<&[f64]> = numbers.chunks(CHUNK).collect();
        let mut places = vec![None; chunks.len()];
        threads::for_each_chunk(&mut places, 1, |chunk, place| {
            place[0] = chunks[chunk].iter().any(|&number| number != 0.0).then_some(0);
        });
        let mut occupied = Vec::new();
        for (place, chunk) in places.iter_mut().zip(chunks).filter(|(place, _)| place.is_some()) {
            *place = Some(occupied.len());
            occupied.push(chunk);
        }
        let mut values = Buffer::<[f64; CHUNK]>::zeros(occupied.len());
        threads::for_each_chunk(&mut values, 1, |place, values| {
            values[0][..occupied[place].len()].copy_from_slice(occupied[place]);
        });
        Self { places, values }
    }

    /// y += this.
    pub fn add_to(&self, y: &mut [f64]) {
        threads::for_each_chunk(y, CHUNK, |chunk, y| {
            if let Some(place) = self.places[chunk] {
                y.iter_mut().zip(&self.values[place]).for_each(|(y, value)| *y += value);
            }
        });
    }
}

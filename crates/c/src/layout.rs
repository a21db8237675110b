//! Where a caller keeps its links and spinors, and the copies between its arrays and our fields.

use std::array::from_fn;
use std::ffi::{c_int, c_void};

use lattice::{Complex64, Coords, GaugeField, SpinorField, Su3};
use propagator::Result;

/// A lattice, and the order of the caller's arrays. With all but the extents zero, x runs fastest and t slowest; a site
/// has its four links in the order x, y, z, t; a link is stored row by row; and a spinor has colour running fastest.
///
/// An array holds pairs of doubles, each a real and an imaginary part. The two functions are given coordinates within
/// this rank's box, and return offsets in complex numbers. They are called only while the solver is made.
#[repr(C)]
pub struct Lattice {
    /// The extents of the whole lattice along x, y, z and t.
    pub extents: [c_int; 4],
    /// Where the link from the site x along mu starts, or null.
    pub link_offset: Option<unsafe extern "C" fn(x: *const c_int, mu: c_int, context: *mut c_void) -> usize>,
    /// Where the spinor of the site x starts, or null.
    pub spinor_offset: Option<unsafe extern "C" fn(x: *const c_int, context: *mut c_void) -> usize>,
    /// Passed on to both.
    pub context: *mut c_void,
    /// The steps from one row of a link to the next and from one column to the next, or zeros for 3 and 1.
    pub link_strides: [usize; 2],
    /// The steps from one spin of a spinor to the next and from one colour to the next, or zeros for 3 and 1.
    pub spinor_strides: [usize; 2],
}

pub struct Layout {
    lattice: lattice::Lattice,
    links: Vec<[usize; 4]>,
    spinors: Vec<usize>,
    link_strides: [usize; 2],
    spinor_strides: [usize; 2],
}

/// A caller's array, which threads only read.
struct Array(*const Complex64);

// SAFETY: nothing writes to the array while a call of ours reads it.
unsafe impl Sync for Array {}

impl Array {
    /// # Safety
    /// The array has these entries.
    unsafe fn table<const ROWS: usize>(&self, start: usize, [row, column]: [usize; 2]) -> [[Complex64; 3]; ROWS] {
        // SAFETY: the caller vouches for them.
        from_fn(|i| from_fn(|j| unsafe { self.0.add(start + i * row + j * column).read() }))
    }
}

/// Numbers below zero become zero, which is refused wherever it is wrong.
pub fn coords(values: [c_int; 4]) -> Coords {
    values.map(|value| value.max(0) as usize)
}

impl Layout {
    /// # Safety
    /// The functions of `described` may be called with its context.
    pub unsafe fn new(described: &Lattice, lattice: lattice::Lattice) -> Self {
        let region = lattice.region();
        let origin = region.coords(0);
        let local = |index: usize| -> [c_int; 4] { from_fn(|mu| (region.coords(index)[mu] - origin[mu]) as c_int) };
        let link = |index: usize, mu: usize| match described.link_offset {
            // SAFETY: the caller vouches for the function, and the coordinates outlive the call.
            Some(offset) => unsafe { offset(local(index).as_ptr(), mu as c_int, described.context) },
            None => 9 * (4 * index + mu),
        };
        let spinor = |index: usize| match described.spinor_offset {
            // SAFETY: as above.
            Some(offset) => unsafe { offset(local(index).as_ptr(), described.context) },
            None => 12 * index,
        };
        let or_default = |strides: [usize; 2]| if strides == [0; 2] { [3, 1] } else { strides };
        Self {
            links: (0..region.volume()).map(|index| from_fn(|mu| link(index, mu))).collect(),
            spinors: (0..region.volume()).map(spinor).collect(),
            link_strides: or_default(described.link_strides),
            spinor_strides: or_default(described.spinor_strides),
            lattice,
        }
    }

    pub fn world(&self) -> lattice::World {
        self.lattice.world()
    }

    /// Collective.
    ///
    /// # Safety
    /// `links` is laid out so.
    pub unsafe fn read_links(&self, links: *const f64) -> Result<GaugeField> {
        let array = &Array(links.cast());
        // SAFETY: the caller vouches for the layout.
        let site = |index: usize| self.links[index].map(|start| Su3(unsafe { array.table(start, self.link_strides) }));
        Ok(GaugeField::from_fn(&self.lattice, site).validated()?)
    }

    /// # Safety
    /// `spinors` is laid out so.
    pub unsafe fn read_field(&self, spinors: *const f64) -> SpinorField {
        let array = &Array(spinors.cast());
        // SAFETY: the caller vouches for the layout.
        SpinorField::from_fn(&self.lattice, |index| unsafe { array.table(self.spinors[index], self.spinor_strides) })
    }

    /// # Safety
    /// `spinors` is laid out so, and may be written.
    pub unsafe fn write_field(&self, field: &SpinorField, spinors: *mut f64) {
        let [spin, colour] = self.spinor_strides;
        for (site, start) in field.sites().iter().zip(&self.spinors) {
            for (n, &z) in site.as_flattened().iter().enumerate() {
                // SAFETY: the caller vouches for the layout.
                unsafe { spinors.cast::<Complex64>().add(start + n / 3 * spin + n % 3 * colour).write(z) };
            }
        }
    }
}

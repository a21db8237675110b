//! Polynomials in the covariant hops T₊k and T₋k of one time slice, for a single colour vector.
//!
//! A Lanczos process has only one vector at a time, so the SIMD lanes run along x. Each real component of a row of sites
//! is one line of numbers, and the box has a layer of its neighbours' sites around it.

use std::array::from_fn;
use std::cell::RefCell;
use std::ops::Range;

use bytemuck::{cast_ref, cast_slice, cast_slice_mut};
use compute::simd::{Kernel, Lanes, prefetch};
use compute::{Buffer, Isa, Real, threads};

use crate::fields::algebra::{Algebra, Colour, Complex, colours};
use crate::geometry::Halo;
use crate::{Complex64, GaugeField, Lattice};

/// The real numbers on a site: of a vector, and of its three spatial links.
const VECTOR: usize = 6;
const LINKS: usize = 54;
/// The most lanes of any instruction set.
const LANES: usize = 8;
/// The numbers before the first site of a line.
const MARGIN: usize = 4;

/// One step of a recurrence: next = `of_now` · now + Σ `of_hops` · T now + `of_previous` · previous.
#[derive(Clone, Copy, Debug, Default)]
pub struct HopStep {
    /// The weight of the present vector.
    pub of_now: f64,
    /// Those of its hops: along +x, −x, +y and so on.
    pub of_hops: [f64; 6],
    /// That of the vector before it.
    pub of_previous: f64,
}

/// The hops on one time slice. Its methods are collective among the ranks that share the slice.
pub struct SliceHops {
    lines: Lines,
    links: Buffer<f64>,
    faces_of_vector: Faces,
    vectors: RefCell<[Buffer<f64>; 2]>,
}

impl SliceHops {
    /// On this rank's `t`-th slice.
    pub fn new(gauge: &GaugeField, t: usize) -> Self {
        let lines = Lines::of(gauge.lattice());
        let volume = gauge.lattice().region().slice_volume();
        let mut links = lines.zeros(LINKS);
        lines.enter(LINKS, &mut links, |index| &cast_ref::<_, [f64; 72]>(&gauge.links()[t * volume + index])[..LINKS]);
        lines.fill_layer(&lines.faces(LINKS), &mut links);
        Self { links, faces_of_vector: lines.faces(VECTOR), vectors: from_fn(|_| lines.zeros(VECTOR)).into(), lines }
    }

    /// Sets y to the vector that the `steps` lead to from x. Both are by site and colour, and the first step has no
    /// previous vector.
    pub fn apply(&self, steps: &[HopStep], x: &[Complex64], y: &mut [Complex64]) {
        let Self { lines, links, .. } = self;
        let [now, next] = &mut *self.vectors.borrow_mut();
        let [lx, ly, lz] = lines.extents;
        let row_len = VECTOR * lines.pitch;
        lines.enter(VECTOR, now, |index| cast_slice(&x[3 * index..][..3]));
        for &step in steps {
            lines.fill_layer(&self.faces_of_vector, now);
            let inner_planes = &mut next[(ly + 2) * row_len..][..lz * (ly + 2) * row_len];
            threads::for_each_chunk(inner_planes, (ly + 2) * row_len, |z, plane| {
                for (y, next) in plane.chunks_mut(row_len).enumerate().skip(1).take(ly) {
                    let row = lines.row(y, z + 1);
                    f64::dispatch(Isa::best(), Row { step, lines, links, now, row, next });
                }
            });
            std::mem::swap(now, next);
        }
        threads::for_each_chunk(cast_slice_mut::<_, f64>(y), VECTOR * lx * ly, |z, plane| {
            for (y, sites) in plane.chunks_mut(VECTOR * lx).enumerate() {
                for (component, line) in
                    now[lines.row(y + 1, z + 1) * row_len..][..row_len].chunks(lines.pitch).enumerate()
                {
                    sites.chunks_mut(VECTOR).zip(&line[MARGIN..]).for_each(|(site, number)| site[component] = *number);
                }
            }
        });
    }
}

/// For each direction, the places of the layer before the box, of its first and last face, and of the layer after it.
type Faces = [[Vec<Range<usize>>; 4]; 3];

/// Where the numbers of a field lie: by z, y, component and x. The box's own sites count from 1.
struct Lines {
    lattice: Lattice,
    extents: [usize; 3],
    /// The length of a line.
    pitch: usize,
}

impl Lines {
    fn of(lattice: &Lattice) -> Self {
        let [lx, ly, lz, _] = lattice.region().local;
        Self { lattice: *lattice, extents: [lx, ly, lz], pitch: lx.next_multiple_of(LANES) + 2 * MARGIN }
    }

    fn row(&self, y: usize, z: usize) -> usize {
        y + (self.extents[1] + 2) * z
    }

    fn zeros(&self, components: usize) -> Buffer<f64> {
        Buffer::zeros(self.row(0, self.extents[2] + 2) * components * self.pitch)
    }

    /// Sets each site of the box to `numbers(index)`.
    fn enter<'n>(&self, components: usize, field: &mut [f64], numbers: impl Fn(usize) -> &'n [f64] + Sync) {
        let [lx, ly, lz] = self.extents;
        let row_len = components * self.pitch;
        let plane_len = (ly + 2) * row_len;
        threads::for_each_chunk(&mut field[plane_len..][..lz * plane_len], plane_len, |z, plane| {
            for (y, row) in plane.chunks_mut(row_len).skip(1).take(ly).enumerate() {
                for x in 0..lx {
                    let site = numbers(x + lx * (y + ly * z));
                    row.chunks_mut(self.pitch).zip(site).for_each(|(line, number)| line[MARGIN + x] = *number);
                }
            }
        });
    }

    /// Copies each face of the box to the layer beyond the opposite face, which may be another rank's.
    fn fill_layer(&self, faces: &Faces, field: &mut [f64]) {
        for (k, [before, first, last, after]) in faces.iter().enumerate() {
            if self.lattice.grid()[k] == 1 {
                for (from, to) in first.iter().zip(after).chain(last.iter().zip(before)) {
                    match from.len() {
                        1 => field[to.start] = field[from.start],
                        _ => field.copy_within(from.clone(), to.start),
                    }
                }
                continue;
            }
            let sent =
                [first, last].map(|face| Vec::from_iter(face.iter().flat_map(|run| &field[run.clone()]).copied()));
            let mut received = sent.clone();
            let halos = sent.iter().zip(&mut received).enumerate();
            let halos = halos.map(|(side, (send, receive))| Halo {
                hop: 2 * k + side,
                send: cast_slice(send),
                receive: cast_slice_mut(receive),
            });
            self.lattice.exchange(halos, |_| ());
            for (face, numbers) in [after, before].into_iter().zip(received) {
                face.iter().cloned().flatten().zip(numbers).for_each(|(place, number)| field[place] = number);
            }
        }
    }

    fn faces(&self, components: usize) -> Faces {
        from_fn(|k| [0, 1, self.extents[k], self.extents[k] + 1].map(|at| self.face(components, k, at)))
    }

    /// The places of the sites whose coordinate along `k` is `at`.
    fn face(&self, components: usize, k: usize, at: usize) -> Vec<Range<usize>> {
        let [_, ly, lz] = self.extents;
        let row_len = components * self.pitch;
        let whole = |row: usize| row * row_len..(row + 1) * row_len;
        match k {
            0 => {
                let rows = (1..=lz).flat_map(|z| (1..=ly).map(move |y| self.row(y, z)));
                let lines = rows.flat_map(|row| whole(row).step_by(self.pitch));
                lines.map(|line| line + MARGIN + at - 1..line + MARGIN + at).collect()
            }
            1 => (1..=lz).map(|z| whole(self.row(at, z))).collect(),
            _ => (1..=ly).map(|y| whole(self.row(y, at))).collect(),
        }
    }
}

/// A step on one row of sites. `next` holds the previous vector until then.
struct Row<'a> {
    step: HopStep,
    lines: &'a Lines,
    links: &'a [f64],
    now: &'a [f64],
    row: usize,
    next: &'a mut [f64],
}

impl Kernel<f64> for Row<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes<f64>>(self, simd: L) {
        // With the usual lengths as constants, a few registers address all lines, and no index needs a check.
        match self.lines.pitch {
            24 => self.with_pitch(simd, 24),
            32 => self.with_pitch(simd, 32),
            40 => self.with_pitch(simd, 40),
            56 => self.with_pitch(simd, 56),
            72 => self.with_pitch(simd, 72),
            pitch => self.with_pitch(simd, pitch),
        }
    }
}

impl Row<'_> {
    #[inline(always)]
    fn with_pitch<L: Lanes<f64>>(self, simd: L, pitch: usize) {
        let Self { step, lines, links, now, row, next } = self;
        let rows_per_step = [0, 1, lines.row(0, 1)];
        // The processor cannot foresee so many short lines, so each group of sites fetches a share of what the next row needs.
        let groups = lines.extents[0].div_ceil(L::COUNT);
        let upcoming = [
            &links[(row + 1) * LINKS * pitch..][..LINKS * pitch],
            &links[((row + 1 - rows_per_step[2]) * LINKS + 2 * LINKS / 3) * pitch..][..LINKS / 3 * pitch],
            &now[(row + 1 + rows_per_step[2]) * VECTOR * pitch..][..VECTOR * pitch],
        ];
        for group in 0..groups {
            for numbers in upcoming {
                prefetch(&numbers[group * numbers.len() / groups], numbers.len() / groups);
            }
            let x = MARGIN + group * L::COUNT;
            let here = &now[row * VECTOR * pitch + x..];
            let mut sum = colours!(c => simd.scale(simd.splat(step.of_now), load(simd, here, pitch, c)));
            if step.of_previous != 0.0 {
                sum = colours!(c => simd.add_scaled(sum[c], simd.splat(step.of_previous), load(simd, &next[x..], pitch, c)));
            }
            for (k, rows) in rows_per_step.into_iter().enumerate() {
                let along_x = usize::from(k == 0);
                let ahead = &now[(row + rows) * VECTOR * pitch + x + along_x..];
                let behind = &now[(row - rows) * VECTOR * pitch + x - along_x..];
                let own_link = &links[(row * LINKS + k * LINKS / 3) * pitch + x..];
                let link_behind = &links[((row - rows) * LINKS + k * LINKS / 3) * pitch + x - along_x..];
                add_hop::<L, false>(simd, &mut sum, step.of_hops[2 * k], own_link, ahead, pitch);
                add_hop::<L, true>(simd, &mut sum, step.of_hops[2 * k + 1], link_behind, behind, pitch);
            }
            let _: [(); 3] = colours!(c => {
                simd.store(&mut next[2 * c * pitch + x..], sum[c][0]);
                simd.store(&mut next[(2 * c + 1) * pitch + x..], sum[c][1]);
            });
        }
    }
}

/// The `n`-th complex component of the sites that `lines` begins with.
#[inline(always)]
fn load<L: Lanes<f64>>(simd: L, lines: &[f64], pitch: usize, n: usize) -> Complex<L::Vector> {
    [simd.load(&lines[2 * n * pitch..]), simd.load(&lines[(2 * n + 1) * pitch..])]
}

/// sum += weight · U v, or with U†.
#[inline(always)]
fn add_hop<L: Lanes<f64>, const ADJOINT: bool>(
    simd: L,
    sum: &mut Colour<L::Vector>,
    weight: f64,
    link: &[f64],
    vector: &[f64],
    pitch: usize,
) {
    if weight == 0.0 {
        return;
    }
    let link = &link[..(LINKS / 3 - 1) * pitch + L::COUNT];
    let vector = &vector[..(VECTOR - 1) * pitch + L::COUNT];
    let _: [(); 3] = colours!(j => {
        let z = simd.scale(simd.splat(weight), load(simd, vector, pitch, j));
        *sum = colours!(i => if ADJOINT {
            simd.add_conjugate_times(sum[i], load(simd, link, pitch, 3 * j + i), z)
        } else {
            simd.add_times(sum[i], load(simd, link, pitch, 3 * i + j), z)
        });
    });
}

//! A gauge field that lies in SIMD lanes, for updating it many times over.
//!
//! The lattice is folded onto an eighth of itself by three translations through half its extents, which keep the
//! parity. Each lane holds one image, so a step out of the *cell* only exchanges the lanes in pairs. Unlike the Dirac
//! kernel's layout, this fills all lanes for any even extents.

use std::array::from_fn;
use std::borrow::Cow;

use compute::Buffer;

use crate::fields::wide::{GROUP, WideSu3};
use crate::geometry::{coords_of, for_each_site, index_of, parity_of, step, volume};
use crate::{Coords, GaugeField, Lattice};

/// A site of the cell among those of its parity. Seen from lane 0, or from a neighbour's, it is in `lane`.
#[derive(Clone, Copy, Default)]
struct Place {
    site: u32,
    lane: u8,
}

/// A site of the cell.
#[derive(Clone, Copy, Default)]
struct Site {
    /// The natural index in each lane.
    images: [u32; GROUP],
    /// By hop.
    neighbours: [Place; 8],
}

pub(super) struct Folded {
    lattice: Lattice,
    /// By natural index.
    places: Vec<Place>,
    /// By parity.
    sites: [Vec<Site>; 2],
    /// By parity and direction.
    links: [[Buffer<WideSu3>; 4]; 2],
}

impl Folded {
    /// `field` must be whole.
    pub fn new(field: &GaugeField) -> Self {
        let lattice = *field.lattice();
        let (places, sites) = fold(lattice.dims().extents());
        let links = sites.each_ref().map(|sites| {
            from_fn(|mu| {
                let mut links = Buffer::zeros(sites.len());
                for_each_site(&mut links, |site, link| {
                    *link = WideSu3::of(sites[site].images.map(|index| &field.links()[index as usize][mu]));
                });
                links
            })
        });
        Self { lattice, places, sites, links }
    }

    pub fn unfolded(&self) -> GaugeField {
        GaugeField::from_fn(&self.lattice, |index| {
            let Place { site, lane } = self.places[index];
            let links = &self.links[parity_of(self.lattice.region().coords(index))];
            from_fn(|mu| links[mu][site as usize].lane(lane.into()))
        })
    }

    /// Calls `update(links, their staples, their sites' natural indices)` on the links of one direction and parity.
    pub fn update(&mut self, mu: usize, parity: usize, update: impl Fn(&mut WideSu3, &WideSu3, [u32; GROUP]) + Sync) {
        // No staple holds one of these.
        let mut links = std::mem::replace(&mut self.links[parity][mu], Buffer::zeros(0));
        for_each_site(&mut links, |site, link| {
            update(link, &self.staples(mu, parity, site), self.sites[parity][site].images);
        });
        self.links[parity][mu] = links;
    }

    fn staples(&self, mu: usize, parity: usize, site: usize) -> WideSu3 {
        let other = 1 - parity;
        let neighbours = &self.sites[parity][site].neighbours;
        let mut sum = WideSu3::ZERO;
        for nu in (0..4).filter(|&nu| nu != mu) {
            let below = neighbours[2 * nu + 1];
            let corner = self.sites[other][below.site as usize].neighbours[2 * mu];
            let corner = Place { lane: corner.lane ^ below.lane, ..corner };
            sum.add_staples(
                [
                    &self.links[parity][nu][site],
                    &self.link(other, neighbours[2 * nu], mu),
                    &self.link(other, neighbours[2 * mu], nu),
                ],
                [&self.link(other, below, nu), &self.link(other, below, mu), &self.link(parity, corner, nu)],
            );
        }
        sum
    }

    #[inline(always)]
    fn link(&self, parity: usize, place: Place, mu: usize) -> Cow<'_, WideSu3> {
        let link = &self.links[parity][mu][place.site as usize];
        if place.lane == 0 { Cow::Borrowed(link) } else { Cow::Owned(link.exchanged(place.lane.into())) }
    }
}

/// The place of each site of the lattice, and the sites of the cell.
fn fold(extents: Coords) -> (Vec<Place>, [Vec<Site>; 2]) {
    let half = extents.map(|extent| extent / 2);
    // One direction stays whole. A translation by an odd distance takes a second odd one along it.
    let whole = (0..4).rfind(|&mu| half[mu] % 2 == 1).unwrap_or(3);
    let cell: Coords = from_fn(|mu| if mu == whole { extents[mu] } else { half[mu] });
    let image = |mut x: Coords, lane: usize| {
        for (_, mu) in (0..4).filter(|&mu| mu != whole).enumerate().filter(|(bit, _)| lane >> bit & 1 == 1) {
            x[mu] += half[mu];
            x[whole] = (x[whole] + half[mu] % 2 * half[whole]) % extents[whole];
        }
        index_of(x, extents)
    };

    let mut places = vec![Place::default(); volume(extents)];
    let mut sites: [Vec<Site>; 2] = Default::default();
    for x in (0..volume(cell)).map(|index| coords_of(index, cell)) {
        let sites = &mut sites[parity_of(x)];
        let images = from_fn(|lane| image(x, lane) as u32);
        for (lane, index) in (0..).zip(images) {
            places[index as usize] = Place { site: sites.len() as u32, lane };
        }
        sites.push(Site { images, ..Site::default() });
    }
    for site in sites.iter_mut().flatten() {
        let x = coords_of(site.images[0] as usize, extents);
        site.neighbours = from_fn(|hop| places[index_of(step(x, hop, extents), extents)]);
    }
    (places, sites)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_staples_give_the_plaquette_for_odd_and_even_half_extents() {
        for dims in ["4x4x4x8", "6x4x2x4", "2x2x2x2", "6x10x6x4", "4x4x8x6"] {
            let field = GaugeField::random(&Lattice::new(dims.parse().unwrap()).unwrap(), 1);
            let folded = Folded::new(&field);
            assert_eq!(folded.unfolded().links(), field.links());
            for parity in 0..2 {
                let mut sum = 0.0;
                for (mu, site) in (0..4).flat_map(|mu| (0..folded.sites[0].len()).map(move |site| (mu, site))) {
                    let (links, staples) = (&folded.links[parity][mu][site], folded.staples(mu, parity, site));
                    sum += (0..GROUP).map(|lane| links.lane(lane).overlap(&staples.lane(lane))).sum::<f64>();
                }
                // Two links of each plaquette start on either parity.
                let plaquette = sum / (2 * 3 * 6 * field.links().len()) as f64;
                assert!((plaquette - field.plaquette()).abs() < 1e-14, "{dims}");
            }
        }
    }
}

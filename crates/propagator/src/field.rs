//! A gauge field that is borrowed or shared.

use std::ops::Deref;
use std::sync::Arc;

use lattice::GaugeField;

#[derive(Debug)]
pub enum Field<'g> {
    Borrowed(&'g GaugeField),
    Owned(Arc<GaugeField>),
}

impl Deref for Field<'_> {
    type Target = GaugeField;

    fn deref(&self) -> &GaugeField {
        match self {
            Self::Borrowed(gauge) => gauge,
            Self::Owned(gauge) => gauge,
        }
    }
}

//! The `<Propagator>` element from which Chroma's sink smearing and spectrum take the source, mass and boundary.

use lattice::internal::Element;
use lattice::{Action, LinkSmearing};

use super::description::Description;
use crate::{Source, Steps};

/// Chroma's number for the time direction.
const TIME: usize = 3;

pub fn header(description: &Description) -> Element {
    let solver = Element::new("InvertParam").with("invType", "QUARKPROP").with("RsdTarget", description.tolerance);
    let forward = Element::new("ForwardProp")
        .with("version", 10)
        .with("quarkSpinType", "FULL")
        .with("obsvP", false)
        .child(fermion_action(&description.action))
        .child(solver);
    let source = Element::new("PropSource").with("version", 6).child(source(description));
    let gauge = Element::new("Config_info").with("file", description.gauge.gauge_file.display());
    Element::new("Propagator").child(forward).child(source).child(gauge)
}

fn fermion_action(action: &Action) -> Element {
    let mut element = Element::new("FermionAction")
        .with("FermAct", if action.has_clover() { "CLOVER" } else { "WILSON" })
        .with("Mass", action.mass);
    let is_anisotropic = action.xi0 != 1.0 || action.nu != 1.0 || action.csw_space != action.csw_time;
    if is_anisotropic {
        let anisotropy = Element::new("AnisoParam")
            .with("anisoP", true)
            .with("t_dir", TIME)
            .with("xi_0", action.xi0)
            .with("nu", action.nu);
        element = element.child(anisotropy);
    }
    if action.has_clover() && is_anisotropic {
        element = element.with("clovCoeffR", action.csw_space).with("clovCoeffT", action.csw_time);
    } else if action.has_clover() {
        element = element.with("clovCoeff", action.csw_time);
    }
    // Chroma's header has room for signs only, and 0 says that a boundary has none.
    let sign = |mu: usize| if action.boundary[mu].fract() == 0.0 { action.boundary_phase(mu).re } else { 0.0 };
    let boundary =
        Element::new("FermionBC").with("FermBC", "SIMPLE_FERMBC").with("boundary", list([0, 1, 2, 3].map(sign)));
    let stout = |rho: f64, steps: usize, unsmeared: usize| {
        let state = Element::new("FermState").with("Name", "STOUT_FERM_STATE");
        state.with("rho", rho).with("n_smear", steps).with("orthog_dir", unsmeared)
    };
    let state = match action.links {
        LinkSmearing::Stout(rho, steps) => stout(rho, steps, TIME + 1),
        LinkSmearing::SpatialStout(rho, steps) => stout(rho, steps, TIME),
        _ => Element::new("FermState").with("Name", "SIMPLE_FERM_STATE"),
    };
    element.child(state.child(boundary))
}

fn source(description: &Description) -> Element {
    let origin = description.source.origin();
    // Its spectrum knows no other kinds than these.
    let (kind, version) = match (&description.source, description.smear) {
        (Source::Point(_), None) => ("POINT_SOURCE", 2),
        (Source::Point(_), Some(_)) => ("SHELL_SOURCE", 2),
        (Source::Noise(_), _) => ("RAND_ZN_WALL_SOURCE", 1),
        _ => ("WALL_SOURCE", 1),
    };
    let mut element = Element::new("Source")
        .with("version", version)
        .with("SourceType", kind)
        .with("j_decay", TIME)
        .with("t_srce", list(origin))
        .with("t_source", origin[TIME]);
    if let Some(Steps(width, steps)) = description.smear {
        let gaussian = Element::new("SmearingParam")
            .with("wvf_kind", "GAUGE_INV_GAUSSIAN")
            .with("wvf_param", width)
            .with("wvfIntPar", steps)
            .with("no_smear_dir", TIME);
        element = element.child(gaussian);
    }
    for (kind, smearing) in [("APE_SMEAR", description.ape), ("STOUT_SMEAR", description.smear_links)] {
        let Some(Steps(factor, steps)) = smearing else { continue };
        let links = Element::new("LinkSmearing")
            .with("LinkSmearingType", kind)
            .with("link_smear_fact", factor)
            .with("link_smear_num", steps)
            .with("no_smear_dir", TIME);
        element = element.child(links);
    }
    element
}

fn list<V: ToString>(values: [V; 4]) -> String {
    values.map(|value| value.to_string()).join(" ")
}

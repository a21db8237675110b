//! `--quark NAME:KEY=VALUE,...`: the flags of the operator, changed for one named quark.

use std::str::FromStr;

use lattice::Action;
use propagator::{Hadron, Parameters, split_settings};

use crate::arguments::{Operator, action_of_kappa, numbers};
use crate::exit::{Failure, Result};

const KEYS: &str = "kappa, mass, csw, csw-space, csw-time, twist, boundary, nu, cf, links and clover";

#[derive(Clone)]
pub struct QuarkFlag {
    name: String,
    settings: Vec<(String, String)>,
}

impl FromStr for QuarkFlag {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let mut settings =
            split_settings(settings).ok_or("write it as in l:kappa=0.135,csw=1.7, with each key once")?;
        // The coefficient of all planes gives way to that of some.
        settings.sort_by_key(|(key, _)| key != "csw");
        let quark = Self { name: name.trim().into(), settings };
        if quark.value_of("kappa").is_some() && quark.value_of("mass").is_some() {
            return Err("give kappa or mass, not both".into());
        }
        quark.change(&mut Action::from_mass(0.0)).map(|()| quark)
    }
}

impl QuarkFlag {
    fn value_of(&self, key: &str) -> Option<f64> {
        self.settings.iter().find(|(own, _)| own == key)?.1.parse().ok()
    }

    fn has_mass(&self) -> bool {
        self.value_of("kappa").or(self.value_of("mass")).is_some()
    }

    fn change(&self, action: &mut Action) -> std::result::Result<(), String> {
        for (key, value) in &self.settings {
            let number = || value.parse::<f64>().map_err(|_| format!("{key}: {value:?} is not a number"));
            match key.as_str() {
                "kappa" => action.mass = Action::from_kappa(number()?).mass,
                "mass" => action.mass = number()?,
                "csw" => *action = action.with_clover(number()?),
                "csw-space" => action.csw_space = number()?,
                "csw-time" => action.csw_time = number()?,
                "twist" => action.twist = number()?,
                "nu" => action.nu = number()?,
                "cf" => action.cf = number()?,
                "boundary" => action.boundary = numbers(value).map_err(|problem| format!("boundary: {problem}"))?,
                "links" => action.links = value.parse()?,
                "clover" => action.clover = crate::arguments::clover_kind(value)?,
                _ => return Err(format!("unknown key {key:?}; a quark takes {KEYS}")),
            }
        }
        Ok(())
    }
}

/// Sets the actions of `parameters`, with their names if there are `quarks`.
pub fn set_actions(parameters: &mut Parameters, operator: &Operator, quarks: &[QuarkFlag]) -> Result<()> {
    if quarks.is_empty() {
        parameters.actions = operator.actions()?;
        return Ok(());
    }
    let bare = operator.bare_actions()?;
    let default = match (&bare[..], quarks.iter().find(|quark| !quark.has_mass())) {
        ([], None) => Action::from_mass(0.0),
        ([action], Some(_)) => *action,
        ([], Some(quark)) => return Err(Failure::usage(format!("quark {} needs kappa= or mass=", quark.name))),
        _ => {
            return Err(Failure::usage(
                "with --quark, --kappa or --mass can only give one value, for quarks that lack one",
            ));
        }
    };
    for quark in quarks {
        quark.value_of("kappa").map(action_of_kappa).transpose()?;
        let mut action = operator.complete(default);
        quark.change(&mut action).map_err(Failure::usage)?;
        action.validate().map_err(|error| Failure::input(format!("quark {}: {error}", quark.name)))?;
        parameters.add_quark(&quark.name, action);
    }
    Ok(())
}

/// One hadron, or with `None` all of them.
#[derive(Clone)]
pub struct HadronFlag(Option<Hadron>);

impl FromStr for HadronFlag {
    type Err = propagator::Error;

    fn from_str(text: &str) -> propagator::Result<Self> {
        Ok(Self(if text.trim().eq_ignore_ascii_case("all") { None } else { Some(text.parse()?) }))
    }
}

/// Each hadron once.
pub fn set_hadrons(parameters: &mut Parameters, flags: &[HadronFlag]) -> Result<()> {
    if !flags.is_empty() && parameters.quarks.is_empty() {
        return Err(Failure::usage("--hadron needs quarks that are named with --quark"));
    }
    for HadronFlag(flag) in flags {
        let mut hadrons = flag.clone().map_or_else(|| Hadron::all_of(&parameters.quarks), |hadron| vec![hadron]);
        hadrons.retain(|hadron| !parameters.hadrons.contains(hadron));
        parameters.hadrons.extend(hadrons);
    }
    Ok(())
}

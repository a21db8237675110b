//! The results of one pass over two propagators with given smearings.
//!
//! Named hadrons with the main smearings go to the report's list `hadrons`. A job with named smearings or a twist angle
//! also gets an array for every hadron and pair of smearings, and one with gamma pairs an array for every meson.

use lattice::{Action, Complex64};

use crate::contract::{ByKind, MESONS, sequential_action};
use crate::measurements::{Input, Key, Scope, Workbench};
use crate::report::{ArrayReport, HadronReport};
use crate::{Gaussian, Hadron, HadronKind, HadronValues, Result, TwoPoints};

/// Correlators by momentum, gamma pair and time.
type ByMomentum = Vec<Vec<Vec<Complex64>>>;

/// All passes of one source. What is made of the same two propagators with the same sinks shares one.
pub fn passes_of(scope: &Scope, number: usize) -> Vec<Pass<'_>> {
    let hadrons = hadrons_of(scope);
    let mut all = Vec::new();
    for smearings in scope.smearing_pairs() {
        let mut passes: Vec<Pass<'_>> = Vec::new();
        for hadron in &hadrons {
            for form in hadron.forms(scope, smearings.map(|(name, _)| name)) {
                let pass = Pass::of_one(scope, number, smearings, hadron, form);
                match passes
                    .iter_mut()
                    .find(|other| other.quarks == pass.quarks && other.twist_angle == pass.twist_angle)
                {
                    Some(other) => other.outputs.extend(pass.outputs),
                    None => passes.push(pass),
                }
            }
        }
        all.extend(passes);
    }
    all
}

/// A hadron whose quarks need not have names.
#[derive(Clone)]
struct Content {
    /// As in `meson:l,s`.
    text: String,
    kind: HadronKind,
    actions: [Action; 2],
    /// Its place among the hadrons that the job names.
    place: Option<usize>,
}

/// The named hadrons, and the meson and the nucleon of each action.
fn hadrons_of(scope: &Scope) -> Vec<Content> {
    let named = |(place, hadron): (usize, &Hadron)| {
        let [first, second] = hadron.quarks().map(|quark| scope.action_of(quark));
        Some(Content { text: hadron.to_string(), kind: hadron.kind(), actions: [first?, second?], place: Some(place) })
    };
    let mut hadrons: Vec<Content> = scope.parameters.hadrons.iter().enumerate().filter_map(named).collect();
    for action in &scope.actions {
        let quark = scope.quark_name(action);
        for (kind, text) in
            [(HadronKind::Meson, format!("meson:{quark},{quark}")), (HadronKind::Nucleon, format!("nucleon:{quark}"))]
        {
            if hadrons.iter().all(|hadron| hadron.text != text) {
                hadrons.push(Content { text, kind, actions: [*action; 2], place: None });
            }
        }
    }
    hadrons
}

/// Where a hadron's correlators go.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// To the report, as the hadron with this place among the named ones.
    Listed(usize),
    Array,
    GammaPairs,
}

impl Content {
    fn forms(&self, scope: &Scope, [source, sink]: [&str; 2]) -> Vec<Form> {
        let parameters = &scope.parameters;
        let has_named_smearings = !parameters.source_smearings.is_empty() || !parameters.sink_smearings.is_empty();
        let mut forms = Vec::new();
        if scope.are_main_smearings(source, sink) {
            forms.extend(self.place.map(Form::Listed));
        }
        if has_named_smearings || parameters.twist_angle.is_some() {
            forms.push(Form::Array);
        }
        if self.kind == HadronKind::Meson && !parameters.gamma_pairs.is_empty() {
            forms.push(Form::GammaPairs);
        }
        forms
    }

    /// The job's twist angle, if it acts on this hadron. The lambda's u, d and s would be three different propagators.
    fn twist_angle(&self, scope: &Scope) -> Option<f64> {
        let [first, second] = self.actions.map(|action| action.twist != 0.0);
        let acts = (first || second) && !(first && self.kind == HadronKind::Lambda);
        if acts { scope.parameters.twist_angle } else { None }
    }

    /// In the physical basis u and d have opposite twisted masses, so uud is contracted like uus.
    fn in_physical_basis(&self) -> (HadronKind, [Action; 2]) {
        let up_and_down = [self.actions[0], sequential_action(&self.actions[0])];
        match self.kind {
            HadronKind::Nucleon => (HadronKind::Sigma, up_and_down),
            HadronKind::Delta => (HadronKind::SigmaStar, up_and_down),
            kind => (kind, self.actions),
        }
    }
}

#[derive(Clone)]
struct Output {
    hadron: String,
    /// How it is contracted.
    kind: HadronKind,
    form: Form,
}

/// One pass over two propagators, which may be the same.
#[derive(Clone)]
pub struct Pass<'a> {
    scope: &'a Scope,
    /// The names of those at the source and at the sink.
    smearings: [&'a str; 2],
    pub quarks: [Input; 2],
    twist_angle: Option<f64>,
    outputs: Vec<Output>,
}

impl<'a> Pass<'a> {
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.outputs.iter().map(|output| self.key(output))
    }

    /// The bytes of its arrays.
    pub fn disk(&self) -> usize {
        let arrays = self.outputs.iter().filter(|output| !matches!(output.form, Form::Listed(_)));
        arrays.map(|output| self.array(output).bytes()).sum()
    }

    /// The number of its hadrons.
    pub fn hadrons(&self) -> usize {
        let count = |is_counted: fn(Form) -> bool| self.outputs.iter().filter(|output| is_counted(output.form)).count();
        count(|form| matches!(form, Form::Listed(_))).max(count(|form| form == Form::Array))
    }

    /// The part of it that the folder lacks, if there is any.
    pub fn missing(&self, bench: &Workbench<'_>) -> Option<Self> {
        let mut missing = self.clone();
        missing.outputs.retain(|output| bench.is_missing(&self.key(output)));
        (!missing.outputs.is_empty()).then_some(missing)
    }

    /// Stores the correlators of its [`request`](Self::request).
    pub fn store(&self, bench: &mut Workbench<'_>, by_kind: &ByKind) -> Result<()> {
        let request = self.request();
        for output in &self.outputs {
            let place = request.kinds.iter().position(|&kind| kind == output.kind).unwrap_or_default();
            let diagonal = request.gamma_pairs.len().min(MESONS);
            let of_output = |series: &Vec<Vec<Complex64>>| match output.form {
                Form::GammaPairs => series[series.len() - self.scope.parameters.gamma_pairs.len()..].to_vec(),
                _ if output.kind == HadronKind::Meson => series[..diagonal].to_vec(),
                _ => series.clone(),
            };
            let values: ByMomentum = by_kind[place].iter().map(of_output).collect();
            match output.form {
                Form::Listed(place) => {
                    self.enter_in_report(bench, output, &self.scope.parameters.hadrons[place], values)?
                }
                _ => bench.put(&self.array(output), values.into_iter().flatten().flatten())?,
            }
        }
        Ok(())
    }

    fn of_one(
        scope: &'a Scope,
        number: usize,
        smearings: [(&'a str, Option<Gaussian>); 2],
        hadron: &Content,
        form: Form,
    ) -> Self {
        let twist_angle = if let Form::Listed(_) = form { None } else { hadron.twist_angle(scope) };
        let (kind, actions) =
            if twist_angle.is_some() { hadron.in_physical_basis() } else { (hadron.kind, hadron.actions) };
        let [at_source, at_sink] = smearings.map(|(_, gaussian)| gaussian);
        let of_second = |gaussian: Option<Gaussian>| match kind {
            HadronKind::Meson => gaussian.map(Gaussian::for_antiquark),
            _ => gaussian,
        };
        let quarks = [
            scope.propagator(&actions[0], number, at_source).with_sink(at_sink),
            scope.propagator(&actions[1], number, of_second(at_source)).with_sink(of_second(at_sink)),
        ];
        let outputs = vec![Output { hadron: hadron.text.clone(), kind, form }];
        Self { scope, smearings: smearings.map(|(name, _)| name), quarks, twist_angle, outputs }
    }

    /// The sixteen mesons with equal Γ at both ends come before any gamma pairs.
    pub fn request(&self) -> TwoPoints {
        let outputs = &self.outputs;
        let mut request = TwoPoints::new(&[], &self.scope.momenta());
        request.twist_angle = self.twist_angle.unwrap_or(0.0);
        for output in outputs {
            if !request.kinds.contains(&output.kind) {
                request.kinds.push(output.kind);
            }
        }
        if outputs.iter().all(|output| output.kind != HadronKind::Meson || output.form == Form::GammaPairs) {
            request.gamma_pairs.clear();
        }
        if outputs.iter().any(|output| output.form == Form::GammaPairs) {
            request.gamma_pairs.extend(&self.scope.parameters.gamma_pairs);
        }
        request
    }

    fn key(&self, output: &Output) -> Key {
        let number = self.quarks[0].propagator.source_number;
        match output.form {
            Form::Listed(place) => {
                Key::of_hadron(&self.scope.parameters.hadrons[place], number, &self.scope.momenta()).at([number, place])
            }
            _ => self.array(output).key(),
        }
    }

    fn array(&self, output: &Output) -> ArrayReport {
        let first = &self.quarks[0].propagator;
        let [source, sink] = self.smearings;
        let basis = if self.twist_angle.is_some() { "-physical" } else { "" };
        let which =
            format!("{}-{source}-{sink}{basis}-s{}", output.hadron.replace([':', ','], "-"), first.source_number);
        let mut array =
            ArrayReport::new(if output.form == Form::GammaPairs { "gamma-pairs" } else { "two-point" }, &which)
                .label("hadron", &output.hadron)
                .label("source", &first.source)
                .label("source_smearing", source)
                .label("sink_smearing", sink)
                .axis("momentum", self.scope.momenta());
        if let Some(angle) = self.twist_angle {
            array = array.label("twist_angle", angle);
        }
        if output.form == Form::GammaPairs {
            let pairs = &self.scope.parameters.gamma_pairs;
            // More pairs go to another file, so that the report of a stopped extension still describes its own.
            array.file = format!("{}-g{}.npy", array.name, pairs.len()).into();
            array = array.axis("gamma_pair", pairs);
        } else if output.kind == HadronKind::Meson {
            array = array.axis("gamma", 0..MESONS);
        }
        array.time(self.scope.slices())
    }

    /// The momenta that the report has already stay as they are.
    fn enter_in_report(
        &self,
        bench: &mut Workbench<'_>,
        output: &Output,
        hadron: &Hadron,
        values: ByMomentum,
    ) -> Result<()> {
        let key = self.key(output);
        let mut entries = bench.store.valid_entries::<HadronReport>(&key.name)?;
        for (momentum, mut series) in self.scope.momenta().into_iter().zip(values).skip(entries.len()) {
            let values = match hadron.kind() {
                HadronKind::Meson => HadronValues::Mesons(series),
                _ => HadronValues::Baryon(series.remove(0)),
            };
            entries.push(HadronReport {
                hadron: hadron.clone(),
                source: self.quarks[0].propagator.source.clone(),
                momentum,
                values,
            });
        }
        bench.store.clock.charge("contract");
        bench.store.put(&key, &entries)
    }
}

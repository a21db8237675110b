//! The oddities of real gauge files, each rebuilt from a file of our own.

use lattice::internal::Number;
use lattice::io::{Format, GaugeFile, ReadOptions};
use lattice::{GaugeField, Su3};

use crate::files::{bytes_of, read, read_with};
use crate::random_field;

fn field() -> GaugeField {
    random_field("2x4x6x2", 1)
}

fn encode(reals: &[f64], number: Number) -> Vec<u8> {
    let mut bytes = vec![0; reals.len() * number.bytes()];
    number.encode(reals, &mut bytes);
    bytes
}

fn payload(field: &GaugeField, number: Number) -> Vec<u8> {
    encode(bytemuck::cast_slice(field.links()), number)
}

fn replace(bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    let at = bytes.windows(old.len()).position(|window| window == old.as_bytes()).unwrap();
    [&bytes[..at], new.as_bytes(), &bytes[at + old.len()..]].concat()
}

#[track_caller]
fn assert_refused(bytes: &[u8], cause: &str) {
    let message = read(bytes).unwrap_err().to_string();
    assert!(message.contains(cause) && message.starts_with('/'), "{message}");
}

/// Returns the warnings.
#[track_caller]
fn assert_accepted(bytes: &[u8]) -> String {
    let (_, info) = read(bytes).unwrap();
    assert!((info.plaquette - field().plaquette()).abs() < 1e-7);
    info.warnings.concat()
}

fn nersc(lines: &str, payload: &[u8]) -> Vec<u8> {
    let size = "DIMENSION_1 = 2\nDIMENSION_2 = 4\nDIMENSION_3 = 6\nDIMENSION_4 = 2\n";
    [format!("BEGIN_HEADER\nDATATYPE = 4D_SU3_GAUGE_3x3\n{size}{lines}END_HEADER\n").as_bytes(), payload].concat()
}

fn changed(change: impl Fn(Su3) -> Su3 + Sync) -> Vec<u8> {
    let field = field();
    let links = |i: usize| field.links()[i].map(|link| if i == 5 { change(link) } else { link });
    bytes_of(&GaugeField::from_fn(field.lattice(), links), Format::Ildg)
}

#[test]
fn a_wrong_checksum_shows_both_values() {
    for format in [Format::Nersc, Format::Ildg, Format::Milc] {
        let mut bytes = bytes_of(&field(), format);
        bytes[5003] ^= 1;
        assert_refused(&bytes, "checksum mismatch: stored ");
        assert_refused(&bytes, ", computed ");
    }
}

#[test]
fn a_wrong_length_is_refused_before_any_allocation() {
    for format in [Format::Nersc, Format::Ildg, Format::Milc, Format::OpenQcd] {
        assert_refused(&bytes_of(&field(), format)[..9000], "wrong length");
    }
    let huge = |extent| {
        (1..=3).fold(nersc("", &[0; 64]), |bytes, n| {
            replace(&bytes, &format!("_{n} = {}", 2 * n), &format!("_{n} = {extent}"))
        })
    };
    assert_refused(&huge(4096u64), "wrong length");
    assert_refused(&huge(1 << 62), "between 2 and 4096");
    assert_refused(&huge(3), "odd extents");
    assert_refused(&[], "empty");
    assert_refused(b"%PDF-1.7 and then some more of a foreign file", "not a NERSC");
}

#[test]
fn matrices_outside_su3_are_refused() {
    assert_refused(&changed(|link| link * 1.001), "not SU(3)");
    assert_refused(&changed(|link| link * -1.0), "not SU(3)");
    assert_refused(&changed(|link| link * f64::NAN), "NaN");
}

#[test]
fn rounded_links_in_a_double_file_are_checked_first_and_projected_later() {
    let bytes = changed(|link| link * (1.0 + 1e-6));
    let (stored, info) = read(&bytes).unwrap();
    assert!(info.projected && info.su3_defect > 1e-6);
    assert!(lattice::Dirac::<f32>::new(&stored, &lattice::Action::from_kappa(0.1)).is_err());
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    assert!(
        lattice::Dirac::<f32>::new(&GaugeField::load(file.path()).unwrap(), &lattice::Action::from_kappa(0.1)).is_ok()
    );
}

#[test]
fn other_gauge_groups_are_refused() {
    assert_refused(&nersc("FLOATING_POINT = IEEE64BIG\n", &vec![0; 96 * 256]), "wrong length");
    assert_refused(&replace(&bytes_of(&field(), Format::Nersc), "4D_SU3_GAUGE_3x3", "4D_SU2_GAUGE"), "4D_SU2_GAUGE");
    assert_refused(&replace(&bytes_of(&field(), Format::Ildg), "su3gauge", "su4gauge"), "su4gauge");
}

#[test]
fn nersc_byte_orders_stated_or_not() {
    let cases = [
        ("IEEE32", Number::F32_BIG),
        ("IEEE32", Number::F32_LITTLE),
        ("IEEE64", Number::F64_BIG),
        ("IEEE64", Number::F64_LITTLE),
        ("IEEE32LITTLE", Number::F32_LITTLE),
        ("", Number::F32_BIG),
    ];
    for (name, number) in cases {
        assert_accepted(&nersc(&format!("FLOATING_POINT = {name}\n"), &payload(&field(), number)));
    }
    assert_accepted(&nersc("", &payload(&field(), Number::F32_BIG)));
}

#[test]
fn a_nersc_checksum_covers_what_is_stored() {
    let sum =
        |bytes: &[u8]| bytes.as_chunks().0.iter().fold(0u32, |sum, word| sum.wrapping_add(u32::from_be_bytes(*word)));
    let rows: Vec<_> = field().links().as_flattened().iter().map(|link| [link.0[0], link.0[1]]).collect();
    for (name, number) in [("IEEE32BIG", Number::F32_BIG), ("IEEE64BIG", Number::F64_BIG)] {
        let two_rows = encode(bytemuck::cast_slice(&rows), number);
        let lines = format!("FLOATING_POINT = {name}\nCHECKSUM = {:x}\n", sum(&two_rows));
        assert_accepted(&replace(&nersc(&lines, &two_rows), "_3x3", ""));
        // This is the sum that MILC logs for a file of any kind.
        assert_refused(&nersc(&lines, &payload(&field(), number)), "checksum mismatch");
    }
}

#[test]
fn nersc_header_spellings() {
    let data = payload(&field(), Number::F32_BIG);
    let warnings =
        assert_accepted(&replace(&nersc("LABEL = beta=6.0\n  CREATOR   =\nnonsense\n", &data), "3x3", "3X3"));
    assert!(["CHECKSUM", "PLAQUETTE", "LINK_TRACE"].iter().all(|key| warnings.contains(key)));
    let plaquette = |off: f64| nersc(&format!("PLAQUETTE  =  {}\n", field().plaquette() + off), &data);
    assert_accepted(&plaquette(5e-6));
    assert_refused(&plaquette(2e-5), "plaquette mismatch");
    assert_refused(&nersc("LINK_TRACE = 0.9\n", &data), "link trace mismatch");
}

#[test]
fn nersc_crlf_before_a_payload_that_starts_with_a_line_feed() {
    let mut data = payload(&field(), Number::F64_LITTLE);
    data[0] = b'\n';
    let header = String::from_utf8(nersc("FLOATING_POINT = IEEE64LITTLE\n", &[])).unwrap();
    assert_accepted(&[header.as_bytes(), &data].concat());
    assert_accepted(&[header.replace('\n', "\r\n").as_bytes(), &data].concat());
}

type Records = Vec<(String, Vec<u8>)>;

fn records() -> Records {
    let bytes = bytes_of(&field(), Format::Ildg);
    let (mut rest, mut records) = (&bytes[..], Vec::new());
    while !rest.is_empty() {
        let len = u64::from_be_bytes(rest[8..16].try_into().unwrap()) as usize;
        records.push((
            String::from_utf8_lossy(&rest[16..144]).trim_end_matches('\0').to_string(),
            rest[144..144 + len].to_vec(),
        ));
        rest = &rest[144 + len.next_multiple_of(8)..];
    }
    records
}

/// With both message flags on every record, as some writers have them.
fn lime(records: &[(String, Vec<u8>)]) -> Vec<u8> {
    let record = |(kind, data): &(String, Vec<u8>)| {
        let mut bytes =
            [&b"\x45\x67\x89\xab\0\x01\xc0\0"[..], &(data.len() as u64).to_be_bytes(), kind.as_bytes()].concat();
        bytes.resize(144, 0);
        bytes.extend(data);
        bytes.resize(bytes.len().next_multiple_of(8), 0);
        bytes
    };
    records.iter().flat_map(record).collect()
}

fn lime_with(kind: &str, change: impl Fn(&[u8]) -> Option<Vec<u8>>) -> Vec<u8> {
    let edit =
        |(name, data): (String, Vec<u8>)| if name == kind { Some((name, change(&data)?)) } else { Some((name, data)) };
    lime(&records().into_iter().filter_map(edit).collect::<Records>())
}

#[test]
fn our_lime_flags_mark_the_two_messages() {
    let bytes = bytes_of(&field(), Format::Ildg);
    let flags: Vec<u8> =
        bytes.chunks(8).filter(|word| word.starts_with(b"\x45\x67\x89\xab\0\x01")).map(|word| word[6]).collect();
    assert_eq!(flags, [0x80, 0x40, 0x80, 0, 0, 0, 0, 0x40]);
}

#[test]
fn lime_records_that_may_be_missing() {
    assert_eq!(assert_accepted(&lime(&records())), "");
    assert!(assert_accepted(&lime_with("scidac-checksum", |_| None)).contains("no checksum"));
    assert_accepted(&lime_with("ildg-format", |_| None));
    let mut scidac = records();
    scidac.retain(|(kind, _)| kind != "ildg-format");
    scidac.iter_mut().for_each(|(kind, _)| *kind = kind.replace("ildg-binary", "scidac-binary"));
    assert_eq!(read(&lime(&scidac)).unwrap().1.format, Format::Scidac);
}

#[test]
fn bare_ildg_data_need_the_size() {
    let bare = |data: Vec<u8>| lime(&[("ildg-binary-data".into(), data)]);
    let given = |bytes: &[u8], dims: &str| {
        let mut options = ReadOptions::default();
        options.dims = Some(dims.parse().unwrap());
        read_with(bytes, &options)
            .map(|(_, info)| (info.precision, info.warnings.concat()))
            .map_err(|error| error.to_string())
    };
    let double = bare(payload(&field(), Number::F64_BIG));
    assert_refused(&double, "--dims");
    assert!(given(&double, "2x4x6x2").is_ok_and(|(bits, warnings)| bits == 64 && warnings.contains("plaquette")));
    assert_eq!(given(&bare(payload(&field(), Number::F32_BIG)), "2x4x6x2").unwrap().0, 32);
    // Twice the sites in single precision are as long.
    assert!(given(&double, "2x4x6x4").is_err());
    assert!(given(&bare(vec![0; 96 * 256]), "2x4x6x2").unwrap_err().contains("wrong length"));
    assert!(given(&bytes_of(&field(), Format::Ildg), "4x2x6x2").unwrap_err().contains("not 4x2x6x2"));
}

#[test]
fn lime_xml_in_any_state() {
    let broken = "\n<?xml version=\"1.0?>\n<ildgFormat>\n <precision> 64 </precision>\n<lx>2</lx><ly>4</ly><lz>6</lz><lt>\n2\n</lt>";
    assert_accepted(&lime_with("ildg-format", |_| Some(broken.into())));
    assert_accepted(&lime_with("scidac-record-xml", |_| Some(b"\xff\xfe<lx>9\0 junk".to_vec())));
    assert_accepted(&lime_with("scidac-private-record-xml", |xml| Some(replace(xml, "<spins>1</spins>", ""))));
    assert_accepted(&lime_with("scidac-private-record-xml", |xml| Some(replace(xml, "<spins>1", "<spins>-77"))));
}

#[test]
fn a_checksum_belongs_to_the_latest_data_across_unknown_records() {
    let mut records = records();
    records.insert(records.len() - 1, ("xlf-info".into(), b"anything".to_vec()));
    assert_eq!(read(&lime(&records)).unwrap().1.checksum.len(), 2);
    records[6].1[7] ^= 1;
    assert_refused(&lime(&records), "checksum mismatch");
}

#[test]
fn a_lime_file_needs_exactly_one_gauge_field() {
    let all = records();
    let other = [("scidac-binary-data".to_string(), vec![0; 96 * 48])];
    assert_accepted(&lime(&[&all[..2], &other, &all[2..]].concat()));
    assert_refused(&lime(&[&all[..2], &other].concat()), "no gauge field");
    assert_refused(&lime(&[&all[..], &all[2..]].concat()), "several gauge fields");
}

#[test]
fn inconsistent_lime_records_are_refused() {
    let bytes = bytes_of(&field(), Format::Ildg);
    assert_refused(&replace(&bytes, "<dims>2 4", "<dims>4 2"), "disagree on the size");
    assert_refused(&replace(&bytes, "<precision>D", "<precision>F"), "disagree on the precision");
    assert_refused(&replace(&bytes, "<volfmt>0", "<volfmt>1"), "volfmt");
}

#[test]
fn milc_variants() {
    let big = bytes_of(&field(), Format::Milc);
    let little: Vec<u8> = big.chunks(4).flat_map(|word| word.iter().rev()).copied().collect();
    assert_eq!((assert_accepted(&big), assert_accepted(&little)), (String::new(), String::new()));

    let mut signed = big.clone();
    for (period, at) in [(29, 88), (31, 92)] {
        let words = big[96..].as_chunks().0.iter().map(|word| i64::from(i32::from_be_bytes(*word)));
        let sum =
            words.enumerate().fold(0, |sum, (i, word)| sum ^ (word << (i % period) | word >> (32 - i % period)) as u32);
        signed[at..at + 4].copy_from_slice(&sum.to_be_bytes());
    }
    assert!(assert_accepted(&signed).contains("sign-extended"));

    let old = [&59354u32.to_be_bytes(), &big[4..20], &[0; 8], &big[96..]].concat();
    assert_eq!(read(&old).unwrap().1.format, Format::MilcV4);
    assert_refused(&[&big[..87], &[1], &big[88..]].concat(), "order");
}

#[test]
fn a_schroedinger_functional_field_is_refused() {
    let field = field();
    let boundary = GaugeField::from_fn(field.lattice(), |i| {
        std::array::from_fn(|mu| field.links()[i][mu] * if i < 48 && mu < 3 { 0.5 } else { 1.0 })
    });
    assert_refused(&bytes_of(&boundary, Format::Milc), "not SU(3)");
}

#[test]
fn openqcd_and_ddalphaamg_differ_by_the_plaquette() {
    let field = field();
    let backwards: Vec<[Su3; 4]> = field.links().iter().map(|&[x, y, z, t]| [t, z, y, x]).collect();
    let ddalphaamg = |plaquette: f64| {
        let header =
            [[2u32, 6, 4, 2].map(u32::to_le_bytes).concat(), (3.0 * plaquette).to_le_bytes().to_vec()].concat();
        [header, encode(bytemuck::cast_slice(&backwards), Number::F64_LITTLE)].concat()
    };
    let (back, info) = read(&ddalphaamg(field.plaquette())).unwrap();
    assert!(info.format == Format::DdAlphaAmg && back.links() == field.links());
    assert_refused(&ddalphaamg(0.5), "plaquette mismatch");

    let unit = bytes_of(&GaugeField::unit(field.lattice()), Format::OpenQcd);
    assert_refused(&unit, "equally well");
    let mut options = ReadOptions::default();
    options.format = Some(Format::OpenQcd);
    assert_eq!(read_with(&unit, &options).unwrap().1.dims, field.lattice().dims());
}

#[test]
fn open_boundaries_stay_open_through_every_format_and_the_projection() {
    let field = field();
    let open = GaugeField::from_fn(field.lattice(), |i| {
        std::array::from_fn(|mu| if i >= 48 && mu == 3 { Su3::ZERO } else { field.links()[i][mu] })
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    for format in [Format::OpenQcd, Format::Nersc, Format::Ildg, Format::Milc] {
        open.save(file.path(), format).unwrap();
        let (back, info) = GaugeFile::open(file.path(), &ReadOptions::default()).unwrap().read_projected().unwrap();
        assert!(info.open_boundary && back.has_open_boundary());
        assert!(info.projected == (format == Format::Milc) && (info.projected || back.links() == open.links()));
    }
}

#[test]
fn a_wrong_length_names_what_would_fit() {
    let with_bytes = |per_site: usize| nersc("FLOATING_POINT = IEEE64BIG\n", &vec![0; 96 * per_site]);
    for (per_site, cause) in [(256, "SU(2)"), (1024, "SU(4)"), (384, "2 rows"), (288, "32-bit"), (600, "too long")] {
        assert_refused(&with_bytes(per_site), cause);
    }
}

#[test]
fn ildg_1_2_with_two_rows_in_single_precision_beside_another_field() {
    let rows: Vec<_> = field().links().as_flattened().iter().map(|link| [link.0[0], link.0[1]]).collect();
    let mut records = records();
    records[4].1 = replace(&records[4].1, "<precision>64", "<rows>2</rows><precision>32");
    records[6].1 = encode(bytemuck::cast_slice(&rows), Number::F32_BIG);
    records[7] = ("ildg-format".into(), replace(&records[4].1, "su3gauge", "u1phase"));
    records.push(("ildg-binary-data".into(), vec![0; 96 * 16]));
    assert_accepted(&lime(&records));
}

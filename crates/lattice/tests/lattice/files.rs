//! Round trips, and damage of every kind.

use lattice::internal::{escape_xml, xml_element};
use lattice::io::{Format, GaugeFile, GaugeInfo, ReadOptions};
use lattice::{Dims, GaugeField};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::random_field;

const WRITABLE: [Format; 4] = [Format::Nersc, Format::Ildg, Format::Milc, Format::OpenQcd];

pub fn bytes_of(field: &GaugeField, format: Format) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    field.save(file.path(), format).unwrap();
    std::fs::read(file.path()).unwrap()
}

pub fn read_with(bytes: &[u8], options: &ReadOptions) -> lattice::Result<(GaugeField, GaugeInfo)> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    GaugeFile::open(file.path(), options)?.read()
}

pub fn read(bytes: &[u8]) -> lattice::Result<(GaugeField, GaugeInfo)> {
    read_with(bytes, &ReadOptions::default())
}

#[test]
fn every_writable_format_comes_back_on_unequal_extents() {
    let field = random_field("2x4x6x8", 1);
    for format in WRITABLE {
        let (back, info) = read(&bytes_of(&field, format)).unwrap();
        assert_eq!((info.format, info.dims, info.projected), (format, field.lattice().dims(), format == Format::Milc));
        let [ours, theirs] = [&field, &back].map(|field| bytemuck::cast_slice::<_, f64>(field.links()));
        let rounded = |x: f64| if format == Format::Milc { f64::from(x as f32) } else { x };
        assert!(ours.iter().zip(theirs).all(|(&ours, &theirs)| rounded(ours) == theirs), "{format}");
    }
}

#[test]
fn a_failed_write_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let field = random_field("2x2x2x2", 1);
    assert!(field.save(folder.path().join("missing/field"), Format::Nersc).is_err());
    assert!(field.save(folder.path(), Format::Nersc).is_err());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_cut_file_is_refused_or_whole(format in 0..4usize, cut in any::<prop::sample::Index>()) {
        let field = random_field("2x2x2x2", 2);
        let bytes = bytes_of(&field, WRITABLE[format]);
        // Only a LIME file that is cut at the end of a record can still hold the field.
        if let Ok((back, info)) = read(&bytes[..cut.index(bytes.len())]) {
            prop_assert!(info.format == Format::Ildg && back.links() == field.links());
        }
    }

    #[test]
    fn a_flipped_bit_never_changes_checksummed_links(format in 0..3usize, at in any::<prop::sample::Index>(), in_header: bool, bit in 0..8u8) {
        let mut bytes = bytes_of(&random_field("2x2x2x2", 3), WRITABLE[format]);
        let (original, at) = (read(&bytes).unwrap().1, at.index(if in_header { 1500 } else { bytes.len() }));
        bytes[at] ^= 1 << bit;
        if let Ok((_, info)) = read(&bytes) {
            prop_assert_eq!(info.fingerprint, original.fingerprint);
        }
    }

    #[test]
    fn junk_after_any_magic_is_refused(magic in 0..5usize, junk in prop::collection::vec(any::<u8>(), 0..400)) {
        let magics: [&[u8]; 5] = [b"", b"BEGIN_HEADER\n", b"\x45\x67\x89\xab", b"\0\0\x4e\x87", b"\xda\xe7\0\0"];
        prop_assert!(read(&[magics[magic], &junk].concat()).is_err());
    }

    #[test]
    fn sizes_parse_as_they_display(extents in prop::array::uniform4(0..5000usize)) {
        let parsed = extents.map(|extent| extent.to_string()).join("x").parse::<Dims>();
        let is_valid = extents.iter().all(|&n| n % 2 == 0 && (2..=4096).contains(&n)) && extents.iter().product::<usize>() <= 1 << 40;
        prop_assert_eq!(parsed.ok().map(Dims::extents), is_valid.then_some(extents));
    }

    #[test]
    fn text_stays_text_in_xml(text in "[a-z<>&\";/]{0,30}") {
        prop_assert_eq!(xml_element(&format!("<a>{}</a>", escape_xml(&text)), "a"), Some(text));
    }
}

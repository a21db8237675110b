//! The small parsers.

use propagator::{Bytes, Shard, Source, Steps};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn amounts_of_memory() {
    for (text, bytes) in [("512", 512), ("1500M", 1500 << 20), ("2.5 GiB", 5 << 29), ("1tb", 1 << 40)] {
        assert_eq!(text.parse::<Bytes>().unwrap(), Bytes(bytes));
    }
    assert!(["", "G", "-1G", "0", "inf", "3 parsecs"].iter().all(|text| text.parse::<Bytes>().is_err()));
    assert_eq!(Bytes(5 << 29).to_string(), "2.50 GiB");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_source_parses_back_from_its_text(
        text in "point:[0-9]{1,3}(, ?[0-9]){3}|WALL:[0-9]|momentum:[0-9](,-?[0-9]){3}|random-points:[1-9](,seed=[0-9])?|file:\\PC{1,9}|[zZ][24]:(all|[0-9])(,seed=[0-9]+?|,hits=[1-9]|,dilute=(none|spin|color\\+time)){0,1}"
    ) {
        prop_assume!(text.len() < 24 || !text.contains("seed"));
        let source: Source = text.parse().unwrap();
        prop_assert_eq!(source.to_string().parse::<Source>().unwrap(), source);
    }

    #[test]
    fn junk_is_refused_with_a_message_that_quotes_it(junk in "(point:|z2:|wall:)?[0-9,/]{0,4}[#é=]\\PC{0,6}[#!]") {
        let messages = [junk.parse::<Source>().map(drop), junk.parse::<Steps>().map(drop), junk.parse::<Shard>().map(drop), junk.parse::<Bytes>().map(drop)];
        for message in messages {
            let quoted = format!("{junk:?}");
            prop_assert!(message.unwrap_err().to_string().contains(&quoted));
        }
    }
}

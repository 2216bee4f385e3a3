//! The bodies of the targets in `fuzz/`. Each takes any octets, and panics only on a fault of ours.

#![allow(clippy::unwrap_used, reason = "a panic is how a target reports")]

mod documents;
mod files;
mod media;
mod sip;
mod ss7;

pub use self::documents::{e2, location, lrf, mlp, serial};
pub use self::files::{config, data_files, values};
pub use self::media::{rtp, span};
pub use self::sip::{calls, sdp, sip};
pub use self::ss7::{isup, m3ua, mtp};

/// Cuts an input into records, each of which starts with its length in one octet.
fn records(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (&length, rest) = input.split_first()?;
        let record;
        (record, input) = rest.split_at(rest.len().min(length.into()));
        Some(record)
    })
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;
    use crate::base::testing::mutations;

    /// What a fuzzer has found is kept among the seeds.
    #[test]
    fn every_target_takes_its_seeds_and_damaged_copies() {
        macro_rules! named {
            ($($target:ident)*) => { [$((stringify!($target), $target as fn(&[u8]))),*] };
        }
        let targets = named!(calls config data_files e2 isup location lrf m3ua mlp mtp rtp sdp serial sip span values);
        let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds");
        assert_eq!(fs::read_dir(&seeds).unwrap().count(), targets.len());
        for (name, target) in targets {
            for file in fs::read_dir(seeds.join(name)).unwrap() {
                let seed = fs::read(file.unwrap().path()).unwrap();
                target(&seed);
                mutations(1, &[&seed], 10).for_each(|damaged| target(&damaged));
            }
        }
    }
}

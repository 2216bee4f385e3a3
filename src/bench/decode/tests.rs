use super::*;
use crate::base::testing::mutations;

const QUERY: &str = "e2 24 c7 04 00 00 00 01 e8 1c e9 1a cf 01 01 d1 02 01 01 30 11 80 01 41 81 01 01 \
                     82 09 04 00 21 0a 13 52 11 00 00";
const IAM: &str = "95 03 02 01 06 05 04 01 02 00 01 00 60 00 E0 03 06 0A 03 80 90 A2 04 81 10 19 01 \
                   0A 07 03 13 13 52 11 00 20 00";

#[test]
fn any_octets_survive_a_dump_and_are_explained_within_their_bounds() {
    let [query, iam] = [QUERY, IAM].map(|text| hex::parse(text).unwrap());
    let table = Table::default();
    for (octets, layout) in
        [(&query[..], Layout::E2), (&iam, Layout::Sio), (&iam[8..], Layout::Cic)]
    {
        let decoding = guess(octets, &table, Variant::Ansi);
        assert!(decoding.layout == layout && decoding.fault.is_none(), "{decoding:?}");
    }
    for octets in mutations(1, &[&query, &iam, &iam[8..]], 3000).filter(|it| !it.is_empty()) {
        assert_eq!(hex::parse(&hex::dump(&octets)).as_ref(), Ok(&octets));
        for variant in [Variant::Ansi, Variant::Itu] {
            let fields = guess(&octets, &table, variant).fields;
            assert!(fields.iter().all(|field| field.offset < octets.len()));
        }
    }
}

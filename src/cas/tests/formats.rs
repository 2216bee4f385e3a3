use super::*;

const NPD: &str = "format = 'npd'\narea_codes = ['773', '312']";

fn parse(toml: &str) -> Settings {
    toml::from_str(toml).unwrap()
}

fn numbers(ani: &str, reference: &str) -> Address {
    let some = |text: &str| text.parse().ok().filter(|_| !text.is_empty());
    Address { ani: some(ani), reference: some(reference), ..Address::default() }
}

#[test]
fn format_information_digits_and_st_are_settings_of_the_group() {
    let (ani, key) = ("3125550123", "7735110200");
    let (ten, twenty) = ("format = 'enhanced-10'", "format = 'enhanced-20'");
    for (toml, ani, key, expected) in [
        ("", ani, "", "KP 911 ST KP 05550123 ST"),
        ("", "", "", "KP 911 ST KP 2 ST"),
        ("info_digits = 2\ninfo_identified = 7", ani, "", "KP 911 ST KP 075550123 ST"),
        ("ani_failure_number = '9110312'", "", "", "KP 911 ST KP 29110312 ST"),
        ("called_st = 'st2p'\nani_st = 'st3p'", ani, key, "KP 7735110200 ST2P KP 05550123 ST3P"),
        ("format = 'feature-group-d'", ani, "", "KP 613125550123 ST KP 911 ST"),
        ("format = 'feature-group-d'", "", "", "KP 02 ST KP 911 ST"),
        (ten, ani, "", "KP 403125550123 STP"),
        (ten, ani, key, "KP 407735110200 STP"),
        (&format!("{ten}\nflashing = 'without-ani'"), "", "", "KP 44 STP"),
        (twenty, ani, key, "KP 403125550123 ST KP 7735110200 ST"),
        (twenty, "", key, "KP 40 ST KP 7735110200 ST"),
        (twenty, ani, "", "KP 403125550123 STP"),
        (NPD, ani, "", "KP 15550123 ST"),
        (&format!("{NPD}\nflashing = 'always'"), ani, key, "KP 45110200 ST"),
        (NPD, "2125550123", "", "KP 09110000 ST"),
    ] {
        let Address { ani, reference, .. } = numbers(ani, key);
        let mut trunk = Trunk::new(parse(toml));
        trunk.circuit.seize(trunk.now, Address { ani, reference, ..address() });
        trunk.far(WINK).mf_sent().far(OffHook).mf_sent();
        assert_eq!(trunk.strings().join(" "), expected);
        assert_eq!(trunk.events(), [Event::Addressed, Event::Answered]);
    }
}

#[test]
fn the_psap_end_reads_every_format() {
    let twenty = "format = 'enhanced-20'";
    for (toml, heard, ani, key) in [
        ("format = 'enhanced-10'", "*443125550123#", "3125550123", ""),
        (twenty, "*403125550123#*3125110200#", "3125550123", "3125110200"),
        (twenty, "*403125550123A", "3125550123", ""),
        (twenty, "*40A", "", ""),
        (NPD, "*55550123#", "3125550123", ""),
        (NPD, "*35550123#", "5550123", ""),
        (NPD, "*09110312#", "", ""),
        (NPD, "*8#", "", ""),
    ] {
        let events = Trunk::new(parse(toml)).far(OffHook).hears(heard.as_bytes()).events();
        assert_eq!(events, [Event::Incoming(numbers(ani, key))], "{heard}");
    }
}

#[test]
fn settings_that_cannot_be_signalled_are_refused() {
    for toml in [
        "format = 'npd'",
        "area_codes = ['31']",
        "info_identified = 10",
        "format = 'enhanced-20'\nani_st = 'stp'",
    ] {
        assert!(parse(toml).validate().is_err(), "{toml}");
    }
    assert_eq!(parse(NPD).validate(), Ok(()));
}

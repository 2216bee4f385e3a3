use super::*;
use crate::ali::Subject;
use crate::ali::testing::{reader, three_callers};
use crate::base::testing::mutations;

fn exchange(settings: &str, input: &[u8]) -> String {
    let ((vpc, now), mut link) = (three_callers(), Link::default());
    let settings = toml::from_str(settings).unwrap();
    input.chunks(3).for_each(|chunk| link.handle_input(reader(&vpc), &settings, now, chunk));
    String::from_utf8(link.poll_transmit()).unwrap()
}

#[test]
fn each_line_gets_its_own_reply() {
    let settings = "area_codes = ['312', '202']\nscreen = '{callback:14}|{latitude:11}|{street:6}'";
    let circle = "\x06\x02101(312) 555-0123|+042.546300|      \x03";
    for (query, reply) in [
        ("202511000101012\r", circle),
        ("1511000101015\r\n", circle),
        ("202511000207013\r", "\x06\x02107(312) 555-0123|           |Pena <\x03"),
        ("202511000901012\r", "\x06\x02901\r(202) 511-0009 NO RECORD FOUND\r\x03"),
        ("H\r", "\x06"),
        ("202511000101013\r", "\x15"),
        ("2511000101014\r", "\x15"),
        ("2025110001010120000\r", "\x15"),
    ] {
        assert_eq!(exchange(settings, query.as_bytes()), reply, "{query}");
    }
}

#[test]
fn the_client_reads_the_default_screen() {
    let query = client::request(Subject::Key("2025110001".parse().unwrap())).unwrap();
    assert_eq!(query, b"202511000101012\r");
    let reply = exchange("", &query);
    let found = client::decode(reply.as_bytes(), &Settings::default()).unwrap().unwrap();
    assert_eq!(found.callback, "3125550123".parse().ok());
    assert_eq!(found.location.unwrap().to_string(), "42.54630, -73.25120 within 50 m");
}

#[test]
fn a_callers_text_cannot_break_the_frame() {
    let mut found = Found::default();
    found.details.name = Some("A\x03\r\x1b\u{85}é".into());
    let screen = Screen::try_from("{name:7}".to_owned()).unwrap();
    assert_eq!(screen.fill(Key::new(1).unwrap(), &found, jiff::Timestamp::MIN), "A????e ");
}

#[test]
fn a_faulty_template_is_refused() {
    for template in ["{name}", "{nome:3}", "{name:512}", "{name:3", "\x03"] {
        assert!(Screen::try_from(template.to_owned()).is_err(), "{template}");
    }
}

#[test]
fn noise_in_either_direction_does_no_harm() {
    let (query, settings) = (b"202511000101012\r", Settings::default());
    let reply = exchange("", query);
    for noise in mutations(1, &[query, reply.as_bytes()], 500) {
        assert!(exchange("", &[&noise, &b"\r"[..], query].concat()).ends_with(&reply));
        if let Some(Ok(found)) = client::decode(&noise, &settings) {
            assert!(!found.details.name.unwrap_or_default().contains(char::is_control));
        }
    }
}

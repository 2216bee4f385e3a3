use super::*;
use crate::ali::testing::{reader, three_callers};
use crate::base::testing::mutations;
use crate::location::mlp::Incoming;
use crate::vpc::Vpc;

fn request(version: &str, body: &str) -> String {
    format!(
        "<?xml version='1.0'?>\n<!DOCTYPE svc_init SYSTEM 'MLP_SVC_INIT.DTD'>
         <svc_init ver='{version}'><hdr><client><id>ali</id></client></hdr>
         <eme_lir>{body}</eme_lir></svc_init>"
    )
}

fn respond(vpc: &Vpc, now: Now, request: &[u8]) -> String {
    let (version, lookup) = match Incoming::parse(request) {
        Ok(Incoming::Request(request)) => {
            (request.version, Lookup::new(reader(vpc), &Settings::default(), now, request))
        }
        Ok(Incoming::Report(_)) => panic!("a report"),
        Err((version, code)) => (version, Err(code)),
    };
    lookup.map_or_else(Answer::Refused, |it| it.answer(reader(vpc), now)).emit(version, now.utc)
}

/// The answer without its declaration or indentation.
fn ask(request: &str) -> String {
    let (vpc, now) = three_callers();
    let answer = respond(&vpc, now, request.as_bytes());
    answer.lines().skip(1).map(str::trim).collect()
}

fn ask_key(version: &str, key: &str) -> String {
    ask(&request(version, &format!("<msids><msid>{key}</msid></msids>")))
}

#[test]
fn every_way_to_name_the_key_finds_the_caller() {
    let expected = concat!(
        r#"<svc_result ver="3.4.0"><eme_lia ver="3.4.0"><eme_pos>"#,
        r#"<msid type="MSISDN">13125550123</msid><msid type="EME_MSID">2025110001</msid>"#,
        r#"<pd><time utc_off="+0000">20260102030405</time><shape>"#,
        r#"<CircularArea srsName="www.epsg.org#4326">"#,
        "<coord><X>42 32 46.680N</X><Y>73 15 04.320W</Y></coord><radius>50</radius>",
        "</CircularArea></shape></pd><esrk>2025110001</esrk></eme_pos></eme_lia></svc_result>",
    );
    for body in [
        "<msids><msid> 2025110001 </msid></msids>",
        "<msids><msid type='EME_MSID'>12025110001</msid></msids>",
        "<msid>2025110002</msid><esrd>2025110003</esrd><esrk>2025110001</esrk>",
        "<esrk>2025110001</esrk>",
    ] {
        assert_eq!(ask(&request("3.4.0", body)), expected, "{body}");
    }
}

#[test]
fn an_address_takes_the_form_that_the_version_allows() {
    let modern = ask_key("3.4.0", "2025110002");
    assert!(modern.contains(r#"<civicloc_element element_type="RD">Peña &lt;&amp;&gt;<"#));
    let old = ask_key("3.1.0", "2025110002");
    assert!(old.starts_with(r#"<svc_result ver="3.1.0"><eme_lia ver="3.0.0">"#));
    assert!(old.contains("13125550123</msid><poserr>") && old.contains("<add_info>12 Peña"));
}

#[test]
fn a_caller_without_a_location_still_has_a_callback_number() {
    let answer = ask_key("3.4.0", "2025110003");
    assert!(answer.contains("13125550123") && answer.contains(r#"<poserr><result resid="6">"#));
}

#[test]
fn each_fault_gets_its_own_result() {
    for (answer, code) in [
        (ask_key("3.4.0", "2025110004"), 4),
        (ask(&request("3.4.0", "<msid type='IMSI'>2025110001</msid>")), 4),
        (ask_key("4.0.0", "2025110001"), 103),
        (ask(&request("3.4.0", &"<msid>1</msid>".repeat(33))), 104),
        (ask(&request("3.4.0", "")), 106),
        (ask("<svc_init>"), 106),
        (ask("<svc_init><hdr/><slir/></svc_init>"), 108),
    ] {
        assert!(answer.contains(&format!("resid=\"{code}\"")), "{answer}");
        assert!(!answer.contains("3125550123"));
    }
}

#[test]
fn any_request_gets_a_readable_answer() {
    let (vpc, now) = three_callers();
    let sample = request("3.4.0", "<msid>2025110001</msid><msid>1</msid><esrk>2025110002</esrk>");
    for bytes in mutations(1, &[sample.as_bytes()], 2000) {
        let reply = respond(&vpc, now, &bytes);
        assert!(Answer::parse(reply.as_bytes()).is_some(), "{reply}");
    }
}

#[test]
fn a_damaged_report_names_no_more_than_it_held() {
    let sample = b"<emerep><eme_event eme_trigger='EME_HO'><eme_pos><msid>13125550123</msid>
        <target_serving_node><mme_name>a</mme_name></target_serving_node></eme_pos></eme_event>
        <locationserver_address><url>http://a/</url></locationserver_address></emerep>";
    assert!(matches!(Incoming::parse(sample), Ok(Incoming::Report(it)) if it.server.is_some()));
    for bytes in mutations(3, &[sample], 2000) {
        if let Ok(Incoming::Report(report)) = Incoming::parse(&bytes) {
            assert!(report.positions.len() <= 1);
        }
    }
}

#[test]
fn a_damaged_answer_never_yields_an_impossible_position() {
    let samples = [ask_key("3.4.0", "2025110001"), ask_key("3.4.0", "2025110002")];
    for bytes in mutations(2, &samples.each_ref().map(String::as_bytes), 2000) {
        let Some(Answer::Positions(positions)) = Answer::parse(&bytes) else { continue };
        for shape in positions.into_iter().filter_map(|position| position.location.ok()?.shape) {
            assert!(shape.centre().latitude().abs() <= 90.0);
        }
    }
}

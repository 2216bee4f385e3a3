//! The wire format.

use bytes::Bytes;

use super::parse::{MAX_HEADERS, MAX_MESSAGE};
use super::*;
use crate::base::Cause;
use crate::base::testing::mutations;

const UNTIDY: &[u8] = b"\r\nINVITE urn:service:sos.police SIP/2.0\n\
    v : SIP / 2.0\r\n /UDP [2001:db8::1]:5062 ; branch = z9hG4bK1 , SIP/2.0/TCP b.example\r\n\
    f: \"Ren\xe9, <J>; \\\"x\\\"\" <tel:+1-312-555-0123;cpc=payphone> ;\r\n\ttag = a1\r\n\
    TO:urn:service:sos\r\n\
    i: c1\r\n\
    cseq: 007\r\n  INVITE\r\n\
    Reason: SIP;cause=200;text=\"a, b\", Q.850 ;cause=17\r\n\
    l: 5\r\n\r\nv=0\r\ntrailing";

const NESTED: &[u8] = b"INVITE tel:911 SIP/2.0\r\n\
    Content-Type: Multipart/Mixed; boundary=\"a;b\"\r\n\r\n\
    preamble\r\n--a;b\r\nnot a header\r\n\r\njunk\r\n\
    --a;b \r\nContent-Type: multipart/alternative;boundary=in\r\n\r\n\
    --in\nContent-Type: application/sdp\n\nv=0\n\n--in--\r\n\
    --a;b\r\nContent-Type: application/isup\r\n\r\n\x00\xff\r\n--a;bc\r\n\
    --a;b\r\nContent-ID: <loc@a.example>\r\n<presence/>";

fn request(bytes: &[u8]) -> Request {
    match Message::parse(&Bytes::copy_from_slice(bytes)).unwrap() {
        Message::Request(request) => request,
        Message::Response(response) => panic!("{response:?}"),
    }
}

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

#[test]
fn an_untidy_request_reads_as_a_tidy_one() {
    let invite = request(UNTIDY);
    assert_eq!((invite.uri.scheme(), invite.uri.opaque()), (Scheme::Urn, "service:sos.police"));
    let via = invite.via().unwrap();
    assert_eq!(
        (&*via.host, via.port, via.param("branch")),
        ("2001:db8::1", Some(5062), Some("z9hG4bK1"))
    );
    assert_eq!(invite.list("via").count(), 2);
    let from = &invite.addresses("From")[0];
    assert_eq!(from.name.as_deref(), Some("René, <J>; \"x\""));
    assert_eq!(from.number().unwrap().to_string(), "+13125550123");
    assert_eq!((invite.tag("From").as_deref(), invite.tag("To")), (Some("a1"), None));
    assert_eq!(invite.cseq(), Some((7, Method::Invite)));
    assert_eq!(invite.cause(), Some(Cause::USER_BUSY));
    assert_eq!(invite.sdp().unwrap(), "v=0\r\n");
}

#[test]
fn line_information_is_found_wherever_it_is_put() {
    for text in [
        "<sip:+13125550123;oli=62@a.example;user=phone>",
        "sip:+13125550123;oli=62@a.example;tag=1",
        "<sip:%2B13125550123@a.example;OLI=62>",
        "A B <sips:3125550123:secret@[::1]:5061>;oli=\"62\"",
        "<tel:+1 312 555 0123;oli=62",
        "tel:+13125550123;oli=62",
    ] {
        let address: NameAddr = text.parse().unwrap();
        assert_eq!(address.param("oli"), Some("62"), "{text}");
        assert_eq!(address.number().unwrap().to_string(), "+13125550123", "{text}");
    }
}

#[test]
fn an_unclosed_bracket_does_not_swallow_the_next_address() {
    let entity =
        Entity::default().with_header("Geolocation", "<cid:a%40b, <https://lis.example/a,b>");
    let addresses = entity.addresses("Geolocation");
    assert_eq!(
        (addresses[0].uri.opaque(), addresses[1].uri.as_str()),
        ("a@b", "https://lis.example/a,b")
    );
}

#[test]
fn uris_decode_their_parts_and_print_as_written() {
    let text = "sip:first.last@[::1]:5070;lr?P-Asserted-Identity=%3Ctel:%2B13125110001%3E&a=b";
    let parsed = uri(text);
    assert_eq!((parsed.user(), parsed.param("lr")), (Some("first.last"), Some("")));
    assert_eq!(parsed.socket_addr(), "[::1]:5070".parse().ok());
    assert_eq!(parsed.header("p-asserted-identity"), Some("<tel:+13125110001>"));
    assert_eq!(parsed.to_string(), text);
    assert_eq!(uri("sip:911@localhost").socket_addr(), None);
    for bad in ["", "911", "sip:", "sip:a@", "sip:a@b:99999", "<sip:a@b>"] {
        assert!(bad.parse::<Uri>().is_err(), "{bad}");
    }
}

#[test]
fn text_cannot_inject_a_header_and_a_body_is_written_exactly() {
    let written = Request::new(Method::Info, uri("sip:a\r\nb@c"))
        .with_header("X: y\r\n", "1\r\nVia: 2")
        .with_header("Content-Length", 99)
        .with_body("a/b", &b"\xff\0\n"[..]);
    let expected = b"INFO sip:a%0D%0Ab@c SIP/2.0\r\nXy: 1  Via: 2\r\nContent-Type: a/b\r\n\
        Content-Length: 3\r\n\r\n\xff\0\n";
    assert_eq!(written.emit(), &expected[..]);
}

#[test]
fn parts_survive_nesting_binary_and_broken_neighbours() {
    let invite = Request::parse_saved(&Bytes::from_static(NESTED)).unwrap();
    let parts = invite.parts();
    let bodies: Vec<&[u8]> = parts.iter().map(|part| &part.body[..]).collect();
    assert_eq!(bodies, [&b"junk"[..], b"v=0\n", b"\x00\xff\r\n--a;bc", b"<presence/>"]);
    assert_eq!(parts[3].content_id(), Some("loc@a.example"));
    assert_eq!(invite.sdp().unwrap(), "v=0\n");
}

#[test]
fn nesting_is_opened_to_a_depth_of_four() {
    let mut entity = Entity::default().with_sdp("v=0\r\n");
    for depth in 1..=6 {
        let (content_type, body) = multipart::emit(&[entity]);
        entity = Entity::default().with_body(&content_type, body);
        assert_eq!(entity.sdp().is_some_and(|sdp| sdp == "v=0\r\n"), depth <= 4);
    }
}

#[test]
fn a_boundary_that_is_taken_gives_way_to_one_that_follows_from_the_parts() {
    let label = |text| multipart::emit(&[Entity::default().with_body("a/b", text)]).0;
    assert_eq!(label("a"), label("b"));
    assert_ne!(label("esgw-boundary a"), label("esgw-boundary b"));
}

#[test]
fn an_overstated_length_is_forgiven_only_if_the_multipart_is_whole() {
    let cut = "INVITE tel:911 SIP/2.0\nv: SIP/2.0/UDP a\nf: a:b\nt: a:b\ni: c\nCSeq: 1 INVITE\n\
        c: multipart/mixed;boundary=b\nl: 99\n\n--b\n\nv=0\n";
    assert_eq!(request(format!("{cut}--b--\n").as_bytes()).sdp().unwrap(), "v=0");
    assert_eq!(Message::parse(&cut.into()).unwrap_err().problem.status(), 400);
}

#[test]
fn too_many_headers_are_too_large() {
    let text = format!("INVITE tel:911 SIP/2.0\r\n{}\r\n", "X: y\r\n".repeat(MAX_HEADERS + 1));
    assert_eq!(Message::parse(&text.into()).unwrap_err().problem.status(), 513);
}

fn frames(stream: &[u8], step: usize) -> Vec<Frame> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for chunk in stream.chunks(step) {
        framer.push(chunk);
        while let Some(frame) = framer.pop() {
            let broken = matches!(frame, Frame::Broken(_));
            frames.push(frame);
            if broken {
                return frames;
            }
        }
    }
    frames
}

#[test]
fn a_stream_frames_the_same_however_it_is_cut() {
    let (first, second) = ("INFO a:b SIP/2.0\r\nl: 4\r\n\r\n\r\n\r\n", "SIP/2.0 200 OK\nA: b\n\n");
    let stream = format!("\r\n{first}\r\n\r\n{second}");
    for step in 1..=stream.len() {
        let expected = [Frame::Message(first.into()), Frame::Ping, Frame::Message(second.into())];
        assert_eq!(frames(stream.as_bytes(), step), expected);
    }
}

#[test]
fn a_stream_breaks_at_an_unknown_or_excessive_length() {
    for length in ["-1", "262144", "18446744073709551615", "1\r\nl: 2"] {
        let head = format!("INFO a:b SIP/2.0\r\nl: {length}\r\n\r\n");
        assert_eq!(frames(head.as_bytes(), 7), [Frame::Broken(head.into())]);
    }
    assert!(matches!(frames(&vec![b'x'; MAX_MESSAGE + 1], 8192)[..], [Frame::Broken(_)]));
}

#[test]
fn whatever_parses_survives_writing() {
    for bytes in mutations(1, &[UNTIDY, NESTED], 5000) {
        assert_eq!(frames(&bytes, 1), frames(&bytes, 64));
        let Ok(first) = Request::parse_saved(&bytes.into()) else { continue };
        let second = Request::parse_saved(&first.emit()).unwrap();
        assert_eq!((&first.uri, &first.body), (&second.uri, &second.body));
        assert!(first.parts().iter().all(|part| part.body.len() <= first.body.len()));
        for address in first.addresses("From") {
            assert_eq!(uri(address.uri.as_str()), address.uri);
        }
    }
}

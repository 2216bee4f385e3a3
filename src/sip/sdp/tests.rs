use super::*;
use crate::base::testing::mutations;

const OFFER: &str = "v=0\no=- 1 99999999999999999999999 IN IP4 192.0.2.1\nb=junk\n\
    c=IN IP4 192.0.2.1\nm=video 5002 RTP/AVP 31\nm=audio  5000 RTP/AVP 96 8 0\n\
    a=rtpmap:96 AMR/8000\na=ptime:30\nm=image 5004 udptl t38\n";

fn negotiator() -> Negotiator {
    Negotiator::new("192.0.2.9:4000".parse().unwrap(), 7)
}

#[test]
fn a_flawed_offer_is_answered_stream_for_stream() {
    let (answer, negotiated) = negotiator().answer(OFFER.as_bytes()).unwrap();
    assert_eq!(
        answer,
        "v=0\r\no=- 7 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\n\
         m=video 0 RTP/AVP 31\r\nm=audio 4000 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n\
         a=ptime:30\r\na=sendrecv\r\nm=image 0 udptl t38\r\n"
    );
    let audio = negotiated.audio.unwrap();
    assert_eq!((audio.remote, audio.codec), ("192.0.2.1:5000".parse().unwrap(), Codec::Pcma));
    assert!(audio.send && audio.receive);
}

#[test]
fn the_version_moves_only_when_the_description_does() {
    let mut negotiator = negotiator();
    let (first, _) = negotiator.answer(OFFER.as_bytes()).unwrap();
    assert_eq!(negotiator.answer(b"v=0\nm=audio 1 RTP/AVP 18\n"), Err(SdpError::NotAcceptable));
    assert_eq!(negotiator.answer(OFFER.as_bytes()).unwrap().0, first);
    let (held, negotiated) =
        negotiator.answer(OFFER.replace("ptime:30", "sendonly").as_bytes()).unwrap();
    let held = str::from_utf8(&held).unwrap();
    assert!(held.contains("o=- 7 2 ") && held.contains("a=recvonly"));
    assert!(!negotiated.audio.unwrap().send);
}

#[test]
fn nothing_is_sent_to_a_host_name_or_the_null_address() {
    for address in ["0.0.0.0", "media.example", "224.0.0.1"] {
        let offer = OFFER.replace("192.0.2.1", address);
        assert!(!negotiator().answer(offer.as_bytes()).unwrap().1.audio.unwrap().send);
    }
}

#[test]
fn an_offer_is_completed_by_its_answer() {
    let mut caller = negotiator();
    let mut callee = Negotiator::new("[::1]:6000".parse().unwrap(), 1).with_codecs(&[Codec::Pcma]);
    let (answer, _) = callee.answer(&caller.offer()).unwrap();
    let audio = caller.read_answer(&answer).unwrap().audio.unwrap();
    assert_eq!((audio.remote, audio.payload_type), ("[::1]:6000".parse().unwrap(), 8));
    assert_eq!(caller.read_answer(b"v=0\nm=audio 0 RTP/AVP 0\n").unwrap().audio, None);
}

#[test]
fn every_answer_is_valid_and_has_the_streams_of_its_offer() {
    for offer in mutations(2, &[OFFER.as_bytes()], 3000) {
        if let Ok((answer, _)) = negotiator().answer(&offer) {
            assert_eq!(
                Session::parse(&answer).unwrap().medias.len(),
                parse(&offer).unwrap().medias.len()
            );
        }
    }
}

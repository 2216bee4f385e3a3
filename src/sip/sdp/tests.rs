use sdp_types::Session;

use super::*;
use crate::base::testing::mutations;

const OFFER: &str = "v=0\no=- 1 99999999999999999999999 IN IP4 192.0.2.1\nb=junk\n\
    c=IN IP4 192.0.2.1\nm=video 5002 RTP/AVP 31\nm=audio  5000 RTP/AVP 96 8 0\n\
    a=rtpmap:96 AMR/8000\na=ptime:30\nm=image 5004 udptl t38\n";

impl Negotiator {
    fn take(&mut self, offer: &[u8]) -> Result<(Bytes, Negotiated), SdpError> {
        self.answer(offer, || Some(4002))
    }
}

fn negotiator() -> Negotiator {
    Negotiator::new("192.0.2.9:4000".parse().unwrap(), 7, &Codec::ALL, [[1; 30], [2; 30]])
}

#[test]
fn a_flawed_offer_is_answered_stream_for_stream() {
    let (answer, negotiated) = negotiator().take(OFFER.as_bytes()).unwrap();
    assert_eq!(
        answer,
        "v=0\r\no=- 7 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\n\
         m=video 0 RTP/AVP 31\r\nm=audio 4000 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n\
         a=ptime:30\r\na=sendrecv\r\nm=image 0 udptl t38\r\n"
    );
    let audio = negotiated.audio.unwrap();
    assert_eq!(
        (audio.remote, audio.format.codec),
        ("192.0.2.1:5000".parse().unwrap(), Codec::Pcma)
    );
    assert!(audio.send);
}

#[test]
fn the_version_moves_only_when_the_description_does() {
    let mut negotiator = negotiator();
    let (first, _) = negotiator.take(OFFER.as_bytes()).unwrap();
    assert_eq!(negotiator.take(b"v=0\nm=audio 1 RTP/AVP 18\n"), Err(SdpError::NotAcceptable));
    assert_eq!(negotiator.take(OFFER.as_bytes()).unwrap().0, first);
    let (held, negotiated) =
        negotiator.take(OFFER.replace("ptime:30", "sendonly").as_bytes()).unwrap();
    let held = str::from_utf8(&held).unwrap();
    assert!(held.contains("o=- 7 2 ") && held.contains("a=recvonly"));
    assert!(!negotiated.audio.unwrap().send);
}

#[test]
fn nothing_is_sent_to_a_host_name_or_the_null_address() {
    for address in ["0.0.0.0", "media.example", "224.0.0.1"] {
        let offer = OFFER.replace("192.0.2.1", address);
        assert!(!negotiator().take(offer.as_bytes()).unwrap().1.audio.unwrap().send);
    }
}

#[test]
fn attributes_beyond_the_limit_are_ignored() {
    for (padding, sends) in [(read::MAX_ATTRIBUTES - 1, false), (read::MAX_ATTRIBUTES, true)] {
        let padding = "a=x\n".repeat(padding);
        let offer = format!("c=IN IP4 192.0.2.1\nm=audio 5000 RTP/AVP 0\n{padding}a=sendonly\n");
        assert_eq!(negotiator().take(offer.as_bytes()).unwrap().1.audio.unwrap().send, sends);
    }
}

#[test]
fn an_offer_is_completed_by_its_answer() {
    let mut caller = negotiator();
    let mut callee =
        Negotiator::new("[::1]:6000".parse().unwrap(), 1, &[Codec::Pcma], Default::default());
    let (answer, _) = callee.take(&caller.offer(None)).unwrap();
    let audio = caller.read_answer(&answer).unwrap().audio.unwrap();
    assert_eq!((audio.remote, audio.format.payload_type), ("[::1]:6000".parse().unwrap(), 8));
    assert_eq!(caller.read_answer(b"v=0\nm=audio 0 RTP/AVP 0\n").unwrap().audio, None);
}

#[test]
fn every_answer_is_valid_and_has_the_streams_of_its_offer() {
    for offer in mutations(2, &[OFFER.as_bytes(), IMS.as_bytes()], 3000) {
        if let Ok((answer, _)) = negotiator().take(&offer) {
            assert_eq!(
                Session::parse(&answer).unwrap().medias.len(),
                parse(&offer).unwrap().medias.len()
            );
        }
    }
}

const IMS: &str = "v=0\nc=IN IP4 192.0.2.1\nm=audio 5000 RTP/SAVP 110 107 111 101\n\
    a=rtpmap:110 AMR-WB/16000/1\na=fmtp:110 octet-align=1;crc=1\n\
    a=rtpmap:107 AMR-WB/16000/1\na=fmtp:107 mode-set=0,1,2; max-red=0\n\
    a=rtpmap:101 telephone-event/8000\na=rtpmap:111 telephone-event/16000\n\
    a=crypto:1 AEAD_AES_256_GCM inline:AAAA\n\
    a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:AwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMDAwMD|2^31\n\
    a=curr:qos local none\na=curr:qos remote none\na=des:qos mandatory local sendrecv\n\
    m=text 5002 RTP/AVP 100 98\na=rtpmap:100 red/1000/1\na=rtpmap:98 t140/1000/1\n";

#[test]
fn a_mobile_offer_gets_its_codec_events_keys_preconditions_and_text() {
    let mut negotiator = negotiator();
    let (answer, agreed) = negotiator.take(IMS.as_bytes()).unwrap();
    assert_eq!(
        str::from_utf8(&answer).unwrap().split_once("t=0 0\r\n").unwrap().1.replace("\r\n", "\n"),
        "m=audio 4000 RTP/SAVP 107 111\na=rtpmap:107 AMR-WB/16000\n\
         a=fmtp:107 octet-align=0; mode-set=0,1,2\na=rtpmap:111 telephone-event/16000\n\
         a=fmtp:111 0-16\na=ptime:20\n\
         a=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEB\n\
         a=curr:qos local sendrecv\na=curr:qos remote none\na=des:qos mandatory local sendrecv\n\
         a=des:qos mandatory remote sendrecv\na=conf:qos remote sendrecv\na=sendrecv\n\
         m=text 4002 RTP/AVP 100 98\na=rtpmap:100 red/1000\na=fmtp:100 98/98/98\n\
         a=rtpmap:98 t140/1000\na=sendrecv\n"
    );
    assert_eq!(agreed.audio.unwrap().srtp.unwrap().remote, [3; 30]);
    assert!(!negotiator.is_reserved());
    negotiator.take(IMS.replace("local none", "local sendrecv").as_bytes()).unwrap();
    assert!(negotiator.is_reserved());
}

#[test]
fn secure_audio_without_a_usable_key_is_declined_and_the_text_goes_on() {
    let (_, agreed) = negotiator().take(IMS.replace("SHA1_80", "SHA1_99").as_bytes()).unwrap();
    assert!(agreed.audio.is_none() && agreed.text.is_some());
}

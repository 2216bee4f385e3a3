//! A caller's session descriptions.

use std::net::SocketAddr;

use bytes::Bytes;

use crate::bench::invite::{Invite, Medium};
use crate::sip::sdp::{Codec, Negotiated, Negotiator};

/// Where streams that the bench cannot play are invited to go.
const DISCARD_PORT: u16 = 9;
/// Attributes that hold the original caller's addresses or keys.
const FOREIGN: [&str; 8] = [
    "a=rtcp:",
    "a=candidate",
    "a=remote-candidates",
    "a=ice-",
    "a=altc",
    "a=source-filter",
    "a=crypto",
    "a=fingerprint",
];

pub struct Offers {
    audio: SocketAddr,
    text_port: u16,
    id: u32,
    version: u32,
    /// Every stream offered so far, because each keeps its place.
    streams: Vec<Medium>,
}

impl Offers {
    pub fn new(audio: SocketAddr, text_port: u16) -> Self {
        Self { audio, text_port, id: fastrand::u32(..), version: 0, streams: Vec::new() }
    }

    pub fn next(&mut self, invite: &Invite) -> Bytes {
        for medium in &invite.media {
            if !self.streams.contains(medium) {
                self.streams.push(*medium);
            }
        }
        self.version = self.version.wrapping_add(1);
        let codecs = invite.codec.as_ref().map_or(&Codec::ALL[..], std::slice::from_ref);
        let model = self.negotiator(codecs).offer(Some(self.text_port));
        let model = String::from_utf8_lossy(&model);
        let video = format!("video {DISCARD_PORT} RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\n");
        let sections: Vec<_> = model.split("m=").skip(1).chain([video.as_str()]).collect();
        let (id, version, address) = (self.id, self.version, self.address());
        let mut sdp =
            format!("v=0\r\no=- {id} {version} {address}\r\ns=-\r\nc={address}\r\nt=0 0\r\n");
        for medium in &self.streams {
            let mut words = sections[*medium as usize].splitn(3, ' ');
            let [name, port, rest] = [(); 3].map(|()| words.next().unwrap_or_default());
            let port = if invite.media.contains(medium) { port } else { "0" };
            sdp += &format!("m={name} {port} {rest}");
        }
        sdp.into()
    }

    /// Somebody else's offer, at this caller's addresses and without encryption.
    pub fn adopt(&self, saved: &[u8]) -> Bytes {
        let (saved, address) = (String::from_utf8_lossy(saved), self.address());
        let is_own = |line: &&str| !FOREIGN.iter().any(|name| line.starts_with(name));
        let rewrite = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [origin, id, version, ..] if origin.starts_with("o=") => {
                format!("{origin} {id} {version} {address}\r\n")
            }
            ["c=IN", ..] => format!("c={address}\r\n"),
            [name, port, profile, ref formats @ ..] if name.starts_with("m=") && port != "0" => {
                let port = match name {
                    "m=audio" => self.audio.port(),
                    "m=text" => self.text_port,
                    _ => DISCARD_PORT,
                };
                let profile = if profile.contains("SAVP") { "RTP/AVP" } else { profile };
                format!("{name} {port} {profile} {}\r\n", formats.join(" "))
            }
            _ => format!("{line}\r\n"),
        };
        saved.trim().lines().filter(is_own).map(rewrite).collect::<String>().into()
    }

    pub fn read_answer(&self, answer: &[u8]) -> Option<Negotiated> {
        self.negotiator(&Codec::ALL).read_answer(answer).ok()
    }

    pub fn answer(&self, offer: &[u8]) -> Option<(Bytes, Negotiated)> {
        self.negotiator(&Codec::ALL).answer(offer, || Some(self.text_port)).ok()
    }

    /// No offer holds SRTP, so the keys are never used.
    fn negotiator(&self, codecs: &[Codec]) -> Negotiator {
        Negotiator::new(self.audio, self.id.into(), codecs, [[0; 30]; 2])
    }

    fn address(&self) -> String {
        let address = self.audio.ip().to_canonical();
        format!("IN IP{} {address}", if address.is_ipv4() { 4 } else { 6 })
    }
}

//! SRTP and SRTCP (RFC 3711), with the master keys that SDES supplies.

use rtc_srtp::context::Context as Session;
use rtc_srtp::crypto::providers::RingCrypto;
use rtc_srtp::option::{srtcp_replay_protection, srtp_replay_protection};
use rtc_srtp::protection_profile::ProtectionProfile;

use crate::sip::sdp::{Keys, Suite};

/// Packets by which one may trail the newest and still be taken.
const REPLAY_WINDOW: usize = 128;
/// Authenticated sources remembered, for each of RTP and RTCP.
const MAX_SOURCES: usize = 16;
const KEY_LEN: usize = 16;
/// What follows an SRTCP packet in both suites: the E flag with the index, then the tag.
const RTCP_TRAILER: usize = 4 + 10;

/// Both directions of one stream. Each method returns the packet's new length, or `None` if the
/// packet is to be dropped.
pub struct Context {
    keys: Keys,
    sending: Option<Session>,
    rtp_sources: Sources,
    rtcp_sources: Sources,
}

impl Context {
    pub fn new(keys: Keys) -> Self {
        Self {
            keys,
            sending: session(keys.suite, &keys.local),
            rtp_sources: Sources::default(),
            rtcp_sources: Sources::default(),
        }
    }

    /// Protects `buffer[..len]`, which grows by up to 10 octets.
    pub fn protect_rtp(&mut self, buffer: &mut [u8], len: usize) -> Option<usize> {
        let protected = self.sending.as_mut()?.encrypt_rtp(buffer.get(..len)?).ok()?;
        overwrite(buffer, &protected)
    }

    /// Protects `buffer[..len]`, which grows by 14 octets.
    pub fn protect_rtcp(&mut self, buffer: &mut [u8], len: usize) -> Option<usize> {
        let protected = self.sending.as_mut()?.encrypt_rtcp(buffer.get(..len)?).ok()?;
        overwrite(buffer, &protected)
    }

    pub fn unprotect_rtp(&mut self, packet: &mut [u8]) -> Option<usize> {
        let ssrc = *packet.get(8..)?.first_chunk()?;
        let plain = self.rtp_sources.open(ssrc, &self.keys, |s| s.decrypt_rtp(packet).ok())?;
        overwrite(packet, &plain)
    }

    pub fn unprotect_rtcp(&mut self, packet: &mut [u8]) -> Option<usize> {
        // rtc-srtp does not check the tag of a packet that claims to be unencrypted.
        if packet[packet.len().checked_sub(RTCP_TRAILER)?] & 0x80 == 0 {
            return None;
        }
        let ssrc = *packet.get(4..)?.first_chunk()?;
        let plain = self.rtcp_sources.open(ssrc, &self.keys, |s| s.decrypt_rtcp(packet).ok())?;
        overwrite(packet, &plain)
    }
}

/// A session for each SSRC that has proved itself, the most recently heard last.
///
/// A shared session would keep state for every SSRC that it is shown, and would let a forged first
/// packet place the replay window.
#[derive(Default)]
struct Sources(Vec<([u8; 4], Session)>);

impl Sources {
    fn open<T>(
        &mut self,
        ssrc: [u8; 4],
        keys: &Keys,
        decrypt: impl FnOnce(&mut Session) -> Option<T>,
    ) -> Option<T> {
        if let Some(index) = self.0.iter().position(|(known, _)| *known == ssrc) {
            let plain = decrypt(&mut self.0[index].1)?;
            self.0[index..].rotate_left(1);
            return Some(plain);
        }
        let mut session = session(keys.suite, &keys.remote)?;
        let plain = decrypt(&mut session)?;
        if self.0.len() == MAX_SOURCES {
            self.0.remove(0);
        }
        self.0.push((ssrc, session));
        Some(plain)
    }
}

fn session(suite: Suite, master: &[u8; 30]) -> Option<Session> {
    let profile = match suite {
        Suite::AesCm128Sha1_80 => ProtectionProfile::Aes128CmHmacSha1_80,
        Suite::AesCm128Sha1_32 => ProtectionProfile::Aes128CmHmacSha1_32,
    };
    let (key, salt) = master.split_at(KEY_LEN);
    let rtp = Some(srtp_replay_protection(REPLAY_WINDOW));
    let rtcp = Some(srtcp_replay_protection(REPLAY_WINDOW));
    Session::new(key, salt, profile, rtp, rtcp, &RingCrypto).ok()
}

fn overwrite(buffer: &mut [u8], packet: &[u8]) -> Option<usize> {
    buffer.get_mut(..packet.len())?.copy_from_slice(packet);
    Some(packet.len())
}

#[cfg(test)]
mod tests {
    use rtc_srtp::crypto::{RTCCrypto, StreamCipherAlgorithm};

    use super::*;
    use crate::base::testing::{hex, mutations};

    const REPORT: &str = "81c90007 cafebabe 00000001 00000000 00000002 00000003 00000000 00000000";

    /// A context that can read its own packets, with the master key of RFC 3711, B.3.
    fn context(suite: Suite) -> Context {
        let master = hex("E1F97A0D3E018BE0D64FA32C06DE4139 0EC675AD498AFEEBB6960B3AABE6");
        let master = master.try_into().unwrap();
        Context::new(Keys { suite, local: master, remote: master })
    }

    fn rtp(context: &mut Context, ssrc: u32, sequence: u16) -> Vec<u8> {
        let mut packet = hex(&format!("800f{sequence:04x} decafbad {ssrc:08x}"));
        packet.resize(64, 0xab);
        let len = context.protect_rtp(&mut packet, 28).unwrap();
        packet[..len].to_vec()
    }

    fn rtcp(context: &mut Context) -> Vec<u8> {
        let mut packet = hex(REPORT);
        packet.resize(32 + RTCP_TRAILER, 0);
        assert_eq!(context.protect_rtcp(&mut packet, 32), Some(packet.len()));
        packet
    }

    fn takes(context: &mut Context, packet: &[u8]) -> bool {
        let mut packet = packet.to_vec();
        context.unprotect_rtp(&mut packet).inspect(|&len| assert_eq!(packet[12..len], [0xab; 16]))
            == Some(28)
    }

    fn keystream(key: &str, salt: &str) -> Vec<u8> {
        let algorithm = StreamCipherAlgorithm::Aes128Ctr;
        let mut stream = vec![0; 16];
        let mut cipher = RingCrypto.new_stream_cipher(algorithm, &hex(key)).unwrap();
        cipher.apply_keystream(&[hex(salt), vec![0, 0]].concat(), &mut stream).unwrap();
        stream
    }

    #[test]
    fn the_cipher_and_key_derivation_match_rfc_3711() {
        // B.2
        let stream = keystream("2B7E151628AED2A6ABF7158809CF4F3C", "F0F1F2F3F4F5F6F7F8F9FAFBFCFD");
        assert_eq!(stream, hex("E03EAD0935C95E80E166B16DD92B4EB4"));
        // B.3: with SSRC and index zero, the session key and salt alone make the keystream.
        let stream = keystream("C61E7A93744F39EE10734AFE3FF7A087", "30CBBC08863D8C85D49DB34A9AE1");
        let packet = rtp(&mut context(Suite::AesCm128Sha1_80), 0, 0);
        assert_eq!(packet[12..28], stream.iter().map(|octet| octet ^ 0xab).collect::<Vec<_>>());
    }

    #[test]
    fn a_packet_matches_libsrtp() {
        let expected =
            hex("800f1234decafbadcafebabe 4e55dc4ce79978d88ca4d215949d2402 b78d6acc99ea179b8dbb");
        assert_eq!(rtp(&mut context(Suite::AesCm128Sha1_80), 0xcafe_babe, 0x1234), expected);
        assert_eq!(rtp(&mut context(Suite::AesCm128Sha1_32), 0xcafe_babe, 0x1234), expected[..32]);
    }

    #[test]
    fn packets_are_taken_once_in_any_order_across_a_roll_over() {
        let context = &mut context(Suite::AesCm128Sha1_80);
        let mut packets: Vec<_> = (65_400..65_700).map(|n| rtp(context, 1, n as u16)).collect();
        let late = packets.remove(1);
        packets[130..140].reverse();
        for (index, packet) in packets.iter().enumerate() {
            assert!(takes(context, packet), "{index}");
            for earlier in [0, 1, 63, 64, 127, 128].map(|age| index.saturating_sub(age)) {
                assert!(!takes(context, &packets[earlier]), "{earlier} after {index}");
            }
        }
        assert!(!takes(context, &late));
        // The same sequence number is another packet once the counter has rolled over.
        let first_lap = rtp(&mut self::context(Suite::AesCm128Sha1_80), 1, 200);
        assert!(!takes(context, &first_lap));
    }

    #[test]
    fn every_bit_is_authenticated_and_forgeries_leave_no_trace() {
        for suite in [Suite::AesCm128Sha1_80, Suite::AesCm128Sha1_32] {
            let context = &mut context(suite);
            let (audio, mut report) = (rtp(context, 1, 7), rtcp(context));
            let flips = |packet: Vec<u8>| {
                (0..packet.len() * 8).map(move |bit| {
                    let mut forged = packet.clone();
                    forged[bit / 8] ^= 0x80 >> (bit % 8);
                    forged
                })
            };
            assert!(flips(audio.clone()).all(|mut p| context.unprotect_rtp(&mut p).is_none()));
            assert!(flips(report.clone()).all(|mut p| context.unprotect_rtcp(&mut p).is_none()));
            assert!(context.rtp_sources.0.is_empty() && context.rtcp_sources.0.is_empty());

            assert!(takes(context, &audio));
            let mut replayed = report.clone();
            assert_eq!(context.unprotect_rtcp(&mut report), Some(32));
            assert_eq!(report[..32], hex(REPORT));
            assert_eq!(context.unprotect_rtcp(&mut replayed), None);
        }
    }

    #[test]
    fn the_source_heard_least_recently_is_forgotten() {
        let context = &mut context(Suite::AesCm128Sha1_80);
        let first = rtp(context, 0, 0);
        assert!(takes(context, &first));
        for n in 1..50 {
            for packet in [rtp(context, n.into(), 0), rtp(context, 0, n)] {
                assert!(takes(context, &packet));
            }
            assert!(!takes(context, &first));
        }
        assert_eq!(context.rtp_sources.0.len(), MAX_SOURCES);
    }

    #[test]
    fn damaged_packets_are_dropped() {
        let context = &mut context(Suite::AesCm128Sha1_80);
        let extended =
            hex("900f0001 00000000 00000001 bede0002 10aa21bb cc00f000 abababababababab");
        let samples = [rtp(context, 1, 7), rtcp(context), extended];
        for mut packet in mutations(1, &[&samples[0], &samples[1], &samples[2]], 2000) {
            if !samples.contains(&packet) {
                assert_eq!(context.unprotect_rtp(&mut packet), None);
                assert_eq!(context.unprotect_rtcp(&mut packet), None);
            }
        }
    }
}

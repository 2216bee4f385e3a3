//! What reaches an audio thread.

use std::time::{Duration, Instant};

use esgw_hardware::{Block, dynamic};

use super::records;
use crate::base::Timeslot;
use crate::cas::{self, Action};
use crate::dsp::g711::Law;
use crate::dsp::hdlc::Rate;
use crate::line::{Command, Line, Role};
use crate::media::text::{self, Tty};
use crate::media::{NtpTime, Params, Party, Stream};
use crate::sip::sdp::{Codec, Keys, Suite, TextParams};

/// The first octet chooses the format. Each record after it is read as RTP, RTCP and text.
pub fn rtp(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let remote = ([127, 0, 0, 1], 4000).into();
    let mut params = Params::plain(remote, Codec::ALL[usize::from(choice & 7) % Codec::ALL.len()]);
    (params.events, params.format.octet_aligned) = (Some(101), choice & 8 != 0);
    params.srtp = (choice >= 0xf0).then_some(Keys {
        suite: Suite::AesCm128Sha1_80,
        local: [1; 30],
        remote: [2; 30],
    });
    let text_params = TextParams { remote, t140: 98, red: Some(100), send: true, srtp: None };
    let (mut stream, mut text) = (Stream::new(Law::A, params, 1), text::Receiver::default());
    let (mut now, time) = (Instant::now(), NtpTime::from_unix(Duration::ZERO));
    for record in records(input) {
        stream.handle_packet(&mut record.to_vec());
        stream.handle_rtcp(time, &mut record.to_vec());
        stream.play(&mut [0; 80]);
        assert!(stream.stats().buffered_ms <= 512);
        now += Duration::from_millis(200);
        text.handle_packet(now, &text_params, record, drop);
        text.handle_timeout(now, drop);
    }
    assert!(stream.report(time, true, &mut [0; 128]).is_some());
}

/// The input is read as a span's message, and then as what some timeslots carry.
pub fn span(input: &[u8]) {
    let (mut block, mut line, now) = (Block::default(), Line::new(Law::Mu, 3), Instant::now());
    line.set_role(Timeslot(1), Role::Link(Rate::K64));
    line.set_role(Timeslot(2), Role::Link(Rate::K56));
    line.set_role(Timeslot(3), Role::Cas(cas::Settings::default().supervision()));
    for action in [Action::ListenForMf, Action::ListenForDtmf] {
        line.handle_command(Command::Cas(Timeslot(3), action), &mut drop);
    }
    if dynamic::parse(input, &mut block).is_ok() {
        line.receive(now, &block, &mut drop);
    }
    let mut tty = Tty::new(Law::Mu, &text::Settings::default());
    for octets in input.chunks_exact(80) {
        block.resize(3, octets.len());
        (0..3).for_each(|index| block.channel_mut(index).copy_from_slice(octets));
        block.set_abcd(2, octets[0]);
        line.receive(now, &block, &mut drop);
        tty.hear(now, octets);
    }
}

//! One call's RTP and RTCP, both ways (RFC 3550, RFC 3551). The span's samples are its clock.

use std::mem::swap;

use rtp_rs::RtpReader;

use super::codec::Coder;
use super::receiver::Receiver;
use super::rtcp::{self, NtpTime, Report};
use super::sender::Sender;
use super::srtp::Context;
use crate::dsp::{SAMPLE_RATE, g711::Law};
use crate::sip::sdp::Codec;

/// The longest packet taken, in octets: about a quarter of a second of G.711.
pub const MAX_PACKET: usize = 2048;

pub type Params = crate::sip::sdp::AudioParams;

pub(super) fn law_of(params: &Params) -> Option<Law> {
    match params.format.codec {
        Codec::Pcmu => Some(Law::Mu),
        Codec::Pcma => Some(Law::A),
        _ => None,
    }
}

/// Timestamp units to a sample of the span.
pub(super) fn scale_of(params: &Params) -> u32 {
    params.format.codec.clock_rate() / SAMPLE_RATE
}

/// Totals since the stream began, in packets unless named otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
pub struct Stats {
    pub sent: u64,
    /// Audio packets, played or not.
    pub received: u64,
    /// Sequence numbers that were skipped and did not turn up in time.
    pub lost: u64,
    /// Late, repeated, or the first of a new numbering.
    pub discarded: u64,
    /// Malformed, or of a payload type that is neither audio nor events.
    pub ignored: u64,
    /// Times that the sender's numbering or SSRC changed.
    pub relocks: u64,
    /// Concealment or silence played for want of audio.
    pub missing_ms: u64,
    /// Audio dropped to cut delay.
    pub shed_ms: u64,
    /// Audio in the jitter buffer now.
    pub buffered_ms: u64,
    /// Interarrival jitter now, as RFC 3550 defines it.
    pub jitter_ms: u64,
    /// From outside the allowed networks or a second sender, or forged or replayed under SRTP.
    pub refused: u64,
    /// Those among `sent` that had no allowed address, or that the kernel did not take.
    pub unsent: u64,
}

/// An agreement with the state that it needs. Making one allocates, so signalling does it.
pub struct Setup {
    params: Params,
    coder: Option<Coder>,
    /// One for each direction, so that a new key for one leaves the other's counters alone.
    inbound: Option<Box<Context>>,
    outbound: Option<Box<Context>>,
}

impl Setup {
    pub fn new(params: Params) -> Self {
        let context = || params.srtp.map(|keys| Box::new(Context::new(keys)));
        Self { params, coder: Coder::new(params.format), inbound: context(), outbound: context() }
    }
}

pub struct Stream {
    setup: Setup,
    receiver: Receiver,
    sender: Sender,
    stats: Stats,
    cname: [u8; 16],
    /// The far end's last sender report: its SSRC, the time in it, and when it came.
    last_sr: Option<(u32, NtpTime, NtpTime)>,
}

impl Stream {
    /// `seed` chooses the SSRC and where the numbering starts.
    pub fn new(span_law: Law, params: Params, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self {
            setup: Setup::new(params),
            receiver: Receiver::new(span_law),
            sender: Sender::new(span_law, &mut rng),
            stats: Stats::default(),
            cname: std::array::from_fn(|_| rng.alphanumeric() as u8),
            last_sr: None,
        }
    }

    pub fn params(&self) -> &Params {
        &self.setup.params
    }

    /// Follows a new offer and answer, taking only the state that has to change. What is left in
    /// `new` is for the caller to free.
    pub fn update(&mut self, new: &mut Setup) {
        let old = &mut self.setup;
        if old.params.format != new.params.format {
            swap(&mut old.coder, &mut new.coder);
            self.receiver.restart();
        }
        let local = |params: &Params| params.srtp.map(|keys| (keys.suite, keys.local));
        let remote = |params: &Params| params.srtp.map(|keys| (keys.suite, keys.remote));
        if local(&old.params) != local(&new.params) {
            swap(&mut old.outbound, &mut new.outbound);
        }
        if remote(&old.params) != remote(&new.params) {
            swap(&mut old.inbound, &mut new.inbound);
        }
        old.params = new.params;
    }

    pub fn stats(&self) -> Stats {
        self.receiver.complete(self.stats)
    }

    /// Counts a datagram that was turned away for where it came from.
    pub fn refuse(&mut self) {
        self.stats.refused += 1;
    }

    /// Takes a datagram from the far end. Returns whether it was authentic RTP of this call's types.
    pub fn handle_packet(&mut self, datagram: &mut [u8]) -> bool {
        let Setup { params, coder, inbound, .. } = &mut self.setup;
        let len =
            inbound.as_mut().map_or(Some(datagram.len()), |srtp| srtp.unprotect_rtp(datagram));
        let Some(len) = len else {
            self.refuse();
            return false;
        };
        let Some(packet) = RtpReader::new(&datagram[..len]).ok().filter(|_| len <= MAX_PACKET)
        else {
            self.stats.ignored += 1;
            return false;
        };
        self.receiver.handle(&packet, params, coder.as_mut(), &mut self.stats)
    }

    /// Returns whether the datagram was authentic RTCP.
    pub fn handle_rtcp(&mut self, now: NtpTime, datagram: &mut [u8]) -> bool {
        let inbound = self.setup.inbound.as_mut();
        let len = inbound.map_or(Some(datagram.len()), |srtp| srtp.unprotect_rtcp(datagram));
        let Some(packet) = len.map(|len| &datagram[..len]).filter(|p| rtcp::is_rtcp(p)) else {
            return false;
        };
        if let Some((ssrc, time)) = rtcp::parse_sender_report(packet) {
            self.last_sr = Some((ssrc, time, now));
        }
        true
    }

    /// Writes a compound RTCP packet, the last if `bye`.
    pub fn report<'a>(&mut self, now: NtpTime, bye: bool, out: &'a mut [u8]) -> Option<&'a [u8]> {
        let Setup { params, outbound, .. } = &mut self.setup;
        let mut block = self.receiver.report(params);
        if let (Some(block), Some((ssrc, time, came))) = (&mut block, self.last_sr)
            && block.ssrc == ssrc
        {
            block.last_sr = time.middle();
            block.delay_since_last_sr = now.middle().wrapping_sub(came.middle());
        }
        let sender = self.sender.report(params, now);
        let report = Report { ssrc: self.sender.ssrc, cname: self.cname, sender, block, bye };
        let len = report.emit(out).ok()?;
        let len = outbound.as_mut().map_or(Some(len), |srtp| srtp.protect_rtcp(out, len))?;
        out.get(..len)
    }

    /// Sends a digit, or `!` for a flash. If events were not agreed, a digit goes as tones.
    pub fn send_dtmf(&mut self, symbol: char) {
        self.sender.send_dtmf(&self.setup.params, symbol);
    }

    /// Whether `play` has audio for all of the next `len` octets.
    pub fn can_play(&self, len: usize) -> bool {
        self.receiver.can_play(len)
    }

    /// Samples in the jitter buffer.
    pub fn depth(&self) -> u32 {
        self.receiver.depth()
    }

    pub fn prefetch(&self) {
        self.receiver.prefetch();
    }

    /// Fills `octets` for the trunk, concealing what is missing.
    pub fn play(&mut self, octets: &mut [u8]) {
        self.receiver.play(self.setup.coder.as_mut(), octets);
    }

    /// Takes octets from the trunk. `transmit` gets each packet completed, and says if it went.
    pub fn record(&mut self, octets: &[u8], mut transmit: impl FnMut(&[u8]) -> bool) {
        let Setup { params, coder, outbound, .. } = &mut self.setup;
        self.sender.record(params, coder.as_mut(), octets, |packet, len| {
            let len = outbound.as_mut().map_or(Some(len), |srtp| srtp.protect_rtp(packet, len));
            self.stats.sent += 1;
            self.stats.unsent += u64::from(!len.is_some_and(|len| transmit(&packet[..len])));
        });
    }
}

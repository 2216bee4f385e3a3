//! RTCP (RFC 3550 section 6): the reports sent, and the little that is read from the far end's.

use std::io::{self, Write};
use std::time::Duration;

const SR: u8 = 200;
const RR: u8 = 201;
const SDES: u8 = 202;
const BYE: u8 = 203;
const CNAME: u8 = 1;

/// Seconds since 1900, in 32.32 fixed point. It wraps in 2036, as RTCP expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NtpTime(u64);

impl NtpTime {
    pub fn from_unix(time: Duration) -> Self {
        let seconds = time.as_secs().wrapping_add(2_208_988_800);
        Self(seconds << 32 | ((u64::from(time.subsec_nanos()) << 32) / 1_000_000_000))
    }

    /// In 16.16 fixed point.
    pub fn middle(self) -> u32 {
        (self.0 >> 16) as u32
    }
}

pub struct SenderInfo {
    pub time: NtpTime,
    pub timestamp: u32,
    pub packets: u32,
    pub octets: u32,
}

pub struct ReportBlock {
    pub ssrc: u32,
    pub fraction_lost: u8,
    pub lost: i32,
    pub highest_sequence: u32,
    pub jitter: u32,
    pub last_sr: u32,
    pub delay_since_last_sr: u32,
}

/// A compound packet: SR or RR, SDES, and perhaps BYE.
pub struct Report {
    pub ssrc: u32,
    /// Random, so that it says nothing of the host (RFC 7022).
    pub cname: [u8; 16],
    pub sender: Option<SenderInfo>,
    pub block: Option<ReportBlock>,
    pub bye: bool,
}

impl Report {
    /// Returns the length written, which is at most 88.
    pub fn emit(&self, mut out: &mut [u8]) -> io::Result<usize> {
        let room = out.len();
        let header = |count: u8, kind: u8, words: u8| [0x80 | count, kind, 0, words];
        let put = |out: &mut &mut [u8], words: &[u32]| {
            words.iter().try_for_each(|word| out.write_all(&word.to_be_bytes()))
        };
        let blocks = u8::from(self.block.is_some());
        let (kind, words) = if self.sender.is_some() { (SR, 6) } else { (RR, 1) };
        out.write_all(&header(blocks, kind, words + 6 * blocks))?;
        put(&mut out, &[self.ssrc])?;
        if let Some(SenderInfo { time: NtpTime(time), timestamp, packets, octets }) = self.sender {
            put(&mut out, &[(time >> 32) as u32, time as u32, timestamp, packets, octets])?;
        }
        if let Some(block) = &self.block {
            let lost = block.lost.clamp(-0x80_0000, 0x7f_ffff) as u32 & 0xff_ffff;
            let loss = u32::from(block.fraction_lost) << 24 | lost;
            put(&mut out, &[block.ssrc, loss, block.highest_sequence, block.jitter])?;
            put(&mut out, &[block.last_sr, block.delay_since_last_sr])?;
        }
        out.write_all(&header(1, SDES, 6))?;
        put(&mut out, &[self.ssrc])?;
        for part in [&[CNAME, 16][..], &self.cname, &[0, 0]] {
            out.write_all(part)?;
        }
        if self.bye {
            out.write_all(&header(1, BYE, 1))?;
            put(&mut out, &[self.ssrc])?;
        }
        Ok(room - out.len())
    }
}

/// Tells RTCP from RTP on a shared port (RFC 5761 section 4).
pub fn is_rtcp(datagram: &[u8]) -> bool {
    matches!(datagram, [0x80..=0xbf, 192..=223, _, _, _, _, _, _, ..])
}

/// The SSRC and time of the sender report that opens a compound packet.
pub fn parse_sender_report(datagram: &[u8]) -> Option<(u32, NtpTime)> {
    let (&[_, SR, _, _], rest) = datagram.split_first_chunk()? else { return None };
    let (&ssrc, rest) = rest.split_first_chunk()?;
    Some((u32::from_be_bytes(ssrc), NtpTime(u64::from_be_bytes(*rest.first_chunk()?))))
}

/// What has come from one source since it began or renumbered (RFC 3550 A.3).
pub struct Reception {
    pub ssrc: u32,
    first: u32,
    /// The highest sequence number, with a count of its wraps on top.
    highest: u32,
    received: u32,
    /// Packets expected and received as of the last report.
    reported: (u32, u32),
}

impl Reception {
    pub fn new(ssrc: u32, sequence: u16) -> Self {
        let first = sequence.into();
        Self { ssrc, first, highest: first, received: 1, reported: (0, 0) }
    }

    /// How far past the highest so far a sequence number is.
    pub fn step(&self, sequence: u16) -> i16 {
        sequence.wrapping_sub(self.highest as u16) as i16
    }

    pub fn count(&mut self, step: i16) {
        self.highest = self.highest.wrapping_add(step.max(0) as u32);
        self.received = self.received.wrapping_add(1);
    }

    /// `None` if nothing has come since the last one. The caller adds the timing.
    pub fn report(&mut self) -> Option<ReportBlock> {
        let expected = self.highest.wrapping_sub(self.first).wrapping_add(1);
        let before = std::mem::replace(&mut self.reported, (expected, self.received));
        let (due, came) = (expected.wrapping_sub(before.0), self.received.wrapping_sub(before.1));
        (came > 0).then(|| ReportBlock {
            ssrc: self.ssrc,
            fraction_lost: (256 * u64::from(due.saturating_sub(came)) / u64::from(due.max(1)))
                as u8,
            lost: expected.wrapping_sub(self.received) as i32,
            highest_sequence: self.highest,
            jitter: 0,
            last_sr: 0,
            delay_since_last_sr: 0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_era_and_the_counts_of_a_report_wrap() {
        let at = |seconds| NtpTime::from_unix(Duration::from_secs(seconds)).middle();
        assert_eq!([at(2_085_978_495), at(2_085_978_497)], [0xffff_0000, 0x1_0000]);

        let mut reception = Reception::new(7, 0);
        (reception.highest, reception.received) = (u32::MAX - 1, u32::MAX);
        reception.report();
        [1, 2].into_iter().for_each(|step| reception.count(step));
        assert_eq!(reception.report().map(|block| block.lost), Some(1));
    }
}

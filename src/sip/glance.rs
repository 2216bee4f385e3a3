//! Just enough of a message to file it in a call's ladder, at a fraction of the cost of parsing it.

use std::fmt;

use super::parse::next_line;

pub struct Glance<'a> {
    start: &'a str,
    pub call_id: &'a str,
    /// Of the request, or of the one that is answered.
    pub method: &'a str,
    pub status: Option<u16>,
}

impl<'a> Glance<'a> {
    pub fn at(message: &'a [u8]) -> Option<Self> {
        let (start, mut rest) = next_line(message.trim_ascii_start());
        let (mut call_id, mut method) = (None, None);
        while call_id.is_none() || method.is_none() {
            let line;
            (line, rest) = next_line(rest);
            if line.is_empty() {
                return None;
            }
            let header = str::from_utf8(line).ok().and_then(|line| line.split_once(':'));
            let Some((name, value)) = header else { continue };
            if ["Call-ID", "i"].iter().any(|known| known.eq_ignore_ascii_case(name.trim())) {
                call_id = Some(value.trim());
            } else if name.trim().eq_ignore_ascii_case("CSeq") {
                method = value.split_whitespace().nth(1);
            }
        }
        let start = str::from_utf8(start).ok()?;
        let status = start.strip_prefix("SIP/2.0 ").and_then(|rest| rest.get(..3)?.parse().ok());
        Some(Self { start, call_id: call_id?, method: method?, status })
    }
}

impl fmt::Display for Glance<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.status {
            Some(_) if self.method == "INVITE" => {
                f.write_str(self.start.trim_start_matches("SIP/2.0 "))
            }
            Some(_) => write!(f, "{} ({})", self.start.trim_start_matches("SIP/2.0 "), self.method),
            None if self.method == "INVITE" => f.write_str(self.start.trim_end_matches(" SIP/2.0")),
            None => f.write_str(self.method),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::testing::mutations;

    #[test]
    fn a_glance_finds_the_call_in_the_head_and_nowhere_else() {
        let message = b"SIP/2.0 200 OK\r\nFrom: \xe9\r\ni : a@b\r\ncseq: 2 BYE\r\n\r\nCall-ID: c";
        let glance = Glance::at(message).unwrap();
        assert_eq!((glance.call_id, glance.to_string().as_str()), ("a@b", "200 OK (BYE)"));
        assert!(Glance::at(b"BYE sip:a SIP/2.0\r\nCSeq: 2 BYE\r\n\r\nCall-ID: c").is_none());
        for damaged in mutations(3, &[message], 3000) {
            assert!(Glance::at(&damaged).is_none_or(|glance| !glance.call_id.contains('\n')));
        }
    }
}

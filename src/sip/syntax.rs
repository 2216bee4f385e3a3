//! The small pieces of grammar that URIs and headers share.

use std::net::IpAddr;

pub fn is_token(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte)
}

/// UTF-8 where it is valid and Latin-1 where it is not, so that no byte costs a message.
pub fn decode_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text
}

/// Undoes `%xx` escapes. A broken escape stays as it is.
pub fn unescape(text: &str) -> String {
    let nibble = |byte: &u8| char::from(*byte).to_digit(16);
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, tail @ ..] = rest {
        if let [b'%', high, low, tail @ ..] = rest
            && let (Some(high), Some(low)) = (nibble(high), nibble(low))
        {
            bytes.push((high << 4 | low) as u8);
            rest = tail;
        } else {
            bytes.push(*first);
            rest = tail;
        }
    }
    decode_text(&bytes)
}

/// The content of a quoted string; other text is returned as it is.
pub fn unquote(text: &str) -> String {
    let Some(inner) = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')) else {
        return text.into();
    };
    let mut chars = inner.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) }))
        .collect()
}

/// Cuts at the first `separator` outside quotes and angle brackets. A quote or bracket that is
/// never closed hides nothing.
pub fn split_once(text: &str, separator: u8) -> Option<(&str, &str)> {
    let mut rest = text.as_bytes();
    while let [first, tail @ ..] = rest {
        let hidden = match first {
            _ if *first == separator => {
                let at = text.len() - rest.len();
                return Some((text.get(..at)?, text.get(at + 1..)?));
            }
            b'\\' => Some(1),
            b'"' => past_closing_quote(tail),
            b'<' => tail
                .iter()
                .position(|byte| b"<>".contains(byte))
                .filter(|&at| tail.get(at) == Some(&b'>')),
            _ => None,
        };
        rest = tail.get(hidden.unwrap_or(0)..)?;
    }
    None
}

fn past_closing_quote(bytes: &[u8]) -> Option<usize> {
    let mut escaped = false;
    let closing = bytes.iter().position(|&byte| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    });
    closing.map(|at| at + 1)
}

/// The items of a list, trimmed, without the empty ones.
pub fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    let items = std::iter::from_fn(move || {
        let text = rest?;
        let cut = split_once(text, separator);
        rest = cut.map(|(_, tail)| tail);
        Some(cut.map_or(text, |(item, _)| item))
    });
    items.map(str::trim).filter(|item| !item.is_empty())
}

/// Cuts `value;name=value` into the value and its parameters.
pub fn with_params(text: &str) -> (&str, Params) {
    let (value, params) = split_once(text, b';').unwrap_or((text, ""));
    (value.trim(), Params::parse(params, b';', unquote))
}

/// `host`, `host:port` or `[v6]:port`. The host loses its brackets.
pub fn host_port(text: &str) -> Option<(String, Option<u16>)> {
    let (host, port) = match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']').map(|(host, rest)| (host, rest.trim_matches(':')))?,
        None if text.parse::<IpAddr>().is_ok() => (text, ""),
        None => text.split_once(':').unwrap_or((text, "")),
    };
    let port = match port.trim() {
        "" => None,
        digits => Some(digits.parse().ok()?),
    };
    Some((host.trim().to_ascii_lowercase(), port)).filter(|(host, _)| !host.is_empty())
}

/// Decoded parameters. Names ignore case, and a flag has the empty value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Params(Vec<(String, String)>);

impl Params {
    /// Any beyond these are ignored.
    const MAX: usize = 128;

    pub fn parse(text: &str, separator: u8, decode: fn(&str) -> String) -> Self {
        let pairs = split(text, separator).map(|item| item.split_once('=').unwrap_or((item, "")));
        let decoded = pairs.map(|(name, value)| (decode(name.trim()), decode(value.trim())));
        Self(decoded.take(Self::MAX).collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
    }
}

/// Makes text fit to be the value of a header inside a URI.
pub fn escape(text: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.!~*'()/:+$".contains(&byte);
    text.bytes()
        .map(|byte| if is_plain(byte) { char::from(byte).into() } else { format!("%{byte:02X}") })
        .collect()
}

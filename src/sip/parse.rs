//! Reads a message from its bytes.

use bytes::Bytes;
use nom::IResult;
use nom::bytes::complete::{tag, tag_no_case, take_till1, take_while1};
use nom::character::complete::{space0, space1, u16 as number};
use nom::combinator::verify;
use nom::sequence::{delimited, terminated, tuple};

use super::syntax::{decode_text, is_token};
use super::{Entity, Message, Method, Request, Response, multipart};

/// The most that UDP can carry.
pub const MAX_DATAGRAM: usize = 65_535;
/// The longest message taken from a stream.
pub const MAX_MESSAGE: usize = 256 * 1024;
/// The most headers in one message or body part.
pub const MAX_HEADERS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error("the first line is not a SIP request or status line")]
    StartLine,
    #[error("the SIP version is not 2.0")]
    Version,
    #[error("the Request-URI is unreadable")]
    RequestUri,
    #[error("a header line is unreadable")]
    HeaderLine,
    #[error("the {0} header is missing or wrong")]
    Header(&'static str),
    #[error("the message is too large or has too many headers")]
    TooLarge,
}

impl Problem {
    pub fn status(self) -> u16 {
        match self {
            Self::Version => 505,
            Self::TooLarge => 513,
            _ => 400,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct Malformed {
    pub problem: Problem,
    /// The headers, if they are those of a request that can take a response.
    pub(super) request: Option<Entity>,
}

impl Message {
    /// Reads one datagram or frame. Whatever follows the stated Content-Length is ignored.
    pub fn parse(bytes: &Bytes) -> Result<Self, Malformed> {
        let (line, mut entity, problem) = read_message(bytes);
        let problem = problem.or_else(|| cut_body(&mut entity).err());
        if let Ok((reason, status)) = status_line(line) {
            return match problem.or_else(|| check_headers(&entity, None).err()) {
                Some(problem) => Err(Malformed { problem, request: None }),
                None => {
                    Ok(Self::Response(Response { status, reason: decode_text(reason), entity }))
                }
            };
        }
        let request = request_line(line).and_then(|request| {
            problem.map_or_else(|| check_headers(&entity, Some(&request.method)), Err)?;
            Ok(request)
        });
        match request {
            Ok(request) => Ok(Self::Request(Request { entity, ..request })),
            Err(problem) => {
                let answerable = method(line).is_ok_and(|(_, method)| method != Method::Ack);
                let request = (answerable && entity.header("Via").is_some()).then_some(entity);
                Err(Malformed { problem, request })
            }
        }
    }
}

impl Request {
    /// Reads a request from a file. An editor may have changed its length, so the body runs to the end.
    pub fn parse_saved(bytes: &Bytes) -> Result<Self, Problem> {
        let (line, entity, problem) = read_message(bytes);
        let request = request_line(line)?;
        problem.map_or(Ok(Self { entity, ..request }), Err)
    }
}

/// The start line, and the rest with its body uncut.
pub fn read_message(bytes: &Bytes) -> (&[u8], Entity, Option<Problem>) {
    let (line, rest) = next_line(bytes.trim_ascii_start());
    let (entity, problem) = read_entity(&bytes.slice_ref(rest));
    let too_large = (bytes.len() > MAX_MESSAGE).then_some(Problem::TooLarge);
    (line.trim_ascii_end(), entity, too_large.or(problem))
}

/// Reads headers up to the empty line. It carries on past a bad one, so that a response is possible.
pub fn read_entity(bytes: &Bytes) -> (Entity, Option<Problem>) {
    let mut fields: Vec<(String, String)> = Vec::new();
    let mut problem = None;
    let mut rest = &bytes[..];
    loop {
        let line;
        (line, rest) = next_line(rest);
        match (line, fields.last_mut()) {
            ([], _) => break,
            ([b' ' | b'\t', ..], Some((_, value))) => {
                let more = line.trim_ascii();
                if !value.is_empty() && !more.is_empty() {
                    value.push(' ');
                }
                value.push_str(&decode_text(more));
            }
            _ => match header_name(line) {
                Ok(_) if fields.len() == MAX_HEADERS => problem = Some(Problem::TooLarge),
                Ok((value, name)) => {
                    fields.push((full_name(name), decode_text(value.trim_ascii())))
                }
                Err(_) => problem = problem.or(Some(Problem::HeaderLine)),
            },
        }
    }
    (Entity { fields, body: bytes.slice_ref(rest) }, problem)
}

/// A line that ends in CRLF, LF or the end of input, and what follows it.
pub fn next_line(bytes: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = bytes.splitn(2, |&byte| byte == b'\n');
    let line = halves.next().unwrap_or_default();
    (line.strip_suffix(b"\r").unwrap_or(line), halves.next().unwrap_or_default())
}

pub fn content_length(entity: &Entity) -> Result<Option<usize>, Problem> {
    let mut lengths = entity.headers("Content-Length").map(str::parse::<usize>);
    match lengths.next() {
        None => Ok(None),
        Some(Ok(length)) if length > MAX_MESSAGE => Err(Problem::TooLarge),
        Some(Ok(length)) if lengths.all(|other| other == Ok(length)) => Ok(Some(length)),
        Some(_) => Err(Problem::Header("Content-Length")),
    }
}

fn cut_body(entity: &mut Entity) -> Result<(), Problem> {
    let length = content_length(entity)?.unwrap_or(entity.body.len());
    // A closing delimiter proves that it is the length that is wrong, and not the body that is cut.
    if length > entity.body.len() && !multipart::is_closed(entity) {
        return Err(Problem::Header("Content-Length"));
    }
    entity.body.truncate(length);
    Ok(())
}

/// The headers without which no transaction or dialog can be matched.
fn check_headers(entity: &Entity, method: Option<&Method>) -> Result<(), Problem> {
    let cseq = entity.cseq().filter(|(_, named)| method.is_none_or(|method| method == named));
    let checks = [
        ("Via", entity.via().is_some()),
        ("From", entity.header("From").is_some()),
        ("To", entity.header("To").is_some()),
        ("Call-ID", entity.call_id().is_some()),
        ("CSeq", cseq.is_some()),
    ];
    checks.iter().find(|(_, good)| !good).map_or(Ok(()), |(name, _)| Err(Problem::Header(name)))
}

fn status_line(line: &[u8]) -> IResult<&[u8], u16> {
    let status = verify(number, |status| (100..700).contains(status));
    delimited(tuple((tag_no_case("SIP/2.0"), space1)), status, space0)(line)
}

fn method(line: &[u8]) -> IResult<&[u8], Method> {
    let (rest, name) = terminated(take_while1(is_token), space1)(line)?;
    Ok((rest, Method::new(&decode_text(name))))
}

fn request_line(line: &[u8]) -> Result<Request, Problem> {
    let target = terminated(take_till1(|byte: u8| byte.is_ascii_whitespace()), space1);
    let (version, (method, uri, _)) =
        tuple((method, target, tag_no_case("SIP/")))(line).map_err(|_| Problem::StartLine)?;
    if version != b"2.0" {
        return Err(Problem::Version);
    }
    Ok(Request::new(method, decode_text(uri).parse().map_err(|_| Problem::RequestUri)?))
}

fn header_name(line: &[u8]) -> IResult<&[u8], &[u8]> {
    delimited(space0, take_while1(is_token), tuple((space0, tag(":"))))(line)
}

fn full_name(name: &[u8]) -> String {
    let &[letter] = name else { return decode_text(name) };
    String::from(match letter.to_ascii_lowercase() {
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        b'y' => "Identity",
        _ => return decode_text(name),
    })
}

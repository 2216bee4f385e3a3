//! Who may ask what, and what a browser may do with the answer.

use std::net::{IpAddr, SocketAddr};

use hyper::header::{HeaderName, HeaderValue};
use hyper::http::uri::Authority;

use super::Refusal;
use super::token::Token;
use crate::console::{Settings, page};
use crate::io::http::{Method, Request, Response, StatusCode};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

const HEADERS: [(&str, &str); 6] = [
    ("cache-control", "no-store"),
    ("content-security-policy", POLICY),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

pub fn admit(
    settings: &Settings,
    token: &Token,
    request: &Request,
    peer: SocketAddr,
) -> Result<(), Refusal> {
    let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
    let (path, is_reading) = (request.uri().path(), request.method() == Method::GET);

    // A page that has rebound its own name to this address still sends that name.
    if header("host").is_some_and(|host| !is_own(settings, host)) {
        let text = "this host name is not the console's; add it to `names` in [console]";
        return Err(Refusal::new(StatusCode::FORBIDDEN, text));
    }
    // The page's files hold no data, and a link in an alert must be able to open them.
    if is_reading && page::file(path).is_some() {
        return Ok(());
    }
    let is_foreign = |origin: &str| {
        origin.split_once("://").is_none_or(|(_, authority)| Some(authority) != header("host"))
    };
    if header("origin").is_some_and(is_foreign)
        || header("sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"))
    {
        return Err(Refusal::new(StatusCode::FORBIDDEN, "requests from other sites are refused"));
    }

    let is_proxied = header("forwarded").or(header("x-forwarded-for")).is_some();
    let is_local = settings.trust_loopback && peer.ip().to_canonical().is_loopback() && !is_proxied;
    // A trace holds whole messages, so even this machine's users need the token for it.
    if is_reading && (is_local && path != "/api/trace" || path == "/healthz")
        || header("authorization").is_some_and(|value| token.accepts(value))
    {
        Ok(())
    } else {
        Err(Refusal::new(StatusCode::UNAUTHORIZED, "the console's token is missing or wrong"))
    }
}

fn is_own(settings: &Settings, host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let host = authority.host();
        let mut names = settings.names.iter().map(String::as_str).chain(["localhost"]);
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || names.any(|name| name.eq_ignore_ascii_case(host))
    })
}

pub fn harden(mut response: Response) -> Response {
    let challenge = ("www-authenticate", "Bearer realm=\"esgw\"");
    let challenge = (response.status() == StatusCode::UNAUTHORIZED).then_some(challenge);
    for (name, value) in HEADERS.into_iter().chain(challenge) {
        let (name, value) = (HeaderName::from_static(name), HeaderValue::from_static(value));
        response.headers_mut().insert(name, value);
    }
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_machine_reads_only_health_and_the_page_without_the_token() {
        let (settings, dir) = (Settings::default(), tempfile::tempdir().unwrap());
        let token = Token::open(&settings, Some(dir.path())).unwrap();
        let secret = std::fs::read_to_string(dir.path().join("console.token")).unwrap();
        let admits = |peer: &str, path, secret: &str| {
            let request = hyper::Request::get(path)
                .header("host", "[2001:db8::1]:9911")
                .header("authorization", format!("Bearer {}", secret.trim()));
            let request = request.body(Default::default()).unwrap();
            admit(&settings, &token, &request, peer.parse().unwrap()).is_ok()
        };
        for path in ["/api/calls", "/metrics"] {
            assert!(!admits("192.0.2.7:1", path, ""));
            assert!(admits("192.0.2.7:1", path, &secret));
            assert!(admits("[::ffff:127.0.0.1]:1", path, ""));
        }
        assert!(admits("192.0.2.7:1", "/healthz", "") && admits("192.0.2.7:1", "/", ""));
    }
}

//! The INVITE of a bench call.

use bytes::Bytes;
use serde::{Deserialize, Deserializer, de};

use crate::base::Number;
use crate::location::{Civic, Field, Location, Position, Shape, pidf};
use crate::sip::sdp::Codec;
use crate::sip::{Entity, Method, Request, Transport, Uri, multipart};

const DOMAIN: &str = "bench.invalid";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Medium {
    Audio,
    Text,
    Video,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Invite {
    pub uri: Uri,
    pub callback: Option<Number>,
    /// Latitude and longitude.
    pub position: Option<[f64; 2]>,
    /// Metres around the position.
    pub radius: Option<f64>,
    /// Written as "HNO=12;RD=State;A3=Chicago".
    #[serde(default, deserialize_with = "civic")]
    pub civic: Option<Civic>,
    #[serde(default = "audio")]
    pub media: Vec<Medium>,
    /// The one codec to offer, in place of all.
    pub codec: Option<Codec>,
    #[serde(default = "udp")]
    pub transport: Transport,
    /// Whole header lines. Each replaces the bench's own header of that name.
    #[serde(default)]
    pub headers: Vec<String>,
}

impl Invite {
    pub fn new(uri: Uri) -> Self {
        Self {
            uri,
            callback: None,
            position: None,
            radius: None,
            civic: None,
            media: audio(),
            codec: None,
            transport: udp(),
            headers: Vec::new(),
        }
    }

    pub fn location(&self) -> Option<Location> {
        let centre =
            self.position.and_then(|[latitude, longitude]| Position::new(latitude, longitude));
        let shape = centre.map(|centre| Shape::around(centre, self.radius).into());
        Location::combine(shape.into_iter().chain(self.civic.clone().map(Location::from)))
    }

    pub fn request(&self, offer: Bytes) -> Request {
        let mut request = Request::new(Method::Invite, self.uri.clone());
        let user = self.callback.map_or("anonymous".into(), |number| number.to_string());
        request.add_header("From", format_args!("<sip:{user}@{DOMAIN}>"));
        if self.callback.is_some() {
            request.add_header(
                "P-Asserted-Identity",
                format_args!("<sip:{user}@{DOMAIN};user=phone>"),
            );
        }
        request = match self.location() {
            None => request.with_sdp(offer),
            Some(location) => {
                let document = Entity::default()
                    .with_header("Content-ID", format_args!("<location@{DOMAIN}>"))
                    .with_body(
                        "application/pidf+xml",
                        pidf::emit(&format!("pres:{user}@{DOMAIN}"), &location),
                    );
                let (content_type, body) =
                    multipart::emit(&[Entity::default().with_sdp(offer), document]);
                request
                    .with_header("Geolocation", format_args!("<cid:location@{DOMAIN}>"))
                    .with_header("Geolocation-Routing", "yes")
                    .with_body(&content_type, body)
            }
        };
        self.with_headers(request)
    }

    pub fn with_headers(&self, mut request: Request) -> Request {
        let extra = || self.headers.iter().filter_map(|line| line.split_once(':'));
        extra().for_each(|(name, _)| request.remove_header(name.trim()));
        extra().for_each(|(name, value)| request.add_header(name.trim(), value.trim()));
        request
    }
}

/// A saved INVITE with a new offer and no route. The endpoint writes Via and Contact afresh.
pub fn readdress(mut saved: Request, offer: Bytes) -> Request {
    let is_multipart = saved.media_type().is_some_and(|kind| kind.starts_with("multipart/"));
    let mut parts = saved.parts();
    parts.retain(|part| part.sdp().is_none() && !part.body.is_empty());
    if let (false, [part], Some(kind)) =
        (is_multipart, &mut parts[..], saved.header("Content-Type"))
    {
        // A lone body's headers are those of the whole request.
        let id = part.header("Content-ID").map(String::from);
        *part = Entity::default().with_body(kind, part.body.clone());
        id.inspect(|id| part.add_header("Content-ID", id));
    }
    saved.remove_header("Route");
    saved.remove_header("Content-Type");
    if parts.is_empty() {
        return saved.with_sdp(offer);
    }
    parts.insert(0, Entity::default().with_sdp(offer));
    let (content_type, body) = multipart::emit(&parts);
    saved.with_body(&content_type, body)
}

pub fn parse_civic(text: &str) -> Result<Civic, String> {
    let fields = text.split_terminator(';').map(|item| {
        let (label, value) =
            item.split_once('=').ok_or("write it as \"HNO=12;RD=State;A3=Chicago\"")?;
        Ok((label.trim().parse::<Field>()?, value))
    });
    Ok(Civic::new(fields.collect::<Result<Vec<_>, String>>()?).ok_or("the address is empty")?)
}

fn civic<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Civic>, D::Error> {
    parse_civic(&String::deserialize(deserializer)?).map(Some).map_err(de::Error::custom)
}

fn audio() -> Vec<Medium> {
    vec![Medium::Audio]
}

fn udp() -> Transport {
    Transport::Udp
}

//! The INVITE of a bench call.

use bytes::Bytes;
use serde::Deserialize;

use crate::base::Number;
use crate::location::{Location, Position, Shape, pidf};
use crate::sip::{Entity, Method, Request, Uri, multipart};

const DOMAIN: &str = "bench.invalid";

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Invite {
    pub uri: Uri,
    pub callback: Option<Number>,
    /// Latitude and longitude.
    pub position: Option<[f64; 2]>,
    /// Metres around the position.
    pub radius: Option<f64>,
    /// Whole header lines. Each replaces the bench's own header of that name.
    #[serde(default)]
    pub headers: Vec<String>,
}

impl Invite {
    pub fn new(uri: Uri) -> Self {
        Self { uri, callback: None, position: None, radius: None, headers: Vec::new() }
    }

    pub fn location(&self) -> Option<Location> {
        let [latitude, longitude] = self.position?;
        Some(Shape::around(Position::new(latitude, longitude)?, self.radius).into())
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
        let extra = || self.headers.iter().filter_map(|line| line.split_once(':'));
        extra().for_each(|(name, _)| request.remove_header(name.trim()));
        extra().for_each(|(name, value)| request.add_header(name.trim(), value.trim()));
        request
    }
}

//! One query of anybody's server, with its octets kept even if they make no sense.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use url::Url;

use crate::ali::{Found, Outcome, Password, Question, Refusal, Subject, e2, mlp, serial};
use crate::base::Networks;
use crate::io::ali::{Error, Server, transact};
use crate::io::http;
use crate::io::tls::Tls;
use crate::location::{self, AnswerError, held};

#[derive(Clone, Debug)]
pub enum Interface {
    E2(SocketAddr),
    Mlp(Url),
    Held(Url),
    SerialLink(SocketAddr),
    SerialPort(PathBuf),
}

impl Interface {
    pub fn name(&self) -> &'static str {
        match self {
            Self::E2(_) => "E2",
            Self::Mlp(_) => "MLP",
            Self::Held(_) => "HELD",
            Self::SerialLink(_) | Self::SerialPort(_) => "serial",
        }
    }
}

pub struct Enquiry {
    /// Only HELD can do without, by asking about whoever the URL stands for.
    pub question: Option<Question>,
    pub table: e2::Table,
    pub serial: serial::Settings,
    pub tls: Option<Tls>,
    pub patience: Duration,
}

pub struct Transcript {
    /// As sent, but for the password.
    pub request: Vec<u8>,
    pub response: Vec<u8>,
    pub outcome: Result<Outcome, Error>,
}

impl Enquiry {
    /// `None` if the interface cannot put this question.
    pub async fn ask(&self, interface: &Interface) -> Option<Transcript> {
        let request = self.request(interface, self.question.as_ref())?;
        let (response, outcome) = match self.send(interface, request).await {
            Ok(response) => {
                let outcome = self.decode(interface, &response).ok_or(Error::Unreadable);
                (response, outcome)
            }
            Err(error) => (Vec::new(), Err(error)),
        };
        let mut shown = self.question.clone();
        if let Some(Password(password)) =
            shown.as_mut().and_then(|it| it.credentials.password.as_mut())
        {
            *password = "********".into();
        }
        Some(Transcript { request: self.request(interface, shown.as_ref())?, response, outcome })
    }

    fn request(&self, interface: &Interface, question: Option<&Question>) -> Option<Vec<u8>> {
        Some(match interface {
            Interface::E2(_) => e2::client::request(question?, &self.table),
            Interface::Mlp(_) => mlp::client::request(question?),
            Interface::Held(_) => {
                let device = question.map(|question| match question.subject {
                    Subject::Key(key) => format!("tel:+1{key}"),
                    Subject::Callback { number, .. } => {
                        number.nanp().map_or(format!("tel:{number}"), |ten| format!("tel:+1{ten}"))
                    }
                });
                held::emit_request(device.as_deref()).into()
            }
            Interface::SerialLink(_) | Interface::SerialPort(_) => {
                serial::client::request(question?.subject)?
            }
        })
    }

    async fn send(&self, interface: &Interface, request: Vec<u8>) -> Result<Vec<u8>, Error> {
        let server = |&address| Server { address, tls: self.tls.clone() };
        let patience = self.patience;
        match interface {
            Interface::E2(address) => {
                // What is not TCAP is still worth showing.
                let frame =
                    |stream: &[u8]| Ok(e2::tcap::frame(stream).unwrap_or(Some(stream.len())));
                transact(&server(address), &request, frame, patience).await
            }
            Interface::Mlp(url) => self.post(url, location::mlp::CONTENT_TYPE, request).await,
            Interface::Held(url) => self.post(url, held::CONTENT_TYPE, request).await,
            Interface::SerialLink(address) => {
                let frame = |stream: &[u8]| Ok(serial::client::frame(stream));
                transact(&server(address), &request, frame, patience).await
            }
            Interface::SerialPort(device) => {
                let (device, serial::Settings { baud, framing, .. }) =
                    (device.clone(), &self.serial);
                let (baud, framing, frame) = (*baud, *framing, serial::client::frame);
                let ask = move || {
                    crate::io::serial::ask(&device, baud, framing, &request, frame, patience)
                };
                Ok(tokio::task::spawn_blocking(ask).await.map_err(io::Error::other)??)
            }
        }
    }

    async fn post(&self, url: &Url, content_type: &str, body: Vec<u8>) -> Result<Vec<u8>, Error> {
        let hosts: Vec<_> =
            url.socket_addrs(|| None)?.iter().map(|host| host.ip().to_string()).collect();
        let allow = Networks::try_from(hosts).map_err(io::Error::other)?;
        let client = http::Client::new(allow, self.tls.clone());
        let response =
            client.request(http::Method::POST, url, content_type, body, self.patience).await?;
        if !response.status().is_success() {
            return Err(io::Error::other(format!("HTTP {}", response.status())).into());
        }
        Ok(response.into_body().into())
    }

    fn decode(&self, interface: &Interface, response: &[u8]) -> Option<Outcome> {
        match interface {
            Interface::E2(_) => e2::client::decode(response, &self.table),
            Interface::Mlp(_) => mlp::client::decode(response),
            Interface::Held(_) => match held::Response::parse(response) {
                Ok(held::Response { location: None, uris }) if uris.is_empty() => None,
                Ok(held::Response { location, .. }) => {
                    Some(Ok(Found { location, ..Found::default() }))
                }
                Err(AnswerError::Refused(text)) => {
                    let unknown_key = matches!(text.as_str(), "locationUnknown" | "notLocatable");
                    Some(Err(Refusal { unknown_key, text }))
                }
                Err(AnswerError::Xml(_)) => None,
            },
            Interface::SerialLink(_) | Interface::SerialPort(_) => {
                serial::client::decode(response, &self.serial)
            }
        }
    }
}

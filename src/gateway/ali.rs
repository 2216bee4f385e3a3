//! Puts the ALI front ends on their sockets and ports.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use hyper::header::{ALLOW, HeaderValue};
use jiff::Timestamp;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::mobile::Mobiles;
use super::{listen, server_tls};
use crate::ali::{Meters, Now, Reader, e2, mlp, serial};
use crate::config::Config;
use crate::io::capture::{Ends, Path, Tap};
use crate::io::http::{self, Method, Request, Response, StatusCode};
use crate::io::tcp::{self, Stream};
use crate::io::until;
use crate::location::mlp::{Answer, CONTENT_TYPE, Incoming, ResultCode, general_error};
use crate::vpc::Vpc;

/// How long an ALI database may leave its answers unread.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

pub static METERS: LazyLock<Meters> = LazyLock::new(Meters::default);

/// One listener or port, and what it answers from.
struct Service<S> {
    settings: S,
    vpc: Arc<Vpc>,
    mobiles: Mobiles,
}

/// Opens every configured listener, and serves it in `tasks`.
pub async fn start(
    config: &Config,
    vpc: &Arc<Vpc>,
    mobiles: &Mobiles,
    tap: &Tap,
    tasks: &mut JoinSet<()>,
) -> io::Result<()> {
    if let Some(settings) = &config.mlp {
        let (listener, tls) =
            (listen("mlp", settings.listen).await?, server_tls(settings.tls.as_ref())?);
        let service = Service::new(settings, vpc, mobiles);
        let handler = move |request, peer| service.clone().answer(request, peer);
        tasks.spawn(http::serve(listener, settings.peers.clone(), tls, handler));
    }
    if let Some(settings) = &config.e2 {
        let (listener, tls) =
            (listen("e2", settings.listen).await?, server_tls(settings.tls.as_ref())?);
        let service = Service::new(settings, vpc, mobiles);
        let tap = tap.clone();
        let handler = move |stream, peer| {
            logged("E2", peer, service.clone().run_e2(stream, peer, tap.clone()))
        };
        tasks.spawn(tcp::serve(listener, settings.peers.clone(), tls, handler));
    }
    for settings in &config.serial_links {
        let service = Service::new(settings, vpc, mobiles);
        if let Some(address) = settings.listen {
            let listener = listen("[serial_ali]", address).await?;
            let handler = move |stream, peer| {
                logged("serial ALI", peer, service.clone().run_serial(stream, peer))
            };
            tasks.spawn(tcp::serve(listener, settings.peers.clone(), None, handler));
        } else if let serial::Settings { device: Some(device), baud, framing, .. } =
            settings.clone()
        {
            let respond = service.responder(device.display().to_string());
            tasks.spawn(
                async move { crate::io::serial::serve(&device, baud, framing, respond).await },
            );
        }
    }
    Ok(())
}

pub fn now() -> Now {
    Now { instant: Instant::now(), utc: Timestamp::now() }
}

async fn logged(protocol: &str, peer: SocketAddr, link: impl Future<Output = io::Result<()>>) {
    match link.await {
        Ok(()) => tracing::debug!(%peer, "{protocol} link closed"),
        Err(error) => tracing::warn!(%peer, %error, "{protocol} link failed"),
    }
}

async fn send(stream: &mut Stream, octets: &[u8]) -> io::Result<()> {
    let write = async {
        stream.write_all(octets).await?;
        stream.flush().await
    };
    timeout(WRITE_TIMEOUT, write).await?
}

impl<S: Clone> Service<S> {
    fn new(settings: &S, vpc: &Arc<Vpc>, mobiles: &Mobiles) -> Arc<Self> {
        Arc::new(Self { settings: settings.clone(), vpc: vpc.clone(), mobiles: mobiles.clone() })
    }
}

impl Service<mlp::Settings> {
    async fn answer(self: Arc<Self>, request: Request, peer: SocketAddr) -> Response {
        if request.method() != Method::POST {
            let mut response = http::refusal(StatusCode::METHOD_NOT_ALLOWED);
            response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
            return response;
        }
        let asked = Instant::now();
        let (version, answer) = match Incoming::parse(request.body()) {
            Ok(Incoming::Request(request)) => (request.version, self.locate(request, peer).await),
            Ok(Incoming::Report(report)) if self.mobiles.handle_report(peer.ip(), &report) => {
                return http::response(StatusCode::OK, CONTENT_TYPE, "");
            }
            Ok(Incoming::Report(_)) => return http::refusal(StatusCode::FORBIDDEN),
            Err((version, code @ ResultCode::SERVICE_NOT_SUPPORTED)) => {
                let document = general_error(version, code);
                return http::response(StatusCode::NOT_FOUND, CONTENT_TYPE, document);
            }
            Err((version, code)) => (version, Answer::Refused(code)),
        };
        if let Answer::Refused(code) = answer {
            tracing::debug!(%peer, %code, "refused an MLP request");
        }
        let document = answer.emit(version, Timestamp::now());
        METERS.mlp.latency.observe(asked.elapsed());
        http::response(StatusCode::OK, CONTENT_TYPE, document)
    }

    async fn locate(&self, request: crate::location::mlp::Request, peer: SocketAddr) -> Answer {
        let reader =
            Reader { vpc: &self.vpc, peer: &peer.to_string(), protocol: "mlp", meter: &METERS.mlp };
        let lookup = match mlp::Lookup::new(reader, &self.settings, now(), request) {
            Ok(lookup) => lookup,
            Err(code) => return Answer::Refused(code),
        };
        // All start before any is awaited, so that their waits overlap.
        let rebids: Vec<_> = lookup.rebids().map(|lease| self.mobiles.rebid(lease)).collect();
        for rebid in rebids {
            rebid.await;
        }
        lookup.answer(reader, now())
    }
}

impl Service<e2::Settings> {
    async fn run_e2(
        self: Arc<Self>,
        mut stream: Stream,
        peer: SocketAddr,
        tap: Tap,
    ) -> io::Result<()> {
        let ends = Ends { local: self.settings.listen, remote: peer };
        let [mut received, mut sent] = tap.streams(Path::E2(ends));
        let reader =
            Reader { vpc: &self.vpc, peer: &peer.to_string(), protocol: "e2", meter: &METERS.e2 };
        let mut link = e2::Link::new(reader, &self.settings);
        let (mut buffer, mut rebids, mut is_open) = (vec![0; 8192], JoinSet::new(), true);
        // A peer that has shut its side is still owed the answers that wait.
        while is_open || !rebids.is_empty() {
            let mut asked = None;
            tokio::select! {
                read = stream.read(&mut buffer), if is_open => match read? {
                    0 => is_open = false,
                    length => {
                        asked = Some(Instant::now());
                        received.feed(&buffer[..length]);
                        link.handle_input(now(), &buffer[..length]);
                    }
                },
                Some(rebid) = rebids.join_next() => {
                    let lease;
                    (lease, asked) = rebid?;
                    link.handle_rebid(now(), lease);
                }
                () = until(link.poll_timeout()) => link.handle_timeout(Instant::now()),
            }
            while let Some(lease) = link.poll_rebid() {
                let rebid = self.mobiles.rebid(lease);
                rebids.spawn(async move {
                    rebid.await;
                    (lease, asked)
                });
            }
            if let Some(octets) = link.poll_transmit() {
                sent.feed(&octets);
                if let Some(asked) = asked {
                    METERS.e2.latency.observe(asked.elapsed());
                }
                send(&mut stream, &octets).await?;
            }
            if link.is_broken() {
                return Err(io::Error::other(e2::tcap::LostFraming));
            }
        }
        Ok(())
    }
}

impl Service<serial::Settings> {
    /// Turns what a controller sends into what it gets back.
    fn responder(self: Arc<Self>, peer: String) -> impl FnMut(&[u8]) -> Vec<u8> {
        let mut link = serial::Link::default();
        move |octets| {
            let reader =
                Reader { vpc: &self.vpc, peer: &peer, protocol: "serial", meter: &METERS.serial };
            let asked = now();
            link.handle_input(reader, &self.settings, asked, octets);
            while let Some(lease) = link.poll_rebid() {
                drop(self.mobiles.rebid(lease));
            }
            let answer = link.poll_transmit();
            if !answer.is_empty() {
                METERS.serial.latency.observe(asked.instant.elapsed());
            }
            answer
        }
    }

    async fn run_serial(self: Arc<Self>, mut stream: Stream, peer: SocketAddr) -> io::Result<()> {
        let (mut respond, mut buffer) = (self.responder(peer.to_string()), [0; 1024]);
        loop {
            match stream.read(&mut buffer).await? {
                0 => return Ok(()),
                length => send(&mut stream, &respond(&buffer[..length])).await?,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;
    use crate::ali::testing::three_callers;
    use crate::ali::{Credentials, Question, Subject};
    use crate::base::Networks;
    use crate::io::ali::{Server, query_e2, query_mlp, query_serial};

    #[tokio::test]
    async fn every_protocol_answers_its_client_over_loopback() {
        let (vpc, mobiles) = (Arc::new(three_callers().0), Mobiles::default());
        let bind = async || {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            (listener.local_addr().unwrap(), listener)
        };
        let (mlp, e2, serial) = (bind().await, bind().await, bind().await);
        let peers = Networks::loopback;
        let settings = mlp::Settings::default();
        let service = Service::new(&settings, &vpc, &mobiles);
        tokio::spawn(http::serve(mlp.1, peers(), None, move |request, peer| {
            service.clone().answer(request, peer)
        }));
        let service = Service::new(&e2::Settings::default(), &vpc, &mobiles);
        tokio::spawn(tcp::serve(e2.1, peers(), None, move |stream, peer| {
            logged("E2", peer, service.clone().run_e2(stream, peer, Tap::default()))
        }));
        let settings = serial::Settings::default();
        let service = Service::new(&settings, &vpc, &mobiles);
        tokio::spawn(tcp::serve(serial.1, peers(), None, move |stream, peer| {
            logged("serial", peer, service.clone().run_serial(stream, peer))
        }));

        let ask = async |key: &str| {
            let credentials = Credentials { id: "ALI".into(), password: None };
            let question = Question {
                subject: Subject::Key(key.parse().unwrap()),
                wants_update: false,
                credentials,
            };
            let (server, table) = (Server { address: e2.0, tls: None }, e2::Table::default());
            let (client, url) =
                (http::Client::new(peers(), None), format!("http://{}/", mlp.0).parse().unwrap());
            let by_e2 = query_e2(&server, &table, &question, WRITE_TIMEOUT).await;
            [by_e2, query_mlp(&client, &url, &question, WRITE_TIMEOUT).await].map(|exchange| {
                match exchange.unwrap().outcome {
                    Ok(found) => {
                        format!("callback {}; {}", found.callback.unwrap(), found.location.unwrap())
                    }
                    Err(refusal) => refusal.text,
                }
            })
        };
        assert_eq!(
            ask("2025110001").await,
            [
                "callback +13125550123; 42.54629, -73.25121 within 51 m",
                "callback +13125550123; 42.54630, -73.25120 within 50 m"
            ]
        );
        assert_eq!(ask("2025110009").await, ["UnrecognizedKey (4)", "UNKNOWN SUBSCRIBER (4)"]);
        let server = Server { address: serial.0, tls: None };
        let subject = Subject::Key("2025110002".parse().unwrap());
        let exchange = query_serial(&server, &settings, subject, WRITE_TIMEOUT).await.unwrap();
        assert_eq!(exchange.outcome.unwrap().location.unwrap().to_string(), "12 Pena <&>");
    }
}

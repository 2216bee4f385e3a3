//! Puts the ALI front ends on their sockets.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::header::{ALLOW, HeaderValue};
use jiff::Timestamp;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::time::{timeout, timeout_at};

use crate::ali::{Now, e2, mlp};
use crate::io::http::{self, Method, Request, Response, StatusCode};
use crate::io::tcp::{self, Stream};
use crate::location::mlp::CONTENT_TYPE;
use crate::vpc::Vpc;

/// How long an ALI database may leave its answers unread.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

fn now() -> Now {
    Now { instant: Instant::now(), utc: Timestamp::now() }
}

/// Answers MLP until the future is dropped.
pub async fn serve_mlp(listener: TcpListener, settings: mlp::Settings, vpc: Arc<Vpc>) {
    let handler = move |request, _| std::future::ready(answer_mlp(&vpc, &request));
    http::serve(listener, settings.peers.into(), None, handler).await;
}

fn answer_mlp(vpc: &Vpc, request: &Request) -> Response {
    if request.method() != Method::POST {
        let mut response = http::refusal(StatusCode::METHOD_NOT_ALLOWED);
        response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
        return response;
    }
    let (status, document) = match mlp::respond(vpc, now(), request.body()) {
        mlp::Reply::Answer(document) => (StatusCode::OK, document),
        mlp::Reply::UnknownService(document) => (StatusCode::NOT_FOUND, document),
    };
    http::response(status, CONTENT_TYPE, document)
}

/// Answers E2 until the future is dropped.
pub async fn serve_e2(listener: TcpListener, settings: e2::Settings, vpc: Arc<Vpc>) {
    let settings = Arc::new(settings);
    tcp::serve(listener, settings.peers.clone().into(), None, |stream, peer| {
        let (settings, vpc) = (settings.clone(), vpc.clone());
        async move {
            match run_link(stream, e2::Link::new(&vpc, &settings)).await {
                Ok(()) => tracing::debug!(%peer, "E2 link closed"),
                Err(error) => tracing::warn!(%peer, %error, "E2 link failed"),
            }
        }
    })
    .await;
}

async fn run_link(mut stream: Stream, mut link: e2::Link<'_>) -> io::Result<()> {
    let mut buffer = vec![0; 8192];
    while !link.is_broken() {
        let read = stream.read(&mut buffer);
        let read = match link.poll_timeout() {
            Some(deadline) => timeout_at(deadline.into(), read).await.ok(),
            None => Some(read.await),
        };
        match read.transpose()? {
            Some(0) => return Ok(()),
            Some(length) => link.handle_input(now(), &buffer[..length]),
            None => link.handle_timeout(Instant::now()),
        }
        if let Some(octets) = link.poll_transmit() {
            timeout(WRITE_TIMEOUT, stream.write_all(&octets)).await??;
        }
    }
    Err(io::Error::other(e2::tcap::LostFraming))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ali::testing::three_callers;
    use crate::base::Networks;
    use crate::bench::ali::{query_e2, query_mlp};

    #[tokio::test]
    async fn both_protocols_answer_over_loopback() {
        let vpc = Arc::new(three_callers().0);
        let bind = async || {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            (listener.local_addr().unwrap(), listener)
        };
        let ((mlp, mlp_listener), (e2, e2_listener)) = (bind().await, bind().await);
        let peers = Networks::loopback();
        let settings = mlp::Settings { listen: mlp, peers: peers.clone() };
        tokio::spawn(serve_mlp(mlp_listener, settings, vpc.clone()));
        tokio::spawn(serve_e2(e2_listener, e2::Settings { peers, ..Default::default() }, vpc));

        let ask = async |key: &str| {
            let key = key.parse().unwrap();
            let by_e2 = query_e2(e2, key, &e2::Table::default()).await.unwrap();
            [by_e2, query_mlp(mlp, key).await.unwrap()].map(|each| each.answer.to_string())
        };
        assert_eq!(
            ask("2025110001").await,
            [
                "callback +13125550123; 42.54629, -73.25121 within 51 m",
                "callback +13125550123; 42.54630, -73.25120 within 50 m"
            ]
        );
        assert_eq!(ask("2025110009").await, ["UnrecognizedKey (4)", "UNKNOWN SUBSCRIBER (4)"]);
    }
}

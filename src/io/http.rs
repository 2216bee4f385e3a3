//! A small HTTP/1.1 server and client for whole, bounded messages.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, CONNECTION, CONTENT_TYPE, HOST, HeaderValue};
use hyper::service::service_fn;
pub use hyper::{Method, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, lookup_host};
use tokio::sync::Notify;
use tokio::time::timeout;
use url::{Position, Url};

use super::tcp::{self, Stream};
use super::tls::Tls;
use crate::base::{Credentials, Networks};

const MAX_HEAD: usize = 16 * 1024;
const MAX_REQUEST_BODY: usize = 256 * 1024;
const MAX_RESPONSE_BODY: usize = 4 * 1024 * 1024;
const MAX_DOWNLOAD: usize = 1024 * 1024 * 1024;
/// Runs from the end of the previous exchange, so it also bounds an idle connection.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
/// From one request to the next. Ends a connection whose peer has stopped reading.
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(90);

pub type Request = hyper::Request<Bytes>;
pub type Response = hyper::Response<Bytes>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot connect: {0}")]
    Connect(#[from] io::Error),
    #[error("cannot form the request: {0}")]
    Request(#[from] hyper::http::Error),
    #[error(transparent)]
    Protocol(#[from] hyper::Error),
    #[error("cannot read the response: {0}")]
    Body(Box<dyn std::error::Error + Send + Sync>),
    #[error("no answer within {0:?}")]
    Timeout(Duration),
}

pub fn response(
    status: StatusCode,
    content_type: &'static str,
    body: impl Into<Bytes>,
) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// A response that says no more than its status.
pub fn refusal(status: StatusCode) -> Response {
    response(status, "text/plain", format!("{status}\n"))
}

/// Answers each request, once all of it has arrived. Never returns.
pub async fn serve<H, F>(listener: TcpListener, peers: Networks, tls: Option<Tls>, handler: H)
where
    H: Fn(Request, SocketAddr) -> F + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let handler = Arc::new(handler);
    tcp::serve(listener, peers, tls, |stream, peer| {
        serve_connection(stream, peer, handler.clone())
    })
    .await;
}

async fn serve_connection<F>(
    stream: Stream,
    peer: SocketAddr,
    handler: Arc<impl Fn(Request, SocketAddr) -> F>,
) where
    F: Future<Output = Response>,
{
    let progress = Notify::new();
    let service = service_fn(|request| {
        progress.notify_one();
        let handler = handler.clone();
        async move {
            let response = match receive(request).await {
                Ok(request) => handler(request, peer).await,
                Err(status) => {
                    let mut response = refusal(status);
                    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                    response
                }
            };
            Ok::<_, Infallible>(response.map(Full::new))
        }
    });
    let connection = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD)
        // Simple clients shut their side as soon as the request is out, and match headers by case.
        .half_close(true)
        .title_case_headers(true)
        .serve_connection(TokioIo::new(stream), service);
    let stalled = async { while timeout(EXCHANGE_TIMEOUT, progress.notified()).await.is_ok() {} };
    tokio::select! {
        outcome = connection => tracing::trace!(%peer, ?outcome, "HTTP connection ended"),
        () = stalled => tracing::debug!(%peer, "HTTP connection stalled"),
    }
}

async fn receive(request: hyper::Request<Incoming>) -> Result<Request, StatusCode> {
    let (head, body) = request.into_parts();
    match timeout(BODY_TIMEOUT, Limited::new(body, MAX_REQUEST_BODY).collect()).await {
        Ok(Ok(body)) => Ok(Request::from_parts(head, body.to_bytes())),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(StatusCode::PAYLOAD_TOO_LARGE),
        Ok(Err(_)) => Err(StatusCode::BAD_REQUEST),
        Err(_) => Err(StatusCode::REQUEST_TIMEOUT),
    }
}

pub async fn post(
    server: SocketAddr,
    path: &str,
    content_type: &str,
    body: impl Into<Bytes>,
    patience: Duration,
) -> Result<Response, Error> {
    let request = hyper::Request::post(path).header(HOST, server.to_string());
    send(
        tcp::connect(server),
        request.header(CONTENT_TYPE, content_type).body(body.into())?,
        patience,
    )
    .await
}

/// For the command line, which may ask the daemon for a whole trace.
pub async fn download(
    server: SocketAddr,
    request: Request,
    patience: Duration,
) -> Result<Response, Error> {
    send_limited(tcp::connect(server), request, patience, MAX_DOWNLOAD).await
}

/// Reaches configured servers by URL. It resolves the URL's name, so never give it a stranger's host.
#[derive(Clone, Debug)]
pub struct Client {
    allow: Networks,
    tls: Option<Tls>,
    credentials: Option<Credentials>,
}

impl Client {
    pub fn new(allow: Networks, tls: Option<Tls>) -> Self {
        Self { allow, tls, credentials: None }
    }

    pub fn with_credentials(self, credentials: Option<Credentials>) -> Self {
        Self { credentials, ..self }
    }

    /// An empty body goes without its `content_type`.
    pub async fn request(
        &self,
        method: Method,
        url: &Url,
        content_type: &str,
        body: impl Into<Bytes>,
        patience: Duration,
    ) -> Result<Response, Error> {
        let body = body.into();
        let mut request = hyper::Request::builder()
            .method(method)
            .uri(&url[Position::BeforePath..Position::AfterQuery])
            .header(HOST, &url[Position::BeforeHost..Position::AfterPort]);
        if !body.is_empty() {
            request = request.header(CONTENT_TYPE, content_type);
        }
        if let Some(credentials) = &self.credentials {
            request = request.header(AUTHORIZATION, credentials.authorization());
        }
        send(self.connect(url), request.body(body)?, patience).await
    }

    async fn connect(&self, url: &Url) -> io::Result<Stream> {
        let (tls, default_port) = match (url.scheme(), &self.tls) {
            ("http", _) => (None, 80),
            ("https", Some(tls)) => (Some(tls), 443),
            _ => return Err(io::Error::other("use http, or https with a `tls` table")),
        };
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let addresses = lookup_host((host, url.port().unwrap_or(default_port))).await?;
        let mut failure = io::Error::other("the address is not in `allow` in [network]");
        for address in addresses.filter(|address| self.allow.contains(address.ip())) {
            match (tcp::connect(address).await, tls) {
                (Ok(stream), Some(tls)) => return tls.connect(host, stream).await,
                (Ok(stream), None) => return Ok(stream),
                (Err(error), _) => failure = error,
            }
        }
        Err(failure)
    }
}

async fn send(
    connect: impl Future<Output = io::Result<Stream>>,
    request: Request,
    patience: Duration,
) -> Result<Response, Error> {
    send_limited(connect, request, patience, MAX_RESPONSE_BODY).await
}

/// One exchange on a connection of its own. Redirects are not followed.
async fn send_limited(
    connect: impl Future<Output = io::Result<Stream>>,
    request: Request,
    patience: Duration,
    limit: usize,
) -> Result<Response, Error> {
    let exchange = async {
        let stream = TokioIo::new(connect.await?);
        let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
            .max_buf_size(MAX_HEAD)
            .title_case_headers(true)
            .handshake(stream)
            .await?;
        let response = async {
            let (head, body) = sender.send_request(request.map(Full::new)).await?.into_parts();
            let body = Limited::new(body, limit).collect().await.map_err(Error::Body)?;
            Ok(Response::from_parts(head, body.to_bytes()))
        };
        tokio::select! {
            biased;
            response = response => response,
            Err(error) = connection => Err(error.into()),
        }
    };
    timeout(patience, exchange).await.map_err(|_| Error::Timeout(patience))?
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(20);

    async fn echo_server() -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, Networks::loopback(), None, |request, _| async {
            response(StatusCode::OK, "text/plain", request.into_body())
        }));
        address
    }

    #[tokio::test]
    async fn one_connection_carries_several_requests_and_then_closes() {
        let mut stream = tcp::connect(echo_server().await).await.unwrap();
        let request = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nping";
        stream.write_all(request.repeat(2).as_bytes()).await.unwrap();
        stream.shutdown().await.unwrap();
        let mut text = String::new();
        timeout(PATIENCE, stream.read_to_string(&mut text)).await.unwrap().unwrap();
        assert_eq!(text.matches("ping").count(), 2);
    }

    #[tokio::test]
    async fn an_oversized_body_is_refused() {
        let body = vec![0; MAX_REQUEST_BODY + 1];
        let response = post(echo_server().await, "/", "text/plain", body, PATIENCE).await.unwrap();
        assert_eq!(response.status(), StatusCode::PAYLOAD_TOO_LARGE);
    }

    #[tokio::test]
    async fn the_client_reaches_only_allowed_networks() {
        let url = format!("http://{}/", echo_server().await).parse().unwrap();
        let ask = async |allow| {
            Client::new(allow, None)
                .request(Method::POST, &url, "text/plain", "ping", PATIENCE)
                .await
        };
        assert_eq!(ask(Networks::loopback()).await.unwrap().body(), "ping");
        assert!(matches!(ask(Networks::default()).await, Err(Error::Connect(_))));
    }

    #[tokio::test]
    async fn the_client_gives_up_on_a_silent_server() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let outcome =
            post(listener.local_addr().unwrap(), "/", "text/plain", "", Duration::from_millis(20))
                .await;
        assert!(matches!(outcome, Err(Error::Timeout(_))));
    }
}

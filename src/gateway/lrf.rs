//! Puts HELD, LoST and v2 on one HTTP listener.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use hyper::header::{
    ACCEPT, ALLOW, AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, HeaderName, HeaderValue,
    WWW_AUTHENTICATE,
};
use jiff::Timestamp;
use tokio::sync::watch;

use super::locator::Locator;
use crate::call::routing::Plan;
use crate::config::Config;
use crate::io::http::{self, Method, Request, Response, StatusCode};
use crate::location::lost::server::Exception;
use crate::location::{held, lost, v2, xml};
use crate::lrf::{Query, Responder, Settings};
use crate::vpc::Vpc;

const PIDF: &str = "application/pidf+xml";

struct Service {
    settings: Settings,
    sip_host: String,
    plan: watch::Receiver<Arc<Plan>>,
    vpc: Arc<Vpc>,
    locator: Locator,
    /// Held while a key is lent, so that a request and its repetition cannot each get one.
    lending: Mutex<()>,
}

/// Opens the listener. The future answers until it is dropped.
pub async fn open(
    config: &Config,
    settings: &Settings,
    plan: watch::Receiver<Arc<Plan>>,
    vpc: Arc<Vpc>,
    locator: Locator,
) -> io::Result<impl Future<Output = ()> + use<>> {
    let tls = super::server_tls(settings.tls.as_ref())?;
    let listener = super::listen("lrf", settings.listen).await?;
    let service = Arc::new(Service {
        settings: settings.clone(),
        sip_host: sip_host(config, settings),
        plan,
        locator,
        vpc,
        lending: Mutex::default(),
    });
    Ok(http::serve(listener, settings.peers.clone(), tls, move |request, peer| {
        let service = service.clone();
        async move { with(service.answer(&request, peer).await, CACHE_CONTROL, "no-store") }
    }))
}

fn sip_host(config: &Config, settings: &Settings) -> String {
    let mut own = config.sip.iter().flat_map(|sip| &sip.listen.0);
    let own = own.find(|address| !address.ip().is_unspecified()).map(SocketAddr::to_string);
    let public = || Some(settings.base_url().parse::<url::Url>().ok()?.host_str()?.to_owned());
    settings.sip_host.clone().or(own).or_else(public).unwrap_or_default()
}

fn header(request: &Request, name: HeaderName) -> &str {
    request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn with(mut response: Response, name: HeaderName, value: &'static str) -> Response {
    response.headers_mut().insert(name, HeaderValue::from_static(value));
    response
}

/// A reference that is unknown or has expired is not found. The answer is one line, because by
/// default Kamailio reads no further when it dereferences.
fn dereferenced(content_type: &'static str, document: Option<String>) -> Response {
    match document {
        Some(document) => http::response(StatusCode::OK, content_type, xml::on_one_line(&document)),
        None => {
            let error = xml::on_one_line(&held::Fault::LocationUnknown.emit());
            http::response(StatusCode::NOT_FOUND, held::CONTENT_TYPE, error)
        }
    }
}

impl Service {
    async fn answer(&self, request: &Request, peer: SocketAddr) -> Response {
        let credentials = self.settings.credentials.as_ref();
        if credentials.is_some_and(|own| !own.accepts(header(request, AUTHORIZATION))) {
            let refusal = http::refusal(StatusCode::UNAUTHORIZED);
            return with(refusal, WWW_AUTHENTICATE, "Basic realm=\"esgw\"");
        }
        let token = request.uri().path().rsplit_once("/location/").map(|(_, token)| token);
        if let (&Method::GET | &Method::POST, Some(token)) = (request.method(), token) {
            self.locator.refresh(token).await;
        }
        let plan = self.plan.borrow().clone();
        let responder = Responder {
            settings: &self.settings,
            sip_host: &self.sip_host,
            plan: &plan,
            vpc: &self.vpc,
            peer: &peer.to_string(),
            now: Instant::now(),
            utc: Timestamp::now(),
        };
        match (request.method(), token.filter(|token| !token.is_empty())) {
            (&Method::POST, token) => self.answer_post(responder, request, token).await,
            (&Method::GET, Some(token)) if header(request, ACCEPT).contains(PIDF) => {
                dereferenced(PIDF, responder.presence(token))
            }
            (&Method::GET, Some(token)) => {
                dereferenced(held::CONTENT_TYPE, responder.dereference(token, &Default::default()))
            }
            (_, token) => {
                let allowed = if token.is_some() { "GET, POST" } else { "POST" };
                with(http::refusal(StatusCode::METHOD_NOT_ALLOWED), ALLOW, allowed)
            }
        }
    }

    async fn answer_post(
        &self,
        lrf: Responder<'_>,
        request: &Request,
        token: Option<&str>,
    ) -> Response {
        let claims = |content_type| header(request, CONTENT_TYPE).starts_with(content_type);
        let (content_type, document) = match Query::parse(request.body()) {
            Query::Held(query) => match token {
                Some(token) => {
                    return dereferenced(held::CONTENT_TYPE, lrf.dereference(token, &query));
                }
                None => (held::CONTENT_TYPE, lrf.locate_device(&query)),
            },
            Query::FindService(query) => (lost::CONTENT_TYPE, lrf.find_service(&query)),
            Query::ListServices(query) => (lost::CONTENT_TYPE, lrf.list_services(&query)),
            Query::ListServicesByLocation(query) => {
                (lost::CONTENT_TYPE, lrf.list_services_by_location(&query))
            }
            Query::GetServiceBoundary => (lost::CONTENT_TYPE, lrf.lost_error(&Exception::NotFound)),
            Query::Esr(query) => {
                let finding = self.locator.locate(lrf.enquiry(&query)).await;
                let _turn = self.lending.lock();
                let lrf = Responder { now: Instant::now(), ..lrf };
                (v2::CONTENT_TYPE, lrf.route_call(&query, finding))
            }
            Query::Esct(query) => (v2::CONTENT_TYPE, lrf.end_call(&query)),
            _ if claims(lost::CONTENT_TYPE) => {
                (lost::CONTENT_TYPE, lrf.lost_error(&Exception::BadRequest))
            }
            _ if !claims(held::CONTENT_TYPE) => return http::refusal(StatusCode::BAD_REQUEST),
            Query::Unknown => (held::CONTENT_TYPE, held::Fault::UnsupportedMessage.emit()),
            Query::Malformed => (held::CONTENT_TYPE, held::Fault::Xml.emit()),
        };
        http::response(StatusCode::OK, content_type, document)
    }
}

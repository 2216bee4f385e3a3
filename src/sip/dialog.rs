//! Dialog state (RFC 3261 section 12).

use super::{Entity, Flow, Method, NameAddr, Request, Response, Transport, Uri};
use crate::base::Networks;

#[derive(Clone, Debug)]
pub struct Dialog {
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: Option<String>,
    /// The From and To of this end's requests, tags included.
    local: String,
    remote: String,
    local_cseq: u32,
    remote_cseq: Option<u32>,
    target: Uri,
    routes: Vec<String>,
    /// The flow on which the peer was last heard.
    pub flow: Flow,
    /// That flow, once it has failed.
    lost: Option<Flow>,
}

impl Dialog {
    /// The dialog that answering `invite` with this tag creates.
    pub fn as_uas(invite: &Request, tag: &str, flow: Flow) -> Self {
        let answer = Response::new(200).answering(invite, tag);
        let target = contact(invite).or_else(|| format!("sip:{}", flow.remote).parse().ok());
        Self {
            call_id: text(invite, "Call-ID"),
            local_tag: tag.into(),
            remote_tag: invite.tag("From"),
            local: text(&answer, "To"),
            remote: text(invite, "From"),
            local_cseq: 0,
            remote_cseq: invite.cseq().map(|(number, _)| number),
            target: target.unwrap_or_default(),
            routes: invite.list("Record-Route").map(String::from).collect(),
            flow,
            lost: None,
        }
    }

    /// As much of a dialog as sending `invite` settles.
    pub fn as_uac(invite: &Request, flow: Flow) -> Self {
        Self {
            call_id: text(invite, "Call-ID"),
            local_tag: invite.tag("From").unwrap_or_default(),
            remote_tag: None,
            local: text(invite, "From"),
            remote: text(invite, "To"),
            local_cseq: invite.cseq().map_or(0, |(number, _)| number),
            remote_cseq: None,
            target: invite.uri.clone(),
            routes: Vec::new(),
            flow,
            lost: None,
        }
    }

    /// Takes the peer's half from a response to the first INVITE.
    pub fn establish(&mut self, response: &Response) {
        self.remote_tag = response.tag("To");
        self.remote = text(response, "To");
        self.routes = response.list("Record-Route").map(String::from).collect();
        self.routes.reverse();
        self.refresh_target(response);
    }

    pub fn refresh_target(&mut self, message: &Entity) {
        if let Some(target) = contact(message) {
            self.target = target;
        }
    }

    /// Whether a request that bears the local tag belongs here.
    pub fn matches(&self, request: &Request) -> bool {
        request.call_id() == Some(&self.call_id) && request.tag("From") == self.remote_tag
    }

    /// Notes a request's sequence number. False if it is out of order.
    pub fn admit(&mut self, cseq: u32) -> bool {
        let in_order = self.remote_cseq.is_none_or(|last| cseq >= last);
        if in_order {
            self.remote_cseq = Some(cseq);
        }
        in_order
    }

    /// Addresses a request to the peer, with the next sequence number.
    pub fn request(&mut self, request: Request) -> Request {
        self.local_cseq = self.local_cseq.wrapping_add(1);
        self.address(request, self.local_cseq)
    }

    pub fn ack(&self, cseq: u32) -> Request {
        self.address(self.blank(Method::Ack), cseq)
    }

    pub fn blank(&self, method: Method) -> Request {
        Request::new(method, self.target.clone())
    }

    fn address(&self, mut request: Request, cseq: u32) -> Request {
        let mut routes = self.routes.clone();
        request.uri = self.target.clone();
        if let Some(strict_router) = self.first_route().filter(|hop| hop.param("lr").is_none()) {
            request.uri = strict_router.uri;
            routes.remove(0);
            routes.push(format!("<{}>", self.target));
        }
        request.remove_header("Route");
        routes.iter().for_each(|route| request.add_header("Route", route));
        let cseq = format!("{cseq} {}", request.method);
        request.set_header("From", &self.local);
        request.set_header("To", &self.remote);
        request.set_header("Call-ID", &self.call_id);
        request.set_header("CSeq", cseq);
        request
    }

    pub fn lose(&mut self, flow: Flow) {
        if self.flow == flow {
            self.lost = Some(flow);
        }
    }

    /// Where requests go: over the peer's connection while that lasts, and always by the same
    /// transport, so that TLS is never given up. An address that the peer names is followed only if
    /// it is an allowed IP literal that this flow's socket can reach; a host name is never resolved.
    pub fn next_hop(&self, allow: &Networks) -> Flow {
        let first_route = self.first_route().map(|route| route.uri);
        let uri = if self.routes.is_empty() { Some(&self.target) } else { first_route.as_ref() };
        let named = uri
            .filter(|uri| match self.flow.transport {
                Transport::Udp => {
                    !uri.is_secure()
                        && uri.param("transport").is_none_or(|t| t.eq_ignore_ascii_case("udp"))
                }
                _ if self.lost != Some(self.flow) => false,
                Transport::Tcp => !uri.is_secure(),
                Transport::Tls => uri.is_secure(),
            })
            .and_then(Uri::socket_addr)
            .filter(|to| to.is_ipv4() == self.flow.remote.is_ipv4() && to.port() != 0)
            .filter(|to| !to.ip().is_unspecified() && allow.contains(to.ip()));
        Flow { remote: named.unwrap_or(self.flow.remote), ..self.flow }
    }

    fn first_route(&self) -> Option<NameAddr> {
        self.routes.first()?.parse().ok()
    }
}

fn text(message: &Entity, name: &str) -> String {
    message.header(name).unwrap_or_default().into()
}

fn contact(message: &Entity) -> Option<Uri> {
    let uri = message.list("Contact").next()?.parse::<NameAddr>().ok()?.uri;
    // Escaped headers have no place in a Request-URI.
    let text = uri.as_str();
    let host = text.find('@').unwrap_or(0);
    let end = text.get(host..)?.find('?').map_or(text.len(), |at| host + at);
    text.get(..end)?.parse().ok()
}

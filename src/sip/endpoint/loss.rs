//! What becomes of dialogs and requests when their flow fails.

use std::time::Instant;

use super::Endpoint;
use crate::sip::{Flow, Response};

impl Endpoint {
    /// A connection has ended, or a request could not be sent. Calls go on. A request that was under
    /// way goes to its dialog's next hop if that is another, or else fails as if with 503
    /// (RFC 3261 8.1.3.1).
    pub fn handle_lost(&mut self, now: Instant, flow: Flow) {
        for session in self.sessions.values_mut() {
            session.dialog.lose(flow);
        }
        for stranded in self.clients.stranded(flow) {
            let detour = (stranded.session.filter(|_| stranded.request.tag("To").is_some()))
                .and_then(|id| self.sessions.get(&id))
                .map(|session| session.dialog.next_hop(&self.wire.allow))
                .filter(|hop| *hop != flow && hop.transport == flow.transport);
            if let Some(hop) = detour {
                self.clients.redirect(&mut self.wire, stranded.id, hop);
            } else {
                self.clients.abandon(stranded.id);
                let failure = Response::new(503).answering(&stranded.request, "unreachable");
                self.conclude(now, stranded, Some(failure));
            }
        }
    }
}

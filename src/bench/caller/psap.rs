//! The same side as an ESInet and its PSAP: it answers, refuses, redirects and transfers.

use std::io;
use std::time::Instant;

use super::{Caller, gateway_of};
use crate::bench::audio::Role;
use crate::bench::wiring;
use crate::config::Config;
use crate::sip::{Method, Reply, Request, SessionId};

impl Caller {
    /// A caller that also takes calls, at the address of the configuration's ESInet.
    pub fn open_as_psap(config: &Config) -> io::Result<Self> {
        let address = wiring::esinet(config)
            .ok_or_else(|| io::Error::other("no route has an `esinet` with an address and port"))?;
        Self::bind(gateway_of(config)?, Some(address), &config.media, &config.network.allow)
    }

    pub fn is_psap(&self) -> bool {
        self.psap.is_some()
    }

    pub fn has_call(&self, session: SessionId) -> bool {
        self.calls.contains_key(&session)
    }

    pub fn answer(&mut self, session: SessionId, invite: &Request) -> io::Result<()> {
        let call = self.open_media()?;
        let Some((sdp, agreed)) = invite.sdp().and_then(|offer| call.offers.answer(&offer)) else {
            self.refuse(session, 488);
            return Err(io::Error::other("the INVITE has no offer that the PSAP can take"));
        };
        self.keep(session, call);
        self.connect(session, Role::Psap, agreed);
        self.with_handset(session, |handset| handset.is_answered = true);
        self.endpoint.progress(Instant::now(), session, Reply::new(180));
        self.endpoint.accept(Instant::now(), session, Reply::new(200).with_sdp(sdp));
        Ok(())
    }

    /// A 3xx names the user `redirected` at this address.
    pub fn refuse(&mut self, session: SessionId, status: u16) {
        let mut reply = Reply::new(status.clamp(300, 699));
        if reply.status < 400 {
            reply.add_header("Contact", self.address_of("redirected"));
        }
        self.endpoint.reject(Instant::now(), session, reply);
    }

    /// Asks for the call to be moved to another user at this address.
    pub fn refer(&mut self, session: SessionId, user: &str) -> io::Result<()> {
        let uri = format!("sip:{}", self.gateway).parse().map_err(io::Error::other)?;
        let refer = Request::new(Method::Refer, uri).with_header("Refer-To", self.address_of(user));
        let sent = self.endpoint.send_request(Instant::now(), session, refer);
        sent.map(drop).ok_or_else(|| io::Error::other("the call cannot take a REFER now"))
    }

    fn address_of(&self, user: &str) -> String {
        self.psap.map(|address| format!("<sip:{user}@{address}>")).unwrap_or_default()
    }
}

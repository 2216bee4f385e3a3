//! The task that runs call control between the SIP sockets and the spans.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use tokio::task::JoinSet;
use tracing::error;

use super::locator::Locator;
use super::mobile::Mobiles;
use crate::call::decision::Finding;
use crate::call::{CallId, Errand, Switch};
use crate::config::Config;
use crate::io::lines::Lines;
use crate::io::m3ua::Associations;
use crate::io::rtp::CallPorts;
use crate::io::sip::{Inbox, Input, Transports};
use crate::io::{optional, until};
use crate::vpc::Vpc;

pub struct Signalling {
    switch: Switch,
    lines: Lines,
    associations: Associations,
    transports: Option<Transports>,
    messages: Option<Inbox>,
    locator: Arc<Locator>,
    mobiles: Mobiles,
    look_ups: JoinSet<(CallId, Finding)>,
}

impl Signalling {
    pub fn open(
        config: &Config,
        vpc: Arc<Vpc>,
        locator: Arc<Locator>,
        mobiles: Mobiles,
    ) -> io::Result<Self> {
        let now = Instant::now();
        let bound = config.sip.as_ref().map(|sip| Transports::bind(sip, &config.network.allow));
        let (transports, messages) = bound.transpose()?.unzip();
        let ports =
            Box::new(CallPorts::new(&config.media, &config.network.allow).with_text(&config.text));
        let equipment = config.equipment(now, vpc, ports, fastrand::u64(..));
        let lines = Lines::open(&config.spans, equipment.trunks.roles())?;
        let associations = Associations::open(config.ss7.as_ref(), &config.network.allow)?;
        Ok(Self {
            switch: Switch::new(now, equipment),
            lines,
            associations,
            transports,
            messages,
            locator,
            mobiles,
            look_ups: JoinSet::new(),
        })
    }

    pub async fn run(mut self) {
        loop {
            let message = tokio::select! {
                message = optional(self.messages.as_mut().map(Inbox::recv)) => message,
                (id, input) = self.associations.next() => {
                    contain(|| self.switch.handle_m3ua(Instant::now(), id, input));
                    None
                }
                Some(Ok((call, finding))) = self.look_ups.join_next() => {
                    contain(|| self.switch.handle_finding(Instant::now(), call, finding));
                    None
                }
                () = self.lines.ready() => None,
                () = until(self.switch.poll_timeout()) => None,
            };
            let (now, switch) = (Instant::now(), &mut self.switch);
            // What has arrived goes before the timers, so that a late turn is not taken for a silent peer.
            self.lines.drain(|span, event| contain(|| switch.handle_line(now, span, event)));
            match message {
                Some(Input::Message(flow, bytes)) => {
                    contain(|| switch.handle_sip(now, flow, bytes))
                }
                Some(Input::Lost(flow)) => contain(|| switch.handle_sip_lost(now, flow)),
                None => {}
            }
            if switch.poll_timeout().is_some_and(|deadline| deadline <= now) {
                contain(|| switch.handle_timeout(now));
            }
            self.flush();
        }
    }

    fn run_errand(&mut self, errand: Errand) {
        match errand {
            Errand::Locate(call, enquiry) if self.locator.is_useful(&enquiry) => {
                let locator = self.locator.clone();
                self.look_ups.spawn(async move { (call, locator.locate(enquiry).await) });
            }
            Errand::Locate(call, _) => {
                contain(|| self.switch.handle_finding(Instant::now(), call, Finding::default()))
            }
            Errand::Track(lease) => self.mobiles.track(lease),
        }
    }

    fn flush(&mut self) {
        while let Some(errand) = self.switch.poll_errand() {
            self.run_errand(errand);
        }
        while let Some((id, output)) = self.switch.poll_m3ua() {
            self.associations.send(id, output);
        }
        while let Some((span, command)) = self.switch.poll_command() {
            self.lines.send(span, command);
        }
        while let (Some(transmit), Some(transports)) =
            (self.switch.poll_transmit(), &self.transports)
        {
            transports.send(transmit);
        }
    }
}

/// A panic in a protocol machine costs the input that caused it, and the other calls go on.
fn contain(input: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(input)).is_err() {
        error!("signalling panicked; the input was dropped");
    }
}

//! Receiving on a UDP socket.

use std::sync::Arc;

use tokio::net::UdpSocket;
use tokio::time::sleep;

use super::inbox::Share;
use super::sockets::{Bound, canonical};
use super::{BACKOFF, Shared, is_response, stun};
use crate::sip::{Flow, MAX_DATAGRAM, Transport};

/// Places in the queue for peers' new requests, and as many again for the rest of what they send.
pub const PEER_SHARE: usize = 512;
const STRANGER_SHARE: usize = 32;

/// Never waits for the endpoint: under a flood it is better to choose what to drop than to let the
/// kernel do it.
pub async fn receive(shared: Arc<Shared>, bound: Bound, socket: Arc<UdpSocket>) {
    let [in_call, new, strangers] = [PEER_SHARE, PEER_SHARE, STRANGER_SHARE].map(Share::new);
    let mut buffer = vec![0; MAX_DATAGRAM];
    loop {
        let Ok((length, source)) = socket.recv_from(&mut buffer).await else {
            sleep(BACKOFF).await;
            continue;
        };
        let (datagram, remote) = (&buffer[..length], canonical(source));
        let is_peer = shared.is_peer(remote);
        if let Some(answer) = stun::answer(datagram, remote) {
            let may_answer = is_peer && shared.allow.contains(remote.ip());
            if !may_answer || socket.try_send_to(&answer, source).is_err() {
                shared.count_drop();
            }
            continue;
        }
        let (share, local) = match is_peer {
            true if continues_a_call(datagram) => (&in_call, bound.facing(remote)),
            true => (&new, bound.facing(remote)),
            false => (&strangers, bound.address),
        };
        let flow = Flow { transport: Transport::Udp, remote, local };
        if !shared.post.offer(share, flow, datagram) {
            shared.count_drop();
        }
    }
}

/// A guess that costs less than parsing: a response, a CANCEL, or a request with a To tag.
fn continues_a_call(message: &[u8]) -> bool {
    let has_to_tag = |line: &[u8]| {
        let name = line.split(|&byte| byte == b':').next().unwrap_or_default().trim_ascii();
        (name.eq_ignore_ascii_case(b"to") || name.eq_ignore_ascii_case(b"t"))
            && line.windows(4).any(|text| text.eq_ignore_ascii_case(b"tag="))
    };
    let mut head = message.split(|&byte| byte == b'\n').take_while(|line| line.len() > 1);
    is_response(message) || message.starts_with(b"CANCEL ") || head.any(has_to_tag)
}

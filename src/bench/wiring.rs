//! Derives the bench's configuration and addresses from a gateway's.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};

use crate::base::Key;
use crate::config::Config;

/// The configuration of whatever is at the other end of these trunks.
pub fn far_end(gateway: &Config) -> Config {
    let mut far = gateway.clone();
    for udp in far.spans.iter_mut().filter_map(|span| span.udp.as_mut()) {
        (udp.listen, udp.peer) = (udp.peer, udp.listen);
    }
    if let Some(ss7) = &mut far.ss7 {
        let gateway = ss7.point_code;
        // One signalling point can play only one neighbour.
        ss7.link_sets.truncate(1);
        for set in &mut ss7.link_sets {
            (ss7.point_code, set.adjacent, set.reaches) = (set.adjacent, gateway, Vec::new());
        }
        let router =
            far.trunk_groups.iter().find_map(|group| Some(group.isup.as_ref()?.point_code));
        if let Some(router) = router.filter(|_| !ss7.associations.is_empty()) {
            ss7.point_code = router;
            ss7.associations.retain(|association| association.reaches.contains(&router));
        }
        for association in &mut ss7.associations {
            let listen = association.connect.first().copied();
            association.connect = association.listen.into_iter().collect();
            (association.listen, association.bind) = (listen, None);
            (association.peers, association.reaches) = (far.network.allow.clone(), vec![gateway]);
        }
        for isup in far.trunk_groups.iter_mut().filter_map(|group| group.isup.as_mut()) {
            isup.point_code = gateway;
        }
    }
    far
}

/// Where the bench plays the ESInet: the first that a route names by address.
pub fn esinet(config: &Config) -> Option<SocketAddr> {
    config.routes.iter().find_map(|route| route.esinet.as_ref()?.socket_addr())
}

/// The PSAP that a router's database would hold for the key.
pub fn psap(config: &Config, key: Option<Key>) -> String {
    let Some(pool) = key.and_then(|key| config.pools.iter().find(|pool| pool.keys.contains(key)))
    else {
        return "the trunk group's default PSAP".into();
    };
    let name = &pool.name;
    let mut zones = config.atlas.zones().filter(|(area, _)| area.pool.as_ref() == Some(name));
    match (zones.next(), zones.next()) {
        (Some((zone, _)), None) => {
            let esn = zone.esn.map(|esn| format!(", ESN {esn}")).unwrap_or_default();
            format!("the PSAP of zone {}{esn}, pool {name}", zone.name)
        }
        _ => format!("the PSAP of pool {name}"),
    }
}

/// The local address that the kernel would use. Connecting a UDP socket sends nothing.
pub fn facing(remote: SocketAddr) -> io::Result<IpAddr> {
    let any: IpAddr =
        if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(remote)?;
    Ok(socket.local_addr()?.ip())
}

/// Moves every listening address to a port that is free now, so that several benches can run at once.
pub fn move_to_free_ports(config: &mut Config) -> io::Result<()> {
    let was = esinet(config);
    let mut moved = was;
    let Config { sip, mlp, e2, lrf, console, spans, ss7, .. } = config;
    let services = [
        sip.as_mut().and_then(|sip| sip.listen.0.first_mut()),
        moved.as_mut(),
        mlp.as_mut().map(|mlp| &mut mlp.listen),
        e2.as_mut().map(|e2| &mut e2.listen),
        lrf.as_mut().map(|lrf| &mut lrf.listen),
        Some(&mut console.get_or_insert_default().listen),
    ];
    let spans = spans
        .iter_mut()
        .filter_map(|span| span.udp.as_mut())
        .flat_map(|udp| [&mut udp.listen, &mut udp.peer]);
    let associations = ss7.iter_mut().flat_map(|ss7| &mut ss7.associations);
    let associations = associations.flat_map(|own| own.connect.iter_mut().chain(&mut own.listen));
    // Held until all are chosen, so that no port is chosen twice.
    let _held = services
        .into_iter()
        .flatten()
        .chain(spans)
        .chain(associations)
        .map(claim)
        .collect::<io::Result<Vec<_>>>()?;
    let Some((was, moved)) = was.zip(moved) else { return Ok(()) };
    let uris = config.routes.iter_mut().flat_map(|route| {
        route.esinet.iter_mut().chain(&mut route.alternates).chain(&mut route.last_routing_option)
    });
    for uri in uris.filter(|uri| uri.socket_addr() == Some(was)) {
        let text = uri.as_str().replace(&was.to_string(), &moved.to_string());
        *uri = text.parse().map_err(io::Error::other)?;
    }
    Ok(())
}

/// Chooses below the RTP and ephemeral ranges, where nothing takes a port by chance.
fn claim(address: &mut SocketAddr) -> io::Result<(TcpListener, UdpSocket)> {
    let mut bind = || {
        address.set_port(fastrand::u16(10_000..20_000));
        Ok((TcpListener::bind(*address)?, UdpSocket::bind(*address)?))
    };
    (0..100).fold(bind(), |bound, _| bound.or_else(|_| bind()))
}

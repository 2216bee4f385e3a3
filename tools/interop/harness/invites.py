"""What carriers send: the two kinds of INVITE, for SIPp and the Python caller alike."""

from dataclasses import dataclass

ISUP, CAMA, FEATURE_GROUP_D = "+13125550101", "+13125550102", "+13125550103"
CALLBACK = "3125550123"

LATITUDE, LONGITUDE, RADIUS = 41.8781, -87.6298, 50
POINT = f'<gml:Point srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{LATITUDE} {LONGITUDE}</gml:pos></gml:Point>'
CIRCLE = (
    f'<gs:Circle srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>{LATITUDE} {LONGITUDE}</gml:pos>'
    f'<gs:radius uom="urn:ogc:def:uom:EPSG::9001">{RADIUS}</gs:radius></gs:Circle>'
)
CIVIC = (
    '<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"><country>US</country><A1>IL</A1>'
    "<A3>Chicago</A3><RD>State</RD><STS>St</STS><HNO>12</HNO><NAM>Smith &amp; &lt;Sons&gt;</NAM></civicAddress>"
)


@dataclass(frozen=True)
class Invite:
    uri: str
    headers: tuple[str, ...]
    pidf: str | None = None

    @property
    def content_type(self) -> str:
        return "application/sdp" if self.pidf is None else "multipart/mixed;boundary=part"

    def body(self, address: str, port: int, payload_type: int) -> str:
        sdp = (
            f"v=0\r\no=- 1 1 IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\n"
            f"m=audio {port} RTP/AVP {payload_type}\r\n"
        )
        if self.pidf is None:
            return sdp
        return (
            f"--part\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n"
            "--part\r\nContent-Type: application/pidf+xml\r\nContent-ID: <location@carrier.test>\r\n\r\n"
            f"{self.pidf}\r\n--part--\r\n"
        )


def identity(number: str, parameters: str = "") -> str:
    return f"P-Asserted-Identity: <sip:+1{number}{parameters}@carrier.test;user=phone>"


def key_headers(key: str) -> tuple[str, ...]:
    """How an LRF upstream passes on the key it chose."""
    return f"Geolocation: <sip:+1{key}@carrier.test;user=phone>", "Geolocation-Routing: no"


def routed(route: str, *headers: str, caller: str = CALLBACK, parameters: str = "") -> Invite:
    """Someone upstream has chosen the route."""
    return Invite(f"sip:{route}@gateway.test;user=phone", (identity(caller, parameters), *headers))


def pidf(location: str) -> str:
    return (
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"'
        ' xmlns:gml="http://www.opengis.net/gml" xmlns:gs="http://www.opengis.net/pidflo/1.0"'
        ' entity="pres:caller@carrier.test"><tuple id="caller"><status><gp:geopriv>'
        f"<gp:location-info>{location}</gp:location-info><gp:usage-rules/></gp:geopriv></status></tuple></presence>"
    )


def sos(document: str = pidf(CIRCLE), caller: str = CALLBACK) -> Invite:
    """The gateway has to choose route and key."""
    headers = identity(caller), "Geolocation: <cid:location@carrier.test>", "Geolocation-Routing: yes"
    return Invite("urn:service:sos", headers, document)

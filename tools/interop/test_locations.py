"""Locations that other people wrote, read by `esgw route`. The table of expected values is model-labelled."""

import csv
import json
import re
import subprocess
from xml.etree import ElementTree

import pytest

from harness.gateway import BINARY
from harness.process import PATIENCE
from harness.xmllint import DATA

SAMPLES = DATA / "samples"


def message(path):
    """The file, or the INVITE that a SIPp scenario sends."""
    if not path.name.endswith(".sipp.xml"):
        return path.read_bytes()
    text = "\n".join(line.strip() for line in ElementTree.parse(path).findtext("send").strip().splitlines()) + "\n"
    values = {"transport": "TCP", "branch": "z9hG4bK1"}
    text = re.sub(r"\[\w+_ip\]", "127.0.0.1", text)
    text = re.sub(r"\[(\w+)\]", lambda key: values.get(key[1], "4"), text)
    head, body = text.replace("\n", "\r\n").split("\r\n\r\n", 1)
    head = re.sub(r"(?i)Content-Length: *\S+", f"Content-Length: {len(body.encode())}", head)
    return f"{head}\r\n\r\n{body}".encode()


def route(bench, name):
    path = bench.folder / "message"
    path.write_bytes(message(SAMPLES / name))
    command = [BINARY, "route", "--config", bench.config.path, "--json", path]
    return json.loads(subprocess.check_output(command, timeout=PATIENCE))


def pairs(text):
    return dict(pair.split("=") for pair in text.split(";") if pair)


def centroid(corners):
    if len(corners) == 1:
        return corners[0]
    edges = [(a, b, a[0] * b[1] - b[0] * a[1]) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    weight = 3 * sum(cross for _, _, cross in edges)
    return [sum((a[axis] + b[axis]) * cross for a, b, cross in edges) / weight for axis in (0, 1)]


def measures(location):
    """The kind of shape and its figures, under the table's names."""
    if not location["shape"]:
        return "civic", {}
    [(kind, shape)] = location["shape"].items()
    fields = {"base": shape} if kind == "polygon" else {"centre": shape} if kind == "point" else dict(shape)
    corners = fields.pop("base", None) or [fields.pop("centre", None) or fields.pop("origin")]
    fields["lat"], fields["lon"] = centroid([(corner["latitude"], corner["longitude"]) for corner in corners])
    fields["alt_m"] = corners[0].get("altitude")
    fields |= {"radius_m": fields.pop("radius", None), "confidence": location["confidence"]}
    fields["vertices"] = len(corners) if len(corners) > 1 else None
    return kind.replace("-", ""), {name: value for name, value in fields.items() if value is not None}


def test_every_sample_is_read_as_the_table_says(bench):
    with (SAMPLES / "expected.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert rows
    for row in rows:
        report = route(bench, row["file"])
        if row["shape"] == "none":
            assert report["location"] is None, row["file"]
            continue
        [location] = [report["location"]] if row["pick"] == "first" else report["other_locations"]
        expected = {name: row[name] for name in ("lat", "lon", "alt_m", "radius_m") if row[name]} | pairs(row["other"])
        figures = pytest.approx({name: float(value) for name, value in expected.items()}, abs=1e-6)
        assert measures(location) == (row["shape"], figures), row["file"]
        assert (location["civic"] or {}) == pairs(row["civic"]), row["file"]


def test_additional_data_names_provider_service_and_subscriber(bench):
    name = "sip/siplib-InviteAllAdditionalDataByValue1.sip"
    text = (SAMPLES / name).read_text()
    details = route(bench, name)["details"]
    assert details["provider"] == re.search(r"DataProviderString>\s*([^<]*?)\s*<", text)[1]
    assert details["service_type"] == re.search(r"ServiceType>\s*([^<]*?)\s*<", text)[1]
    assert details["name"] == re.search(r"(?s)SubscriberData.*?fn>\s*<[\w:]*text>([^<]*)", text)[1]

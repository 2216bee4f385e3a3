// A call's ladder diagram, and its position among the zones.

import { svg } from "./dom.js";

const UPRIGHTS = { sip: ["SIP", 72], gateway: ["Gateway", 136], router: ["Router", 200], ali: ["ALI", 256] };
const [WIDTH, TOP, LINE, GAP, TEXT_X, COLUMNS] = [620, 38, 14, 6, 272, 52];

function wrap(text) {
  return text.match(new RegExp(`\\S.{0,${COLUMNS - 1}}(?=\\s|$)|\\S{${COLUMNS}}`, "gu")) ?? [""];
}

function arrow(from, to, y) {
  if (from === to) return svg("circle", { cx: from, cy: y, r: 3 });
  const back = to - 7 * Math.sign(to - from);
  return svg("path", { d: `M${from} ${y}H${back}M${back} ${y - 3}L${to} ${y}L${back} ${y + 3}Z` });
}

export function ladder(steps) {
  let bottom = TOP;
  const rungs = steps.map(({ ms, from, to, text }) => {
    const [y, lines] = [bottom, wrap(text)];
    bottom += lines.length * LINE + GAP;
    return svg("g", { class: `rung ${from === "gateway" ? to : from}` },
      svg("text", { class: "time", x: 52, y }, (ms / 1000).toFixed(3)),
      arrow(UPRIGHTS[from][1], UPRIGHTS[to][1], y),
      lines.map((line, index) => svg("text", { x: TEXT_X, y: y + index * LINE }, line)));
  });
  const uprights = Object.values(UPRIGHTS).map(([name, x]) => [
    svg("text", { class: "actor", x, y: 12 }, name),
    svg("path", { class: "upright", d: `M${x} 24V${bottom - GAP}` }),
  ]);
  return svg("svg", { class: "ladder", viewBox: `0 0 ${WIDTH} ${bottom}`, "aria-label": "Ladder diagram" },
    uprights, rungs);
}

const [SIDE, MARGIN, MIN_DEGREES, MAX_LABELS] = [200, 12, 0.02, 12];

function bounds(corners) {
  const box = { west: Infinity, south: Infinity, east: -Infinity, north: -Infinity };
  for (const [x, y] of corners) {
    [box.west, box.east] = [Math.min(box.west, x), Math.max(box.east, x)];
    [box.south, box.north] = [Math.min(box.south, y), Math.max(box.north, y)];
  }
  return box;
}

/** Digests GeoJSON once, since it may hold a whole state. */
export const outlines = ({ features }) => features.map(({ properties, geometry }) => {
  const rings = geometry.coordinates.flat();
  const d = rings.map((ring) => `M${ring.join(" ")}Z`).join("");
  return { name: properties.name, d, ...bounds(rings.flat()) };
});

/** Among many zones, it frames the caller's own. */
export function plot(zones, position, chosen) {
  const own = zones.filter((zone) => zone.name === chosen);
  const framed = zones.length > MAX_LABELS && own.length ? own : zones;
  const corners = framed.flatMap((zone) => [[zone.west, zone.south], [zone.east, zone.north]]);
  if (position) corners.push([position[1], position[0]]);
  if (!corners.length) return null;

  const { west, south, east, north } = bounds(corners);
  const [x0, y0] = [(west + east) / 2, (south + north) / 2];
  const squeeze = Math.cos((y0 * Math.PI) / 180);
  const scale = (SIDE - 2 * MARGIN) / Math.max((east - west) * squeeze, north - south, MIN_DEGREES);
  const project = (x, y) => ({ x: SIDE / 2 + (x - x0) * scale * squeeze, y: SIDE / 2 - (y - y0) * scale });
  const origin = project(0, 0);
  const at = position && project(position[1], position[0]);
  const isNear = (zone) => [[zone.west, zone.north, 1], [zone.east, zone.south, -1]].every(([x, y, sign]) =>
    Object.values(project(x, y)).every((value) => sign * (value - SIDE / 2) < SIDE / 2));

  return svg("svg", { class: "plot", viewBox: `0 0 ${SIDE} ${SIDE}`, "aria-label": "Zones and the caller" },
    svg("g", { transform: `translate(${origin.x} ${origin.y}) scale(${scale * squeeze} ${-scale})` },
      zones.filter(isNear).map(({ name, d }) =>
        svg("path", { class: name === chosen ? "zone own" : "zone", d }, svg("title", {}, name)))),
    framed.length <= MAX_LABELS && framed.map((zone) =>
      svg("text", project((zone.west + zone.east) / 2, (zone.south + zone.north) / 2), zone.name)),
    at && svg("circle", { class: "caller", cx: at.x, cy: at.y, r: 4.5 }, svg("title", {}, position.join(", "))));
}

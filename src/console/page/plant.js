// Alarms, spans, trunk groups, links and pools.

import { badge, clock, fill, html, quiet, slot, table, words } from "./dom.js";

const SIGNS = {
  idle: "·", busy: "●", clearing: "○", link: "S", suspect: "?", draining: "D",
  blocked: "B", "out-of-service": "×", "link-down": "!", unused: "",
};
const ORDERS = ["block", "unblock", "drain", "reset", "test"];
const SEVERITIES = ["critical", "major", "minor"];

export function showAlarms(alarms) {
  if (!alarms) return fill("alarms", badge("warn", "The alarms cannot be read."));
  const rank = (alarm) => SEVERITIES.indexOf(alarm.severity);
  fill("alarms", table([...alarms].sort((a, b) => rank(a) - rank(b)), {
    Severity: (alarm) => badge(alarm.severity === "minor" ? "warn" : "bad", alarm.severity),
    "Since, UTC": (alarm) => clock(alarm.since),
    Alarm: (alarm) => `${alarm.name} ${alarm.subject}`,
    Detail: (alarm) => html("span", { class: "prose" }, alarm.text),
  }, "None."));
}

const choose = (target, text = target) => html("button", { class: "link", "data-target": target }, text);

function describe({ state, trunk_group, detail }) {
  return [...new Set([trunk_group, words(state), detail])].filter(Boolean).join(", ");
}

function grid(span, target) {
  const cells = span.timeslots.map((timeslot) => {
    const name = slot({ span: span.id, ...timeslot });
    const label = `${name}: ${describe(timeslot)}`;
    return html("button", {
      class: `slot ${timeslot.state}`, title: label, "aria-label": label,
      "aria-pressed": String(name === target), "data-target": name, "data-call": timeslot.call,
    }, html("small", {}, timeslot.timeslot), SIGNS[timeslot.state]);
  });
  const groups = [...new Set(span.timeslots.map((timeslot) => timeslot.trunk_group))].filter(Boolean);
  return html("div", { class: "span" },
    html("p", {},
      choose(`span ${span.id}`, `Span ${span.id}`),
      span.alarm ? badge("bad", words(span.alarm)) : badge("good", "no alarm"),
      html("span", { class: "quiet" }, groups.join(", ")),
      html("span", { class: "quiet end" }, `${span.slips} slips, ${span.underruns} underruns, ${span.gaps} gaps`)),
    html("div", { class: "grid" }, cells));
}

function maintenance(status, target) {
  if (!target) return null;
  const chosen = status.spans
    .flatMap((span) => span.timeslots.map((timeslot) => ({ span: span.id, ...timeslot })))
    .find((timeslot) => slot(timeslot) === target);
  return [
    html("strong", {}, target),
    chosen && html("span", { class: "quiet" }, describe(chosen)),
    html("span", { class: "end" }, ORDERS.map((order) => html("button", { "data-order": order }, order))),
  ];
}

function signalling({ links, associations, destinations }) {
  const state = (isUp, text) => badge(isUp ? "good" : "bad", words(text));
  return [
    ...links.map((link) => [
      choose(slot(link.slot), `Link ${slot(link.slot)}`), `to ${link.adjacent}, code ${link.code}`,
      state(link.up, link.up ? "in service" : `down (${words(link.state)})`), link.last_failure,
    ]),
    ...associations.map((own) => [
      `M3UA ${own.id}`, own.address, state(own.state === "active", own.state), own.last_failure,
    ]),
    ...destinations.map(({ point_code, paths, user_available }) => [
      `Destination ${point_code}`, `${paths} ${paths === 1 ? "path" : "paths"}`,
      state(paths && user_available, !paths ? "unreachable" : user_available ? "reachable" : "no ISUP"),
    ]),
  ];
}

export function showPlant(status, target) {
  const { spans } = status;
  fill("spans", spans.length ? spans.map((span) => grid(span, target)) : quiet("No spans are configured."));
  fill("legend", spans.length > 0 && Object.entries(SIGNS).filter(([, sign]) => sign).map(([state, sign]) =>
    html("span", {}, html("i", { class: `slot ${state}` }, sign), words(state))));
  fill("maintenance", maintenance(status, target));
  fill("groups", table(status.trunk_groups, {
    Group: (group) => choose(group.name),
    Idle: (group) => badge(group.idle ? "good" : "bad", `${group.idle} of ${group.circuits}`),
    Busy: (group) => group.busy,
    Suspect: (group) => group.suspect,
    Out: (group) => group.out_of_service,
  }, "None."));
  fill("pools", table(status.pools, {
    Pool: (pool) => pool.name,
    Free: (pool) => badge({ normal: "good", low: "warn", empty: "bad" }[pool.level], pool.free),
    "In call": (pool) => pool.in_call,
    "Held over": (pool) => pool.held_over,
  }, "None."));
  fill("links", table(signalling(status), {
    Part: (row) => row[0], Path: (row) => row[1], State: (row) => row[2], "Last failure": (row) => words(row[3]),
  }, "No SS7."));
}

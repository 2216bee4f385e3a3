// The lists of calls, and one call in full.

import { badge, clock, duration, fill, html, quiet, slot, table, words } from "./dom.js";
import { ladder, plot } from "./drawings.js";

const FAILURES = {
  "no-trunk": "no trunk was available",
  "far-end-refused": "the router refused it",
  "no-route": "it had no route",
  "no-port": "no RTP port was free",
  media: "no audio could be agreed",
  draining: "the gateway was draining",
  "next-hop": "the next hop failed",
  dropped: "it was cut off",
  abandoned: "the caller hung up before the answer",
  "not-emergency": "it was not an emergency call",
  internal: "a fault in the gateway",
};

const isActive = (call) => call.ended_ms == null;
const psap = (call) => call.zone ?? call.route;
const why = (call) => FAILURES[call.failure] ?? words(call.failure);
const began = (call) => html("a", { href: `#call=${call.id}` }, clock(call.began));
const phone = (number) => number?.replace(/^(?:\+1)?(\d{3})(\d{3})(\d{4})$/, "$1-$2-$3");
const caller = (call) => phone(call.callback) ?? "no number";

export const isMissed = (call) => call.failure && call.failure !== "not-emergency" && call.kind !== "test";

function result(call) {
  if (call.failure) {
    const isOurs = !["abandoned", "not-emergency"].includes(call.failure);
    return badge(isOurs ? "bad" : "warn", words(call.failure));
  }
  if (isActive(call)) return badge("live", call.answered_ms == null ? "setting up" : "talking");
  return badge("good", call.answered_ms == null ? words(call.kind) : "answered");
}

const length = (call) => duration((call.ended_ms ?? Date.now() - Date.parse(call.began)) / 1000);

export function showCalls(calls, shown) {
  const row = (call) => ({ "data-call": call.id, class: call.id === shown?.id && "chosen" });
  fill("missed", table(calls.filter(isMissed), {
    UTC: began,
    "Call back": (call) => html("strong", {}, caller(call)),
    PSAP: psap,
    Why: (call) => badge(call.failure === "abandoned" ? "warn" : "bad", why(call)),
  }, "None among the recent calls.", row));
  fill("calls", table(calls, {
    UTC: began,
    Caller: caller,
    Key: (call) => phone(call.key),
    PSAP: psap,
    Circuit: (call) => slot(call.circuit),
    Length: length,
    Result: result,
  }, "No calls since the gateway started.", row));
}

function facts(call) {
  const { rtp } = call;
  const join = (...parts) => parts.filter(Boolean).join(", ");
  const known = Object.entries({
    Failure: call.failure && why(call),
    Location: call.location ?? "none",
    Key: phone(call.key),
    Route: join(call.route, call.zone && `zone ${call.zone}`, call.esn && `ESN ${call.esn}`),
    Circuit: join(slot(call.circuit), call.trunk_group),
    Timing: join(
      call.seized_us != null && `seized in ${(call.seized_us / 1000).toFixed(1)} ms`,
      call.answered_ms != null && `answered in ${(call.answered_ms / 1000).toFixed(1)} s`),
    Result: join(call.status && `SIP ${call.status}`, call.cause && `cause ${call.cause}`),
    RTP: rtp && `${rtp.received} received, ${rtp.lost} lost, jitter ${rtp.jitter_ms} ms`,
    Peer: call.peer,
    "Call-ID": call.call_id,
  }).filter(([, value]) => value);
  return html("dl", {}, known.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

/** `isPinned` says that the operator chose the call; otherwise the panel follows the newest. */
export function showCall(call, isPinned, zones) {
  const heading = html("h2", {},
    isPinned ? "Chosen call" : "Newest call",
    html("span", { class: "end" },
      isPinned && html("a", { href: "#" }, "Follow the newest"),
      call && html("a", { href: `api/trace?call=${call.id}`, "data-trace": call.id }, "Download pcapng")));
  if (!call) {
    const text = isPinned ? "This call is not among the recent ones." : "No calls yet.";
    return fill("call", heading, quiet(text), plot(zones));
  }
  fill("call", heading,
    html("h3", {}, caller(call), result(call),
      html("span", { class: "quiet" }, `${words(call.kind)}, ${clock(call.began)} UTC, ${length(call)}`)),
    html("div", { class: "summary" }, facts(call), plot(zones, call.position, call.zone)),
    ladder(call.steps ?? []));
}

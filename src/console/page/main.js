// Asks the gateway every second, gives the verdict, and passes on the operator's orders.

import * as api from "./api.js";
import { showCall, showCalls } from "./calls.js";
import { badge, byId, clock, duration, fill, slot } from "./dom.js";
import { outlines } from "./drawings.js";
import { showAlarms, showPlant } from "./plant.js";

const POLL_MS = 1000;
const ZONES_MS = 60000;

let zones = [];
/** The circuit, link, span or trunk group that orders go to. */
let target = null;
let lastHeard = null;
let turn = 0;

function verdict(status, alarms) {
  const cutOff = status.routes.filter((route) => !route.can_deliver).map((route) => route.name).join(", ");
  const serious = (alarms ?? []).filter((alarm) => alarm.severity !== "minor").length;
  const active = `Calls in progress: ${status.active_calls}.`;
  if (status.is_draining) return ["bad", "Draining: new 9-1-1 calls are refused", active];
  if (!status.can_deliver && !status.routes.some((route) => route.can_deliver)) {
    return ["bad", "9-1-1 calls cannot be delivered", cutOff && `Routes with no trunk: ${cutOff}.`];
  }
  if (cutOff || !status.can_deliver) {
    return ["bad", "Some 9-1-1 calls cannot be delivered", `Routes with no trunk: ${cutOff || "the default"}.`];
  }
  if (!alarms) return ["warn", "9-1-1 calls can be delivered", `The alarms cannot be read. ${active}`];
  if (serious) return ["warn", "9-1-1 calls can be delivered", `Alarms that need attention: ${serious}. ${active}`];
  return ["good", "9-1-1 calls can be delivered", active];
}

function verdictWithout(error) {
  const stale = lastHeard ? `What is below is from ${clock(lastHeard)} UTC.` : "";
  if (error.status === 401) return ["unknown", "Enter the token to see the gateway", stale];
  if (error.status) return ["bad", `No verdict: ${error.message}`, stale];
  return ["bad", "The gateway does not answer", `9-1-1 calls may be failing. ${stale}`];
}

function announce([tone, headline, reason]) {
  byId("banner").className = tone;
  document.title = `${headline} · esgw`;
  fill("verdict", headline);
  fill("reason", reason);
}

async function refresh() {
  const mine = ++turn;
  try {
    const [status, calls, alarms] =
      await Promise.all([api.get("status"), api.get("calls"), api.get("alarms").catch(() => null)]);
    const pinned = /^#call=(\d+)$/.exec(location.hash)?.[1];
    const id = pinned ?? (calls.length ? Math.max(...calls.map((call) => call.id)) : null);
    const call = id == null ? null : await api.get(`calls/${id}`).catch(() => null);
    if (mine !== turn) return;
    lastHeard = new Date().toISOString();
    document.body.className = "";
    announce(verdict(status, alarms));
    fill("about", `esgw ${status.version}, up ${duration(status.uptime_s)}\n${clock(lastHeard)} UTC`);
    showAlarms(alarms);
    showPlant(status, target);
    showCalls(calls, call);
    showCall(call, Boolean(pinned), zones);
  } catch (error) {
    // Even an overtaken failure counts: the page must never stay green by accident.
    document.body.className = lastHeard ? "stale" : "blank";
    announce(verdictWithout(error));
  }
}

async function loadZones() {
  zones = await api.get("zones", ZONES_MS).then(outlines, () => zones);
}

async function give(order) {
  if (order !== "unblock" && !confirm(`Really ${order} ${target}? This can keep 9-1-1 calls off it.`)) return;
  fill("outcome", `Waiting for the ${order} of ${target}…`);
  try {
    const outcomes = await api.post("trunk", { target, order });
    fill("outcome", outcomes.map(({ circuit, ok, text }) => badge(ok ? "good" : "bad", `${slot(circuit)} ${text}`)));
  } catch (error) {
    fill("outcome", badge("bad", error.message));
    if (error.status === 401) byId("token").focus();
  }
}

document.addEventListener("click", (event) => {
  const data = event.target.closest("[data-target], [data-call], [data-order], [data-trace]")?.dataset ?? {};
  if (data.order) give(data.order);
  if (data.call) location.hash = `call=${data.call}`;
  if (data.target) {
    target = data.target === target ? null : data.target;
    fill("outcome");
    refresh();
  }
  if (data.trace) {
    event.preventDefault();
    api.download(`trace?call=${data.trace}`, `call-${data.trace}.pcapng`).catch((error) => alert(error.message));
  }
});

function showToken() {
  Object.assign(byId("token"), { value: "", placeholder: api.hasToken() ? "Token entered" : "Token" });
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  api.setToken(byId("token").value);
  showToken();
  loadZones().then(refresh);
});

async function repeat(action, interval) {
  await action();
  setTimeout(repeat, interval, action, interval);
}

addEventListener("hashchange", refresh);
// Browsers slow the timers of a hidden tab.
document.addEventListener("visibilitychange", refresh);
showToken();
repeat(loadZones, ZONES_MS);
repeat(refresh, POLL_MS);

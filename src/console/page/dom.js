// Every element is made here. Text only ever becomes a text node, so a caller cannot write markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

function nodes(children) {
  const present = children.flat(Infinity).filter((child) => child != null && child !== false);
  return present.map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

export const html = (tag, attributes, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

/** Changes only what differs, so that focus, selection and a click in progress outlast a refresh. */
export function fill(id, ...children) {
  patch(byId(id), nodes(children));
}

function patch(parent, wanted) {
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old.nodeName !== fresh.nodeName || old instanceof Text) old.replaceWith(fresh);
    else {
      for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
      patch(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const quiet = (text) => html("p", { class: "quiet" }, text);

/** A word with a sign before it. The tone is good, warn, bad or live. */
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

/** `columns` maps each heading to the function that makes its cell. */
export function table(items, columns, empty, row = () => ({})) {
  if (!items.length) return quiet(empty);
  const cells = (item) => Object.values(columns).map((cell) => html("td", {}, cell(item)));
  return html("table", {},
    html("thead", {}, html("tr", {}, Object.keys(columns).map((name) => html("th", {}, name)))),
    html("tbody", {}, items.map((item) => html("tr", row(item), cells(item)))));
}

/** An enum of the API as words. */
export const words = (value) =>
  value && typeof value === "object"
    ? Object.entries(value).flat().map(words).join(" ")
    : String(value ?? "").replace(/[-_]/g, " ");

export const slot = (at) => at && `${at.span}/${at.timeslot}`;

/** In UTC, as the logs are, and with the date unless it is today's. */
export function clock(timestamp) {
  const isToday = timestamp.startsWith(new Date().toISOString().slice(0, 10));
  return timestamp.slice(isToday ? 11 : 0, 19).replace("T", " ");
}

export function duration(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${Math.floor(whole / 86400)} d ${Math.floor(whole / 3600) % 24} h`;
}

// Fetches the page again every two seconds, and renews its parts that are marked data-live.
// Parts marked data-follows are renewed with them, but are no reason to fetch.
const EVERY_MS = 2000;
const TIMEOUT_MS = 5000;
const PLOT_EVERY_MS = 60000;
const SEND_AGAIN_AFTER_MS = 20000;
const FLASH_MS = 15000;
// The script or the person sets these, so the server's page knows nothing of them.
const OWN_ATTRIBUTES = ["open", "aria-busy", "data-edited"];
const sentAt = new WeakMap();
let freshAt = Date.now();
let plotAt = Date.now();

function markStale(isStale) {
  document.body.classList.toggle("stale", isStale);
  if (isStale) document.title = document.getElementById("stale").dataset.title;
}

// A notice about the last action must not seem to be about what has happened since. It keeps its place, so that no
// button moves under a finger.
function hideFlash() {
  document.getElementById("flash")?.classList.add("outdated");
}

// A field that differs from the controller's value says so.
function markEdited(field) {
  field.form.toggleAttribute("data-edited", field.value !== field.dataset.held);
}

// A field takes the controller's new value, unless somebody is typing in it.
function followController(field, heldBefore) {
  const isBeingTyped = field === document.activeElement && field.value !== heldBefore;
  if (!isBeingTyped) field.value = field.dataset.held;
  markEdited(field);
}

// An alarm may end while its note is being written. The form then moves to the top, where it can still be sent.
function keepUnsentNotes(leaving) {
  if (leaving.nodeType !== Node.ELEMENT_NODE) return;
  for (const form of [leaving, ...leaving.querySelectorAll("form")]) {
    if (!form.matches("[data-keeps-note]") || !form.elements.note.value.trim()) continue;
    const unsent = document.getElementById("unsent");
    unsent.append(form);
    unsent.hidden = false;
    form.elements.note.focus();
  }
}

// Changes only what differs, so a half-typed note, the focus and an opened section all stay.
// Elements with an id are matched by it, so a note can never move to another alarm's form.
function renew(old, fresh) {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) return void (old.nodeValue = fresh.nodeValue);
  const heldBefore = old.dataset.held;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (OWN_ATTRIBUTES.includes(name) || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  const idOf = (node) => node.getAttribute?.("id") ?? null;
  const unused = [...old.childNodes];
  const pairs = [...fresh.childNodes].map((wanted) => {
    const place = unused.findIndex((node) => node.nodeName === wanted.nodeName && idOf(node) === idOf(wanted));
    return [place < 0 ? null : unused.splice(place, 1)[0], wanted];
  });
  for (const node of unused) {
    node.remove();
    keepUnsentNotes(node);
  }
  pairs.forEach(([kept, wanted], place) => {
    if (old.childNodes[place] !== (kept ?? wanted)) old.insertBefore(kept ?? wanted, old.childNodes[place] ?? null);
    if (kept) renew(kept, wanted);
    else if (wanted.matches?.(".problem, .flag, .chip.alarm")) hideFlash();
  });
  if (old.dataset.held !== heldBefore) followController(old, heldBefore);
}

async function refresh() {
  const chart = document.querySelector(".chart");
  const drawnWidth = chart?.querySelector("svg").viewBox.baseVal.width;
  const width = Math.min(Math.max(chart?.clientWidth ?? 0, 260), 1200);
  const wantsPlot = Date.now() - plotAt > PLOT_EVERY_MS || (chart && Math.abs(drawnWidth - width) > 60);
  const headers = { Accept: "text/html", "X-Refresh": wantsPlot ? "all" : "values", ...(chart && { "X-Width": width }) };
  if (wantsPlot) plotAt = Date.now();
  // The origin holds no password, which a wall display may have in its address, and which fetch refuses.
  const address = new URL(document.body.dataset.here, location.origin + location.pathname);
  const response = await fetch(address, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  // The login has ended, the room is gone, or a step of the set-up is over.
  if (response.redirected || [401, 403, 404].includes(response.status)) return location.replace(address);
  // The config file has got a mistake. The gateway answers, and what was typed must stay.
  if (response.status === 400) return document.querySelectorAll("[data-live]").forEach((part) => part.classList.add("outdated"));
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok || page.body.classList.contains("stale")) throw new Error("stale");
  for (const part of document.querySelectorAll("[data-live], [data-follows]")) {
    const fresh = page.getElementById(part.id);
    if (!fresh) continue;
    renew(part, fresh);
    part.dispatchEvent(new Event("renewed", { bubbles: true }));
  }
  document.title = page.title;
  freshAt = Date.now();
  markStale(false);
}

async function keepFresh() {
  if (!document.querySelector("[data-here] [data-live]")) return;
  if (!document.hidden || Date.now() - freshAt > PLOT_EVERY_MS) await refresh().catch(() => markStale(true));
  setTimeout(keepFresh, EVERY_MS);
}

// A phone that wakes up shows the old page until the next fetch is answered.
document.addEventListener("visibilitychange", () => {
  if (document.hidden || !document.querySelector("[data-here] [data-live]")) return;
  const doubt = setTimeout(() => markStale(Date.now() - freshAt > EVERY_MS + TIMEOUT_MS), 500);
  refresh().then(() => clearTimeout(doubt), () => markStale(true));
});

document.addEventListener("click", (event) => {
  if (event.target.closest("[data-back]") && history.length > 1) {
    event.preventDefault();
    history.back();
  }
  const stepper = event.target.closest("[data-add]");
  if (stepper) {
    const input = stepper.parentElement.querySelector("input");
    const { min = -Infinity, max = Infinity, decimals, mark } = input.dataset;
    const sum = Number(input.value.replace(",", ".")) + Number(stepper.dataset.add);
    if (!Number.isNaN(sum)) input.value = Math.min(Math.max(sum, min), max).toFixed(decimals).replace(".", mark);
    markEdited(input);
  }
});

document.addEventListener("input", (event) => {
  if (event.target.matches("[data-held]")) markEdited(event.target);
  // A question or a result is about the form as it was sent.
  for (const part of document.querySelectorAll("[data-outdated-by-typing]")) part.classList.add("outdated");
});

// A second tap must not send a form twice. One whose answer never came can be sent again after a while.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post" || form.hasAttribute("data-downloads")) return;
  if (form.ariaBusy === "true" && Date.now() - sentAt.get(form) < SEND_AGAIN_AFTER_MS) return event.preventDefault();
  form.ariaBusy = "true";
  sentAt.set(form, Date.now());
});
addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});

// After this, coming back to the answer to a form opens its address afresh. A browser would else want to send it again.
history.replaceState(null, "");

if (document.querySelector("[data-live]")) setTimeout(hideFlash, FLASH_MS);
setTimeout(keepFresh, document.querySelector(".chart") ? 0 : EVERY_MS);

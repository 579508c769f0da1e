// The settings work without this script. It hides what does not apply, and follows a reload.
const ASK_EVERY_MS = 400;

// An input marked data-opens shows the element of that id while it is chosen.
function showWhatApplies() {
  for (const input of document.querySelectorAll("[data-opens]")) {
    document.getElementById(input.dataset.opens).hidden = !input.checked;
  }
  for (const input of document.querySelectorAll("[data-needed-if-ticked]")) {
    input.required = input.closest("section").querySelector("[type=checkbox]").checked;
  }
}

// Whoever names a controller, or chooses its model, wants it watched.
function tickWhatIsNamed(event) {
  const box = event.target.closest(".found")?.querySelector("[type=checkbox]");
  if (!box || event.target === box || !event.target.value) return;
  box.checked = true;
  showWhatApplies();
}

function offerBrowsersZone(select) {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if ([...select.options].some((option) => option.value === zone)) select.value = zone;
}

// While the page's process restarts, nothing answers, or a proxy answers 502.
async function followReload(panel) {
  const address = new URL(panel.dataset.state, location.origin + location.pathname);
  const options = { headers: { Accept: "text/html" }, signal: AbortSignal.timeout(5000) };
  const response = await fetch(address, options).catch(() => null);
  if (!response || response.status === 202 || response.status >= 500) {
    return setTimeout(followReload, ASK_EVERY_MS, panel);
  }
  if (response.status === 409) return location.replace(address);
  const form = panel.querySelector("form");
  if (form) form.submit();
  else location.replace(panel.querySelector("a")?.href ?? location.href);
}

addEventListener("pageshow", showWhatApplies);
document.addEventListener("change", showWhatApplies);
document.addEventListener("input", tickWhatIsNamed);
showWhatApplies();
document.querySelectorAll("[data-browsers-zone]").forEach(offerBrowsersZone);
document.querySelectorAll("#applying").forEach(followReload);

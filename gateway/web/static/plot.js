// The server draws the plot. This adds the value under a finger, the mouse or the arrow keys, and zooming by a drag.
const SHORTEST_DRAG_PX = 12;
let chosen = -1;
let chosenTime = null;
let dragFrom = null;

const plotOf = (chart) => JSON.parse(chart.dataset.plot);
const zoomLink = (chart, start, stop) => `${chart.dataset.zoom}from=${Math.round(start)}&to=${Math.round(stop)}#plot`;

function timeAt(chart, clientX) {
  const { left, right, width, start, stop } = plotOf(chart);
  const box = chart.getBoundingClientRect();
  const share = (((clientX - box.left) * width) / box.width - left) / (right - left);
  return start + Math.min(Math.max(share, 0), 1) * (stop - start);
}

function choose(chart, index) {
  const { points, width, height, start, stop } = plotOf(chart);
  if (!points.length) return;
  chosen = Math.min(Math.max(index, 0), points.length - 1);
  const [time, x, y, label] = points[chosen];
  chosenTime = time;
  const cursor = chart.querySelector(".cursor");
  cursor.hidden = false;
  cursor.style.cssText = `left: ${(100 * x) / width}%; top: ${(100 * y) / height}%`;
  document.querySelector(".readout").textContent = label;
  const reach = (stop - start) / 6;
  document.querySelector("[data-step=plus]").href = zoomLink(chart, time - reach, time + reach);
}

function chooseNearest(chart, time) {
  const distances = plotOf(chart).points.map(([each]) => Math.abs(each - time));
  choose(chart, distances.indexOf(Math.min(...distances)));
}

function follow(event) {
  const chart = event.target.closest?.(".chart");
  if (!chart) return;
  chooseNearest(chart, timeAt(chart, event.clientX));
  if (event.type === "pointerdown" && event.pointerType === "mouse" && event.button === 0) {
    dragFrom = event.clientX;
    chart.setPointerCapture(event.pointerId);
  }
  const selection = chart.querySelector(".selection");
  selection.hidden = dragFrom === null;
  const left = Math.min(dragFrom, event.clientX) - chart.getBoundingClientRect().left;
  selection.style.cssText = `left: ${left}px; width: ${Math.abs(event.clientX - dragFrom)}px`;
}

document.addEventListener("pointerdown", follow);
document.addEventListener("pointermove", follow);
document.addEventListener("pointerup", (event) => {
  const chart = document.querySelector(".chart");
  if (dragFrom !== null && Math.abs(event.clientX - dragFrom) > SHORTEST_DRAG_PX) {
    location.assign(zoomLink(chart, timeAt(chart, dragFrom), timeAt(chart, event.clientX)));
  }
  dragFrom = null;
});
document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && event.target.matches(".chart")) choose(event.target, chosen + step);
});
// A refresh draws the plot anew, and would otherwise take away the value that somebody is reading.
document.addEventListener("renewed", (event) => {
  const chart = event.target.querySelector(".chart");
  if (chart && chosenTime !== null && chosenTime >= plotOf(chart).start) chooseNearest(chart, chosenTime);
});

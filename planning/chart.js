// One item's chart: its sales, stock-outs and promotions, then the forecast with its range.
"use strict";

const CHART = { height: 200, left: 46, right: 8, top: 18, bottom: 166, narrowest: 300, pixelsPerPeriod: 3 };
const COLOURS = {
  sales: "#6b9fc4", lost: "#f0a868", out: "#b3261e", promotion: "#e6dcf5", mean: "#00694d", range: "#a8dfcd",
  grid: "#e2e6eb", ink: "#59636f",
};
// The tops of an axis, over a power of ten. Their halves are round too.
const ROUND_STEPS = [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10];
// A sale beyond this many times the forecast and nearly all other sales is drawn cut off, or it would flatten them.
const FREAK = 4;

function figure(value) {
  return value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

function shape(parent, tag, attributes, text = "") {
  const made = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

// The top of the vertical axis, for these past and coming figures.
function axisTop(past, coming) {
  const sold = past.filter((value) => value > 0).sort((a, b) => a - b);
  const usual = Math.max(sold[Math.floor(0.95 * (sold.length - 1))] ?? 0, ...coming);
  const highest = Math.max(usual, ...sold.filter((value) => value <= FREAK * usual)) || 1;
  const power = 10 ** Math.floor(Math.log10(highest));
  return power * (ROUND_STEPS.find((step) => step * power >= highest) ?? 10);
}

// What a place in a chart shows, in words. `periods` has the labels of all the page's periods.
function describePlace(chart, periods, place) {
  const ahead = place - chart.sales.length;
  const parts = [];
  if (ahead < 0) {
    parts.push(chart.sales[place] === null ? "closed, or not recorded" : `sold ${figure(chart.sales[place])}`);
    const out = chart.out.indexOf(place);
    if (out >= 0) parts.push(`sold out, with a demand of about ${figure(chart.wanted[out] ?? 0)}`);
  } else if (chart.mean[ahead] === null) {
    parts.push("closed");
  } else {
    parts.push(`forecast ${figure(chart.mean[ahead])}, likely ${figure(chart.low[ahead])} to ${figure(chart.high[ahead])}`);
  }
  if (chart.promoted.includes(place)) parts.push("promotion");
  return `${periods[chart.first + place]}: ${parts.join("; ")}`;
}

// Draw into an empty svg element. The pointer and the arrow keys pick a period, which is described in `readout`.
function drawChart(svg, readout, chart, periods, pixels) {
  const width = Math.max(pixels, CHART.narrowest);
  const right = width - CHART.right;
  const now = chart.sales.length;
  const stop = now + chart.mean.length;
  const room = Math.floor((right - CHART.left) / CHART.pixelsPerPeriod);
  const first = Math.max(Math.min(stop - room, now - chart.mean.length), 0);
  const step = (right - CHART.left) / (stop - first);
  const sales = chart.sales.map((value, place) => [place, value]).filter(([place, value]) => place >= first && value > 0);
  const lost = chart.out.map((place, index) => [place, chart.wanted[index]]).filter(([place]) => place >= first);
  const top = axisTop([...sales, ...lost].map(([, value]) => value), [...chart.high, ...chart.mean]);

  const x = (place) => (CHART.left + (place - first + 0.5) * step).toFixed(1);
  const y = (value) => (CHART.bottom - Math.min(value / top, 1) * (CHART.bottom - CHART.top)).toFixed(1);
  const bar = (place, low, high) => `M${x(place)} ${y(low)}V${y(high)}`;
  const path = (name, parts, stroke, thickness, others = {}) =>
    shape(svg, "path", { class: name, d: parts.join(""), stroke, "stroke-width": thickness, fill: "none", ...others });
  const label = (text, at, level, anchor) => shape(svg, "text", { x: at, y: level, "text-anchor": anchor }, text);
  const thickness = Math.min(0.75 * step, 16);

  svg.setAttribute("viewBox", `0 0 ${width} ${CHART.height}`);
  const promoted = chart.promoted.filter((place) => place >= first);
  path("promotion", promoted.map((place) => bar(place, 0, top)), COLOURS.promotion, step + 0.3);
  for (const level of [0, top / 2, top]) {
    path("grid", [`M${CHART.left} ${y(level)}H${right}`], COLOURS.grid, 1);
    const text = level.toLocaleString("en", { notation: level >= 1e5 ? "compact" : "standard", maximumSignificantDigits: 3 });
    label(text, CHART.left - 6, Number(y(level)) + 4, "end");
  }
  path("sales", sales.map(([place, value]) => bar(place, 0, value)), COLOURS.sales, thickness);
  path("lost", lost.map(([place, value]) => bar(place, chart.sales[place], value)), COLOURS.lost, thickness);
  const dots = lost.map(([place]) => `M${x(place)} ${CHART.bottom + 6}h0`);
  path("sold-out", dots, COLOURS.out, Math.min(step, 5), { "stroke-linecap": "round" });
  for (const [place, value] of sales.filter(([, value]) => value > top)) {
    label(`${figure(value)}\u2191`, Number(x(place)) - thickness, CHART.top + 11, "end");
  }

  const open = [...chart.mean.keys()].filter((ahead) => chart.mean[ahead] !== null);
  const ranges = open.map((ahead) => bar(now + ahead, chart.low[ahead], chart.high[ahead]));
  path("range", ranges, COLOURS.range, step + 0.3, { opacity: 0.75 });
  const points = open.map((ahead, index) => `${index ? "L" : "M"}${x(now + ahead)} ${y(chart.mean[ahead])}`);
  path("forecast", points, COLOURS.mean, 2, { "stroke-linejoin": "round" });

  const today = x(now - 0.5);
  path("today", [`M${today} ${CHART.top - 12}V${CHART.bottom}`], COLOURS.ink, 1);
  label("now", today - 4, CHART.top - 5, "end");
  if (chart.lead) {
    const arrival = Number(x(now + chart.lead - 0.5));
    path("arrival", [`M${arrival} ${CHART.top - 12}V${CHART.bottom}`], COLOURS.ink, 1, { "stroke-dasharray": "3 3" });
    label("arrives", Math.min(arrival + 4, width - 38), CHART.top - 5, "start");
  }
  const middle = Math.round((first + stop) / 2);
  label(periods[chart.first + first], CHART.left, CHART.height - 10, "start");
  label(periods[chart.first + middle], x(middle), CHART.height - 10, "middle");
  label(periods[chart.first + stop - 1], right, CHART.height - 10, "end");

  const cursor = path("cursor", [], COLOURS.ink, Math.max(step, 3), { opacity: 0.2 });
  let picked = now;
  const pick = (place) => {
    picked = Math.min(Math.max(place, first), stop - 1);
    cursor.setAttribute("d", bar(picked, 0, top));
    readout.textContent = describePlace(chart, periods, picked);
  };
  const drop = () => {
    cursor.setAttribute("d", "");
    readout.textContent = "";
  };
  svg.addEventListener("pointermove", (event) => {
    const box = svg.getBoundingClientRect();
    pick(first + Math.floor((((event.clientX - box.left) * width) / box.width - CHART.left) / step));
  });
  svg.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!move) return;
    event.preventDefault();
    pick(picked + move);
  });
  svg.addEventListener("focus", () => pick(picked));
  svg.addEventListener("blur", drop);
  svg.addEventListener("pointerleave", drop);
}

// Draws the charts and the network diagram, and sorts the tables.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const CONFIG = { displaylogo: false, responsive: true, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
// Plotly's own reset goes back to a range that it has noted, which may be the zoom that a chart was given by another.
const OVER_TIME = { ...CONFIG, doubleClick: "autosize", modeBarButtonsToRemove: [...CONFIG.modeBarButtonsToRemove, "resetScale2d"] };
// A finger that is dragged over a chart must scroll the page.
const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
const STYLE = { font: { family: "system-ui, sans-serif", size: 12 }, hoverlabel: { namelength: -1 }, dragmode };
const narrowScreen = matchMedia("screen and (max-width: 700px)");
const NARROW = { legendRowHeight: 20, labelLetters: 14 };
const LOADINGS = [
  { below: 50, name: "under 50%, or unrated", color: "#b9c2ca", width: 1 },
  { below: 80, name: "50 to 80%", color: "#6f9fc4", width: 1.6 },
  { below: 99.5, name: "80 to 99.5%", color: "#e59a3b", width: 2.4 },
  { below: Infinity, name: "99.5% or more", color: "#b3362f", width: 3.5 },
];
const COLOURINGS = { vm: "Viridis", price: "Portland" };
const LABEL = { fontSize: 11, letterWidth: 7 };
// By the number of buses in view. A crowded diagram must stay visible between its labels.
const LABELLINGS = [
  { upTo: 40, isNamed: true, most: Infinity, gap: 0 },
  { upTo: 150, isNamed: false, most: Infinity, gap: 0 },
  { upTo: Infinity, isNamed: false, most: 50, gap: 30 },
];
const SIDES = { "top center": [0, -1], "bottom center": [0, 1], "middle right": [1, 0], "middle left": [-1, 0] };

// A long page opens at once, because each picture is drawn only when it comes near, or is printed.
// `draw(isNarrow)` is called again whenever that changes.
function drawWhenNeeded(element, draw) {
  let drawing, drawnNarrow, isPrinting;
  const fit = () => {
    const isNarrow = narrowScreen.matches && !isPrinting;
    if (isNarrow !== drawnNarrow) drawing = Promise.resolve(drawing).then(() => draw(isNarrow));
    drawnNarrow = isNarrow;
    return drawing;
  };
  const observer = new IntersectionObserver((entries) => {
    if (entries.some((entry) => entry.isIntersecting)) fit();
  }, { rootMargin: "300px" });
  observer.observe(element);
  narrowScreen.addEventListener("change", () => drawing && fit());
  // The browser prints once these promises have run, and waits for no timer or frame.
  window.addEventListener("beforeprint", async () => {
    isPrinting = true;
    await fit();
    await Plotly.relayout(element, { width: parseFloat(getComputedStyle(element).getPropertyValue("--printed-width")) });
  });
  window.addEventListener("afterprint", async () => {
    isPrinting = false;
    await fit();
    await Plotly.relayout(element, { width: null, autosize: true });
  });
}

const overTime = new Set();
const UNZOOMED = { "xaxis.autorange": true, "yaxis.autorange": true };
let zoom = UNZOOMED;

function zoomTogether(source, change) {
  if (source.isFollowing) return;
  const range = change["xaxis.range"] ?? [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (range[0] === undefined && !change["xaxis.autorange"]) return;
  zoom = range[0] === undefined ? UNZOOMED : { "xaxis.range": range };
  [...overTime].filter((other) => other !== source).forEach(follow);
}

async function follow(element) {
  element.isFollowing = true;
  await Plotly.relayout(element, structuredClone(zoom));
  element.isFollowing = false;
}

// At the two points of each period: its own value or, of values at the periods' edges, those on either side.
function atBothEnds(values) {
  const isAtEdges = values.length === data.time.edges.length;
  return data.time.x.map((_, point) => values[isAtEdges ? Math.ceil(point / 2) : Math.floor(point / 2)]);
}

function inTime(trace) {
  if (trace.type === "heatmap") return { ...trace, x: data.time.edges };
  return { ...trace, mode: "lines", x: data.time.x, y: atBothEnds(unpacked(trace.y)), text: trace.text && atBothEnds(trace.text) };
}

function timeAxis({ is_dated, edges }, isNarrow) {
  if (is_dated) return { type: "date", hoverformat: "%Y-%m-%d %H:%M", ...(isNarrow && { tickangle: 0, nticks: 5 }) };
  return { title: { text: "period" }, hoverformat: ".0f", dtick: edges.length <= (isNarrow ? 13 : 25) ? 1 : null };
}

// The plot takes the whole width: the legend goes below it, the names of units are cut, and there is no colour bar.
function narrowed(traces, layout) {
  const legendRows = (layout.showlegend ?? traces.length > 1) ? traces.length : 0;
  const longNames = traces.flatMap(({ type, y }) => (type === "heatmap" ? y : [])).filter((name) => name.length > NARROW.labelLetters);
  const labelalias = Object.fromEntries(longNames.map((name) => [name, `${name.slice(0, NARROW.labelLetters - 1)}…`]));
  return [traces.map((trace) => ({ ...trace, showscale: false })), {
    ...layout,
    height: layout.height + NARROW.legendRowHeight * legendRows,
    margin: { ...layout.margin, l: 56, r: 16 },
    legend: { ...layout.legend, orientation: "h", yref: "container", y: 0, maxheight: 0.6 },
    xaxis: { ...layout.xaxis, automargin: true },
    yaxis: { ...layout.yaxis, labelalias },
  }];
}

async function drawChart(element, chart, isNarrow) {
  const margin = { l: 130, r: 190, t: 24, b: 40 };
  const layout = { ...STYLE, hovermode: "x unified", hoverdistance: -1, margin, legend: { traceorder: "reversed" }, ...structuredClone(chart.layout) };
  layout.yaxis = { automargin: true, separatethousands: true, exponentformat: "none", ...layout.yaxis };
  if (chart.is_over_time) layout.xaxis = timeAxis(data.time, isNarrow);
  const traces = chart.is_over_time ? chart.traces.map(inTime) : chart.traces;
  const figure = isNarrow ? narrowed(traces, layout) : [traces, layout];
  element.style.height = `${figure[1].height}px`;
  await Plotly.newPlot(element, ...figure, chart.is_over_time ? OVER_TIME : CONFIG);
  if (!chart.is_over_time) return;
  overTime.add(element);
  if (zoom["xaxis.range"]) await follow(element);
  element.on("plotly_relayout", (change) => zoomTogether(element, change));
}

function unpacked({ bdata }) {
  const text = atob(bdata);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float32Array(bytes.buffer);
}

function branchTraces(network, { x, y, middle_x, middle_y }, loading, flow) {
  const lines = LOADINGS.map(({ name, color, width }) => (
    { name, x: [], y: [], mode: "lines", line: { color, width }, hoverinfo: "skip" }
  ));
  const text = network.branches.map((label, branch) => {
    const [from, to, percent] = [network.start[branch], network.end[branch], loading[branch]];
    const line = lines[LOADINGS.findIndex(({ below }) => (percent || 0) < below)];
    line.x.push(x[from], middle_x[branch], x[to], null);
    line.y.push(y[from], middle_y[branch], y[to], null);
    const share = Number.isNaN(percent) ? "" : `, ${percent.toFixed(1)}% of its rating`;
    return `${label}<br>${flow[branch].toFixed(1)} MVA${share}`;
  });
  const middles = { x: middle_x, y: middle_y, text, mode: "markers", marker: { opacity: 0, size: 2 }, hoverinfo: "text", showlegend: false };
  return [...lines, { ...middles, hoverlabel: { bgcolor: "white" } }];
}

function busSize(network) {
  return Math.max(4, Math.min(13, 150 / Math.sqrt(network.buses.length)));
}

function busTrace(network, { x, y }, now, quantity) {
  const size = busSize(network);
  const feeds = Array.from(now.made, (mw) => mw > 1e-3);
  const text = network.buses.map((label, bus) => (
    `${label}<br>${now.vm[bus].toFixed(4)} p.u., ${now.price[bus].toFixed(2)} $/MWh` +
    `<br>load ${now.load[bus].toFixed(1)} MW, units ${now.made[bus].toFixed(1)} MW`
  ));
  const marker = {
    color: now[quantity], colorscale: COLOURINGS[quantity], ...network.colours[quantity],
    symbol: feeds.map((isSource) => (isSource ? "square" : "circle")), size: feeds.map((isSource) => (isSource ? 1.25 * size : size)),
    opacity: 1, line: { width: 0.5, color: "#1d2730" },
  };
  return { x, y, text, marker, mode: "markers", hoverinfo: "text", showlegend: false };
}

function overlap(a, b) {
  return 2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;
}

// The buses in view, each with a box in pixels.
function busesInView(element, network, { x, y }) {
  const { xaxis, yaxis } = element._fullLayout;
  const size = 1.25 * busSize(network);
  const isWithin = (value, [low, high]) => low <= value && value <= high;
  return network.largest_first
    .filter((bus) => isWithin(x[bus], xaxis.range) && isWithin(y[bus], yaxis.range))
    .map((bus) => ({ bus, x: xaxis.l2p(x[bus]), y: yaxis.l2p(y[bus]), width: size, height: size }));
}

// Each label takes a side of its bus where it covers no other label and, if it can, no bus.
function placedLabels(network, marks) {
  const { isNamed, most, gap } = LABELLINGS.find(({ upTo }) => marks.length <= upTo);
  const labels = [];
  for (const mark of marks) {
    const text = `${network.bus_numbers[mark.bus]} ${isNamed ? network.bus_names[mark.bus] : ""}`.trim();
    const [width, height] = [LABEL.letterWidth * text.length, LABEL.fontSize + 3];
    const free = Object.entries(SIDES)
      .map(([side, [right, down]]) => (
        { bus: mark.bus, text, side, width, height, x: mark.x + right * (width + mark.width) / 2, y: mark.y + down * (height + mark.height) / 2 }
      ))
      .filter((label) => !labels.some((other) => overlap({ ...label, width: width + gap, height: height + gap }, other)));
    if (free.length) labels.push(free.find((label) => !marks.some((other) => other !== mark && overlap(label, other))) ?? free[0]);
    if (labels.length === most) break;
  }
  return labels;
}

// Plotly sets a text off by its marker's size, so each has an unseen one.
function labelTrace(network) {
  const marker = { size: busSize(network), opacity: 0 };
  const textfont = { size: LABEL.fontSize, color: "#1d2730" };
  return { x: [], y: [], mode: "markers+text", marker, textfont, hoverinfo: "skip", showlegend: false };
}

function labelBuses(element, network, numbers) {
  const labels = placedLabels(network, busesInView(element, network, numbers));
  const each = (value) => [labels.map(value)];
  return Plotly.restyle(element, {
    x: each(({ bus }) => numbers.x[bus]), y: each(({ bus }) => numbers.y[bus]),
    text: each(({ text }) => text), textposition: each(({ side }) => side),
  }, element.data.length - 1);
}

async function drawNetwork(element, network, form) {
  const numbers = Object.fromEntries(Object.entries(network.numbers).map(([name, packed]) => [name, unpacked(packed)]));
  const draw = async () => {
    const period = Number(form.period.value);
    const inPeriod = (name, count) => numbers[name].subarray(period * count, (period + 1) * count);
    const branches = network.branches.length;
    const now = Object.fromEntries(["vm", "price", "made", "load"].map((name) => [name, inPeriod(name, network.buses.length)]));
    const traces = [
      ...branchTraces(network, numbers, inPeriod("loading", branches), inPeriod("flow", branches)),
      busTrace(network, numbers, now, form.quantity.value),
      labelTrace(network),
    ];
    form.when.value = `period ${network.periods[period]}`;
    await Plotly.react(element, traces, {
      ...STYLE, hovermode: "closest", uirevision: "kept", margin: { l: 0, r: 0, t: 24, b: 0 },
      legend: { orientation: "h" }, xaxis: { visible: false }, yaxis: { visible: false },
    }, CONFIG);
    await labelBuses(element, network, numbers);
  };
  let frame;
  form.addEventListener("input", () => {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(draw);
  });
  await draw();
  element.on("plotly_relayout", () => labelBuses(element, network, numbers));
}

function sortBy(heading) {
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  const body = heading.closest("table").tBodies[0];
  const text = (row) => row.cells[heading.cellIndex].textContent;
  const number = (row) => parseFloat(text(row).replaceAll(",", ""));
  const naturally = new Intl.Collator("en", { numeric: true }).compare;
  const lowestIfEmpty = (value) => (Number.isNaN(value) ? -Number.MAX_VALUE : value);
  const compare = heading.classList.contains("text")
    ? (a, b) => naturally(text(a), text(b))
    : (a, b) => lowestIfEmpty(number(a)) - lowestIfEmpty(number(b));
  body.append(...[...body.rows].sort((a, b) => sign * compare(a, b)));
  heading.closest(".scroll").scrollTop = 0;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
}

document.querySelectorAll(".chart").forEach((element, index) => drawWhenNeeded(element, (isNarrow) => drawChart(element, data.charts[index], isNarrow)));
document.querySelectorAll(".of-scenario").forEach((element, index) => {
  const choice = document.getElementById("choice").scenario;
  const draw = (isNarrow) => drawChart(element, data.scenarios[choice.selectedIndex][index], isNarrow);
  drawWhenNeeded(element, draw);
  choice.addEventListener("change", () => draw(narrowScreen.matches));
});
if (data.network) {
  const element = document.getElementById("network");
  let drawing;
  drawWhenNeeded(element, () => (drawing ??= drawNetwork(element, data.network, document.getElementById("view"))));
}
document.querySelectorAll("th").forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));

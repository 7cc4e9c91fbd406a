"use strict";
// The matrix, the graph and the correlograms, drawn by Plotly.

const COLOURS = { "1": "#D55E00", "-1": "#0072B2", "0": "#009E73" };
const GREY = "#9a9a9a", STIMULUS = "#CC79A7";
const MOST_ARROWS = 1000, MOST_SQUARES = 1500, SMALLEST_SQUARE = 3, MOST_LABELS = 40;
const CLASS_STYLES = [["#222", "triangle-up"], ["#009E73", "circle"], ["#CC79A7", "square"], ["#E69F00", "diamond"], ["#56B4E9", "cross"], ["#888", "x"], ["#009E73", "star"], ["#222", "circle-open"]];
const CONFIG = { responsive: true, displayModeBar: false };

// Plotly reads tags in labels.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const shortened = (text) => literal(text.length > 14 ? `${text.slice(0, 13)}…` : text);
const pairName = (data, pair) => `${data.units[pair.pre]} → ${data.units[pair.post]}`;
const axis = (text, more) => ({ title: { text, standoff: 6 }, automargin: true, zeroline: false, ...more });

function draw(id, traces, layout) {
  const common = { margin: { l: 10, r: 10, t: 10, b: 10 }, showlegend: false, hovermode: "closest", font: { family: "system-ui, sans-serif" } };
  return Plotly.react(id, traces, { ...common, ...layout }, CONFIG);
}

function choosable(data, pairs) {
  return { mode: "markers", hoverinfo: "text", text: pairs.map((pair) => literal(pairName(data, pair))), customdata: pairs.map((pair) => pair.index) };
}

async function drawMatrix(data, calls, units) {
  const n = units.length, step = Math.ceil(n / 20), places = new Map(units.map((unit, at) => [unit, at]));
  const tickvals = units.map((_, index) => index).filter((index) => index % step === 0);
  const ticks = { tickvals, ticktext: tickvals.map((index) => shortened(data.units[units[index]])), showline: true, mirror: true, linecolor: GREY };
  const sizes = calls.map((pair) => Math.abs(pair.weight)).sort((a, b) => a - b);
  const limit = sizes[Math.floor(0.95 * (sizes.length - 1))] ?? 1;
  const side = Math.min(document.getElementById("matrix").clientWidth - 130, 400);
  const colours = { colorscale: [[0, "#004a75"], [0.499, "#9fd0ee"], [0.501, "#f6c9a3"], [1, "#a84300"]], colorbar: { title: { text: "weight" }, thickness: 12 } };
  const whole = [[-0.5, n - 0.5], [n - 0.5, -0.5]], plot = document.getElementById("matrix");
  const placeOf = (pair) => [places.get(pair.post), places.get(pair.pre)];
  const squares = (pairs, span) => ({
    ...choosable(data, pairs), x: pairs.map((pair) => placeOf(pair)[0]), y: pairs.map((pair) => placeOf(pair)[1]),
    marker: { symbol: "square", size: Math.min(Math.max(side / span - 1, SMALLEST_SQUARE), 40), color: pairs.map((pair) => pair.weight), cmin: -limit, cmax: limit, ...colours },
  });
  const inView = (ranges) => {
    const bounds = ranges.map((range) => [Math.min(...range), Math.max(...range)]);
    const pairs = calls.filter((pair) => placeOf(pair).every((place, k) => place >= bounds[k][0] && place <= bounds[k][1]));
    if (pairs.length <= MOST_SQUARES) return squares(pairs, Math.max(...bounds.map(([low, high]) => high - low)));
    return { ...strongestInCells(data, pairs, placeOf, bounds, Math.floor(side / SMALLEST_SQUARE)), zmin: -limit, zmax: limit, ...colours };
  };
  const show = (ranges) => {
    const [x, y] = ranges.map((range) => ({ ...ticks, range: [...range] }));
    return draw("matrix", [calls.length > MOST_SQUARES ? inView(ranges) : squares(calls, n)], { xaxis: axis("target", x), yaxis: axis("source", y) });
  };
  await show(whole);
  plot.removeAllListeners("plotly_relayout");
  if (calls.length > MOST_SQUARES) {
    plot.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) show(whole);
      else if (Object.keys(change).some((key) => key.includes(".range"))) show([plot.layout.xaxis.range, plot.layout.yaxis.range]);
    });
  }
  return plot;
}

// A square for each of many thousand calls takes seconds to draw, so until a zoom they are one picture.
function strongestInCells(data, pairs, placeOf, bounds, mostCells) {
  const firsts = bounds.map(([low]) => Math.ceil(low)), counts = bounds.map(([, high], k) => Math.floor(high) - firsts[k] + 1);
  const sizes = counts.map((count) => Math.ceil(count / Math.max(mostCells, 1)));
  const cells = Array.from({ length: Math.ceil(counts[1] / sizes[1]) }, () => Array(Math.ceil(counts[0] / sizes[0])).fill(null));
  for (const pair of pairs) {
    const [column, row] = placeOf(pair).map((place, k) => Math.floor((place - firsts[k]) / sizes[k]));
    if (Math.abs(pair.weight) >= Math.abs(cells[row][column]?.weight ?? 0)) cells[row][column] = pair;
  }
  const each = (value) => cells.map((row) => row.map((pair) => pair && value(pair)));
  return {
    type: "heatmap", x0: firsts[0] + (sizes[0] - 1) / 2, dx: sizes[0], y0: firsts[1] + (sizes[1] - 1) / 2, dy: sizes[1], hoverinfo: "text", hoverongaps: false,
    z: each((pair) => pair.weight), text: each((pair) => literal(pairName(data, pair))), customdata: each((pair) => pair.index),
  };
}

function arrowTraces(data, pairs, colour) {
  const along = (k, shares) => pairs.flatMap(({ pre, post }) => {
    const [from, to] = [data.places[pre][k], data.places[post][k]];
    return shares.map((share) => (share === null ? null : from + share * (to - from)));
  });
  const points = (...shares) => ({ x: along(0, shares), y: along(1, shares), showlegend: false });
  // A head takes its direction from an unseen point at its source.
  const atHeads = (values, blank) => values.flatMap((value) => [blank, value]);
  const { text, customdata } = choosable(data, pairs), size = pairs.length > 200 ? 6 : 11;
  return [
    { ...points(0, 1, null), mode: "lines", hoverinfo: "skip", line: { color: colour, width: pairs.length > 200 ? 0.4 : 1 } },
    {
      ...points(0, 0.7), mode: "markers", hoverinfo: atHeads(pairs.map(() => "text"), "skip"), text: atHeads(text, ""), customdata: atHeads(customdata, null),
      marker: { symbol: "arrow", angleref: "previous", size: atHeads(pairs.map(() => size), 0), color: colour, opacity: 1, line: { width: 0 } },
    },
  ];
}

function nodeTraces(data, units) {
  const isFew = units.length <= MOST_LABELS, names = [...new Set(units.map((unit) => data.classes?.[unit] ?? null))];
  const isColoured = data.classes && names.length <= CLASS_STYLES.length;
  return (isColoured ? names : [null]).map((name, at) => {
    const own = units.filter((unit) => !isColoured || data.classes[unit] === name), [color, symbol] = isColoured ? CLASS_STYLES[at] : ["#555", "circle"];
    return {
      x: own.map((unit) => data.places[unit][0]), y: own.map((unit) => data.places[unit][1]), mode: isFew ? "markers+text" : "markers", cliponaxis: false,
      text: own.map((unit) => shortened(data.units[unit])), textposition: "top center", hoverinfo: "text", marker: { color, symbol, size: isFew ? 8 : isColoured ? 6 : 4 },
      name: shortened(name ?? "no class"), showlegend: Boolean(isColoured),
    };
  });
}

function drawGraph(data, calls, units) {
  const shown = calls.slice(0, MOST_ARROWS), titles = units.length === data.units.length ? data.titles : [];
  const arrows = [1, -1].flatMap((sign) => arrowTraces(data, shown.filter((pair) => pair.sign === sign), COLOURS[sign]));
  document.getElementById("graph-caption").textContent =
    (data.isMeasured ? "Units at their electrodes." : "Units on a circle: their positions are not known.") +
    (shown.length < calls.length ? ` The ${MOST_ARROWS} surest connections.` : "");
  const [width, height] = [0, 1].map((k) => units.map((unit) => data.places[unit][k])).map((along) => Math.max(...along) - Math.min(...along));
  // A probe is far longer than it is wide, and is stretched to show its sites.
  const scale = Math.max(width, height) < 3 * Math.min(width, height) ? { scaleanchor: "x" } : {};
  const axes = data.isMeasured && !data.titles.length
    ? { xaxis: axis(`x${data.lengthUnit}`), yaxis: axis(`y${data.lengthUnit}`, scale) }
    : { xaxis: { visible: false }, yaxis: { visible: false, ...scale } };
  const annotations = titles.map(([name, x, y]) => ({ text: shortened(name), x, y, showarrow: false, yanchor: "bottom", font: { color: "#595959" } }));
  return draw("graph", [...nodeTraces(data, units), ...arrows], { ...axes, annotations, showlegend: Boolean(data.classes), legend: { orientation: "h", y: 1.08 } });
}

function summed(steps, unit) {
  let level = 0;
  return steps.map((step) => unit * (level += step));
}

function drawCorrelograms(data, pair) {
  const bars = (x, y) => ({ type: "bar", x, y, marker: { color: GREY, line: { width: 0 } }, name: "counts", showlegend: false });
  const curve = (name) => JSON.parse(data[name][pair.index]), synapse = data.isNetwork && curve("synapses");
  const traces = [bars(data.lags, curve("counts"))];
  if (data.isNetwork) {
    const unit = data.curveUnits[pair.index], baseline = summed(curve("baselineSteps"), unit);
    const fitted = baseline.map((value, bin) => value + unit * synapse[bin]);
    const line = (y, name, color, width) => ({ x: data.lags, y, name, mode: "lines", line: { color, width } });
    traces.push(line(fitted, pair.sign ? "with the synapse" : "best kernel, not called", COLOURS[pair.sign], 2), line(baseline, "baseline", "#000", 1));
    if (data.stimulusSteps) traces.push(line(summed(curve("stimulusSteps"), unit), "the stimulus alone", STIMULUS, 2));
    document.getElementById("by-events").hidden = !data.quiet;
    document.getElementById("no-events").hidden = Boolean(data.quiet);
    if (data.quiet) {
      const outside = curve("quiet"), inside = curve("counts").map((count, bin) => count - outside[bin]);
      for (const [id, counts] of [["outside-events", outside], ["inside-events", inside]]) {
        draw(id, [bars(data.lags, counts)], { bargap: 0, xaxis: axis("lag (ms)", { range: [-30, 30] }), yaxis: axis("", { rangemode: "nonnegative" }) });
      }
    }
  }
  const width = Number((data.lags[1] - data.lags[0]).toPrecision(2)), legend = { orientation: "h", y: 1.12 };
  draw("correlogram", traces, { bargap: 0, showlegend: data.isNetwork, legend, xaxis: axis("lag of the target after the source (ms)", { range: [-30, 30] }), yaxis: axis(`count per ${width} ms`) });
  for (const end of ["pre", "post"]) {
    const own = data.autocorrelograms[pair[end]];
    draw(`auto-${end}`, [bars(data.lags, [...[...own].reverse(), ...own])], { bargap: 0, xaxis: axis("lag (ms)"), yaxis: axis("") });
  }
}

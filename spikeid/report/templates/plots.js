"use strict";
// The matrix, the graph and the correlograms, drawn by Plotly.

const COLOURS = { "1": "#D55E00", "-1": "#0072B2", "0": "#009E73" };
const GREY = "#9a9a9a", STIMULUS = "#CC79A7";
const MOST_ARROWS = 1500, MOST_LABELS = 40;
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

function drawMatrix(data, calls, units) {
  const n = units.length, step = Math.ceil(n / 20), places = new Map(units.map((unit, at) => [unit, at]));
  const tickvals = units.map((_, index) => index).filter((index) => index % step === 0);
  const ticks = { tickvals, ticktext: tickvals.map((index) => shortened(data.units[units[index]])), showline: true, mirror: true, linecolor: GREY };
  const sizes = calls.map((pair) => Math.abs(pair.weight)).sort((a, b) => a - b);
  const limit = sizes[Math.floor(0.95 * (sizes.length - 1))] ?? 1;
  const side = Math.min(document.getElementById("matrix").clientWidth - 130, 400);
  const marker = {
    symbol: "square", size: Math.min(Math.max(side / n - 1, 3), 40), color: calls.map((pair) => pair.weight), cmin: -limit, cmax: limit,
    colorscale: [[0, "#004a75"], [0.499, "#9fd0ee"], [0.501, "#f6c9a3"], [1, "#a84300"]], colorbar: { title: { text: "weight" }, thickness: 12 },
  };
  const squares = { ...choosable(data, calls), x: calls.map((pair) => places.get(pair.post)), y: calls.map((pair) => places.get(pair.pre)), marker };
  return draw("matrix", [squares], { xaxis: axis("target", { ...ticks, range: [-0.5, n - 0.5] }), yaxis: axis("source", { ...ticks, range: [n - 0.5, -0.5] }) });
}

function arrowTraces(data, pairs, colour) {
  // Each arrow is four points: its source, its head, its target and a gap.
  const along = (k) => pairs.flatMap(({ pre, post }) => {
    const [from, to] = [data.places[pre][k], data.places[post][k]];
    return [from, from + 0.7 * (to - from), to, null];
  });
  const atHeads = (values, blank) => values.flatMap((value) => [blank, value, blank, blank]);
  const { text, customdata } = choosable(data, pairs), size = pairs.length > 200 ? 6 : 11;
  return {
    x: along(0), y: along(1), mode: "lines+markers", line: { color: colour, width: pairs.length > 200 ? 0.4 : 1 },
    hoverinfo: atHeads(pairs.map(() => "text"), "skip"), text: atHeads(text, ""), customdata: atHeads(customdata, null),
    marker: { symbol: "arrow", angleref: "previous", size: atHeads(pairs.map(() => size), 0), color: colour, opacity: 1, line: { width: 0 } },
  };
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
  const arrows = [1, -1].map((sign) => ({ ...arrowTraces(data, shown.filter((pair) => pair.sign === sign), COLOURS[sign]), showlegend: false }));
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
  const traces = [bars(data.lags, data.counts[pair.index])];
  if (data.isNetwork) {
    const unit = data.curveUnits[pair.index], baseline = summed(data.baselineSteps[pair.index], unit);
    const fitted = baseline.map((value, bin) => value + unit * data.synapses[pair.index][bin]);
    const line = (y, name, color, width) => ({ x: data.lags, y, name, mode: "lines", line: { color, width } });
    traces.push(line(fitted, pair.sign ? "with the synapse" : "best kernel, not called", COLOURS[pair.sign], 2), line(baseline, "baseline", "#000", 1));
    if (data.stimulusSteps) traces.push(line(summed(data.stimulusSteps[pair.index], unit), "the stimulus alone", STIMULUS, 2));
    document.getElementById("by-events").hidden = !data.quiet;
    document.getElementById("no-events").hidden = Boolean(data.quiet);
    if (data.quiet) {
      const outside = data.quiet[pair.index], inside = data.counts[pair.index].map((count, bin) => count - outside[bin]);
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

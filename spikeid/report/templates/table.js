"use strict";
// The table of pairs, and what choosing one of them shows.

const ROWS_ON_PAGE = 15;
const KINDS = {
  "all calls": (pair) => pair.sign !== 0,
  "excitatory": (pair) => pair.sign > 0,
  "inhibitory": (pair) => pair.sign < 0,
  "suspect pairs": (pair) => pair.flag !== "",
  "best pairs not called": (pair) => pair.sign === 0 && pair.flag === "",
  [TO_REVIEW]: (pair) => pair.sign !== 0 || pair.flag !== "",
};
const COLUMNS = { pre: "source", post: "target", sign: "sign", weight: "weight", efficacy: "efficacy", delay_ms: "delay (ms)", tau_ms: "τ (ms)", q_value: "q", flag: "flag", mark: "mark" };
const SIGNS = { "1": "excites", "-1": "inhibits", "0": "not called" };

const byId = (id) => document.getElementById(id);
const figure = (value) => (value === null ? "" : String(Number(value.toPrecision(3))));
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

function cellText(data, pair, key) {
  if (key === "pre" || key === "post") return data.units[pair[key]];
  if (key === "sign") return SIGNS[pair.sign] ?? "";
  if (key === "q_value" && pair.q_value !== null) return pair.q_value < 1e-4 ? "<0.0001" : pair.q_value.toPrecision(2);
  return key === "flag" || key === "mark" ? pair[key] : figure(pair[key]);
}

function estimatesText(data, pair) {
  const interval = pair.weight_low === null ? "" : ` (95 %: ${figure(pair.weight_low)} to ${figure(pair.weight_high)})`;
  const named = ["efficacy", "delay_ms", "tau_ms", "q_value"].filter((key) => pair[key] !== null);
  const limit = pair.sign === 0 && pair.flag === "" ? ` An efficacy of ${figure(pair.detectable_efficacy)} would probably have been found.` : "";
  const apart = pair.distance_um === null ? "" : ` The units are ${figure(pair.distance_um)} µm apart.`;
  return [`Weight ${figure(pair.weight)}${interval}`, ...named.map((key) => `${COLUMNS[key]} ${cellText(data, pair, key)}`)].join(", ") + "." + apart + limit;
}

class PairTable {
  constructor(data) {
    Object.assign(this, { data, page: 0, sortKey: null, direction: 1, chosen: null, well: null, hasReaderChosen: false, marks: data.isNetwork ? new Marks(data) : null });
    byId("kind").append(...Object.entries(KINDS).map(([value, test]) => element("option", { value, textContent: `${value} (${data.pairs.filter(test).length})` })));
    byId("kind").value = data.pairs.some(KINDS["all calls"]) ? "all calls" : data.pairs.some(KINDS["best pairs not called"]) ? "best pairs not called" : "suspect pairs";
    for (const id of ["kind", "filter"]) byId(id).addEventListener("input", () => this.turnTo(0));
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    byId("show-suspects")?.addEventListener("click", () => {
      byId("kind").value = "suspect pairs";
      this.turnTo(0);
    });
  }

  rows() {
    const { data, sortKey: key } = this, parts = byId("filter").value.toLowerCase().split(/\s+>\s*|\s*→\s*/).map((part) => part.trim());
    // A unit's whole name finds that unit alone, so that "1" leaves out "10".
    const names = data.units.map((name) => name.toLowerCase());
    const [first, second] = parts.map((part) => (names.includes(part) ? (unit) => names[unit] === part : (unit) => names[unit].includes(part)));
    const matches = second ? (pair) => first(pair.pre) && second(pair.post) : (pair) => first(pair.pre) || first(pair.post);
    const rows = data.pairs.filter(KINDS[byId("kind").value]).filter(matches).filter((pair) => this.well === null || data.wells[pair.pre] === this.well);
    for (const pair of rows) pair.mark = this.marks?.of(pair) ?? "";
    if (byId("kind").value === TO_REVIEW) rows.sort(reviewOrder);
    const collator = new Intl.Collator("en", { numeric: true });
    const order = ["pre", "post", "flag", "mark"].includes(key)
      ? (a, b) => collator.compare(cellText(data, a, key), cellText(data, b, key))
      : (a, b) => a[key] - b[key];
    return key ? rows.sort((a, b) => this.direction * order(a, b)) : rows;
  }

  turnTo(page) {
    const rows = this.rows(), first = page * ROWS_ON_PAGE, shown = rows.slice(first, first + ROWS_ON_PAGE);
    const keys = Object.keys(COLUMNS).filter((key) => !rows.length || rows.some((pair) => pair[key] !== null && pair[key] !== ""));
    this.page = page;
    byId("connections").tHead.replaceChildren(element("tr"));
    byId("connections").tHead.firstChild.append(...keys.map((key) => this.header(key)));
    byId("connections").tBodies[0].replaceChildren(...shown.map((pair) => this.row(pair, keys)));
    byId("count").textContent = rows.length ? `${first + 1} to ${first + shown.length} of ${rows.length}` : "No pair to show.";
    byId("previous").disabled = page === 0;
    byId("next").disabled = first + ROWS_ON_PAGE >= rows.length;
    this.onChange?.();
  }

  reveal(pair) {
    this.turnTo(Math.floor(Math.max(this.rows().indexOf(pair), 0) / ROWS_ON_PAGE));
    if (pair) this.choose(pair, true);
  }

  header(key) {
    const cell = element("th");
    if (key === this.sortKey) cell.setAttribute("aria-sort", this.direction > 0 ? "ascending" : "descending");
    cell.append(element("button", { textContent: COLUMNS[key] }));
    cell.onclick = () => {
      this.direction = key === this.sortKey ? -this.direction : 1;
      this.sortKey = key;
      this.turnTo(0);
    };
    return cell;
  }

  row(pair, keys) {
    const row = element("tr", { tabIndex: 0, className: pair === this.chosen ? "chosen" : "", onclick: () => this.choose(pair, true) });
    row.dataset.index = pair.index;
    row.onkeydown = (event) => event.key === "Enter" && this.choose(pair, true);
    row.append(...keys.map((key) => element("td", { textContent: cellText(this.data, pair, key), title: cellText(this.data, pair, key), className: key === "sign" && pair.sign ? SIGNS[pair.sign] : "" })));
    return row;
  }

  choose(pair, isByReader) {
    this.chosen = pair;
    this.hasReaderChosen ||= isByReader;
    this.onChange?.();
    for (const row of byId("connections").tBodies[0].rows) row.classList.toggle("chosen", Number(row.dataset.index) === pair.index);
    byId("detail").hidden = false;
    byId("chosen").textContent = pairName(this.data, pair);
    byId("estimates").textContent = estimatesText(this.data, pair);
    Object.assign(byId("flag"), { hidden: !pair.flag, textContent: `${pair.flag}: ${this.data.flags[pair.flag] ?? ""}` });
    drawCorrelograms(this.data, pair);
    const behavior = matchMedia("(prefers-reduced-motion: reduce)").matches ? "auto" : "smooth";
    if (isByReader) byId("detail").scrollIntoView({ block: "nearest", behavior });
  }
}

async function start() {
  const text = atob(byId("data").textContent), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const data = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  data.pairs.forEach((pair, index) => (pair.index = index));
  const table = new PairTable(data), [first] = table.rows();
  if (data.isNetwork) new Review(table);
  if (first) table.choose(first, false);
  table.turnTo(0);
  const drawNetwork = (well) => {
    const units = data.units.map((_, unit) => unit).filter((unit) => well === null || data.wells[unit] === well);
    const calls = data.pairs.filter(KINDS["all calls"]).filter((pair) => well === null || data.wells[pair.pre] === well);
    return byId("matrix") ? Promise.all([drawMatrix(data, calls, units), drawGraph(data, calls, units)]) : [];
  };
  for (const plot of await drawNetwork(null)) {
    plot.on("plotly_click", ({ points: [point] }) => Number.isInteger(point.customdata) && table.choose(data.pairs[point.customdata], true));
  }
  if (byId("plate")) {
    startPlate((well) => {
      table.well = well;
      table.turnTo(0);
      const [surest] = table.rows();
      if (surest) table.choose(surest, false);
      else table.chosen = null;
      byId("detail").hidden = !surest;
      drawNetwork(well);
    });
  }
  document.body.dataset.ready = "true";
}

start();

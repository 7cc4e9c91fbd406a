"use strict";
// Marking pairs by key. The marks are kept by the browser, under the spikes' checksum, and download as CSV.

const MARK_KEYS = { a: "accepted", r: "rejected", u: "unsure", c: "" };
const STEP_KEYS = { j: 1, ArrowRight: 1, k: -1, ArrowLeft: -1 };
const TO_REVIEW = "to review";

// Calls come first. A call is the less sure the lower its score, and a suspect the higher.
const reviewOrder = (a, b) => (a.sign === 0) - (b.sign === 0) || (a.sign ? a.score - b.score : b.score - a.score);

function csvCell(value) {
  // A spreadsheet would take text that starts like this for a formula.
  const text = typeof value === "string" && /^'*[=+\-@\t\r]/.test(value) ? `'${value}` : String(value);
  return `"${text.replaceAll('"', '""')}"`;
}

class Marks {
  constructor(data) {
    Object.assign(this, { data, name: `spikeid curation ${data.checksum}`, own: {} });
    this.given = Object.fromEntries(data.marks.map(([pre, post, mark]) => [`${pre} ${post}`, mark]));
    this.load();
  }

  load() {
    try {
      this.own = JSON.parse(localStorage.getItem(this.name)) ?? this.own;
    } catch {
      byId("unsaved").hidden = false;
    }
  }

  // A mark made here stands until the report is made again with another mark for that pair.
  at(key) {
    const given = this.given[key] ?? "", [mark, replaced] = this.own[key] ?? [];
    return mark !== undefined && (given === replaced || !given) ? mark : given;
  }

  of(pair) {
    return this.at(`${pair.pre} ${pair.post}`);
  }

  set(pair, mark) {
    const key = `${pair.pre} ${pair.post}`;
    if (byId("unsaved").hidden) this.load(); // Another tab may have added some.
    this.own[key] = [mark, this.given[key] ?? ""];
    try {
      localStorage.setItem(this.name, JSON.stringify(this.own));
    } catch {
      byId("unsaved").hidden = false;
    }
  }

  get rows() {
    const { ids, areNumbers, checksum, curationVersion } = this.data;
    const id = (unit) => (areNumbers[unit] ? BigInt(ids[unit]) : ids[unit]);
    const keys = Object.keys({ ...this.given, ...this.own }).filter((key) => this.at(key));
    return keys.map((key) => [checksum, ...key.split(" ").map(id), this.at(key), curationVersion]);
  }

  download() {
    const lines = this.rows.map((row) => row.map(csvCell).join(","));
    const text = ["spikes_sha256,pre,post,curation,format_version", ...lines, ""].join("\n");
    element("a", { download: "curation.csv", href: URL.createObjectURL(new Blob([text], { type: "text/csv" })) }).click();
  }
}

class Review {
  constructor(table) {
    Object.assign(this, { table, marks: table.marks });
    byId("start-review").onclick = () => this.start();
    byId("download-marks").onclick = () => this.marks.download();
    for (const button of document.querySelectorAll("#marking button")) button.onclick = () => this.press(button.dataset.key);
    document.addEventListener("keydown", (event) => {
      const isTyping = event.target.closest?.("input, textarea") || (event.target.closest?.("select") && event.key.startsWith("Arrow"));
      if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
      // A key that is held down must not mark a run of pairs unseen.
      const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
      if (!(event.repeat && key in MARK_KEYS) && this.press(key)) event.preventDefault();
    });
    window.addEventListener("storage", () => {
      this.marks.load();
      table.turnTo(table.page);
    });
    table.onChange = () => this.show();
  }

  press(key) {
    const { table } = this, isReviewing = byId("kind").value === TO_REVIEW || table.hasReaderChosen;
    const isMark = Object.hasOwn(MARK_KEYS, key), { top, bottom } = byId("detail").getBoundingClientRect();
    if (!isMark && !(Object.hasOwn(STEP_KEYS, key) && (isReviewing || key.length === 1))) return false;
    // A stray key must not mark a pair that nobody has looked at.
    const isSeen = table.chosen && (isReviewing || (top < innerHeight && bottom > 0));
    if (isMark && isSeen) this.marks.set(table.chosen, MARK_KEYS[key]);
    if (isReviewing) this.step(isMark ? Number(key !== "c") : STEP_KEYS[key]);
    else this.start();
    return true;
  }

  start() {
    const { table } = this;
    byId("kind").value = TO_REVIEW;
    table.sortKey = null;
    const rows = table.rows();
    table.reveal(rows.find((pair) => !this.marks.of(pair)) ?? rows[0]);
  }

  step(by) {
    const rows = this.table.rows(), at = rows.indexOf(this.table.chosen);
    this.table.reveal(rows[at < 0 ? 0 : Math.min(Math.max(at + by, 0), rows.length - 1)]);
  }

  show() {
    const { table, marks } = this, queue = table.data.pairs.filter(KINDS[TO_REVIEW]);
    const count = (mark) => queue.filter((pair) => marks.of(pair) === mark).length;
    const each = ["accepted", "rejected", "unsure"].map((mark) => `${count(mark)} ${mark}`).join(", ");
    byId("progress").textContent = `${queue.length - count("")} of ${queue.length} marked: ${each}.`;
    byId("download-marks").disabled = !marks.rows.length;
    byId("start-review").disabled = !queue.length;
    for (const button of document.querySelectorAll("#marking [aria-pressed]")) {
      button.setAttribute("aria-pressed", Boolean(table.chosen) && marks.of(table.chosen) === MARK_KEYS[button.dataset.key]);
    }
  }
}

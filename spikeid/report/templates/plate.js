"use strict";
// The map of a plate. Choosing a well narrows the network and the table to it.

const MEASURES = {
  probability: (value) => `${Number((100 * value).toPrecision(2))} %`,
  calls: String,
  rate: (value) => `${value.toFixed(1)} Hz`,
  units: String,
};

function startPlate(onChoice) {
  const wells = [...document.querySelectorAll("#plate-map button")];
  function colour() {
    const measure = byId("measure").value, values = wells.map((well) => (well.disabled ? NaN : parseFloat(well.dataset[measure])));
    const top = Math.max(0, ...values.filter(Number.isFinite));
    wells.forEach((well, at) => {
      const isKnown = Number.isFinite(values[at]), share = isKnown && top ? values[at] / top : 0;
      const limit = measure === "probability" && well.dataset.limit;
      well.lastElementChild.textContent = isKnown ? (limit ? "<" : "") + MEASURES[measure](limit || values[at]) : well.disabled ? "" : "?";
      well.style.background = isKnown ? `hsl(202 70% ${94 - 64 * share}%)` : "";
      well.style.color = share > 0.7 ? "#fff" : "";
    });
  }
  function choose(chosen) {
    for (const well of wells) well.setAttribute("aria-pressed", well === chosen);
    byId("well").textContent = chosen ? chosen.title : "Choose a well to see only its network and its pairs.";
    byId("all-wells").hidden = !chosen;
    onChoice(chosen ? chosen.dataset.well : null);
  }
  for (const well of wells) well.onclick = () => choose(well.getAttribute("aria-pressed") === "true" ? null : well);
  byId("all-wells").onclick = () => choose(null);
  byId("measure").oninput = colour;
  colour();
}

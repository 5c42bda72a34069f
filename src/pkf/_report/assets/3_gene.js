"use strict";
// One gene's figures. A row is a gene in a view: gene * views.length + view.

const MISSING = 255;
const [MOST_PANELS, PANELS_AT_FIRST] = [12, 6];
const [names] = genes.names;
const switchesOfRow = new Map();
genes.switches.gene.forEach((gene, i) => {
  const row = gene * views.length + genes.switches.view[i];
  if (!switchesOfRow.has(row)) switchesOfRow.set(row, []);
  switchesOfRow.get(row).push(i);
});

const geneOf = (row) => Math.floor(row / views.length);
const firstSwitch = (row) => switchesOfRow.get(row)?.[0];
const onsetOf = (row) => genes.switches.time[firstSwitch(row)] ?? NaN;
const shapeOf = (row) => overview.shapes[genes.shape[row]] ?? "";
const fdrOf = (row) => 10 ** genes.logFdr[row];
const isGap = (row) => shapeOf(row) === "constant gap";
const isCalled = (row) => genes.logFdr[row] <= Math.fround(Math.log10(overview.fdr));

function switchText(i) {
  const { time, size, view } = genes.switches;
  const { condition, base } = views[view[i]];
  const start = Math.max(conditions[condition].times[0], conditions[base ?? condition].times[0]);
  return `${size[i] > 0 ? "▲" : "▼"} ${time[i] <= Math.fround(start) ? "≤" : ""}${rounded(time[i])}`;
}

const measures = Object.values(genes.measures);

/** Such as a half-life. An open end leaves only a bound. */
function measureText({ values, remark, remarks }, row, inFull) {
  const [value, lower, upper] = values.subarray(3 * row, 3 * row + 3);
  const bound = Number.isFinite(upper) ? `< ${rounded(upper)}` : lower > 0 ? `> ${rounded(lower)}` : "";
  const interval = inFull && Number.isFinite(upper) ? ` (${rounded(lower)} to ${rounded(upper)})` : "";
  const text = Number.isFinite(value) ? rounded(value) + interval : bound;
  return inFull ? [text, remarks[remark[row]]].filter(Boolean).join(", ") : text;
}

function curveOf({ range, steps }, gene) {
  const [low, high] = range.subarray(2 * gene, 2 * gene + 2);
  const size = steps.length / genes.curves.count;
  const own = steps.subarray(gene * size, (gene + 1) * size);
  const values = Array.from(own, (step) => (step === MISSING ? null : low + ((high - low) * step) / (MISSING - 1)));
  const margin = 0.07 * (high - low) || 0.5;
  return { values, range: Number.isFinite(low) ? [low - margin, high + margin] : [0, 1] };
}

function heightAt(x, heights, at) {
  const right = Math.max(x.findIndex((each) => each >= at), 1);
  const share = Math.min(Math.max((at - x[right - 1]) / (x[right] - x[right - 1]), 0), 1);
  return at > x.at(-1) ? heights.at(-1) : heights[right - 1] + share * (heights[right] - heights[right - 1]);
}

function switchMarks(row, x, path, color, top) {
  const isOpen = views[row % views.length].base !== null;
  const { time, lower, upper, size, probability } = genes.switches;
  const own = switchesOfRow.get(row) ?? [];
  const apart = (end) => own.map((i) => Math.abs(position(end[i]) - position(time[i])));
  return {
    name: "switches",
    cliponaxis: false,
    x: own.map((i) => position(time[i])),
    y: own.map((i) => isOpen ? top : heightAt(x, path, position(time[i]))),
    mode: "markers",
    marker: {
      symbol: own.map((i) => (size[i] > 0 ? "triangle-up" : "triangle-down")),
      size: isOpen ? 9 : 12,
      color: own.map((i) => (isOpen || Number.isNaN(probability[i]) ? "white" : color)),
      line: { color: "black", width: 1 },
    },
    error_x: { array: apart(upper), arrayminus: apart(lower), symmetric: false, color: "black", thickness: 1, width: 0 },
    hovertext: own.map((i) => `${switchText(i)} (${rounded(lower[i])} to ${rounded(upper[i])})<br>${Number.isNaN(probability[i]) ? "onset, too vague to list as a switch" : `probability ${probability[i].toFixed(2)}`}`),
    hoverinfo: "text",
  };
}

function verdict(row) {
  const { base, against } = views[row % views.length];
  const subject = base === null ? "Over time" : `Against ${against}`;
  const ends = [genes.lower[row], genes.upper[row]];
  const interval = ends.every(Number.isFinite) ? ends.map((end) => rounded(end)).join(" to ") : "or more, as a level is below detection";
  const found = isCalled(row) ? `${shapeOf(row)}, by ${rounded(genes.change[row])} (${interval})` : "not significant";
  const tested = Number.isNaN(fdrOf(row)) ? `not tested (${shapeOf(row)})` : `${found}; FDR ${rounded(fdrOf(row), 2)}`;
  const further = measures.map((each) => [each.headings[Number(base !== null)], measureText(each, row, true)]).filter(([, text]) => text);
  const outlier = genes.outlier[row] ? " This hangs on one outlying value." : "";
  return element("p", {}, `${subject}: ${tested}.${outlier}`, ...further.map(([heading, text]) => ` ${heading}: ${text}.`));
}

function drawCondition(gene, place, curves, logQ) {
  const { points, dots } = genes.curves;
  const part = (values, block, { first, times }) => values.slice(block * points + first, block * points + first + times.length);
  const condition = conditions[place];
  const { color, first } = condition;
  const x = condition.times.map(position);
  const [path, lower, upper] = [0, 1, 2].map((block) => part(curves.values, block, condition));
  const ownDots = [...dots.keys()].filter((i) => dots[i] >= first && dots[i] < first + x.length);
  const ownViews = [...views.keys()].filter((view) => views[view].condition === place);
  const reference = conditions[views[ownViews.at(-1)].base];
  const line = (name, y, style, more) => ({ name, x, y, mode: "lines", line: style, connectgaps: true, hoverinfo: "skip", ...more });
  const [Q, noise] = [0, 1].map((block) => part(logQ.values, block, condition).map((y) => (y === null ? null : 10 ** y)));
  const traces = [
    { name: "band", ...band(x, lower, upper, color) },
    ...(reference ? [line("reference", part(curves.values, 0, reference), { color: GREY, width: 1, dash: "dash" }, { x: reference.times.map(position) })] : []),
    ...(genes.measures.rate ? [line("fit", part(curves.values.slice(3 * points + dots.length), 0, condition), { color: "black", width: 1 })] : []),
    line("path", path, { color, width: 2 }),
    {
      name: "replicates",
      x: ownDots.map((i) => x[dots[i] - first]),
      y: ownDots.map((i) => curves.values[3 * points + i]),
      mode: "markers",
      marker: { color, size: ownDots.length > 150 ? 3 : 5, opacity: ownDots.length > 150 ? 0.25 : 0.6 },
      hoverinfo: "skip",
    },
    ...ownViews.map((view) => switchMarks(gene * views.length + view, x, path, color, curves.range[1])),
    line("Q", Q, { color, width: 1.5 }, { yaxis: "y2" }),
    line("V(Z)", noise, { color: GREY, width: 1, dash: "dot" }, { yaxis: "y2" }),
  ];
  const layout = {
    xaxis: timeAxis({ anchor: "y2" }),
    yaxis: valueAxis(overview.unit, { domain: [0.33, 1], range: [curves.range[0], curves.range[1] + 0.04 * (curves.range[1] - curves.range[0])] }),
    yaxis2: valueAxis("Q", { domain: [0, 0.27], type: "log", range: logQ.range, nticks: 3, exponentformat: "power", minorloglabels: "complete" }),
  };
  const verdicts = ownViews.map((view) => verdict(gene * views.length + view));
  addFigure(byId("gene"), [swatch(condition), condition.name], 330, traces, layout, ...verdicts);
}

/** Of many conditions, those of the row's own view come first, and the rest wait for a click. */
function drawGene(row) {
  const gene = geneOf(row);
  clearFigures(byId("gene"));
  byId("more").hidden = true;
  byId("gene-name").textContent = [...new Set(genes.names.map((each) => each[gene]))].join(" · ");
  if (gene >= genes.curves.count) {
    byId("gene-note").textContent = "This file holds no curves for this gene. pkf plot can draw it from the h5ad.";
    return;
  }
  byId("gene-note").textContent = [
    `Dots are ${genes.curves.areMeans ? "the means of the replicates" : "replicates"}; the line is the smoothed path, with its 95% band.`,
    "Triangles are switches, with their 95% intervals. An open one on the path is an onset that is too vague to list as a switch.",
    views.length > conditions.length ? "The dashed line is the reference, and the white triangles at the top are switches against it." : "",
    genes.measures.rate ? "The thin black line is the curve that gives the rate." : "",
    "Below is Q, with the replicates' variance dotted.",
  ].join(" ");
  const [curves, logQ] = [genes.curves.values, genes.curves.logQ].map((each) => curveOf(each, gene));
  const draw = (place) => drawCondition(gene, place, curves, logQ);
  if (conditions.length <= MOST_PANELS) return conditions.forEach((_, place) => draw(place));
  const own = views[row % views.length].weights.map(([place]) => place);
  const partners = views.flatMap(({ condition, base }) => (own.includes(condition) && base !== null ? [base] : []));
  const byEvidence = [...conditions.keys()].sort((a, b) => (fdrOf(gene * views.length + a) || 1) - (fdrOf(gene * views.length + b) || 1));
  const rest = [...new Set([...own, ...partners, ...byEvidence])];
  rest.splice(0, PANELS_AT_FIRST).forEach(draw);
  const onclick = () => {
    byId("more").hidden = true;
    rest.forEach(draw);
  };
  Object.assign(byId("more"), { hidden: false, textContent: `Draw the other ${rest.length} conditions`, onclick });
}

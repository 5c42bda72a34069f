"use strict";
// The response as a whole: a heatmap and a volcano plot of one view. A click on either picks a row.

const [MOST_HEATMAP_ROWS, MOST_NAMED_ROWS, VOLCANO_CELLS] = [2000, 20, 150];

/** The view's smoothed course at its first condition's times, or its gap to the reference. */
function courseOf(row) {
  const { values } = curveOf(genes.curves.values, geneOf(row));
  const { condition, weights } = views[row % views.length];
  const path = ({ first, times }) => values.slice(first, first + times.length).map((y) => y ?? NaN);
  const terms = weights.map(([place, weight]) => [conditions[place].times, path(conditions[place]), weight]);
  return conditions[condition].times.map((time) => terms.reduce((sum, [x, y, weight]) => sum + weight * heightAt(x, y, time), 0));
}

function drawHeatmap(view, rows, passed, pick) {
  const { title, condition, base } = views[view];
  const phases = base === null ? genes.measures.phase?.values : undefined;
  const keyOf = phases ? (row) => phases[3 * row] : onsetOf;
  const called = rows.filter((row) => (phases ? passed.has(row) && Number.isFinite(keyOf(row)) : passed.has(row) && isCalled(row) && !isGap(row)));
  const drawable = called.filter((row) => geneOf(row) < genes.curves.count).sort((a, b) => genes.logFdr[a] - genes.logFdr[b]);
  const way = (row) => (phases ? 0 : -Math.sign(genes.switches.size[firstSwitch(row)] ?? genes.change[row]));
  const shown = drawable.slice(0, MOST_HEATMAP_ROWS).sort((a, b) => way(a) - way(b) || keyOf(a) - keyOf(b) || 0);
  const what = `${phases ? "rhythmic" : base === null ? "responding" : "differing"} genes`;
  if (!shown.length) return byId("pictures").append(element("figure", { className: "note" }, `${title}: there are no ${what} to draw.`));
  const z = shown.map((row) => {
    const course = courseOf(row);
    const known = course.filter(Number.isFinite);
    const origin = base !== null ? 0 : phases ? known.reduce((sum, y) => sum + y, 0) / known.length : known[0];
    const size = Math.max(...known.map((y) => Math.abs(y - origin)));
    return course.map((y) => (Number.isFinite(y) ? (y - origin) / size : null));
  });
  const labels = shown.map((row) => plain(names[geneOf(row)]));
  const x = conditions[condition].times.map(position);
  const colorscale = [[0, overview.colors.down], [0.5, "#f7f7f7"], [1, overview.colors.up]];
  const trace = { type: "heatmap", x, z, zmin: -1, zmax: 1, colorscale, showscale: false, text: labels.map((name) => x.map(() => name)), hoverinfo: "text" };
  const named = shown.length <= MOST_NAMED_ROWS ? [...shown.keys()] : [];
  const yaxis = valueAxis("", { autorange: "reversed", showline: false, tickvals: named, ticktext: named.map((i) => labels[i].slice(0, 24)) });
  const count = (shown.length < called.length ? `the top ${shown.length.toLocaleString("en")} of ` : "") + called.length.toLocaleString("en");
  const origin = base !== null ? "the reference" : phases ? "the gene's mean" : "the first time";
  const note = `Red is above ${origin}, and blue below; each row is scaled to its own largest change.${base === null ? "" : " Constant gaps are left out."}`;
  const caption = `${title}: ${count} ${what}, by ${phases ? "the time of their peak" : "direction and onset"}`;
  const plot = addFigure(byId("pictures"), [caption], 340, [trace], { xaxis: timeAxis({ range: undefined }), yaxis }, note);
  drawing = drawing.then(() => plot.on?.("plotly_click", ({ points }) => pick(shown[points[0].y])));
}

function drawVolcano(view, rows, passed, pick) {
  const { title, base } = views[view];
  const tested = rows.filter((row) => Number.isFinite(genes.logFdr[row] + genes.change[row]));
  if (!tested.length) return;
  const extent = (values) => tested.reduce((most, row) => Math.max(most, Math.abs(values[row])), 1e-9);
  const [width, height] = [extent(genes.change), extent(genes.logFdr)];
  const groups = new Map([[-1, new Map()]]);
  for (const row of tested) {
    const group = isCalled(row) && passed.has(row) ? genes.shape[row] : -1;
    if (!groups.has(group)) groups.set(group, new Map());
    // Marks that would hide each other are drawn once.
    const cell = [genes.change[row] / width, genes.logFdr[row] / height].map((x) => Math.round(x * VOLCANO_CELLS)).join();
    if (!groups.get(group).has(cell)) groups.get(group).set(cell, row);
  }
  const colorOf = (group) => overview.shapeColors[group] ?? "#cccccc";
  const traces = [...groups].map(([group, cells]) => {
    const own = [...cells.values()];
    const marker = { color: colorOf(group), size: tested.length > 200 ? 4 : 8, opacity: 0.75 };
    const hovertext = own.map((row) => plain(names[geneOf(row)]));
    return { x: own.map((row) => genes.change[row]), y: own.map((row) => -genes.logFdr[row]), customdata: own, mode: "markers", marker, hovertext, hoverinfo: "text" };
  });
  const entries = [...groups.keys()].sort().map((group) => element("span", {}, swatch({ color: colorOf(group) }), overview.shapes[group] ?? "other"));
  const xaxis = valueAxis(`largest change from ${base === null ? "the first time" : "the reference"}${overview.unit === "value" ? "" : " (log2)"}`, { zeroline: true });
  const layout = { xaxis, yaxis: valueAxis("−log10 FDR", { rangemode: "tozero" }) };
  const plot = addFigure(byId("pictures"), [`${title}: how far, and how surely`], 340, traces, layout, element("p", { className: "key" }, ...entries));
  drawing = drawing.then(() => plot.on?.("plotly_click", ({ points }) => pick(points[0].customdata)));
}

/** Only the rows that `passes` are in the heatmap, or have a colour in the volcano. */
function drawPictures(view, passes, pick) {
  clearFigures(byId("pictures"));
  const rows = names.map((_, gene) => gene * views.length + view);
  const passed = new Set(rows.filter(passes));
  if (rows.length > 1) [drawHeatmap, drawVolcano].forEach((draw) => draw(view, rows, passed, pick));
}

"use strict";
// The figures about the whole experiment.

const TIMELINES_AT_FIRST = 6;

function conditionKey() {
  const entries = conditions.map((each) => element("span", {}, swatch(each), each.name));
  return element("p", { className: "key" }, ...(entries.length > 1 ? entries : []));
}

function drawSamples() {
  const has = (column) => conditions.some((each) => each.samples?.[column]?.some(Boolean));
  const dots = (place) =>
    conditions.map(({ samples, color }) => ({
      ...place(samples),
      mode: "markers",
      marker: { color, opacity: 0.8, size: samples.stands_out.map((odd) => (odd ? 13 : 6)), line: { width: 0 } },
      hovertext: samples.sample.map((name, i) => `${plain(name)}<br>${plain(axis.label)}: ${rounded(samples.time[i], 4)}`),
      hoverinfo: "text",
    }));
  if (has("PC2")) {
    const paths = conditions.map(({ samples, times, color }) => {
      const centres = (column) => times.map((time) => {
        const own = samples[column].filter((_, i) => samples.time[i] === time);
        return own.reduce((sum, value) => sum + value, 0) / own.length;
      });
      return { x: centres("PC1"), y: centres("PC2"), mode: "lines", line: { color, width: 1 }, opacity: 0.5, hoverinfo: "skip" };
    });
    const traces = [...paths, ...dots((samples) => ({ x: samples.PC1, y: samples.PC2 }))];
    const layout = { xaxis: valueAxis("PC1"), yaxis: valueAxis("PC2") };
    addFigure(byId("samples"), ["Principal components; a line joins the times"], 260, traces, layout, conditionKey());
  }
  if (has("noise")) {
    const traces = dots((samples) => ({ x: samples.time.map(position), y: samples.noise }));
    const layout = { xaxis: timeAxis(), yaxis: valueAxis("relative variance", { rangemode: "tozero" }) };
    addFigure(byId("samples"), ["Noise over all genes"], 260, traces, layout);
  }
}

/** `kind` is "onsets" or "switches". */
function drawTimeline(kind, place) {
  const edges = axis.edges.map(position);
  const x = axis.bars.map((_, i) => (edges[i] + edges[i + 1]) / 2);
  const width = axis.bars.map((_, i) => 0.85 * (edges[i + 1] - edges[i]));
  const heights = ([later, atStart]) => later.map((count, i) => count + atStart[i]);
  const most = Math.max(1, ...views.map((view) => Math.max(...Object.values(view.counts[kind]).flatMap(heights))));
  const magnitude = 10 ** Math.floor(Math.log10(most));
  const top = Math.floor(most / magnitude) * magnitude;
  const draw = (parent) => (view) => {
    const traces = Object.entries(view.counts[kind]).flatMap(([direction, parts]) =>
      parts.map((counts, atStart) => ({
        type: "bar",
        x,
        width,
        y: counts.map((count) => (direction === "up" ? count : -count) || null),
        marker: { color: overview.colors[direction], opacity: atStart ? 0.4 : 1 },
        hovertext: counts.map((count, i) => `${count} ${direction} ${atStart ? "at or before" : "near"} ${rounded(axis.bars[i], 4)}`),
        hoverinfo: "text",
      })),
    );
    const ticks = { tickvals: [-top, 0, top], ticktext: [`${top} down`, "0", `${top} up`] };
    const yaxis = valueAxis("", { ...ticks, range: [-1.05 * most, 1.05 * most], zeroline: true });
    addFigure(parent, [view.title], 180, traces, { barmode: "relative", xaxis: timeAxis(), yaxis });
  };
  const busy = views.filter((view) => Object.values(view.counts[kind]).flat(2).some(Boolean));
  const rest = busy.splice(TIMELINES_AT_FIRST);
  busy.forEach(draw(place));
  if (!busy.length) place.append(`There are no ${kind} to draw.`);
  if (rest.length) {
    const panels = element("div", { className: "panels" });
    const ontoggle = () => rest.splice(0).forEach(draw(panels));
    place.after(element("details", { ontoggle }, element("summary", {}, `${rest.length} more`), panels));
  }
}

function drawPercentiles() {
  const traces = conditions.flatMap(({ name, color, scores: { percentile, score, sem } }) => {
    const edge = (sign) => score.map((value, i) => value + sign * sem[i]);
    const line = { mode: "lines+markers", line: { color, width: 1.6 }, marker: { size: 4 } };
    return [band(percentile, edge(-1), edge(1), color), { x: percentile, y: score, ...line, hovertext: plain(name), hoverinfo: "text+y" }];
  });
  const xaxis = valueAxis("percentile of variance over time", { range: [0, 100] });
  const layout = { xaxis, yaxis: valueAxis("mean of ln(Q / V(Z))", { hoverformat: ".2f" }) };
  addFigure(byId("percentiles"), [], 280, traces, layout, conditionKey());
}

// These lie below the genes, so they are drawn after them.
function drawOverview() {
  drawTimeline("onsets", byId("onsets"));
  drawTimeline("switches", byId("timeline"));
  drawPercentiles();
  drawSamples();
}

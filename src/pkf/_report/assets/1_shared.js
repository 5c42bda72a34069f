"use strict";
// What the figures and the table share. The scripts run in the order of their names.

const ARRAYS = { uint8: Uint8Array, float32: Float32Array, float64: Float64Array };
const GREY = "#5c6470";
const byId = (id) => document.getElementById(id);

function unpack(value) {
  if (value?.constructor !== Object) return value;
  if (!("base64" in value)) {
    return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, unpack(part)]));
  }
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ARRAYS[value.dtype](bytes.buffer);
}

const overview = JSON.parse(byId("overview-data").textContent);
const genes = unpack(JSON.parse(byId("gene-data").textContent));
const { axis, conditions, views } = overview;

/** Strings among the children become text, and never markup. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(condition) {
  return element("span", { className: "swatch", style: `background: ${condition.color}` });
}

/** Plotly reads its labels as markup. */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function rounded(value, digits = 3) {
  if (!Number.isFinite(value)) return "";
  const usual = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);
  const text = usual ? String(Number(value.toPrecision(digits))) : value.toExponential(digits - 1);
  return text.replaceAll("-", "−");
}

/** Very uneven times are spaced by their rank. */
function position(time) {
  const ranks = axis.ranks;
  if (!ranks) return time;
  const after = ranks.findIndex((each) => each >= time);
  const left = after < 0 ? ranks.length - 2 : Math.max(after - 1, 0);
  return left + (time - ranks[left]) / (ranks[left + 1] - ranks[left]);
}

function valueAxis(title, more) {
  const lines = { showline: true, linecolor: GREY, ticks: "outside", ticklen: 3, zeroline: false, showgrid: false };
  return { title: { text: plain(title), standoff: 4 }, automargin: true, fixedrange: true, ...lines, ...more };
}

function timeAxis(more) {
  const ticks = { tickvals: axis.ticks.map(position), ticktext: axis.ticks.map((time) => rounded(time, 4)) };
  const range = [axis.edges[0], axis.edges.at(-1)].map(position);
  return valueAxis(axis.label, { ...ticks, range, ...more });
}

let drawing = Promise.resolve();

/** Add a figure. Each is drawn in a turn of its own, so that the page answers meanwhile. */
function addFigure(parent, caption, height, traces, layout, ...below) {
  const plot = element("div", { className: "plot", style: `height: ${height}px` });
  parent.append(element("figure", {}, element("figcaption", {}, ...caption), plot, element("div", { className: "note" }, ...below)));
  const usual = {
    margin: { l: 48, r: 6, t: 6, b: 38 },
    font: { family: "system-ui, sans-serif", size: 11 },
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
  };
  drawing = drawing.then(async () => {
    if (!plot.isConnected) return;
    await new Promise((resume) => setTimeout(resume));
    await Plotly.newPlot(plot, traces, { ...usual, ...layout }, { responsive: true, displayModeBar: false });
  });
  return plot;
}

function clearFigures(parent) {
  parent.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  parent.replaceChildren();
}

function band(x, lower, upper, color) {
  const known = [...x.keys()].filter((i) => Number.isFinite(lower[i] ?? NaN));
  const back = [...known].reverse();
  return {
    x: [...known, ...back].map((i) => x[i]),
    y: [...known.map((i) => lower[i]), ...back.map((i) => upper[i])],
    mode: "none",
    fill: "toself",
    fillcolor: `${color}33`,
    hoverinfo: "skip",
  };
}

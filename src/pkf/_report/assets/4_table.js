"use strict";
// The table of genes. Only one page of it is ever in the document.

const PAGE_SIZE = 10;
const STRONGEST = -1;
const table = byId("table");
const folded = genes.names.map((each) => each.map((name) => name.toLowerCase()));
const firstSwitch = (row) => switchesOfRow.get(row)?.[0];
const geneOf = (row) => Math.floor(row / views.length);
/** A column has one meaning, so among rows of several views it shows each condition's own value. */
const measuredRow = (row) => (Number(byId("view").value) === STRONGEST ? geneOf(row) * views.length + views[row % views.length].condition : row);
const alphabetical = new Intl.Collator("en", { numeric: true }).compare;
const SORT_KEYS = {
  gene: (row) => names[geneOf(row)],
  shape: (row) => genes.shape[row],
  change: (row) => genes.change[row],
  first: (row) => genes.switches.time[firstSwitch(row)] ?? NaN,
  fdr: (row) => genes.logFdr[row],
  view: (row) => row % views.length,
  ...Object.fromEntries(measures.map(({ key, values }) => [key, (row) => values[3 * measuredRow(row)]])),
};
const state = { by: "fdr", sign: 1, page: 0, rows: [], chosen: null };

function rowOf(gene, view) {
  const first = gene * views.length;
  if (view !== STRONGEST) return first + view;
  let best = first;
  for (let row = first + 1; row < first + views.length; row++) {
    if (genes.logFdr[row] < genes.logFdr[best] || Number.isNaN(genes.logFdr[best])) best = row;
  }
  return best;
}

/** Terms are parted by commas. One matches a part of a name, or the whole shape of a called gene. */
function findRows() {
  const query = byId("search").value.trim().toLowerCase();
  const terms = [query, ...query.split(",").map((term) => term.trim()).filter(Boolean)];
  const view = Number(byId("view").value);
  const found = [];
  names.forEach((_, gene) => {
    const row = rowOf(gene, view);
    const inName = (term) => folded.some((each) => each[gene].includes(term));
    if (terms.some(inName) || (isCalled(row) && terms.includes(shapeOf(row)))) {
      // Whoever types a whole name wants that gene first.
      found.push({ row, key: SORT_KEYS[state.by](row), exact: folded.some((each) => each[gene] === query) });
    }
  });
  const compare = state.by === "gene" ? alphabetical : (one, other) => one - other;
  found.sort((a, b) => b.exact - a.exact || Number.isNaN(a.key) - Number.isNaN(b.key) || state.sign * compare(a.key, b.key) || 0);
  for (const { key, headings } of measures) {
    table.querySelector(`[data-by="${key}"] button`).textContent = headings[Number(view >= conditions.length)];
  }
  state.rows = found.map((each) => each.row);
  turnTo(0);
}

function tableRow(row) {
  const first = firstSwitch(row);
  const { title } = views[row % views.length];
  const number = (text) => element("td", { className: "number" }, text);
  const made = element(
    "tr",
    { onclick: () => choose(geneOf(row), true) },
    element("td", {}, element("button", {}, names[geneOf(row)])),
    element("td", {}, shapeOf(row)),
    number(rounded(genes.change[row])),
    number(first === undefined ? "" : switchText(first)),
    ...measures.map((each) => number(measureText(each, measuredRow(row)))),
    number(rounded(fdrOf(row), 2)),
    element("td", { title }, title),
  );
  made.dataset.gene = geneOf(row);
  made.classList.toggle("unsure", !isCalled(row));
  return made;
}

function markChosen() {
  for (const row of table.tBodies[0].rows) row.classList.toggle("chosen", Number(row.dataset.gene) === state.chosen);
}

function turnTo(page) {
  const [start, total] = [page * PAGE_SIZE, state.rows.length];
  const stop = Math.min(start + PAGE_SIZE, total);
  const [from, to, of] = [start + 1, stop, total].map((count) => count.toLocaleString("en"));
  state.page = page;
  table.tBodies[0].replaceChildren(...state.rows.slice(start, stop).map(tableRow));
  byId("shown").textContent = total ? `${from} to ${to} of ${of}` : "No gene matches.";
  byId("previous").disabled = page === 0;
  byId("next").disabled = stop === total;
  for (const heading of table.tHead.rows[0].cells) {
    heading.ariaSort = heading.dataset.by !== state.by ? null : state.sign > 0 ? "ascending" : "descending";
  }
  markChosen();
}

function choose(gene, reveal) {
  state.chosen = gene;
  markChosen();
  drawGene(gene);
  if (reveal) (byId("gene").firstChild ?? byId("gene-note")).scrollIntoView({ block: "nearest" });
}

table.querySelector('[data-by="fdr"]').before(
  ...measures.map(({ key }) => {
    const heading = element("th", { className: "number" }, element("button", {}));
    heading.dataset.by = key;
    return heading;
  }),
);
byId("view").append(new Option("Each gene's strongest result", STRONGEST), ...views.map((view, i) => new Option(view.title, i)));
byId("view").hidden = table.classList.toggle("single", views.length === 1);
byId("view").onchange = byId("search").oninput = findRows;
byId("search").onkeydown = ({ key }) => key === "Enter" && state.rows.length ? choose(geneOf(state.rows[0]), true) : undefined;
byId("previous").onclick = () => turnTo(state.page - 1);
byId("next").onclick = () => turnTo(state.page + 1);
for (const heading of table.tHead.rows[0].cells) {
  heading.onclick = () => {
    state.sign = heading.dataset.by === state.by ? -state.sign : 1;
    state.by = heading.dataset.by;
    findRows();
  };
}
findRows();
if (state.rows.length) choose(geneOf(state.rows[0]), false);

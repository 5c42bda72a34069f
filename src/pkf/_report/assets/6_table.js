"use strict";
// The table of genes. Only one page of it is ever in the document.

const PAGE_SIZE = 10;
const STRONGEST = -1;
const chosenView = () => Number(byId("view").value);
const rankOf = (row) => genes.logFdr[row] - 1e3 * isCalled(row) * (2 - isGap(row));
const table = byId("table");
const folded = genes.names.map((each) => each.map((name) => name.toLowerCase()));
/** A column has one meaning, so among rows of several views it shows each condition's own value. */
const measuredRow = (row) => (chosenView() === STRONGEST ? geneOf(row) * views.length + views[row % views.length].condition : row);
const alphabetical = new Intl.Collator("en", { numeric: true }).compare;
const SORT_KEYS = {
  // The genes come with those that move first. Within one view, constant gaps follow other differences.
  lead: (row) => (chosenView() === STRONGEST ? row : rankOf(row)),
  gene: (row) => names[geneOf(row)],
  shape: (row) => genes.shape[row],
  change: (row) => genes.change[row],
  first: onsetOf,
  fdr: (row) => genes.logFdr[row],
  view: (row) => row % views.length,
  ...Object.fromEntries(measures.map(({ key, values }) => [key, (row) => values[3 * measuredRow(row)]])),
};
const state = { by: "lead", sign: 1, page: 0, rows: [], chosen: null };

/** Whether a row has the chosen shape, direction and onset. Only a significant one has any of them. */
function filter() {
  const [shape, direction, from, to] = ["shape", "direction", "from", "to"].map((id) => Math.fround(parseFloat(byId(id).value)));
  const tests = [
    [shape, (row) => genes.shape[row] === shape],
    [direction, (row) => Math.sign(genes.change[row]) === direction],
    [from, (row) => onsetOf(row) >= from],
    [to, (row) => onsetOf(row) <= to],
  ].filter(([value]) => !Number.isNaN(value));
  return (row) => tests.every(([, test]) => isCalled(row) && test(row));
}

/** The gene's row in a view. Among all views, it is the strongest change over time, or else of any kind. */
function rowOf(gene, view, passes) {
  const own = (view === STRONGEST ? [...views.keys()] : [view]).map((each) => gene * views.length + each).filter(passes);
  const rank = (row) => (rankOf(row) || 0) - 1e4 * (isCalled(row) && row % views.length < conditions.length) + Number.isNaN(fdrOf(row));
  return own.reduce((best, row) => (rank(row) < rank(best) ? row : best), own[0]);
}

/** Terms are parted by commas. One matches a part of a name, or the whole shape of a called gene. */
function findRows() {
  const query = byId("search").value.trim().toLowerCase();
  const terms = [query, ...query.split(",").map((term) => term.trim()).filter(Boolean)];
  const [view, passes] = [chosenView(), filter()];
  const found = [];
  names.forEach((_, gene) => {
    const row = rowOf(gene, view, passes);
    if (row === undefined) return;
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
  const count = significantNames().length;
  Object.assign(byId("copy"), { disabled: !count, textContent: `Copy ${count.toLocaleString("en")} significant gene${count === 1 ? "" : "s"}` });
  turnTo(0);
}

const significantNames = () => [...new Set(state.rows.filter(isCalled).map((row) => names[geneOf(row)]))];

/** Without a chosen view, the figures show the condition in which most genes pass. */
function refresh() {
  findRows();
  const passes = filter();
  const count = (view) => names.filter((_, gene) => isCalled(gene * views.length + view) && passes(gene * views.length + view)).length;
  const counts = chosenView() === STRONGEST ? conditions.map((_, view) => count(view)) : null;
  drawPictures(counts ? counts.indexOf(Math.max(...counts)) : chosenView(), passes, (row) => choose(row, true));
}

function tableRow(row) {
  const first = firstSwitch(row);
  const { title } = views[row % views.length];
  const number = (text) => element("td", { className: "number" }, text);
  const made = element(
    "tr",
    { onclick: () => choose(row, true) },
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

function choose(row, reveal) {
  state.chosen = geneOf(row);
  markChosen();
  drawGene(row);
  if (reveal) (byId("gene").firstChild ?? byId("gene-note")).scrollIntoView({ block: "nearest" });
}

table.querySelector('[data-by="fdr"]').before(
  ...measures.map(({ key }) => {
    const heading = element("th", { className: "number" }, element("button", {}));
    heading.dataset.by = key;
    return heading;
  }),
);
byId("view").append(new Option("All conditions", STRONGEST), ...views.map((view, i) => new Option(view.title, i)));
byId("view").hidden = table.classList.toggle("single", views.length === 1);
byId("shape").append(...overview.shapeColors.flatMap((_, shape) => (genes.shape.includes(shape) ? [new Option(overview.shapes[shape], shape)] : [])));
for (const id of ["view", "shape", "direction", "from", "to"]) byId(id).onchange = refresh;
byId("search").oninput = findRows;
byId("save").onclick = () => saveCsv(state.rows);
byId("copy").onclick = async () => {
  await copyText(significantNames().join("\n"));
  byId("copy").textContent = "Copied, one on each line";
};
byId("search").onkeydown = ({ key }) => key === "Enter" && state.rows.length ? choose(state.rows[0], true) : undefined;
byId("previous").onclick = () => turnTo(state.page - 1);
byId("next").onclick = () => turnTo(state.page + 1);
for (const heading of table.tHead.rows[0].cells) {
  heading.onclick = () => {
    state.sign = heading.dataset.by === state.by ? -state.sign : 1;
    state.by = heading.dataset.by;
    findRows();
  };
}
refresh();
if (state.rows.length) choose(state.rows[0], false);
drawOverview();

"use strict";
// Take genes out of the page: their names to the clipboard, or their rows to a file.

async function copyText(text) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // Some browsers keep the clipboard from a local file.
    const area = element("textarea", { value: text, style: "position: fixed; top: 0; opacity: 0" });
    document.body.append(area);
    area.select();
    document.execCommand("copy");
    area.remove();
  }
}

/** An apostrophe keeps a spreadsheet from taking text for a formula. */
function csvCell(value) {
  if (typeof value === "number") return Number.isNaN(value) ? "" : String(Number(value.toPrecision(6)));
  return `"${value.replace(/^(?=\s*[-=+@＝＋－＠]|[\t\r])/, "'").replaceAll('"', '""')}"`;
}

function asCsv(rows) {
  const ofSwitch = (values) => (row) => values[firstSwitch(row)] ?? NaN;
  const columns = [
    ...genes.names.map((each, i) => [i ? "gene_id" : "gene", (row) => each[geneOf(row)]]),
    ["condition", (row) => views[row % views.length].title],
    ["shape", shapeOf],
    ["change", (row) => genes.change[row]],
    ["onset", onsetOf],
    ["onset_lower", ofSwitch(genes.switches.lower)],
    ["onset_upper", ofSwitch(genes.switches.upper)],
    ["fdr", fdrOf],
  ];
  const isCompared = (row) => Number(row % views.length >= conditions.length);
  for (const { headings, values, remark, remarks } of measures) {
    for (const kind of new Set(rows.map(isCompared))) {
      const ifOwn = (value) => (row) => (isCompared(row) === kind ? value(row) : NaN);
      ["", ", lower", ", upper"].forEach((end, i) => columns.push([headings[kind] + end, ifOwn((row) => values[3 * row + i])]));
      if (rows.some((row) => isCompared(row) === kind && remark[row])) columns.push([`${headings[kind]}, remark`, ifOwn((row) => remarks[remark[row]])]);
    }
  }
  const lines = [columns.map(([heading]) => heading), ...rows.map((row) => columns.map(([, value]) => value(row)))];
  return lines.map((cells) => `${cells.map(csvCell).join(",")}\r\n`).join("");
}

function saveCsv(rows) {
  // The mark tells Excel that the text is UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", asCsv(rows)], { type: "text/csv" }));
  element("a", { href, download: "genes.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

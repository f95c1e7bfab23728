// Sorts, filters and pages the table of results. Cells are only ever set as text.
(async () => {
  const byId = (id) => document.getElementById(id);
  const table = byId("results");
  if (!table) return;
  const bytes = Uint8Array.from(atob(byId("columns").textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const columns = await new Response(stream).json();
  const body = table.tBodies[0];
  const headers = [...table.tHead.rows[0].cells];
  const pageRows = body.rows.length;
  const bestFirst = columns[0].map((_, row) => row);
  let sorted = bestFirst;
  let shown = bestFirst;
  let first = 0;
  let texts;

  function draw(from) {
    first = from;
    const page = shown.slice(first, first + pageRows);
    body.replaceChildren();
    for (const row of page) {
      const line = body.insertRow();
      for (const column of columns) line.insertCell().textContent = column[row];
    }
    const last = first + page.length;
    byId("place").textContent = last ? `Rows ${first + 1} to ${last} of ${shown.length}` : "No rows";
    byId("previous").disabled = first === 0;
    byId("next").disabled = last === shown.length;
    table.parentElement.scrollTop = 0;
  }

  function filter() {
    const wanted = byId("filter").value.toLowerCase();
    if (wanted) texts ??= bestFirst.map((row) => columns.map((c) => c[row]).join("\t").toLowerCase());
    shown = wanted ? sorted.filter((row) => texts[row].includes(wanted)) : sorted;
    draw(0);
  }

  function sort(header, cells) {
    const rising = header.ariaSort !== "ascending";
    for (const other of headers) other.ariaSort = null;
    header.ariaSort = rising ? "ascending" : "descending";
    const numbers = cells.map((cell) => Number(cell.replace(/^(-?)inf$/, "$1Infinity")));
    const keys = numbers.some(Number.isNaN) ? cells : numbers;
    const order = (a, b) => (keys[a] > keys[b]) - (keys[a] < keys[b]);
    const empty = (row) => cells[row] === ""; // a failure has no value, and goes last either way
    sorted = [...bestFirst].sort((a, b) => empty(a) - empty(b) || order(a, b) * (rising ? 1 : -1));
    filter();
  }

  headers.forEach((header, i) => header.addEventListener("click", () => sort(header, columns[i])));
  byId("filter").addEventListener("input", filter);
  byId("previous").addEventListener("click", () => draw(first - pageRows));
  byId("next").addEventListener("click", () => draw(first + pageRows));
  draw(0);
  byId("controls").hidden = false;
})();

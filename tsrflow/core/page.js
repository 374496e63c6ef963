// A click on a heading of a `table.sortable` sorts the rows. A cell is sorted by its `data-value`
// if it has one, and otherwise by its text. Cells with no value go last in either direction.
function sortKey(cell, isText) {
  const value = cell.dataset.value ?? cell.textContent.trim();
  if (isText) return value || null;
  const number = parseFloat(value.replaceAll(",", ""));
  return Number.isNaN(number) ? null : number;
}

function sortBy(table, heading) {
  const isText = heading.cellIndex === 0 || heading.classList.contains("text");
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const collator = new Intl.Collator(undefined, { numeric: true });
  const keyed = [...table.tBodies[0].rows].map((row) => ({
    row,
    key: sortKey(row.cells[heading.cellIndex], isText),
  }));
  keyed.sort((a, b) => {
    if (a.key === null || b.key === null) return (a.key === null) - (b.key === null);
    return direction * (isText ? collator.compare(a.key, b.key) : a.key - b.key);
  });
  table.tBodies[0].append(...keyed.map(({ row }) => row));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction === 1 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("table.sortable thead th")) {
  const button = document.createElement("button"); // so that the keyboard can sort too
  button.append(...heading.childNodes);
  button.addEventListener("click", () => sortBy(heading.closest("table"), heading));
  heading.append(button);
}

// An `input` hides the rows that lack its text, in the table whose id is its `data-filters`.
for (const input of document.querySelectorAll("input[data-filters]")) {
  input.addEventListener("input", () => {
    const wanted = input.value.trim().toLowerCase();
    for (const row of document.getElementById(input.dataset.filters).tBodies[0].rows) {
      row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted);
    }
  });
}

// A link into a folded part of the page unfolds it.
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", () => {
    const target = document.getElementById(link.getAttribute("href").slice(1));
    target?.closest("details")?.setAttribute("open", "");
  });
}

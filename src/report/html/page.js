// @ts-check
// Sorts a table when its header is clicked, and hides the rows that lack what is typed in its box.
"use strict";

const collator = new Intl.Collator("en", { numeric: true });

/**
 * Absent values go last.
 * @param {HTMLTableCellElement} a
 * @param {HTMLTableCellElement} b
 * @param {number} direction
 * @returns {number}
 */
function compare(a, b, direction) {
  const [first, second] = [a.textContent ?? "", b.textContent ?? ""];
  if (first === "" || second === "") {
    return Number(first === "") - Number(second === "");
  }
  const difference = Number(first.replaceAll(",", "")) - Number(second.replaceAll(",", ""));
  const areNumbers = a.classList.contains("number") && b.classList.contains("number");
  return direction * ((areNumbers && difference) || collator.compare(first, second));
}

/**
 * @param {HTMLTableElement} table
 * @param {HTMLTableCellElement} header
 */
function sortBy(table, header) {
  const direction = header.ariaSort === "ascending" ? -1 : 1;
  for (const other of table.querySelectorAll("th")) {
    other.ariaSort = null;
  }
  header.ariaSort = direction > 0 ? "ascending" : "descending";
  const [body, at] = [table.tBodies[0], header.cellIndex];
  body.append(...[...body.rows].sort((a, b) => compare(a.cells[at], b.cells[at], direction)));
}

/**
 * @param {HTMLTableElement} table
 * @param {string} typed
 * @returns {string} how many rows are left
 */
function search(table, typed) {
  const words = typed.toLowerCase().split(" ").filter(Boolean);
  const rows = [...table.tBodies[0].rows];
  for (const row of rows) {
    const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  const left = rows.filter((row) => !row.hidden).length;
  return words.length > 0 ? `${left} of ${rows.length} rows` : "";
}

for (const table of document.querySelectorAll("table")) {
  for (const header of table.querySelectorAll("th")) {
    header.addEventListener("click", () => sortBy(table, header));
  }
  const label = table.closest(".rows")?.querySelector("label");
  const [box, count] = [label?.querySelector("input"), label?.querySelector("output")];
  if (label && box && count) {
    label.hidden = false;
    box.addEventListener("input", () => {
      count.value = search(table, box.value);
    });
  }
}

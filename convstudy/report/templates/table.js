for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const heads = [...table.tHead.rows[0].cells];

  heads.forEach((head, column) => head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach(other => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    body.append(...[...body.rows].sort((first, second) => {
      const a = first.cells[column], b = second.cells[column];
      const x = Number(a.dataset.value), y = Number(b.dataset.value);
      // Rows without a number come last, whichever way the column is sorted.
      if (isNaN(x) !== isNaN(y)) return isNaN(x) ? 1 : -1;
      return sign * (isNaN(x) ? a.textContent.localeCompare(b.textContent, "en", {numeric: true}) : x - y);
    }));
  }));

  // A row stays if it has every word. A word such as dim=2 asks for that value in that column.
  const names = heads.map(head => [head.textContent.toLowerCase(), head.dataset.key.toLowerCase()]);
  const has = (row, word) => {
    const [name, value] = word.split("=");
    const texts = [...row.cells].map(cell => cell.textContent.toLowerCase());
    const column = names.findIndex(pair => pair.includes(name));
    if (value === undefined || column < 0) return texts.some(text => text.includes(word));
    return value === "" || [value, `${name} = ${value}`].includes(texts[column]);
  };
  const filter = table.closest(".table").querySelector(".filter");
  filter.hidden = false;
  filter.querySelector("input").addEventListener("input", event => {
    const words = event.target.value.toLowerCase().replace(/\s*=\s*/g, "=").split(/\s+/).filter(Boolean);
    rows.forEach(row => { row.hidden = !words.every(word => has(row, word)); });
    const shown = rows.filter(row => !row.hidden).length;
    filter.querySelector("output").value = words.length ? `${shown} of ${rows.length} rows` : "";
  });
}

for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0], rows = [...body.rows], heads = [...table.tHead.rows[0].cells];
  const byText = new Intl.Collator("en", { numeric: true }).compare;
  const search = table.closest("section").querySelector("input");
  const show = () => {
    const wanted = search.value.trim().toLowerCase();
    body.textContent = "";
    for (const row of rows) if (row.cells[0].textContent.toLowerCase().includes(wanted)) body.append(row);
  };
  search.addEventListener("input", show);
  heads.forEach((head, column) => head.addEventListener("click", () => {
    const sign = head.ariaSort === "ascending" ? -1 : 1;
    for (const other of heads) other.ariaSort = null;
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const key = row => row.cells[column].textContent.replace(/(\d),(?=\d{3})/g, "$1").replace("over 99", "100").replace("under 1", "0").replace("past it", "101%");
    const keys = new Map(rows.map(row => [row, key(row)]));
    rows.sort((a, b) => sign * (keys.get(a) - keys.get(b) || byText(keys.get(a), keys.get(b))));
    show();
  }));
}

// The queue: one page of rows in DataTables, which the kernel sorts and pages. The "current" row is the one
// whose evidence is shown, and "marked" rows are those selected for a decision on several at once.

const GRID_COLUMNS = [
  ["day", "Day"],
  ["account", "Account"],
  ["pattern", "Pattern"],
  ["amount", "Amount"],
  ["score", "Score"],
  ["status", "Status"],
  ["attribute", ""],
];
const NUMERIC_COLUMNS = ["amount", "score"];

class Grid {
  /** `load(start, order)` gives a page, and `onDrawn` gets it. `onMove` follows the current row. */
  constructor(DataTable, box, pageRows, { load, onDrawn, onMove, onMarks }) {
    Object.assign(this, { onMove, rows: [], current: -1, pending: new Set(), marks: new Set() });
    const element = h("table", { "aria-label": "Queue" });
    setChildren(box, element);
    // DataTables would take a returned string for HTML, so each cell is given as an element.
    const cell = (name) => (text, purpose, row) => {
      if (purpose !== "display") return text;
      if (name === "status" && text) return statusChip(text);
      const note = name === "pattern" && row.note && h("span.rd-has-note", { title: "Has a note" }, "✎ ");
      return h("span", { title: text }, note, userText(text));
    };
    this.table = new DataTable(element, {
      serverSide: true,
      ajax: async ({ draw, start, order: [by] }, answer) => {
        this.latest = draw;
        // Unless this reloads the same page, different rows are coming, and no decision may be made until
        // then.
        this.isChanging ||= !this.keepsPlace;
        const page = await load(start, { order: by?.name ?? "", descending: by?.dir === "desc" });
        if (draw !== this.latest) return;
        const pages = this.table.page;
        if (page && page.start !== start) return pages(page.start / pageRows).draw("page");
        const { rows, total } = page ?? { rows: [], total: 0 };
        answer({ draw, data: rows, recordsTotal: total, recordsFiltered: total });
        this.setRows(rows);
        onDrawn(page);
      },
      columns: [
        { data: null, orderable: false, render: DataTable.render.select() },
        ...GRID_COLUMNS.map(([name, title]) => ({
          name,
          title,
          data: name,
          type: "string",
          render: cell(name),
          visible: !["status", "attribute"].includes(name),
          className: `rd-cell-${name}${NUMERIC_COLUMNS.includes(name) ? " rd-figure" : ""}`,
          orderSequence:
            name === "day" || NUMERIC_COLUMNS.includes(name) ? ["desc", "asc", ""] : ["asc", "desc", ""],
        })),
      ],
      order: [],
      orderMulti: false,
      autoWidth: false,
      pageLength: pageRows,
      select: {
        style: "multi+shift",
        selector: "td:first-child",
        headerCheckbox: "select-page",
        info: false,
      },
      layout: {
        topStart: null,
        topEnd: null,
        bottomStart: "info",
        bottomEnd: { paging: { numbers: false, firstLast: false } },
      },
      language: {
        info: "_START_ to _END_ of _TOTAL_",
        infoEmpty: "",
        emptyTable: "Nothing to list",
        zeroRecords: "Nothing to list",
        paginate: { previous: "‹ Previous", next: "Next ›" },
      },
    });
    this.scroller = element.parentElement;
    this.scroller.classList.add("rd-scroll");
    this.table.on("click", "tbody td:not(:first-child)", (event) => {
      const index = this.table.row(event.currentTarget.parentElement).index();
      if (index !== undefined) this.moveTo(index);
    });
    this.table.on("select deselect", () => {
      this.marks = new Set(this.marked.map((row) => row.key));
      onMarks();
    });
  }

  /** After a reload the same row stays current, or else the one that has taken its place. */
  setRows(rows) {
    const [earlier, marks] = [this.rows, this.marks];
    const indexOfKey = (key) => rows.findIndex((row) => row.key === key);
    const following = earlier.slice(Math.max(this.current, 0)).map((row) => row.key);
    const candidates = [...(this.wanted ?? []), ...(this.keepsPlace ? following : [])].map(indexOfKey);
    const survivors = earlier.filter((row) => indexOfKey(row.key) >= 0).length;
    const fallback = this.endsAtLast
      ? rows.length - 1
      : this.keepsPlace
        ? Math.min(survivors, rows.length - 1)
        : 0;
    Object.assign(this, { rows, wanted: null, keepsPlace: false, endsAtLast: false, isChanging: false });
    this.table.rows((_, row) => marks.has(row.key)).select();
    this.marks = new Set(this.marked.map((row) => row.key));
    this.moveTo(candidates.find((index) => index >= 0) ?? fallback);
  }

  /** Load the first page, as after a change of filters. */
  restart() {
    this.clearMarks();
    this.keepsPlace = false;
    this.table.draw();
  }

  /** Load the same page again, and go to the first of the `wanted` keys that is on it. */
  reload(wanted = null) {
    Object.assign(this, { keepsPlace: true, wanted });
    this.table.draw(false);
  }

  get row() {
    return this.rows[this.current];
  }

  get marked() {
    return this.table.rows({ selected: true }).data().toArray();
  }

  moveTo(index) {
    this.current = Math.min(index, this.rows.length - 1);
    this.styleRows();
    if (this.row) scrollRowIntoView(this.scroller, this.table.row(this.current).node());
    this.onMove();
  }

  styleRows() {
    this.rows.forEach(({ key }, index) => {
      const node = this.table.row(index).node();
      node?.setAttribute("aria-current", index === this.current);
      node?.classList.toggle("rd-pending", this.pending.has(key));
    });
  }

  /** Move one row up or down, and on to the next page at the end of this one. */
  step(by) {
    if (this.rows[this.current + by]) this.moveTo(this.current + by);
    else this.turnPage(by, by < 0);
  }

  turnPage(by, endsAtLast = false) {
    const { page, pages } = this.table.page.info();
    if (page + by < 0 || page + by >= pages) return;
    this.clearMarks();
    Object.assign(this, { endsAtLast, keepsPlace: false });
    this.table.page(page + by).draw("page");
  }

  mark(wanted = !this.marks.has(this.row?.key)) {
    if (this.row) this.table.row(this.current).select(wanted);
  }

  markAll() {
    this.table.rows().select(this.marks.size < this.rows.length);
  }

  clearMarks() {
    this.table.rows().deselect();
  }

  showColumns(status, attribute) {
    this.table.column("status:name").visible(status, false);
    const column = this.table.column("attribute:name").visible(Boolean(attribute), false);
    setChildren(column.header().querySelector(".dt-column-title"), attribute);
  }
}

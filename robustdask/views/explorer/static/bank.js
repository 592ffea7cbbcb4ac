// The view of the whole bank.

class BankPane {
  /** `onDay` gets the day of a bar that was clicked. */
  constructor(Plotly, onDay) {
    this.chart = new Chart(Plotly, "daily");
    this.chart.handlers.plotly_click = ({ points }) => onDay(String(points[0].x).slice(0, 10));
    [this.tiles, this.title, this.lists] = [".rd-tiles", "h4", ".rd-lists"].map((name) => h(name));
    const daily = h("section.rd-of-days", h("header", this.title), this.chart.element);
    this.element = h(".rd-bank", { hidden: true }, this.tiles, daily, this.lists);
  }

  show(bank) {
    const { noun, patterns } = bank;
    const nouns = `${noun[0].toUpperCase()}${noun.slice(1)}s`;
    setChildren(
      this.tiles,
      bank.tiles.map(([name, figure, detail]) =>
        h(".rd-tile", h("span", name), h("b", figure), mutedText(detail)),
      ),
    );
    setChildren(this.title, `${nouns} by the day they began `, h("small", "click a day to list them"));
    const share = (value) =>
      value === null ? "–" : [h("meter", { value }), h("span.rd-share", `${Math.round(100 * value)}%`)];
    const header = ["Pattern", nouns, "Confirmed", "Dismissed", "Share confirmed"].slice(
      0,
      noun === "event" ? 2 : 5,
    );
    const rows = patterns.map((row) =>
      [row.pattern, ...[row.alerts, row.confirmed, row.dismissed].map(thousands), share(row.share)].slice(
        0,
        header.length,
      ),
    );
    const dayList = (list, emptyText) =>
      list.length
        ? h(
            "ul",
            list.map(([day, text]) => h("li", h("b", day), " ", text)),
          )
        : mutedText(emptyText);
    const section = (name, title, content) =>
      h(`section.rd-of-${name}`, h("header", h("h4", title)), h(".rd-scroll", content));
    setChildren(
      this.lists,
      section(
        "patterns",
        "Patterns",
        rows.length ? makeTable(header, rows, 1, 5) : mutedText(`There are no ${noun}s.`),
      ),
      section("crowded", "Many accounts moved", dayList(bank.crowded, "On none of these days.")),
      bank.notes.length > 0 &&
        section(
          "notes",
          "Notes on the fit",
          h(
            "ul",
            bank.notes.map((note) => h("li", note)),
          ),
        ),
      section("warnings", "Feed warnings", dayList(bank.warnings, "None on record.")),
    );
    this.chart.element.hidden = !bank.daily.day.length;
    if (bank.daily.day.length) this.chart.draw((colours) => dailyFigure(bank, colours));
  }
}

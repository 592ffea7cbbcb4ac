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
    fill(
      this.tiles,
      bank.tiles.map(([name, figure, more]) => h(".rd-tile", h("span", name), h("b", figure), quiet(more))),
    );
    fill(this.title, `${nouns} by the day they began `, h("small", "click a day to list them"));
    const share = (value) =>
      value === null ? "–" : [h("meter", { value }), h("span.rd-share", `${Math.round(100 * value)}%`)];
    const header = ["Pattern", nouns, "Confirmed", "Dismissed", "Share confirmed"].slice(
      0,
      noun === "event" ? 2 : 5,
    );
    const rows = patterns.map((one) =>
      [one.pattern, ...[one.alerts, one.confirmed, one.dismissed].map(thousands), share(one.share)].slice(
        0,
        header.length,
      ),
    );
    const days = (list, none) =>
      list.length
        ? h(
            "ul",
            list.map(([day, text]) => h("li", h("b", day), " ", text)),
          )
        : quiet(none);
    const section = (name, title, content) =>
      h(`section.rd-of-${name}`, h("header", h("h4", title)), h(".rd-scroll", content));
    fill(
      this.lists,
      section(
        "patterns",
        "Patterns",
        rows.length ? plainTable(header, rows, 1, 5) : quiet(`There are no ${noun}s.`),
      ),
      section("crowded", "Many accounts moved", days(bank.crowded, "On none of these days.")),
      bank.notes.length > 0 &&
        section(
          "notes",
          "Notes on the fit",
          h(
            "ul",
            bank.notes.map((one) => h("li", one)),
          ),
        ),
      section("warnings", "Feed warnings", days(bank.warnings, "None on record.")),
    );
    this.chart.element.hidden = !bank.daily.day.length;
    if (bank.daily.day.length) this.chart.draw((colours) => dailyFigure(bank, colours));
  }
}

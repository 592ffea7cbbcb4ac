// The pane beside the queue: why this alert, and what to check it against.

const SPANS = { "60 days": 60, "1 year": 365, All: 1e6 };

class EvidencePane {
  /** `onScores` is called when the chart is to show scores, which have then to be fetched. */
  constructor(Plotly, onScores) {
    this.length = SPANS["60 days"];
    this.showsScores = false;
    this.caption = h(".rd-caption");
    this.balance = new Chart(Plotly, "balance");
    this.peers = new Chart(Plotly, "peers");
    this.transactionsTitle = h("h4");
    this.transactions = h(".rd-scroll.rd-transactions");
    this.record = h(".rd-scroll.rd-record");
    this.peersSentence = h("p.rd-peers-sentence");
    this.zooms = Object.entries(SPANS).map(([label, length]) =>
      button("zoom", label, "", "Or press z. Drag in the chart to zoom, and double-click to go back", () =>
        this.zoom(length),
      ),
    );
    this.scores = button("scores", "Scores", "", "Show each day's score against the threshold", () => {
      this.showsScores = !this.showsScores;
      onScores();
    });
    this.chartTitle = h("h4");
    this.panels = h(
      ".rd-panels",
      h("section.rd-of-balance", h("header", this.chartTitle, this.zooms, this.scores), this.balance.element),
      h("section.rd-of-transactions", h("header", this.transactionsTitle), this.transactions),
      h("section.rd-of-record", h("header", h("h4", "Record")), this.record),
      h(
        "section.rd-of-peers",
        h("header", h("h4", "Change against its peers")),
        this.peersSentence,
        this.peers.element,
      ),
    );
    this.element = h(".rd-evidence", this.caption, this.panels);
    this.balance.handlers.plotly_relayout = (change) => {
      if (change["xaxis.range[0]"])
        this.drawBalance([0, 1].map((end) => fromLabel(change[`xaxis.range[${end}]`])));
    };
    this.balance.handlers.plotly_doubleclick = () => this.zoom(this.length);
  }

  clear(why) {
    this.evidence = null;
    this.panels.hidden = true;
    fill(this.caption, quiet(why));
  }

  show(evidence) {
    this.evidence = evidence;
    fill(this.caption, captionOf(evidence));
    this.panels.hidden = false;
    this.panels.classList.toggle("rd-no-account", !evidence.chart);
    this.panels.classList.toggle("rd-no-transactions", !evidence.transactions);
    this.showTransactions(evidence.transactions);
    fill(this.record, recordOf(evidence));
    this.record.scrollTop = 0;
    const { sentence, brief } = evidence.peers ?? {};
    const said = sentence && [h("span.rd-wide", sentence), h("span.rd-narrow", { title: sentence }, brief)];
    fill(this.peersSentence, said ?? "Too few accounts are known on those days to compare.");
    this.peers.element.hidden = !evidence.peers;
    this.zoom(this.length);
    if (evidence.peers) this.peers.draw((colours) => peersFigure(evidence, colours));
  }

  zoom(length) {
    this.length = length;
    Object.values(SPANS).forEach((one, place) =>
      this.zooms[place].setAttribute("aria-pressed", one === length),
    );
    if (this.evidence?.chart) this.drawBalance(spanAround(this.evidence, length));
  }

  nextZoom() {
    const lengths = Object.values(SPANS);
    this.zoom(lengths[(lengths.indexOf(this.length) + 1) % lengths.length]);
  }

  drawBalance(span) {
    const { evidence, showsScores } = this;
    this.scores.setAttribute("aria-pressed", showsScores);
    fill(this.chartTitle, showsScores ? "Scores" : "Closing balance");
    this.balance.draw((colours) => (showsScores ? scoreFigure : balanceFigure)(evidence, span, colours));
  }

  showTransactions(kept) {
    if (!kept) {
      fill(this.transactionsTitle, "Transactions");
      fill(
        this.transactions,
        quiet("None are kept. To see them here, ingest a ledger with keep_transactions=True."),
      );
      return;
    }
    const { header, figures, cells, inside, sources, total } = kept;
    const count = `${cells.length < total ? `the nearest ${cells.length} of ` : ""}${thousands(total)} around these days`;
    fill(
      this.transactionsTitle,
      "Transactions ",
      h("small", `${count}${inside.includes(true) ? "; ◆ on a flagged day" : ""}`),
    );
    const rows = cells.map(([day, ...rest], row) => [[h("span.rd-mark", inside[row] && "◆"), day], ...rest]);
    const attributes = (row) => ({ title: sources[row], class: inside[row] && "rd-inside" });
    fill(
      this.transactions,
      total ? plainTable(header, rows, 1, figures, attributes) : quiet("There are none around these days."),
    );
    this.transactions.scrollTo(0, 0);
    const flagged = this.transactions.querySelectorAll(".rd-inside");
    if (flagged.length)
      [flagged[flagged.length - 1], flagged[0]].forEach((row) => reveal(this.transactions, row));
  }
}

function captionOf({ title, meaning, alert, headline, reason, attributes, problems }) {
  const facts = [alert?.alert, ...attributes.map(([name, value]) => [`${name} `, isolated(value)])].filter(
    Boolean,
  );
  return [
    h(
      "h3",
      h("span", { title: meaning }, isolated(title), `: ${headline}`),
      alert && statusChip(alert.status),
    ),
    reason && h("p.rd-reason", reason),
    alert?.note && h("p.rd-note-shown", "Note: ", isolated(alert.note)),
    alert?.until && quiet(`Snoozed until ${alert.until}.`),
    alert?.withdrawn && quiet("Its event is gone: a correction, later days or an undo removed it."),
    facts.length > 0 &&
      h(
        "p.rd-quiet.rd-facts",
        facts.map((one) => h("span", one)),
      ),
    problems.map((one) => h("p.rd-error", `⚠ ${one}`)),
  ];
}

function recordOf({ others, others_total, changes, noun, incident }) {
  const kind = `${incident ? "other " : ""}${noun}`;
  const said = (note) => note && h("q", isolated(note));
  const listed = others.map(({ day, pattern, amount, status, reviewer, note }) =>
    h(
      "li",
      `${day} ${pattern} ${amount} `,
      status && statusChip(status),
      reviewer && [" ", isolated(reviewer), " "],
      said(note),
    ),
  );
  const cut = others.length < others_total ? `, the latest ${others.length}` : "";
  return [
    others.length
      ? [
          h("h5", `${thousands(others_total)} ${kind}${others_total > 1 ? "s" : ""}${cut}`),
          h("ul.rd-others", listed),
        ]
      : quiet(`No ${kind}s.`),
    changes.length > 0 && [
      h("h5", "This alert"),
      h(
        "ul.rd-changes",
        changes.map(({ at, what, note }) =>
          h("li", h("span.rd-quiet", at), " ", isolated(what), " ", said(note)),
        ),
      ),
    ],
  ];
}

// The pane beside the queue. It shows why the current alert was raised, and what to check it against.

const ZOOM_DAYS = { "60 days": 60, "1 year": 365, All: 1e6 };

class EvidencePane {
  /** `onScores` is called when the chart is to show scores, which have then to be fetched. */
  constructor(Plotly, onScores) {
    this.length = ZOOM_DAYS["60 days"];
    this.showsScores = false;
    this.caption = h(".rd-caption");
    this.balance = new Chart(Plotly, "balance");
    this.peers = new Chart(Plotly, "peers");
    this.transactionsTitle = h("h4");
    this.transactions = h(".rd-scroll.rd-transactions");
    this.record = h(".rd-scroll.rd-record");
    this.peersSentence = h("p.rd-peers-sentence");
    this.zooms = Object.entries(ZOOM_DAYS).map(([label, length]) =>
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

  clear(message) {
    this.evidence = null;
    this.panels.hidden = true;
    setChildren(this.caption, mutedText(message));
  }

  show(evidence) {
    this.evidence = evidence;
    setChildren(this.caption, makeCaption(evidence));
    this.panels.hidden = false;
    this.panels.classList.toggle("rd-no-account", !evidence.chart);
    this.panels.classList.toggle("rd-no-transactions", !evidence.transactions);
    this.showTransactions(evidence.transactions);
    setChildren(this.record, makeRecord(evidence));
    this.record.scrollTop = 0;
    const { sentence, brief } = evidence.peers ?? {};
    const sentences = sentence && [
      h("span.rd-wide", sentence),
      h("span.rd-narrow", { title: sentence }, brief),
    ];
    setChildren(this.peersSentence, sentences ?? "Too few accounts are known on those days to compare.");
    this.peers.element.hidden = !evidence.peers;
    this.zoom(this.length);
    if (evidence.peers) this.peers.draw((colours) => peersFigure(evidence, colours));
  }

  zoom(length) {
    this.length = length;
    Object.values(ZOOM_DAYS).forEach((days, index) =>
      this.zooms[index].setAttribute("aria-pressed", days === length),
    );
    if (this.evidence?.chart) this.drawBalance(spanAround(this.evidence, length));
  }

  nextZoom() {
    const lengths = Object.values(ZOOM_DAYS);
    this.zoom(lengths[(lengths.indexOf(this.length) + 1) % lengths.length]);
  }

  drawBalance(span) {
    const { evidence, showsScores } = this;
    this.scores.setAttribute("aria-pressed", showsScores);
    setChildren(this.chartTitle, showsScores ? "Scores" : "Closing balance");
    this.balance.draw((colours) => (showsScores ? scoreFigure : balanceFigure)(evidence, span, colours));
  }

  showTransactions(transactions) {
    if (!transactions) {
      setChildren(this.transactionsTitle, "Transactions");
      setChildren(
        this.transactions,
        mutedText("None are kept. To see them here, ingest a ledger with keep_transactions=True."),
      );
      return;
    }
    const { header, figures, cells, inside, sources, total } = transactions;
    const count = `${cells.length < total ? `the nearest ${cells.length} of ` : ""}${thousands(total)} around these days`;
    setChildren(
      this.transactionsTitle,
      "Transactions ",
      h("small", `${count}${inside.includes(true) ? "; ◆ on a flagged day" : ""}`),
    );
    const rows = cells.map(([day, ...rest], row) => [[h("span.rd-mark", inside[row] && "◆"), day], ...rest]);
    const attributes = (row) => ({ title: sources[row], class: inside[row] && "rd-inside" });
    setChildren(
      this.transactions,
      total
        ? makeTable(header, rows, 1, figures, attributes)
        : mutedText("There are none around these days."),
    );
    this.transactions.scrollTo(0, 0);
    const flagged = this.transactions.querySelectorAll(".rd-inside");
    if (flagged.length)
      [flagged[flagged.length - 1], flagged[0]].forEach((row) => scrollRowIntoView(this.transactions, row));
  }
}

function makeCaption({ title, meaning, alert, headline, reason, attributes, problems }) {
  const facts = [alert?.alert, ...attributes.map(([name, value]) => [`${name} `, userText(value)])].filter(
    Boolean,
  );
  return [
    h(
      "h3",
      h("span", { title: meaning }, userText(title), `: ${headline}`),
      alert && statusChip(alert.status),
    ),
    reason && h("p.rd-reason", reason),
    alert?.note && h("p.rd-note-shown", "Note: ", userText(alert.note)),
    alert?.until && mutedText(`Snoozed until ${alert.until}.`),
    alert?.withdrawn && mutedText("Its event is gone: a correction, later days or an undo removed it."),
    facts.length > 0 &&
      h(
        "p.rd-quiet.rd-facts",
        facts.map((fact) => h("span", fact)),
      ),
    problems.map((one) => h("p.rd-error", `⚠ ${one}`)),
  ];
}

/** The account's other alerts, and the changes to this one. */
function makeRecord({ others, others_total, changes, noun, incident }) {
  const kind = `${incident ? "other " : ""}${noun}`;
  const quotedNote = (note) => note && h("q", userText(note));
  const items = others.map(({ day, pattern, amount, status, reviewer, note }) =>
    h(
      "li",
      `${day} ${pattern} ${amount} `,
      status && statusChip(status),
      reviewer && [" ", userText(reviewer), " "],
      quotedNote(note),
    ),
  );
  const truncation = others.length < others_total ? `, the latest ${others.length}` : "";
  return [
    others.length
      ? [
          h("h5", `${thousands(others_total)} ${kind}${others_total > 1 ? "s" : ""}${truncation}`),
          h("ul.rd-others", items),
        ]
      : mutedText(`No ${kind}s.`),
    changes.length > 0 && [
      h("h5", "This alert"),
      h(
        "ul.rd-changes",
        changes.map(({ at, what, note }) =>
          h("li", h("span.rd-quiet", at), " ", userText(what), " ", quotedNote(note)),
        ),
      ),
    ],
  ];
}

// What the keys and buttons do.

// Holding one of these down must not work through the queue.
const DECIDING_KEYS = { c: "confirm", d: "dismiss", s: "snooze", o: "reopen", u: "undo", n: "note" };
const VIEW_KEYS = {
  r: "refresh",
  f: "filters",
  "/": "search",
  b: "bank",
  e: "export",
  p: "caseFile",
  m: "maximise",
  "?": "help",
};

class Work {
  constructor(root, kernel, begun, { DataTable, Plotly }) {
    Object.assign(this, { root, kernel, hasLog: begun.has_log, showsBank: false, unsavedNotes: new Map() });
    this.act = this.actions();
    this.filters = new FilterStrip(begun.filters, begun.statuses, {
      onChange: () => this.refilter(),
      onAttribute: () => this.offerChoices(),
      onFind: (top) => this.find(top),
    });
    this.frame = new Frame(this.filters.search, this.act);
    this.evidence = new EvidencePane(Plotly, () => this.showCurrent());
    this.bank = new BankPane(Plotly, (day) => this.listDay(day));
    this.queue = h(".rd-queue");
    this.desk = h(".rd-desk", this.queue, this.evidence.element);
    const { top, silence, bottom, prompt, help } = this.frame;
    fill(root, top, this.filters.element, silence, this.desk, this.bank.element, bottom, prompt, help);
    this.evidence.clear("");
    this.grid = new Grid(DataTable, this.queue, begun.page_rows, {
      load: (start, order) => this.ask("page", { filters: Object.assign(this.filters.values, order), start }),
      onDrawn: (page) => this.drawn(page),
      onMove: () => queueMicrotask(() => this.showCurrent()),
      onMarks: () => this.showMarks(),
    });
    root.addEventListener("keydown", (event) => this.press(event));
    // A button that kept the focus would be pressed again by Space or Enter, or be gone with it.
    root.addEventListener("click", ({ target, detail }) => {
      if (
        detail &&
        !target.closest("select, input:not([type=checkbox]), .rd-prompt") &&
        this.frame.prompt.hidden
      )
        this.focus();
    });
    this.frame.days.addEventListener("change", () => this.focus());
    this.arrange();
  }

  actions() {
    const verdict = (name) => () =>
      this.decide("decide", (rows) => ({ alerts: rows.map((row) => row.key), verdict: name }));
    const snooze = (days) =>
      this.decide("snooze", (rows) => ({ accounts: rows.map((row) => row.series), days }));
    return {
      confirm: verdict("confirmed"),
      dismiss: verdict("dismissed"),
      snooze: () => snooze(Number(this.frame.days.value)),
      reopen: () => (this.chosen.every((row) => row.status === "snoozed") ? snooze(null) : verdict("open")()),
      note: () => this.writeNote(),
      undo: () => this.write("undo", {}, []),
      go: (scope) => this.go(scope),
      bank: () => this.go(this.showsBank ? this.filters.values.scope : "bank"),
      refresh: () => this.refresh(),
      search: () => this.filters.search.select(),
      filters: () => this.toggleFilters(),
      export: () =>
        this.askForFile("Write this list to (.csv, .xlsx or .parquet)", "selection.csv", "export"),
      caseFile: () => this.writeCaseFile(),
      maximise: () => this.maximise(),
      help: () => (this.frame.help.hidden = !this.frame.help.hidden),
    };
  }

  /** The kernel's answer, or null once its error has been shown. */
  ask(name, args) {
    return this.kernel.ask(name, args).catch((error) => (this.frame.tell(error.message, true), null));
  }

  focus() {
    this.root.focus({ preventScroll: true });
  }

  press(event) {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    const isTyping = target.matches("select, input:not([type=checkbox])");
    const isPressing = target !== this.root && (key === " " || key === "Enter");
    let action = null;
    if (key === "Escape") action = () => this.escape(isTyping);
    else if (key === "Enter" && target === this.filters.search) action = () => this.focus();
    else if (isTyping || isPressing) action = null;
    else if (key in VIEW_KEYS) action = this.act[VIEW_KEYS[key]];
    else if (this.showsBank) action = null;
    else if (key in DECIDING_KEYS) action = event.repeat ? () => {} : this.act[DECIDING_KEYS[key]];
    else action = this.movement(key, event.shiftKey);
    event.stopPropagation();
    if (!action) return;
    event.preventDefault();
    action();
  }

  movement(key, selects) {
    const { grid } = this;
    const step = (by) => () => {
      if (!selects) return grid.step(by);
      grid.mark(true);
      if (grid.rows[grid.current + by]) grid.step(by);
      grid.mark(true);
    };
    const mark = () => grid.mark();
    return {
      ...{ j: step(1), J: step(1), ArrowDown: step(1), k: step(-1), K: step(-1), ArrowUp: step(-1) },
      ...{ ArrowRight: () => grid.turn(1), ArrowLeft: () => grid.turn(-1) },
      ...{ x: mark, " ": mark, a: () => grid.markAll(), z: () => this.evidence.nextZoom() },
    }[key];
  }

  escape(isTyping) {
    if (!this.frame.prompt.hidden) this.frame.closePrompt();
    else if (isTyping) this.focus();
    else if (!this.frame.help.hidden) this.act.help();
    else if (this.refusal) this.refuse("");
    else if (this.grid.marks.size) this.grid.clearMarks();
    else if (this.root.popover) this.maximise();
    else (this.root.closest(".jp-Cell") ?? document.body).focus({ preventScroll: true });
  }

  /** The top layer is the one place that a notebook's cells do not clip. */
  maximise() {
    this.root.popover = this.root.popover ? null : "manual";
    if (this.root.popover) this.root.showPopover();
    this.focus();
  }

  // What is listed.

  get listsAlerts() {
    return this.filters.values.scope !== "events";
  }

  arrange() {
    const { scope, search } = this.filters.values;
    const current = this.showsBank ? "bank" : search.trim() && this.listsAlerts ? "all" : scope;
    this.frame.showTabs(current, this.hasLog, this.page?.counts);
    [this.desk.hidden, this.bank.element.hidden] = [this.showsBank, !this.showsBank];
    this.filters.element.hidden ||= this.showsBank;
    this.frame.actions.hidden = this.showsBank || !this.listsAlerts;
    this.queue.classList.toggle("rd-of-events", !this.listsAlerts);
    this.frame.filters.setAttribute("aria-pressed", !this.filters.element.hidden);
    fill(this.frame.filters, "Filters", this.filters.active > 0 && h("span.rd-count", this.filters.active));
    return current;
  }

  async go(scope) {
    this.showsBank = scope === "bank";
    this.frame.tell("");
    if (this.showsBank) return this.showBank();
    if (scope === this.filters.values.scope && this.desk.hidden) return this.arrange();
    const search = scope === "new" || scope === "open" ? "" : this.filters.values.search;
    this.filters.set({ scope, search, status: scope === "all" ? this.filters.values.status : "" });
    this.refilter();
    if (!this.filters.element.hidden) this.offerChoices();
  }

  async showBank() {
    this.arrange();
    const bank = await this.ask("bank");
    if (bank) this.bank.show(bank);
  }

  listDay(day) {
    this.filters.clear();
    this.filters.set({ start: day, until: day, scope: this.hasLog ? "all" : "events" });
    this.toggleFilters();
    this.refilter();
  }

  refilter() {
    this.showsBank = false;
    if (this.filters.values.status) this.filters.set({ scope: "all" });
    this.frame.tell("");
    this.arrange();
    this.grid.restart();
  }

  toggleFilters() {
    this.showsBank = false;
    this.filters.element.hidden = !this.filters.element.hidden;
    this.arrange();
    if (!this.filters.element.hidden) this.offerChoices();
  }

  async offerChoices() {
    const { scope, attribute } = this.filters.values;
    const choices = await this.ask("choices", { events: scope === "events", attribute });
    if (choices) this.filters.offer(choices);
  }

  async find(top) {
    this.frame.tell("Finding events…");
    const found = await this.ask("find", { top });
    if (!found) return;
    this.refilter();
    this.frame.tell(found.message);
  }

  async refresh() {
    const begun = await this.ask("refresh");
    if (!begun) return;
    Object.assign(this, { hasLog: begun.has_log, refusal: "" });
    this.frame.tell(`Refreshed at ${new Date().toLocaleTimeString()}.`);
    this.grid.reload();
    if (this.showsBank) this.showBank();
  }

  drawn(page) {
    this.page = page;
    const { attribute } = this.filters.values;
    const current = this.arrange();
    if (!this.showsBank) this.grid.showColumns(current === "all", attribute && attributeLabel(attribute));
    this.showMarks();
    if (!page) return;
    fill(this.frame.asOf, `Data up to ${page.last_day}`);
    if (!this.listsAlerts && !this.frame.message.textContent) {
      this.frame.tell(
        `These are the run's events (${page.rule}). Verdicts are given on alerts, which each update raises.`,
      );
    }
  }

  showMarks() {
    fill(this.frame.marked, this.grid.marks.size > 0 && `${this.grid.marks.size} selected`);
  }

  /** One request at a time, so that a key that is held down skips rows and leaves no backlog. */
  async showCurrent() {
    this.isStale = true;
    this.evidence.element.setAttribute("aria-busy", true);
    if (this.isFetching) return;
    this.isFetching = true;
    try {
      while (this.isStale) {
        this.isStale = false;
        const key = this.grid.row?.key ?? null;
        const hasSubject = key !== null || this.page?.account;
        const found = hasSubject && (await this.ask("show", { key, scores: this.evidence.showsScores }));
        if (this.isStale) continue;
        if (found) this.evidence.show(found);
        else this.evidence.clear(hasSubject ? "This could not be read." : (this.page?.empty ?? ""));
      }
    } finally {
      this.isFetching = false;
      this.evidence.element.setAttribute("aria-busy", false);
    }
  }

  // Decisions.

  /** The selected rows, or else the current one. */
  get chosen() {
    const { marked, row, pending } = this.grid;
    return (marked.length ? marked : row ? [row] : []).filter((one) => !pending.has(one.key));
  }

  mayDecide() {
    if (!this.listsAlerts) this.frame.tell("These are events. Only alerts take verdicts and notes.", true);
    // The key may be meant for a row that is yet to come, as after a search.
    const isChanging = Boolean(this.filters.timer) || this.grid.isChanging;
    if (isChanging) this.refuse("Nothing was recorded: the list was still changing.");
    return this.listsAlerts && !isChanging && this.chosen.length > 0;
  }

  /** A refusal stays in front of what later keys report, until Esc or a refresh. */
  refuse(message) {
    this.refusal = message;
    this.frame.tell(message, Boolean(message));
  }

  report(message) {
    this.frame.tell(this.refusal ? `${this.refusal} Since then: ${message}` : message, Boolean(this.refusal));
  }

  /** The queue moves on at once, and the rows stay greyed until the log has the decision. */
  decide(request, argumentsFor) {
    if (!this.mayDecide()) return;
    const { grid, chosen } = this;
    const keys = chosen.map((row) => row.key);
    this.write(request, argumentsFor(chosen), keys);
    grid.clearMarks();
    const next = grid.rows.findIndex((row, index) => index >= grid.current && !grid.pending.has(row.key));
    if (next > grid.current) grid.moveTo(next);
  }

  async write(request, args, keys) {
    const { grid, frame } = this;
    keys.forEach((key) => grid.pending.add(key));
    grid.paint();
    this.report("Saving…");
    const done = await this.kernel.ask(request, args).catch((error) => (this.refuse(error.message), null));
    keys.forEach((key) => grid.pending.delete(key));
    if (done) {
      this.report(done.message);
      frame.undo.disabled = !done.undoable;
    }
    // After an undo or a refusal, the alert in question is the one to look at.
    grid.reload(done ? done.alerts : keys);
    return done;
  }

  writeNote() {
    if (!this.mayDecide()) return;
    const rows = this.chosen;
    const alerts = rows.map((row) => row.key);
    const unsaved = this.unsavedNotes.get(String(alerts));
    this.unsavedNotes.delete(String(alerts));
    this.frame.ask({
      label: rows.length > 1 ? `Note on ${rows.length} alerts` : "Note",
      value: unsaved ?? (rows.every((row) => row.note === rows[0].note) ? rows[0].note : ""),
      verb: "Save",
      // A note that was refused is offered again on the same alerts, so that it need not be typed twice.
      onAnswer: async (note) => {
        if (!(await this.write("decide", { alerts, note }, []))) this.unsavedNotes.set(String(alerts), note);
      },
      onClose: () => this.focus(),
    });
  }

  writeCaseFile() {
    const { row } = this.grid;
    if (!row || this.showsBank) return;
    const name = `case-${this.listsAlerts ? row.key : `event-${row.key + 1}`}.html`;
    this.askForFile("Write a case file to", name, "case_file", { key: row.key });
  }

  askForFile(label, value, request, args = {}) {
    const onAnswer = async (file, overwrite) => {
      const done = await this.ask(request, { ...args, file, overwrite });
      if (done) this.frame.tell(done.message);
    };
    this.frame.ask({ label, value, verb: "Write", canReplace: true, onAnswer, onClose: () => this.focus() });
  }

  get charts() {
    return [this.evidence.balance, this.evidence.peers, this.bank.chart];
  }
}

function render({ model, el }) {
  // The attribute keeps JupyterLab from taking the keys, and the classes keep MathJax from reading ids.
  const attributes = {
    tabindex: 0,
    role: "application",
    "aria-label": "Alerts",
    "data-lm-suppress-shortcuts": "true",
  };
  const root = h(".robustdask-explorer.mathjax_ignore.tex2jax_ignore", attributes, quiet("Opening…"));
  el.append(root);
  let work = null;
  const kernel = new Kernel(model, (owed, isSilent) => {
    root.dataset.waiting = owed;
    if (isSilent === undefined) return;
    if (work) work.frame.silence.hidden = !isSilent;
    else if (isSilent) fill(root, quiet("Waiting for the kernel. If it was restarted, run this cell again."));
  });
  // JupyterLab hides everything for one frame as it changes the theme, and a hidden chart cannot be drawn.
  const redraw = () => work?.charts.forEach((chart) => chart.redraw());
  const themes = new MutationObserver(() => requestAnimationFrame(() => requestAnimationFrame(redraw)));
  themes.observe(document.body, { attributeFilter: ["data-jp-theme-name"] });
  Promise.all([kernel.ask("begin"), kernel.libraries()])
    .then(([begun, libraries]) => (work = new Work(root, kernel, begun, libraries)))
    .catch((error) => fill(root, h("p.rd-error", `⚠ ${error.message}`)));
  return () => {
    themes.disconnect();
    kernel.close();
    work?.charts.forEach((chart) => chart.close());
    work?.grid.table.destroy();
  };
}

export default { render };

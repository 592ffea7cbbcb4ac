// The controller, which joins the toolbars, the filters, the queue and the evidence, and decides what each
// key and button does. `render`, at the end, is the entry point that anywidget calls.

// These keys ignore auto-repeat, so that holding one down cannot decide alert after alert.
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

class Controller {
  constructor(root, kernel, initial, { DataTable, Plotly }) {
    Object.assign(this, { root, kernel, hasLog: initial.has_log, showsBank: false, unsavedNotes: new Map() });
    this.actions = this.makeActions();
    this.filters = new FilterStrip(initial.filters, initial.statuses, {
      onChange: () => this.refilter(),
      onAttribute: () => this.offerChoices(),
      onFind: (top) => this.find(top),
    });
    this.toolbars = new Toolbars(this.filters.search, this.actions);
    this.evidence = new EvidencePane(Plotly, () => this.showCurrent());
    this.bank = new BankPane(Plotly, (day) => this.listDay(day));
    this.queue = h(".rd-queue");
    this.panes = h(".rd-panes", this.queue, this.evidence.element);
    const { top, kernelWarning, bottom, prompt, help } = this.toolbars;
    setChildren(
      root,
      top,
      this.filters.element,
      kernelWarning,
      this.panes,
      this.bank.element,
      bottom,
      prompt,
      help,
    );
    this.evidence.clear("");
    this.grid = new Grid(DataTable, this.queue, initial.page_rows, {
      load: (start, order) => this.ask("page", { filters: Object.assign(this.filters.values, order), start }),
      onDrawn: (page) => this.onPageDrawn(page),
      onMove: () => queueMicrotask(() => this.showCurrent()),
      onMarks: () => this.showMarks(),
    });
    root.addEventListener("keydown", (event) => this.onKeyDown(event));
    // After a click the focus returns to the explorer. A button that kept it would be pressed again by Space
    // or Enter, or would lose it on being hidden.
    root.addEventListener("click", ({ target, detail }) => {
      if (
        detail &&
        !target.closest("select, input:not([type=checkbox]), .rd-prompt") &&
        this.toolbars.prompt.hidden
      )
        this.focus();
    });
    this.toolbars.days.addEventListener("change", () => this.focus());
    this.updateLayout();
  }

  makeActions() {
    const verdict = (name) => () =>
      this.decide("decide", (rows) => ({ alerts: rows.map((row) => row.key), verdict: name }));
    const snooze = (days) =>
      this.decide("snooze", (rows) => ({ accounts: rows.map((row) => row.series), days }));
    return {
      confirm: verdict("confirmed"),
      dismiss: verdict("dismissed"),
      snooze: () => snooze(Number(this.toolbars.days.value)),
      reopen: () =>
        this.chosenRows.every((row) => row.status === "snoozed") ? snooze(null) : verdict("open")(),
      note: () => this.writeNote(),
      undo: () => this.saveDecision("undo", {}, []),
      openTab: (scope) => this.openTab(scope),
      bank: () => this.openTab(this.showsBank ? this.filters.values.scope : "bank"),
      refresh: () => this.refresh(),
      search: () => this.filters.search.select(),
      filters: () => this.toggleFilters(),
      export: () =>
        this.askForFile("Write this list to (.csv, .xlsx or .parquet)", "selection.csv", "export"),
      caseFile: () => this.writeCaseFile(),
      maximise: () => this.maximise(),
      help: () => (this.toolbars.help.hidden = !this.toolbars.help.hidden),
    };
  }

  /** The kernel's answer, or null once its error has been shown. */
  ask(name, args) {
    return this.kernel
      .ask(name, args)
      .catch((error) => (this.toolbars.showMessage(error.message, true), null));
  }

  focus() {
    this.root.focus({ preventScroll: true });
  }

  onKeyDown(event) {
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    const isTyping = target.matches("select, input:not([type=checkbox])");
    const isPressing = target !== this.root && (key === " " || key === "Enter");
    let action = null;
    if (key === "Escape") action = () => this.escape(isTyping);
    else if (key === "Enter" && target === this.filters.search) action = () => this.focus();
    else if (isTyping || isPressing) action = null;
    else if (key in VIEW_KEYS) action = this.actions[VIEW_KEYS[key]];
    else if (this.showsBank) action = null;
    else if (key in DECIDING_KEYS) action = event.repeat ? () => {} : this.actions[DECIDING_KEYS[key]];
    else action = this.movementFor(key, event.shiftKey);
    event.stopPropagation();
    if (!action) return;
    event.preventDefault();
    action();
  }

  movementFor(key, extendsSelection) {
    const { grid } = this;
    const step = (by) => () => {
      if (!extendsSelection) return grid.step(by);
      grid.mark(true);
      if (grid.rows[grid.current + by]) grid.step(by);
      grid.mark(true);
    };
    const mark = () => grid.mark();
    return {
      ...{ j: step(1), J: step(1), ArrowDown: step(1), k: step(-1), K: step(-1), ArrowUp: step(-1) },
      ...{ ArrowRight: () => grid.turnPage(1), ArrowLeft: () => grid.turnPage(-1) },
      ...{ x: mark, " ": mark, a: () => grid.markAll(), z: () => this.evidence.nextZoom() },
    }[key];
  }

  escape(isTyping) {
    if (!this.toolbars.prompt.hidden) this.toolbars.closePrompt();
    else if (isTyping) this.focus();
    else if (!this.toolbars.help.hidden) this.actions.help();
    else if (this.refusal) this.refuse("");
    else if (this.grid.marks.size) this.grid.clearMarks();
    else if (this.root.popover) this.maximise();
    else (this.root.closest(".jp-Cell") ?? document.body).focus({ preventScroll: true });
  }

  /** Fill the window, as a popover: the browser's top layer is the one place that cells do not clip. */
  maximise() {
    this.root.popover = this.root.popover ? null : "manual";
    if (this.root.popover) this.root.showPopover();
    this.focus();
  }

  // What is listed.

  get listsAlerts() {
    return this.filters.values.scope !== "events";
  }

  updateLayout() {
    const { scope, search } = this.filters.values;
    const current = this.showsBank ? "bank" : search.trim() && this.listsAlerts ? "all" : scope;
    this.toolbars.showTabs(current, this.hasLog, this.page?.counts);
    [this.panes.hidden, this.bank.element.hidden] = [this.showsBank, !this.showsBank];
    this.filters.element.hidden ||= this.showsBank;
    this.toolbars.decisionButtons.hidden = this.showsBank || !this.listsAlerts;
    this.queue.classList.toggle("rd-of-events", !this.listsAlerts);
    this.toolbars.filters.setAttribute("aria-pressed", !this.filters.element.hidden);
    setChildren(
      this.toolbars.filters,
      "Filters",
      this.filters.activeCount > 0 && h("span.rd-count", this.filters.activeCount),
    );
    return current;
  }

  async openTab(scope) {
    this.showsBank = scope === "bank";
    this.toolbars.showMessage("");
    if (this.showsBank) return this.showBank();
    if (scope === this.filters.values.scope && this.panes.hidden) return this.updateLayout();
    const search = scope === "new" || scope === "open" ? "" : this.filters.values.search;
    this.filters.set({ scope, search, status: scope === "all" ? this.filters.values.status : "" });
    this.refilter();
    if (!this.filters.element.hidden) this.offerChoices();
  }

  async showBank() {
    this.updateLayout();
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
    this.toolbars.showMessage("");
    this.updateLayout();
    this.grid.restart();
  }

  toggleFilters() {
    this.showsBank = false;
    this.filters.element.hidden = !this.filters.element.hidden;
    this.updateLayout();
    if (!this.filters.element.hidden) this.offerChoices();
  }

  async offerChoices() {
    const { scope, attribute } = this.filters.values;
    const choices = await this.ask("choices", { events: scope === "events", attribute });
    if (choices) this.filters.setChoices(choices);
  }

  async find(top) {
    this.toolbars.showMessage("Finding events…");
    const reply = await this.ask("find", { top });
    if (!reply) return;
    this.refilter();
    this.toolbars.showMessage(reply.message);
  }

  async refresh() {
    const initial = await this.ask("refresh");
    if (!initial) return;
    Object.assign(this, { hasLog: initial.has_log, refusal: "" });
    this.toolbars.showMessage(`Refreshed at ${new Date().toLocaleTimeString()}.`);
    this.grid.reload();
    if (this.showsBank) this.showBank();
  }

  onPageDrawn(page) {
    this.page = page;
    const { attribute } = this.filters.values;
    const current = this.updateLayout();
    if (!this.showsBank) this.grid.showColumns(current === "all", attribute && attributeLabel(attribute));
    this.showMarks();
    if (!page) return;
    setChildren(this.toolbars.asOf, `Data up to ${page.last_day}`);
    if (!this.listsAlerts && !this.toolbars.message.textContent) {
      this.toolbars.showMessage(
        `These are the run's events (${page.rule}). Verdicts are given on alerts, which each update raises.`,
      );
    }
  }

  showMarks() {
    setChildren(this.toolbars.marked, this.grid.marks.size > 0 && `${this.grid.marks.size} selected`);
  }

  /** Fetch the current row's evidence. One request runs at a time, so a held key leaves no backlog. */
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
        const reply = hasSubject && (await this.ask("show", { key, scores: this.evidence.showsScores }));
        if (this.isStale) continue;
        if (reply) this.evidence.show(reply);
        else this.evidence.clear(hasSubject ? "This could not be read." : (this.page?.empty ?? ""));
      }
    } finally {
      this.isFetching = false;
      this.evidence.element.setAttribute("aria-busy", false);
    }
  }

  // Decisions.

  /** The selected rows, or else the current one. */
  get chosenRows() {
    const { marked, row, pending } = this.grid;
    return (marked.length ? marked : row ? [row] : []).filter((candidate) => !pending.has(candidate.key));
  }

  mayDecide() {
    if (!this.listsAlerts)
      this.toolbars.showMessage("These are events. Only alerts take verdicts and notes.", true);
    // The key may be meant for a row that is yet to come, as after a search.
    const isChanging = Boolean(this.filters.timer) || this.grid.isChanging;
    if (isChanging) this.refuse("Nothing was recorded: the list was still changing.");
    return this.listsAlerts && !isChanging && this.chosenRows.length > 0;
  }

  /** Show why a decision was refused. It stays in front of later messages, until Esc or a refresh. */
  refuse(message) {
    this.refusal = message;
    this.toolbars.showMessage(message, Boolean(message));
  }

  report(message) {
    this.toolbars.showMessage(
      this.refusal ? `${this.refusal} Since then: ${message}` : message,
      Boolean(this.refusal),
    );
  }

  /** Send a decision. The queue moves on at once, and its rows stay greyed until the log has it. */
  decide(request, argumentsFor) {
    if (!this.mayDecide()) return;
    const { grid, chosenRows } = this;
    const keys = chosenRows.map((row) => row.key);
    this.saveDecision(request, argumentsFor(chosenRows), keys);
    grid.clearMarks();
    const next = grid.rows.findIndex((row, index) => index >= grid.current && !grid.pending.has(row.key));
    if (next > grid.current) grid.moveTo(next);
  }

  async saveDecision(request, args, keys) {
    const { grid, toolbars } = this;
    keys.forEach((key) => grid.pending.add(key));
    grid.styleRows();
    this.report("Saving…");
    const reply = await this.kernel.ask(request, args).catch((error) => (this.refuse(error.message), null));
    keys.forEach((key) => grid.pending.delete(key));
    if (reply) {
      this.report(reply.message);
      toolbars.undo.disabled = !reply.undoable;
    }
    // After an undo or a refusal, the alert in question is the one to look at.
    grid.reload(reply ? reply.alerts : keys);
    return reply;
  }

  writeNote() {
    if (!this.mayDecide()) return;
    const rows = this.chosenRows;
    const alerts = rows.map((row) => row.key);
    const unsaved = this.unsavedNotes.get(String(alerts));
    this.unsavedNotes.delete(String(alerts));
    this.toolbars.ask({
      label: rows.length > 1 ? `Note on ${rows.length} alerts` : "Note",
      value: unsaved ?? (rows.every((row) => row.note === rows[0].note) ? rows[0].note : ""),
      verb: "Save",
      // A note that was refused is offered again on the same alerts, so that it need not be typed twice.
      onAnswer: async (note) => {
        if (!(await this.saveDecision("decide", { alerts, note }, [])))
          this.unsavedNotes.set(String(alerts), note);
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
      const reply = await this.ask(request, { ...args, file, overwrite });
      if (reply) this.toolbars.showMessage(reply.message);
    };
    this.toolbars.ask({
      label,
      value,
      verb: "Write",
      canReplace: true,
      onAnswer,
      onClose: () => this.focus(),
    });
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
  const root = h(".robustdask-explorer.mathjax_ignore.tex2jax_ignore", attributes, mutedText("Opening…"));
  el.append(root);
  let controller = null;
  const kernel = new Kernel(model, (pendingCount, isOverdue) => {
    root.dataset.waiting = pendingCount;
    if (isOverdue === undefined) return;
    if (controller) controller.toolbars.kernelWarning.hidden = !isOverdue;
    else if (isOverdue)
      setChildren(root, mutedText("Waiting for the kernel. If it was restarted, run this cell again."));
  });
  // JupyterLab hides everything for one frame as it changes the theme, and a hidden chart cannot be drawn.
  const redraw = () => controller?.charts.forEach((chart) => chart.redraw());
  const themes = new MutationObserver(() => requestAnimationFrame(() => requestAnimationFrame(redraw)));
  themes.observe(document.body, { attributeFilter: ["data-jp-theme-name"] });
  Promise.all([kernel.ask("begin"), kernel.libraries()])
    .then(([initial, libraries]) => (controller = new Controller(root, kernel, initial, libraries)))
    .catch((error) => setChildren(root, h("p.rd-error", `⚠ ${error.message}`)));
  return () => {
    themes.disconnect();
    kernel.close();
    controller?.charts.forEach((chart) => chart.close());
    controller?.grid.table.destroy();
  };
}

export default { render };

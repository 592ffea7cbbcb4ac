// The bars above and below the panes, and the list of keys.

const SCOPES = {
  new: ["New", "Open alerts that came since the last review"],
  open: ["Open", "Every alert that waits for a verdict"],
  all: ["All alerts", "Every alert, with its status"],
  events: ["Events", "What the present fit says of the whole history. Events take no verdicts"],
  bank: ["Whole bank", "Alerts a day, the feed, the fit and the verdicts (b)"],
};
const SNOOZES = { 7: "7 days", 1: "1 day", 30: "30 days", 90: "90 days" };
const KEY_HELP = [
  ["j k ↓ ↑", "Next and previous"],
  ["← →", "Previous and next page"],
  ["x", "Select, or with Shift+↓ ↑ several"],
  ["a", "Select the page"],
  ["c", "Confirm"],
  ["d", "Dismiss"],
  ["s", "Snooze the account"],
  ["n", "Write a note"],
  ["o", "Reopen, or end a snooze"],
  ["u", "Undo"],
  ["r", "Refresh"],
  ["/", "Find an account or alert"],
  ["f", "Filters"],
  ["z", "Zoom the balance"],
  ["b", "The whole bank, and back"],
  ["e", "Export the list"],
  ["p", "Write a case file"],
  ["m", "Fill the window, and back"],
  ["Esc", "Close, clear the selection, or leave"],
];

/** The bars around the panes. `actions` has a function for each thing that a button does. */
class Toolbars {
  constructor(search, actions) {
    this.tabs = Object.fromEntries(
      Object.entries(SCOPES).map(([scope, [label, title]]) => [
        scope,
        button(`tab-${scope}`, label, "", title, () => actions.openTab(scope)),
      ]),
    );
    this.filters = button("toggle-filters", "Filters", "", "Filters (f)", actions.filters);
    this.asOf = h("span.rd-quiet.rd-as-of");
    this.top = h(
      ".rd-bar",
      h("nav", Object.values(this.tabs)),
      search,
      this.filters,
      button("refresh", "Refresh", "", "Fetch new alerts and colleagues' verdicts (r)", actions.refresh),
      button("open-export", "Export", "", "Write every page of this list to a file (e)", actions.export),
      button("maximise", "⤢", "", "Fill the window, and back (m)", actions.maximise),
      button("help", "?", "", "Keys (?)", actions.help),
    );
    this.days = h("select.rd-days", { "aria-label": "Length of a snooze" });
    setOptions(this.days, Object.entries(SNOOZES), 7);
    this.marked = h("b.rd-marked");
    this.undo = button("undo", "Undo", "u", "Take back your last decision", actions.undo);
    this.undo.disabled = true;
    this.decisionButtons = h(
      "span.rd-group",
      this.marked,
      button("confirm", "Confirm", "c", "It is a true incident", actions.confirm),
      button("dismiss", "Dismiss", "d", "It is harmless", actions.dismiss),
      button("snooze", "Snooze", "s", "Keep this account out of the queue for a time", actions.snooze),
      this.days,
      button("note", "Note", "n", "Write a note", actions.note),
      this.undo,
    );
    this.message = h("span.rd-message", { role: "status" });
    this.prompt = h("form.rd-bar.rd-prompt", { hidden: true });
    this.bottom = h(
      ".rd-bar.rd-footer",
      this.decisionButtons,
      this.message,
      h("b.rd-hint", "Click here to use the keys"),
      this.asOf,
    );
    this.kernelWarning = h(
      "p.rd-kernel-warning",
      { hidden: true, role: "alert" },
      "⚠ Waiting for the kernel. If it was restarted, run this cell again: nothing is recorded until it answers.",
    );
    const keys = KEY_HELP.map(([keys, what]) => [
      h(
        "dt",
        keys.split(" ").map((key) => h("kbd", key)),
      ),
      h("dd", what),
    ]);
    this.help = h(".rd-keys", { hidden: true, onclick: actions.help }, h("h3", "Keys"), h("dl", keys));
  }

  showTabs(current, hasLog, counts = {}) {
    for (const [scope, tab] of Object.entries(this.tabs)) {
      tab.hidden = !hasLog && !["events", "bank"].includes(scope);
      tab.setAttribute("aria-pressed", scope === current);
      setChildren(
        tab,
        SCOPES[scope][0],
        scope in counts && scope !== "events" && h("span.rd-count", thousands(counts[scope])),
      );
    }
  }

  showMessage(text, isError = false) {
    this.message.classList.toggle("rd-error", isError);
    setChildren(this.message, isError && "⚠ ", text && userText(text));
  }

  /** Ask for a line of text in place of the bottom bar. */
  ask({ label, value, verb, canReplace, onAnswer, onClose }) {
    const text = h("input.rd-answer", { value, "aria-label": label, maxlength: 10000 });
    const replace = h("input.rd-replace", { type: "checkbox" });
    this.closePrompt = () => {
      [this.prompt.hidden, this.bottom.hidden] = [true, false];
      onClose();
    };
    this.prompt.onsubmit = (event) => {
      event.preventDefault();
      this.closePrompt();
      onAnswer(text.value, replace.checked);
    };
    setChildren(
      this.prompt,
      h("b", label),
      text,
      canReplace && h("label", replace, "replace"),
      h("button", h("kbd", "Enter"), verb),
      button("cancel", "Cancel", "Esc", "", this.closePrompt),
    );
    [this.prompt.hidden, this.bottom.hidden] = [false, true];
    text.focus({ preventScroll: true });
    text.setSelectionRange(value.length, value.length);
  }
}

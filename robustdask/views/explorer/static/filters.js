// The search box and the strip of filters.

const TYPING_PAUSE_MS = 250;
const attributeLabel = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

class FilterStrip {
  /** `values` has the fields of the Python class `Filters`, and is changed in place by the controls. */
  constructor(values, statuses, { onChange, onAttribute, onFind }) {
    this.values = values;
    this.controls = {};
    const asNumber = (text) => (text === "" ? null : Number(text));
    const orNull = (text) => text || null;
    // An attribute's value may be empty, and the empty option means "any". So each value has the prefix "=".
    const withoutPrefix = (text) => (text ? text.slice(1) : null);
    const control = (name, tag, read, attributes = {}) => {
      const changed = () => {
        values[name] = read(this.controls[name].value);
        if (name === "attribute") {
          values.value = null;
          onAttribute();
        }
        clearTimeout(this.timer);
        const apply = () => {
          this.timer = null;
          onChange();
        };
        this.timer = setTimeout(apply, tag === "select" ? 0 : TYPING_PAUSE_MS);
      };
      return (this.controls[name] = h(`${tag}.rd-filter-${name.replace("_", "-")}`, {
        ...attributes,
        [tag === "select" ? "onchange" : "oninput"]: changed,
      }));
    };
    const numberInput = (name, label) =>
      control(name, "input", asNumber, { type: "number", min: 0, step: "any", "aria-label": label });
    const dateInput = (name, label) =>
      control(name, "input", orNull, { type: "date", max: "9999-12-31", "aria-label": label });
    const field = (label, ...children) => h("label", h("span", label), children);

    this.search = control("search", "input", String, {
      type: "search",
      placeholder: "Account or alert id",
      "aria-label": "Find an account or alert",
    });
    this.budget = h("input.rd-budget", {
      type: "number",
      min: 1,
      value: 100,
      "aria-label": "Number of events",
    });
    this.forAlerts = field("Status", control("status", "select", String));
    this.forEvents = h(
      "span.rd-group",
      field("List the highest", this.budget),
      button("find", "Find", "", "List this many events, even under the run's thresholds", () =>
        onFind(Number(this.budget.value)),
      ),
      button("restore", "Restore", "", "Go back to the run's own events", () => onFind(null)),
    );
    this.element = h(
      ".rd-filters",
      { hidden: true },
      field("Day", dateInput("start", "From"), "to", dateInput("until", "Until")),
      field("Pattern", control("pattern", "select", String)),
      field(
        "Amount",
        control("sign", "select", Number),
        numberInput("least", "At least"),
        "to",
        numberInput("most", "At most"),
      ),
      field("Score from", numberInput("least_score", "Score at least")),
      this.forAlerts,
      field(
        "Attribute",
        control("attribute", "select", String),
        control("value", "select", withoutPrefix, { "aria-label": "Value" }),
      ),
      this.forEvents,
      button("clear", "Clear", "", "Clear the filters and the search", () => {
        this.clear();
        onChange();
      }),
    );
    setOptions(
      this.controls.sign,
      [
        [0, "in or out"],
        [1, "in"],
        [-1, "out"],
      ],
      0,
    );
    setOptions(this.controls.status, [["", "any"], ...statuses.map((name) => [name, name])], "");
    this.setChoices({ patterns: [], attributes: [], values: [] });
  }

  setChoices({ patterns, attributes, values }) {
    const { pattern, attribute, value } = this.values;
    const chosen = pattern && !patterns.some(([name]) => name === pattern) ? [[pattern, pattern]] : [];
    setOptions(this.controls.pattern, [["", "any"], ...patterns, ...chosen], pattern);
    setOptions(
      this.controls.attribute,
      [["", "none"], ...attributes.map((name) => [name, attributeLabel(name)])],
      attribute,
    );
    setOptions(
      this.controls.value,
      [["", "any"], ...values.map((text) => [`=${text}`, text || "(blank)"])],
      value === null ? "" : `=${value}`,
    );
    this.controls.attribute.disabled = !attributes.length;
    this.set({});
  }

  set(changes) {
    Object.assign(this.values, changes);
    for (const [name, control] of Object.entries(this.controls)) {
      if (name !== "value" && control !== document.activeElement) control.value = this.values[name] ?? "";
    }
    this.controls.value.hidden = !this.values.attribute;
    this.forEvents.hidden = this.values.scope !== "events";
    this.forAlerts.hidden = !this.forEvents.hidden;
  }

  clear() {
    const unset = { start: null, until: null, least: null, most: null, least_score: null, value: null };
    this.search.value = "";
    this.set({ ...unset, search: "", status: "", pattern: "", sign: 0, attribute: "" });
  }

  /** How many filters are set. Their button shows this, since the strip may be hidden. */
  get activeCount() {
    const { start, until, least, most, least_score, value, status, pattern, sign } = this.values;
    return [
      start ?? until,
      least ?? most,
      least_score,
      value,
      status || null,
      pattern || null,
      sign || null,
    ].filter((setting) => setting !== null).length;
  }
}

// The connection to the notebook's Python kernel, which answers requests in order and supplies the source of
// the two libraries.

const OVERDUE_AFTER_MS = 4000;

class Kernel {
  /** `onWaiting` is told how many requests are unanswered, and whether one is overdue. */
  constructor(model, onWaiting) {
    this.model = model;
    this.onWaiting = onWaiting;
    this.waiting = new Map();
    // Every view of a widget receives all of its answers, so each marks its own requests with a prefix.
    this.prefix = Math.random().toString(36).slice(2);
    this.count = 0;
    this.onReply = (reply, buffers) => {
      const request = this.waiting.get(reply.id);
      if (!request) return;
      this.waiting.delete(reply.id);
      clearTimeout(request.timer);
      onWaiting(this.waiting.size, false);
      if ("error" in reply) request.reject(new Error(reply.error));
      else request.resolve(reply.result ?? buffers[0]);
    };
    model.on("msg:custom", this.onReply);
  }

  /** Call a method of the Python `Session`, and resolve with its result. */
  ask(name, args = {}) {
    return new Promise((resolve, reject) => {
      const id = `${this.prefix}-${this.count++}`;
      const timer = setTimeout(() => this.onWaiting(this.waiting.size, true), OVERDUE_AFTER_MS);
      this.waiting.set(id, { resolve, reject, timer });
      this.onWaiting(this.waiting.size);
      this.model.send({ id, name, arguments: args });
    });
  }

  close() {
    this.model.off("msg:custom", this.onReply);
    for (const request of this.waiting.values()) clearTimeout(request.timer);
  }

  /** DataTables and Plotly. A browser tab loads each once, however many explorers it shows. */
  async libraries() {
    const loaded = (globalThis.robustdaskLibraries ??= {});
    const load = async (which, before = "", after = "") => {
      if (loaded[which]) return loaded[which];
      const source = await this.ask("library", { which });
      const address = URL.createObjectURL(new Blob([before, source, after], { type: "text/javascript" }));
      loaded[which] = await import(address).finally(() => URL.revokeObjectURL(address));
      return loaded[which];
    };
    const [grid, charts] = await Promise.all([
      load("grid"),
      load("charts", "const module = { exports: {} }; let define;", ";\nexport default module.exports;"),
    ]);
    return { DataTable: grid.jQuery.fn.dataTable, Plotly: charts.default };
  }
}

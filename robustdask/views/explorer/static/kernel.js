// Requests to the kernel, which answers them in order, and the two libraries that it hands over.

const PATIENCE_MS = 4000;

class Kernel {
  /** `onWaiting` is told how many answers are owed, and whether one is overdue. */
  constructor(model, onWaiting) {
    this.model = model;
    this.onWaiting = onWaiting;
    this.waiting = new Map();
    // Every view of a widget hears all of its answers.
    this.prefix = Math.random().toString(36).slice(2);
    this.count = 0;
    this.hear = (reply, buffers) => {
      const request = this.waiting.get(reply.id);
      if (!request) return;
      this.waiting.delete(reply.id);
      clearTimeout(request.timer);
      onWaiting(this.waiting.size, false);
      if ("error" in reply) request.reject(new Error(reply.error));
      else request.resolve(reply.result ?? buffers[0]);
    };
    model.on("msg:custom", this.hear);
  }

  ask(name, args = {}) {
    return new Promise((resolve, reject) => {
      const id = `${this.prefix}-${this.count++}`;
      const timer = setTimeout(() => this.onWaiting(this.waiting.size, true), PATIENCE_MS);
      this.waiting.set(id, { resolve, reject, timer });
      this.onWaiting(this.waiting.size);
      this.model.send({ id, name, arguments: args });
    });
  }

  close() {
    this.model.off("msg:custom", this.hear);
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

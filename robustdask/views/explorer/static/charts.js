// The charts. Plotly reads markup in its labels, so no id, note or other text of a user is given to it.

const DAY_MS = 86_400_000;
const PLOTLY_CONFIG = { displayModeBar: false, showTips: false, typesetMath: false, doubleClick: false };
const CHART_COLOURS = [
  "text",
  "muted",
  "rule",
  "paper",
  "accent",
  "current",
  "alarm",
  "expected",
  "usual",
  "box",
  "band",
  "shade",
];
const MONEY = ",.2f";
const MONEY_FORMAT = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

const toTime = (day) => Date.parse(day);
const toLabel = (time) => new Date(time).toISOString().slice(0, 16).replace("T", " ");
const fromLabel = (label) => Date.parse(label.length > 10 ? `${label.replace(" ", "T")}Z` : label);
const daysFrom = (first, values) => values.map((_, day) => toTime(first) + day * DAY_MS);

/** One chart in one element, which follows the element's size and the notebook's theme. */
class Chart {
  constructor(Plotly, name) {
    Object.assign(this, { Plotly, plot: h(`.rd-plot.rd-${name}`), legend: h(".rd-legend"), handlers: {} });
    this.element = h(".rd-chart", this.legend, this.plot);
    this.resizeObserver = new ResizeObserver(() => this.redraw());
    this.resizeObserver.observe(this.plot);
  }

  /** `figure` takes the theme's colours and returns [traces, layout]. */
  draw(figure) {
    this.figure = figure;
    this.redraw();
  }

  redraw() {
    const { clientWidth: width, clientHeight: height } = this.plot;
    if (!this.figure || !width || !height) return;
    const style = getComputedStyle(this.element);
    const colours = Object.fromEntries(
      CHART_COLOURS.map((name) => [name, style.getPropertyValue(`--rd-${name}`).trim()]),
    );
    const [traces, figureLayout] = this.figure(colours);
    // The legend is ours, because Plotly's own would take two or three lines of a narrow chart.
    const legendTraces = traces.filter((trace) => trace.meta);

    setChildren(
      this.legend,
      legendTraces.map(({ name, meta: [legendSign, colour] }) =>
        h("span", h("b", { style: `color: ${colour}` }, legendSign), name),
      ),
    );
    const axis = {
      gridcolor: colours.rule,
      linecolor: colours.rule,
      zerolinecolor: colours.muted,
      spikecolor: colours.muted,
      spikethickness: 1,
    };
    const layout = {
      width,
      height,
      paper_bgcolor: colours.paper,
      plot_bgcolor: colours.paper,
      font: { family: style.fontFamily, size: 11, color: colours.muted },
      margin: { l: 46, r: 8, t: 5, b: 18 },
      showlegend: false,
      hovermode: "x unified",
      hoverlabel: { bgcolor: colours.paper, bordercolor: colours.muted, font: { color: colours.text } },
      ...figureLayout,
      xaxis: { ...axis, type: "date", showgrid: false, hoverformat: "%a %Y-%m-%d", ...figureLayout.xaxis },
      yaxis: { ...axis, fixedrange: true, ...figureLayout.yaxis },
    };
    layout.xaxis.tickformatstops = [
      { dtickrange: [null, 27 * DAY_MS], value: "%-d %b" },
      { dtickrange: [27 * DAY_MS, null], value: "%b %Y" },
    ];
    this.Plotly.react(this.plot, traces, layout, PLOTLY_CONFIG);
    for (const [event, handler] of Object.entries(this.handlers)) this.plot.on(event, handler);
    this.handlers = {};
  }

  close() {
    this.resizeObserver.disconnect();
    this.Plotly.purge(this.plot);
  }
}

const LINE_SIGNS = { solid: "━━", dash: "╍╍", dashdot: "╍·", dot: "···", "2px,2px": "···" };

/** A line trace. In every trace, `meta` holds the sign and the colour that the legend shows for it. */
const line = (name, x, y, style, more = {}) => ({
  name,
  meta: style.color && [LINE_SIGNS[style.dash ?? "solid"], style.color],
  x,
  y,
  mode: "lines",
  line: { width: 1.5, ...style },
  hovertemplate: `${name} %{y:${MONEY}}<extra></extra>`,
  ...more,
});

/** The corners of a stepped line over the days that `wanted` picks. Other days are gaps. */
function stepPoints(days, balance, wanted) {
  const [x, y] = [[], []];
  const add = (day, value) => (x.push(day), y.push(value));
  balance.forEach((value, day) => {
    if (value === null || !wanted(day)) return;
    if (x.at(-1) !== days[day] && balance[day - 1] != null) add(days[day], balance[day - 1]);
    add(days[day], value);
    add(days[day] + DAY_MS, value);
    if (balance[day + 1] == null || !wanted(day + 1)) add(null, null);
  });
  return [x, y];
}

/** Limits that hold every value in view, since Plotly would scale to the days out of view too. */
function axisLimits([start, end], days, curves, more = []) {
  const inView = (_, day) => days[day] >= start - DAY_MS && days[day] <= end;
  const values = [...curves.flatMap((curve) => curve.filter(inView)), ...more].filter(
    (value) => value != null,
  );
  if (!values.length) return [0, 1];
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const margin = 0.08 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

const incidentSpan = ([first, last]) => [toTime(first) - DAY_MS / 2, toTime(last) + DAY_MS];

function incidentShapes(incident, colours) {
  if (!incident) return [];
  const [x0, x1] = incidentSpan(incident).map(toLabel);
  const band = { type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 } };
  return [{ ...band, x0, x1, fillcolor: colours.shade }];
}

/** The days to show: `length` of them, up to a little after the incident. */
function spanAround({ chart, incident }, length) {
  const first = toTime(chart.first_day);
  const last = first + chart.balance.length * DAY_MS;
  const [from, until] = incident ? incidentSpan(incident) : [last, last];
  const end = Math.min(last, until + (length / 3) * DAY_MS);
  const start = Math.max(first, Math.min(end - length * DAY_MS, from - 14 * DAY_MS));
  return [start, end + 0.03 * (end - start)];
}

// Each function below returns the [traces, layout] of one chart, from the JSON of explorer/payloads.py.

function balanceFigure({ chart, incident, usual, noun }, span, colours) {
  const { balance, expected } = chart;
  const [days, carried] = [daysFrom(chart.first_day, balance), new Set(chart.carried)];
  const noHover = { hovertemplate: null, hoverinfo: "skip" };
  const traces = [
    line(
      "observed",
      ...stepPoints(days, balance, (day) => !carried.has(day)),
      { color: colours.accent, width: 2 },
      noHover,
    ),
  ];
  if (carried.size) {
    const style = { color: colours.muted, dash: "2px,2px" };
    traces.push(line("carried", ...stepPoints(days, balance, (day) => carried.has(day)), style, noHover));
  }
  const details = balance.map((value, day) => {
    const change = value === null || balance[day - 1] == null ? 0 : value - balance[day - 1];
    if (carried.has(day)) return "carried forward";
    return change ? `after ${change > 0 ? "+" : ""}${MONEY_FORMAT.format(change)}` : "observed";
  });
  const hover = { text: details, hovertemplate: `<b>%{y:${MONEY}}</b> %{text}<extra></extra>` };
  traces.push(line("balance", days, balance, { width: 0 }, hover));
  if (expected)
    traces.push(line(chart.expected_label, days, expected, { color: colours.expected, dash: "dash" }));
  const inView = incident && toTime(incident[1]) >= span[0] && toTime(incident[0]) <= span[1];
  if (usual) {
    const [low, high] = usual.range;
    const day = toTime(incident[0]);
    const halfWidth = Math.max(DAY_MS, (span[1] - span[0]) / 80);
    const corners = [
      [-1, low],
      [1, low],
      [1, high],
      [-1, high],
      [-1, low],
    ];
    const box = { ...noHover, meta: ["■", colours.box], fill: "toself", fillcolor: colours.usual };
    const [x, y] = [corners.map(([side]) => day + side * halfWidth), corners.map(([, level]) => level)];
    traces.unshift(line(usual.label, x, y, { color: colours.expected, width: 1 }, box));
    const text = [usual.range.map((bound) => MONEY_FORMAT.format(bound)).join(" to ")];
    traces.push(
      line(
        "usual",
        [day],
        [low],
        { width: 0 },
        { text, hovertemplate: `${usual.label}: %{text}<extra></extra>` },
      ),
    );
  }
  if (incident) {
    const x = [...new Set(incident.map(toTime))];
    const y = x.map((day) => balance[days.indexOf(day)]);
    const marker = {
      symbol: "diamond",
      size: 10,
      color: colours.alarm,
      line: { width: 1, color: colours.paper },
    };
    traces.push({ name: noun, meta: ["◆", colours.alarm], x, y, mode: "markers", marker, hoverinfo: "skip" });
  }
  const range = axisLimits(span, days, [balance, expected ?? []], usual && inView ? usual.range : []);
  const layout = {
    shapes: incidentShapes(incident, colours),
    xaxis: { range: span.map(toLabel) },
    yaxis: { range },
  };
  return [traces, layout];
}

function scoreFigure({ chart, incident }, span, colours) {
  const days = daysFrom(chart.first_day, chart.balance);
  const traces = chart.scores.flatMap(({ name, values, threshold }, stream) => {
    const color = [colours.accent, colours.expected][stream];
    const scoreLine = line(chart.scores.length > 1 ? name : chart.score_label, days, values, {
      color,
      dash: ["solid", "dot"][stream],
    });
    if (threshold === null) return [scoreLine];
    const limit = line("threshold", span, [threshold, threshold], {
      color,
      dash: ["dash", "dashdot"][stream],
      width: 1,
    });
    return [scoreLine, { ...limit, hovertemplate: null, hoverinfo: "skip" }];
  });
  const [curves, thresholds] = ["values", "threshold"].map((part) =>
    chart.scores.map((stream) => stream[part]),
  );
  const yaxis = { range: axisLimits(span, days, curves, thresholds) };
  return [traces, { shapes: incidentShapes(incident, colours), xaxis: { range: span.map(toLabel) }, yaxis }];
}

function peersFigure({ peers, incident }, colours) {
  const days = daysFrom(peers.first_day, peers.account);
  const traces = [
    line("10th percentile", days, peers.low, { width: 0 }),
    line(
      "8 in 10 peers",
      days,
      peers.high,
      { width: 0 },
      {
        meta: ["■", colours.band],
        fill: "tonexty",
        fillcolor: colours.band,
        hovertemplate: `90th percentile %{y:${MONEY}}<extra></extra>`,
      },
    ),
    line("median", days, peers.median, { color: colours.muted, dash: "dot" }, { meta: null }),
    line("account", days, peers.account, { color: colours.accent, width: 2, shape: "hv" }),
  ];
  const xaxis = { fixedrange: true, nticks: 4, range: [days[0], days.at(-1) + DAY_MS].map(toLabel) };
  return [traces, { shapes: incidentShapes(incident, colours), xaxis, yaxis: { nticks: 4 } }];
}

function dailyFigure({ daily, budget, cap, noun, crowded, warnings }, colours) {
  const x = daily.day;
  const bar = (name, y, legendSign, color, fill) => ({
    type: "bar",
    name,
    meta: [legendSign, color],
    x,
    y,
    width: 0.8 * DAY_MS,
    marker: { color, line: { color, width: 1 }, ...fill },
    hovertemplate: `${name} %{y:,}<extra></extra>`,
  });
  const waiting = daily.alerts.map((all, day) => all - daily.confirmed[day] - daily.dismissed[day]);
  // The budget counts false alarms, so the dismissed alerts are at the bottom of each bar, to be read against
  // it.
  const traces =
    noun === "event"
      ? [bar("events", daily.alerts, "■", colours.accent)]
      : [
          bar("dismissed", daily.dismissed, "▨", colours.muted, {
            pattern: { shape: "/", size: 6, solidity: 0.35 },
          }),
          bar("confirmed", daily.confirmed, "■", colours.accent),
          bar("no verdict", waiting, "□", colours.accent, { color: colours.current }),
        ];
  const ends = [toTime(x.at(-1)) - (Math.max(x.length, 14) - 0.4) * DAY_MS, toTime(x.at(-1)) + 0.6 * DAY_MS];
  for (const [name, level, dash] of [
    ["budget of false alarms", budget, "dash"],
    ["daily cap", cap, "dot"],
  ]) {
    const style = { color: colours.text, dash };
    if (level !== null)
      traces.push(line(name, ends, [level, level], style, { hovertemplate: null, hoverinfo: "skip" }));
  }
  const top = Math.max(1, budget ?? 0, cap ?? 0, ...daily.alerts);
  const marks = [
    ["many accounts moved", crowded, "star", "★", 1.08],
    ["feed warning", warnings, "triangle-down", "▼", 1.17],
  ];
  for (const [name, list, symbol, legendSign, height] of marks.filter(([, list]) => list.length)) {
    const marked = [...new Set(list.map(([day]) => day))];
    const marker = { symbol, size: 11, color: colours.expected };
    const y = marked.map(() => height * top);
    traces.push({
      name,
      meta: [legendSign, colours.expected],
      x: marked,
      y,
      mode: "markers",
      marker,
      hovertemplate: `${name}<extra></extra>`,
    });
  }
  const yaxis = { range: [0, 1.25 * top], tickformat: ",d", dtick: top < 6 ? 1 : undefined };
  const xaxis = { range: ends.map(toLabel), fixedrange: true };
  return [traces, { barmode: "stack", xaxis, yaxis }];
}

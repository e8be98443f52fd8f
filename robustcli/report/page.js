// The page's interactive views, drawn by BokehJS. Users' text only ever goes in as plain text.
(() => {
  "use strict";
  const views = JSON.parse(document.getElementById("views").textContent);
  const [MAIN, OTHER, QUIET, LIMIT] = ["#0b5cad", "#e08214", "#6b7280", "#b2182b"];
  Bokeh.logger.set_level("warn");
  const field = (name) => ({ field: name });
  const gaps = (values) => values.map((value) => value ?? NaN);
  // Bokeh reads a string between dollar signs as TeX, and would fetch a library for it.
  const plain = (text) => new Bokeh.PlainText({ text });

  function add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function fill(body, rows) {
    body.replaceChildren();
    for (const [name, ...cells] of rows) {
      const row = add(body, "tr");
      add(row, "th", { textContent: name, scope: "row", className: "text" });
      for (const cell of cells) add(row, "td", { textContent: cell });
    }
  }

  // An axis is {name, log, names}, the last for categories at 0, 1, 2 and so on.
  function chart(x, y, height = 260) {
    const figure = Bokeh.Plotting.figure({
      height,
      sizing_mode: "stretch_width",
      tools: [],
      toolbar_location: null,
      outline_line_color: null,
      x_axis_type: x.log ? "log" : "linear",
      y_axis_type: y.log ? "log" : "linear",
    });
    for (const [axis, own, room] of [[figure.below[0], x, 52], [figure.left[0], y, height / 8]]) {
      const name = own.name.length > room ? `${own.name.slice(0, room - 1)}\u2026` : own.name;
      axis.setv({ axis_label: plain(name), axis_label_text_font_style: "normal" });
      axis.minor_tick_line_color = null;
      if (own.names) {
        axis.ticker = new Bokeh.FixedTicker({ ticks: own.names.map((_, at) => at) });
        axis.major_label_overrides = new Map(own.names.map((text, at) => [at, plain(text)]));
      } else if (!own.log) {
        axis.ticker.desired_num_ticks = 4;
        axis.formatter.power_limit_high = 8;
      }
    }
    return figure;
  }

  // The holder's earlier charts go, and with them their listeners.
  const shown = new Map();
  function draw(holder, figures) {
    for (const view of shown.get(holder) ?? []) view.then((each) => each.remove());
    holder.replaceChildren();
    shown.set(holder, figures.map((figure) => Bokeh.Plotting.show(figure, add(holder, "div"))));
  }

  function hover(figure, dots, columns) {
    const tooltips = columns.map((name, at) => [name, `@text${at}`]);
    figure.add_tools(new Bokeh.HoverTool({ renderers: [dots], tooltips, attachment: "vertical" }));
  }

  const texts = (columns) => Object.fromEntries(columns.map((own, at) => [`text${at}`, own]));

  function frontier(root, { axes, points, marks, recommended, ...view }) {
    const part = (name) => root.querySelector(`.${name}`);
    const tips = [...view.decisions.slice(0, 6), ...view.statistics.slice(0, 6)];
    const rows = points.map((point) => [
      ...point.settings.slice(0, 6),
      ...point.estimates.slice(0, 6).map(([estimate]) => estimate),
    ]);
    const data = texts(tips.map((_, at) => rows.map((row) => row[at])));
    axes.forEach((axis, at) => {
      for (const key of ["levels", "lower", "upper"]) data[key + at] = gaps(axis[key]);
    });
    const rings = [];
    const pairs = axes.flatMap((_, x) => axes.map((_, y) => [x, y]).slice(x + 1));
    draw(part("charts"), pairs.map(([x, y]) => {
      const figure = chart(axes[x], axes[y], pairs.length > 1 ? 260 : 340);
      const at = { x: field(`levels${x}`), y: field(`levels${y}`) };
      // Each chart is a document of its own, and documents cannot share a source.
      const [source, picked] = [0, 1].map(() => new Bokeh.ColumnDataSource({ data }));
      rings.push(picked);
      source.selected.properties.indices.change.connect(() => {
        const [chosen] = source.selected.indices;
        if (chosen === undefined) return;
        source.selected.indices = [];
        pick(chosen);
      });
      const bar = { source, color: MAIN, alpha: 0.25, line_width: 2 };
      figure.segment({ x0: field(`lower${x}`), x1: field(`upper${x}`), y0: at.y, y1: at.y, ...bar });
      figure.segment({ y0: field(`lower${y}`), y1: field(`upper${y}`), x0: at.x, x1: at.x, ...bar });
      for (const { name, levels } of marks) {
        const [marker, color] = name === "today" ? ["diamond", QUIET] : ["square", OTHER];
        figure.scatter({ x: [levels[x]], y: [levels[y]], marker, color, size: 13 });
      }
      const dots = figure.scatter({ ...at, source, color: MAIN, size: 8 });
      if (recommended !== null) {
        const [left, up] = [x, y].map((each) => [axes[each].levels[recommended]]);
        figure.scatter({ x: left, y: up, marker: "star", color: LIMIT, size: 18 });
      }
      figure.scatter({ ...at, source: picked, size: 22, fill_color: null, line_color: "#1c2128", line_width: 2 });
      figure.add_tools(new Bokeh.TapTool({ renderers: [dots], mode: "replace" }));
      hover(figure, dots, tips);
      return figure;
    }));

    const spreads = view.outputs.map(() => new Bokeh.ColumnDataSource({ data: { x: [], y: [] } }));
    draw(part("spreads"), view.outputs.map((name, at) => {
      const figure = chart({ name }, { name: "% of cases at or below" }, 220);
      if (recommended !== null) {
        const x = gaps(points[recommended].quantiles[at]);
        figure.line({ x, y: view.percents, color: LIMIT, line_dash: "dashed", line_width: 2 });
      }
      figure.line({ x: field("x"), y: field("y"), source: spreads[at], color: MAIN, line_width: 2 });
      return figure;
    }));

    const slider = root.querySelector("input");
    function pick(at) {
      const point = points[at];
      slider.value = at;
      part("picked").textContent = `Point ${at + 1} of ${points.length}${at === recommended ? ", the recommended one" : ""}`;
      for (const ring of rings) {
        ring.data = Object.fromEntries(axes.map((axis, own) => [`levels${own}`, [axis.levels[at]]]));
      }
      fill(part("settings"), view.decisions.map((name, own) => [name, point.settings[own]]));
      fill(part("estimates"), view.statistics.map((name, own) => [name, ...point.estimates[own]]));
      spreads.forEach((each, own) => { each.data = { x: gaps(point.quantiles[own]), y: view.percents }; });
    }
    slider.max = points.length - 1;
    slider.addEventListener("input", () => pick(slider.valueAsNumber));
    pick(recommended ?? 0);
  }

  function whatIf(root, { decisions, statistics, limits, places, is_grid }) {
    const part = (name) => root.querySelector(`.${name}`);
    const rows = new Map(places.map((place, row) => [place, row]));
    const drawn = statistics.filter((each) => each.is_drawn);
    const start = decisions.map((each) => each.start);
    let [place, along, sources] = [start, null, []];

    function drawAlong(decision) {
      const isNamed = decision.kind === "names";
      const x = { name: decision.name, log: decision.kind === "log", names: isNamed && decision.labels };
      sources = drawn.map(() => [0, 1].map(() => new Bokeh.ColumnDataSource({ data: { x: [], y: [], lower: [], upper: [] } })));
      draw(part("charts"), drawn.map((statistic, at) => {
        const [figure, [source, mark]] = [chart(x, statistic), sources[at]];
        const own = { x: field("x"), y: field("y") };
        const band = { source, color: MAIN, alpha: 0.2 };
        if (isNamed) {
          figure.segment({ x0: own.x, x1: own.x, y0: field("lower"), y1: field("upper"), line_width: 9, ...band });
          figure.scatter({ ...own, source, color: MAIN, size: 8 });
        } else {
          figure.varea({ x: own.x, y1: field("lower"), y2: field("upper"), ...band });
          figure.line({ ...own, source, color: MAIN, line_width: 2 });
        }
        for (const location of statistic.limits) {
          figure.add_layout(new Bokeh.Span({ location, dimension: "width", line_color: LIMIT, line_dash: "dashed" }));
        }
        figure.scatter({ ...own, source: mark, color: LIMIT, size: 11 });
        return figure;
      }));
    }

    function move(moved, to) {
      place = (is_grid ? place : start).with(moved, to);
      const [row, decision] = [rows.get(place.join(" ")), decisions[moved]];
      controls.forEach(({ slider, label }, at) => {
        slider.value = place[at];
        slider.ariaValueText = label.textContent = decisions[at].labels[place[at]];
      });
      fill(part("estimates"), statistics.map((each) => [each.name, ...each.texts[row]]));
      const broken = limits.filter((each) => each.broken.includes(row)).map((each) => each.name);
      part("broken").textContent = broken.length ? `This breaks: ${broken.join("; ")}.` : "";
      if (along !== moved) drawAlong(decision);
      along = moved;
      const line = decision.values.map((_, at) => rows.get(place.with(moved, at).join(" ")));
      drawn.forEach((each, at) => {
        const least = each.log ? Math.min(...each.limits) / 1000 : -Infinity;
        const column = (key, own) => own.map((one) => Math.max(each[key][one] ?? NaN, least));
        const data = (x, own) => ({ x, y: column("levels", own), lower: column("lower", own), upper: column("upper", own) });
        sources[at][0].data = data(decision.values, line);
        sources[at][1].data = data([decision.values[to]], [row]);
      });
    }

    const controls = decisions.map((decision, at) => {
      const holder = add(part("sliders"), "label");
      add(holder, "span", { textContent: decision.name });
      const slider = add(holder, "input", { type: "range", min: 0, max: decision.values.length - 1 });
      slider.addEventListener("input", () => move(at, slider.valueAsNumber));
      return { slider, label: add(holder, "output") };
    });
    function reset() {
      place = start;
      move(along ?? 0, start[along ?? 0]);
    }
    root.querySelector("button").addEventListener("click", reset);
    reset();
  }

  function runs(root, { factors, outputs, is_later }) {
    const [across, up] = root.querySelectorAll("select");
    const columns = [...factors, ...outputs];
    for (const { name } of columns) add(across, "option", { textContent: name });
    for (const { name } of outputs) add(up, "option", { textContent: name });
    function show() {
      const [x, y] = [columns[across.selectedIndex], outputs[up.selectedIndex]];
      const tips = [...new Set([factors.at(-1), ...factors.slice(0, 10), x, y, ...outputs.slice(0, 5)])];
      const color = is_later.map((later) => (later ? OTHER : MAIN));
      const data = { x: gaps(x.levels), y: gaps(y.levels), color, ...texts(tips.map((each) => each.texts)) };
      const [figure, source] = [chart(x, y, 300), new Bokeh.ColumnDataSource({ data })];
      const dots = figure.scatter({ x: field("x"), y: field("y"), color: field("color"), source, size: 8, alpha: 0.7 });
      hover(figure, dots, tips.map((each) => each.name));
      draw(root.querySelector(".charts"), [figure]);
    }
    for (const each of [across, up]) each.addEventListener("change", show);
    show();
  }

  for (const [key, build] of Object.entries({ "trade-off": frontier, effects: whatIf, model: runs })) {
    const root = document.querySelector(`#${key} .interactive`);
    if (root) {
      root.hidden = false;
      build(root, views[key]);
      root.closest("section").classList.add("live");
    }
  }
})();

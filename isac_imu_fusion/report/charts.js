// Builds the charts from the page's data, and handles zooming, legends and the read-out.

const DATA = JSON.parse(document.getElementById("data").textContent);
const ARRAYS = DATA.arrays.map(([kind, text]) => {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length).map((_, i) => characters.charCodeAt(i));
  return new { f8: Float64Array, f4: Float32Array, u1: Uint8Array }[kind](bytes.buffer);
});

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

/** A layer with its arrays, its usual step in x, and the step that counts as a gap. */
function unpack(layer, logarithmic = false) {
  const x = logarithmic ? ARRAYS[layer.x].map(Math.log10) : ARRAYS[layer.x];
  const steps = x.slice(1).map((value, i) => value - x[i]).sort();
  const step = steps[steps.length >> 1] ?? 0;
  if (layer.kind === "image") layer.picture = new Picture(layer, ARRAYS[layer.pixels]);
  return { ...layer, x, low: ARRAYS[layer.low], high: ARRAYS[layer.high], step, gap: 8 * step };
}

/** A sample of an array, without a share at either end. Sorting it all would slow panning down. */
function trimmed(array, share) {
  const length = Math.min(array.length, 1000);
  const sample = new Float64Array(length).map((_, i) => array[Math.floor((i * array.length) / length)]);
  const sorted = sample.filter(Number.isFinite).sort();
  const skipped = Math.floor(share * sorted.length);
  return sorted.subarray(skipped, sorted.length - skipped);
}

/** The limits of some arrays' values, leaving out a share at either end. */
function limits(arrays, share = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const array of arrays) {
    const values = share ? trimmed(array, share) : array;
    for (let i = 0; i < values.length; i++) {
      if (values[i] < low) low = values[i];
      if (values[i] > high) high = values[i];
    }
  }
  return low <= high ? [low, high] : [0, 1];
}

function padded([low, high], share) {
  const margin = share * (high - low);
  const room = high - low > 1e-5 * Math.abs(high) ? margin : 1e-3 * Math.abs(high) || 1;
  return [low - room, high + room];
}

function shortNumber(value) {
  return String(Number(value.toPrecision(5)));
}

const shading = DATA.shading.map((layer) => unpack(layer));
const tooltip = element("div", document.body, { id: "tooltip", hidden: true });
const fullRange = document.getElementById("full-range");
const timeZoom = {}; // one for all time charts

class Chart {
  constructor(figure, spec, first) {
    Object.assign(this, spec, { timed: spec.axes === "time" });
    this.layers = spec.layers.map((layer) => unpack(layer, spec.axes === "log"));
    this.zoom = this.timed ? timeZoom : {};
    this.extent = limits(this.framed.map((layer) => layer.x));
    // Baselines can be far off and noisy, so they are shown over time only when asked for.
    this.hidden = new Set(this.layers.filter((layer) => layer.baseline).map(({ label }) => label));
    const caption = element("figcaption", figure);
    element("small", element("b", caption, { textContent: spec.title }), { textContent: spec.unit });
    this.addLegend(element("div", caption, { className: "legend" }), first);
    this.canvas = element("canvas", figure, { role: "img", ariaLabel: spec.title });
    this.canvas.style.height = `${spec.height ?? (this.timed ? 170 : 270)}px`;
    this.listen();
  }

  addLegend(legend, withShading) {
    const entries = new Map(this.layers.map((layer) => [layer.label, layer]));
    const ordered = [...entries].sort(([, a], [, b]) => !!a.baseline - !!b.baseline);
    for (const [label, { kind, colour }] of ordered) {
      const button = element("button", legend, { textContent: label, className: kind });
      button.style.setProperty("--colour", kind === "image" ? Picture.gradient : colour);
      button.setAttribute("aria-pressed", !this.hidden.has(label));
      button.onclick = () => {
        if (!this.hidden.delete(label)) this.hidden.add(label);
        button.setAttribute("aria-pressed", !this.hidden.has(label));
        this.draw();
      };
    }
    if (this.slides) this.addSlider(element("label", legend, { textContent: "at" }));
    for (const { label, kind } of withShading ? shading : []) {
      element("span", legend, { textContent: label }).style.setProperty("--colour", SHADES[kind]);
    }
  }

  addSlider(label) {
    const range = { type: "range", max: this.slides.length - 1, value: this.slide };
    const slider = element("input", label, range);
    const name = element("output", label, { textContent: this.slides[this.slide] });
    slider.oninput = () => {
      this.slide = Number(slider.value);
      name.textContent = this.slides[this.slide];
      this.draw();
    };
  }

  get current() {
    return this.layers.filter((layer) => layer.slide === this.slide);
  }

  get shown() {
    return this.current.filter((layer) => !this.hidden.has(layer.label));
  }

  /** The layers that the axes must hold. A wide ellipse would shrink the rest to a dot. */
  get framed() {
    return this.layers.filter((layer) => !layer.loose);
  }

  get image() {
    return this.current.find((layer) => layer.kind === "image");
  }

  /** The range of the values in view. Unless all is asked for, start-up does not flatten it. */
  timeRanges() {
    const x = this.zoom.x ?? wholeTime;
    if (this.image) return [x, [...this.image.low]];
    const inView = (layers) =>
      layers.flatMap((layer) => {
        const [from, to] = x.map((value) => search(layer.x, value));
        return [layer.low, layer.high].map((side) => side.subarray(Math.max(0, from - 1), to + 1));
      });
    const lines = inView(this.shown.filter((layer) => layer.kind !== "band"));
    const level = this.level === undefined ? [] : [Float64Array.of(this.level)];
    const all = [...inView(this.shown), ...level];
    if (fullRange.checked) return [x, padded(limits(all), 0.06)];
    const [usual, extreme] = [limits(all, 0.03), limits([...lines, ...level])];
    const reach = padded(usual, 0.6);
    const low = Math.max(reach[0], Math.min(usual[0], extreme[0]));
    const high = Math.min(reach[1], Math.max(usual[1], extreme[1]));
    return [x, padded([low, high], 0.06)];
  }

  planeRanges() {
    if (this.image) return [this.zoom.x ?? [...this.image.x], this.zoom.y ?? [...this.image.low]];
    const map = this.axes === "map";
    const x = this.zoom.x ?? padded(this.extent, map ? 0.12 : 0.02);
    const heights = map ? limits(this.framed.map((layer) => layer.low)) : [0, 100];
    const y = this.zoom.y ?? padded(heights, map ? 0.12 : 0.02);
    if (!map) return [x, y];
    const { width, height } = Painter.area(this.canvas);
    const perPixel = Math.max((x[1] - x[0]) / width, (y[1] - y[0]) / height);
    const around = ([a, b], pixels) => [-1, 1].map((side) => (a + b + side * perPixel * pixels) / 2);
    return [around(x, width), around(y, height)];
  }

  draw() {
    const ranges = this.timed ? this.timeRanges() : this.planeRanges();
    this.painter = new Painter(this.canvas, ...ranges);
    if (this.timed && !this.image) shading.forEach((layer) => this.painter.shade(layer));
    this.painter.axes(this.axes, this.level);
    this.shown.forEach((layer) => this.painter.draw(layer));
  }

  setZoom(x, y) {
    const usable = ([low, high]) => high - low > 1e-9 * Math.max(1, Math.abs(high));
    if (x && !(usable(x) && (this.timed || usable(y)))) return;
    Object.assign(this.zoom, { x, y });
    charts.filter((chart) => chart.zoom === this.zoom).forEach((chart) => chart.draw());
  }

  listen() {
    const { canvas } = this;
    const place = (event) => [event.offsetX, event.offsetY];
    let drag = null;
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      drag = { from: place(event), painter: this.painter, pan: event.shiftKey };
    };
    canvas.onpointermove = (event) => {
      if (!drag) return this.readOut(event);
      tooltip.hidden = true;
      const [{ from, painter }, to] = [drag, place(event)];
      if (drag.pan) {
        const [start, now] = [painter.valuesAt(...from), painter.valuesAt(...to)];
        const moved = (range, axis) => range.map((value) => value + start[axis] - now[axis]);
        Object.assign(this.zoom, { x: moved(painter.xRange, 0), y: moved(painter.yRange, 1) });
        return this.draw(); // the other charts follow on release
      }
      this.draw();
      this.painter.selection(from[0], to[0], ...(this.timed ? [] : [from[1], to[1]]));
    };
    canvas.onpointerup = (event) => {
      const [finished, to] = [drag, place(event)];
      drag = null;
      if (!finished) return;
      if (finished.pan) return this.setZoom(this.zoom.x, this.zoom.y);
      this.draw();
      if (Math.abs(to[0] - finished.from[0]) < 5) return;
      const corners = [finished.from, to].map((corner) => this.painter.valuesAt(...corner));
      this.setZoom(...[0, 1].map((axis) => corners.map((c) => c[axis]).sort((a, b) => a - b)));
    };
    canvas.onpointercancel = () => (drag = null);
    canvas.onpointerleave = () => (tooltip.hidden = true);
    canvas.ondblclick = () => this.setZoom();
  }

  readOut(event) {
    const [x, y] = this.painter.valuesAt(event.offsetX, event.offsetY);
    const lines = [this.timed ? `${x.toFixed(3)} s` : `${shortNumber(this.axes === "log" ? 10 ** x : x)}%`];
    if (this.axes === "delay") lines[0] = `${x.toFixed(1)} ns`;
    if (this.image) lines[0] += `, ${y.toFixed(1)} Hz${this.image.picture.describe(this.image, x, y)}`;
    if (this.directions) lines[0] = [x, y].map((v, i) => `${v.toFixed(1)} m ${this.directions[i]}`).join(", ");
    for (const layer of this.directions || this.slides ? [] : this.shown) {
      if (layer.kind === "image") continue;
      const i = search(layer.x, x) - 1;
      if (i < 0 || Number.isNaN(layer.low[i]) || (this.timed && x - layer.x[i] > layer.gap)) continue;
      const values = new Set([layer.low[i], layer.high[i]].map(shortNumber));
      lines.push(`${layer.label}${layer.of ? `, ${layer.of}` : ""}: ${[...values].join(" to ")}`);
    }
    Object.assign(tooltip, { textContent: lines.join("\n"), hidden: false });
    const left = Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20);
    Object.assign(tooltip.style, { left: `${left}px`, top: `${event.clientY + 14}px` });
  }
}

const figures = document.querySelectorAll("figure");
const firstShaded = DATA.charts.findIndex((s) => s.axes === "time" && s.layers[0].kind !== "image");
const charts = DATA.charts.map((spec, i) => new Chart(figures[i], spec, i === firstShaded));
const timeExtents = charts.filter((chart) => chart.timed).map((c) => Float64Array.from(c.extent));
const wholeTime = padded(limits(timeExtents), 0.003);

function drawAll() {
  charts.forEach((chart) => chart.draw());
}

document.getElementById("reset").onclick = () => {
  charts.forEach((chart) => Object.assign(chart.zoom, { x: undefined, y: undefined }));
  drawAll();
};
fullRange.onchange = window.onresize = drawAll;
drawAll();

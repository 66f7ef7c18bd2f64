// Draws one chart on a canvas. A layer has arrays x, low and high; NaN leaves a gap.
// No library is used because stock ROS 2 has none to offer, and the page must work offline.
"use strict";

const MARGIN = { left: 54, right: 20, top: 8, bottom: 22 };
const X_UNITS = { time: " s", map: "", delay: " ns", log: "%", plain: "%" };
const SHADES = { initialising: "#f3e3f0", outage: "#e6e9ee" };

/** The index of the first element that is not below the value. */
function search(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Round values between two limits, about `count` of them, each with its label. */
function ticks([low, high], count) {
  const rough = (high - low) / Math.max(count, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * 1.3 >= rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(50, Math.floor(high / step + 1e-9) - first + 1);
  const label = (v) => (step >= 1e5 || digits > 6 ? v.toExponential(1) : v.toFixed(digits));
  return Array.from({ length }, (_, i) => [(first + i) * step, label((first + i) * step)]);
}

function logTicks(range, count) {
  return ticks(range, count)
    .filter(([power]) => range[1] - range[0] < 2 || Number.isInteger(power))
    .map(([power]) => [power, String(Number((10 ** power).toPrecision(3)))]);
}

class Painter {
  constructor(canvas, xRange, yRange) {
    const ratio = window.devicePixelRatio || 1;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    this.pen = canvas.getContext("2d");
    this.pen.scale(ratio, ratio);
    this.pen.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    this.pen.lineJoin = "round";
    Object.assign(this, Painter.area(canvas), { xRange, yRange });
  }

  static area(canvas) {
    const width = Math.max(1, canvas.clientWidth - MARGIN.left - MARGIN.right);
    const height = Math.max(1, canvas.clientHeight - MARGIN.top - MARGIN.bottom);
    return { left: MARGIN.left, top: MARGIN.top, width, height };
  }

  x(value) {
    return this.left + (this.width * (value - this.xRange[0])) / (this.xRange[1] - this.xRange[0]);
  }

  y(value) {
    const share = (this.yRange[1] - value) / (this.yRange[1] - this.yRange[0]);
    return this.top + this.height * Math.max(-1e3, Math.min(1e3, share));
  }

  /** The values under a place on the canvas. */
  valuesAt(x, y) {
    const [[x0, x1], [y0, y1]] = [this.xRange, this.yRange];
    return [
      x0 + ((x - this.left) / this.width) * (x1 - x0),
      y1 - ((y - this.top) / this.height) * (y1 - y0),
    ];
  }

  /** Draws the grid and its labels, and confines all later drawing to the inside. */
  axes(kind, level) {
    const { pen, left, top, width, height } = this;
    const rule = (colour, ...box) => {
      pen.fillStyle = colour;
      pen.fillRect(...box.map(Math.round));
      pen.fillStyle = "#5d6878";
    };
    Object.assign(pen, { textAlign: "center", textBaseline: "top" });
    for (const [value, label] of (kind === "log" ? logTicks : ticks)(this.xRange, width / 70)) {
      rule("#1d253012", this.x(value), top, 1, height);
      pen.fillText(label + X_UNITS[kind], this.x(value), top + height + 6);
    }
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (const [value, label] of ticks(this.yRange, height / 36)) {
      rule("#1d253012", left, this.y(value), width, 1);
      pen.fillText(label, left - 6, this.y(value));
    }
    pen.beginPath();
    pen.rect(left, top, width, height);
    pen.clip();
    if (level !== undefined) rule("#1d253060", left, this.y(level), width, 1);
  }

  /** Unbroken runs of a time series, with the extremes and mean of every `size` pixels. */
  columns(layer, size) {
    const runs = [];
    const end = Math.min(layer.x.length, search(layer.x, this.xRange[1]) + 1);
    let column = null;
    for (let i = Math.max(0, search(layer.x, this.xRange[0]) - 1); i < end; i++) {
      const [x, low, high] = [this.x(layer.x[i]), layer.low[i], layer.high[i]];
      if (Number.isNaN(low + high) || layer.x[i] - layer.x[i - 1] > layer.gap) column = null;
      if (Number.isNaN(low + high)) continue;
      if (!column) runs.push([]);
      if (!column || x - column.x >= size) {
        column = { x, low, high, sum: 0, count: 0 };
        runs.at(-1).push(column);
      }
      column.low = Math.min(column.low, low);
      column.high = Math.max(column.high, high);
      column.end = this.x(layer.x[i] + layer.step);
      column.sum += (low + high) / 2;
      column.count += 1;
    }
    return runs;
  }

  trace(points) {
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    if (points.length === 1) this.pen.lineTo(points[0][0] + 1, points[0][1]);
  }

  outline(run) {
    const side = (key) => run.map((column) => [column.x, this.y(column[key])]);
    this.trace([...side("high"), ...side("low").reverse()]);
  }

  shade(layer) {
    this.pen.fillStyle = SHADES[layer.kind];
    for (const column of this.columns(layer, 1).flat()) {
      const from = Math.max(this.left, Math.round(column.x));
      const to = Math.min(this.left + this.width, Math.round(column.end));
      this.pen.globalAlpha = column.sum / column.count;
      this.pen.fillRect(from, this.top, Math.max(0, to - from), this.height);
    }
    this.pen.globalAlpha = 1;
  }

  draw(layer) {
    const { pen } = this;
    pen.save();
    pen.fillStyle = pen.strokeStyle = layer.colour;
    pen.lineWidth = layer.baseline ? 1 : 1.6;
    pen.setLineDash(layer.dashed ? [6, 5] : []);
    this[layer.kind](layer);
    pen.restore();
  }

  band(layer) {
    this.pen.globalAlpha = 0.18;
    for (const run of this.columns(layer, 1)) {
      this.outline(run);
      this.pen.fill();
    }
  }

  /** The mean as a line, on the range that each pixel's samples cover. */
  line(layer) {
    const { pen } = this;
    const [alpha, width] = [layer.baseline ? 0.6 : 1, pen.lineWidth];
    const dashes = pen.getLineDash();
    const runs = this.columns(layer, 1);
    for (const run of runs) {
      Object.assign(pen, { globalAlpha: alpha * 0.4, lineWidth: 0.8 }).setLineDash([]);
      this.outline(run);
      pen.fill();
      if (!layer.dashed) pen.stroke();
      Object.assign(pen, { globalAlpha: alpha, lineWidth: width }).setLineDash(dashes);
      this.trace(run.map((column) => [column.x, this.y(column.sum / column.count)]));
      pen.stroke();
      if (!layer.baseline) this.markOverflow(run);
    }
    const last = layer.tagged && runs.at(-1)?.at(-1);
    if (!last || last.x < this.left) return;
    const x = Math.max(this.left + 30, Math.min(last.x, this.left + this.width) - 30);
    this.tag(layer.of, x, Math.max(this.top + 20, this.y(last.high)));
  }

  markOverflow(run) {
    this.pen.save();
    this.pen.fillStyle = "#c62828";
    for (const { x, low, high } of run) {
      if (high > this.yRange[1]) this.pen.fillRect(x - 1, this.top, 3, 4);
      if (low < this.yRange[0]) this.pen.fillRect(x - 1, this.top + this.height - 4, 3, 4);
    }
    this.pen.restore();
  }

  mean(layer) {
    for (const run of this.columns(layer, 4)) {
      this.trace(run.map((column) => [column.x, this.y(column.sum / column.count)]));
      this.pen.stroke();
    }
  }

  places(layer) {
    const places = Array.from(layer.x, (x, i) => [this.x(x), this.y(layer.low[i])]);
    return places.filter(([x, y]) => !Number.isNaN(x + y));
  }

  curve(layer) {
    this.trace(this.places(layer));
    this.pen.stroke();
  }

  dot(x, y, radius) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.pen.fill();
  }

  points(layer) {
    for (const [x, y] of this.places(layer)) this.dot(x, y, 4);
  }

  /** Open circles, which leave what they mark visible, each with its name if it has one. */
  rings(layer) {
    this.places(layer).forEach(([x, y], i) => {
      this.pen.beginPath();
      this.pen.arc(x, y, 7, 0, 2 * Math.PI);
      Object.assign(this.pen, { strokeStyle: "#fff", lineWidth: 4 }).stroke();
      Object.assign(this.pen, { strokeStyle: layer.colour, lineWidth: 1.6 }).stroke();
      if (layer.names) this.tag(layer.names[i], x, y - 2);
    });
  }

  /** Filled outlines, each ended by NaN. */
  regions(layer) {
    this.pen.beginPath();
    layer.x.forEach((x, i) => {
      if (!Number.isNaN(x)) return this.pen.lineTo(this.x(x), this.y(layer.low[i]));
      Object.assign(this.pen, { globalAlpha: 0.1, lineWidth: 1 }).fill();
      Object.assign(this.pen, { globalAlpha: 0.45 }).stroke();
      this.pen.beginPath();
    });
  }

  image(layer) {
    const [x, y] = [this.x(layer.x[0]), this.y(layer.low[1])];
    this.pen.drawImage(layer.picture.canvas, x, y, this.x(layer.x[1]) - x, this.y(layer.low[0]) - y);
  }

  /** A curve with a dot and its name at its first point. */
  track(layer) {
    this.curve(layer);
    const [x, y] = this.places(layer)[0] ?? [NaN, NaN];
    this.dot(x, y, 4.5);
    this.tag(layer.name ?? layer.label, x, y);
  }

  /** Text above a place, legible over whatever is there. */
  tag(text, x, y) {
    Object.assign(this.pen, { textAlign: "center", textBaseline: "bottom", lineWidth: 3 });
    this.pen.strokeStyle = "#fff";
    this.pen.strokeText(text, x, y - 7);
    this.pen.fillText(text, x, y - 7);
  }

  selection(x0, x1, y0 = this.top, y1 = this.top + this.height) {
    this.pen.fillStyle = "#0072b226";
    this.pen.fillRect(x0, y0, x1 - x0, y1 - y0);
  }
}

// A picture of levels from 1 to 255, in which 0 is blank, row by row from the top.

// From white to dark blue, so that lines in warm colours stand out and the page prints well.
const RAMP = [
  [255, 255, 255],
  [214, 236, 214],
  [130, 200, 196],
  [58, 142, 194],
  [30, 70, 150],
  [14, 22, 64],
];

class Picture {
  static gradient = `linear-gradient(to right, ${RAMP.map((colour) => `rgb(${colour})`)})`;

  constructor({ columns, decibels }, levels) {
    Object.assign(this, { columns, rows: levels.length / columns, decibels, levels });
    const palette = Array.from({ length: 256 }, (_, level) => Picture.colour(level));
    const pixels = new ImageData(columns, this.rows);
    levels.forEach((level, i) => pixels.data.set(palette[level], 4 * i));
    this.canvas = Object.assign(document.createElement("canvas"), { width: columns, height: this.rows });
    this.canvas.getContext("2d").putImageData(pixels, 0, 0);
  }

  static colour(level) {
    if (!level) return [236, 238, 242, 255];
    const place = ((level - 1) / 254) * (RAMP.length - 1);
    const below = Math.min(Math.floor(place), RAMP.length - 2);
    const [from, to] = RAMP.slice(below);
    return [...from.map((value, i) => value + (place - below) * (to[i] - value)), 255];
  }

  /** The level at a place within the layer's edges, in words that follow the place's. */
  describe({ x: [left, right], low: [bottom, top] }, x, y) {
    const column = Math.floor((this.columns * (x - left)) / (right - left));
    const row = Math.floor((this.rows * (top - y)) / (top - bottom));
    const level = column >= 0 && column < this.columns && this.levels[row * this.columns + column];
    const [low, high] = this.decibels;
    return level ? `: ${(low + ((level - 1) / 254) * (high - low)).toFixed(0)} dB` : "";
  }
}

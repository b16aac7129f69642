// Overlaid precision-recall curves, whose points can be hovered over and chosen.

import { axis, chart, overlay } from "./chart.js";
import { box, colour } from "./dom.js";

const REACH = 40;

export class CurvePlot {
  element = box("plot curves");
  #curves = [];
  #least = { precision: 0, recall: 0 };
  #chosen = null;
  #hovered = null;
  #plot;

  /** Call once `element` is on the page. Both handlers get {run, point}; `onHover` also null. */
  start(signal, { onHover, onChoose }) {
    const unit = { time: false, range: () => [0, 1.02] };
    const options = {
      height: 408,
      padding: [10, 12, 0, 0],
      scales: { x: unit, y: unit },
      axes: [
        axis({ label: "Recall", size: 28, labelSize: 16 }),
        axis({ label: "Precision", size: 38, labelSize: 16 }),
      ],
      series: [{}, { paths: () => null, points: { show: false } }],
      cursor: { show: false },
      hooks: { draw: [(plot) => overlay(plot, (ctx) => this.#paint(plot, ctx))] },
    };
    this.#plot = chart(
      this.element,
      options,
      [
        [0, 1],
        [0, 1],
      ],
      signal,
    );
    const hover = (found) => {
      if (found?.point === this.#hovered?.point) return;
      this.#hovered = found;
      this.#plot.redraw(false);
      onHover(found);
    };
    const { over } = this.#plot;
    over.onmousemove = (event) => hover(this.#nearest(event));
    over.onmouseleave = () => hover(null);
    over.onclick = () => void (this.#hovered && onChoose(this.#hovered));
  }

  /** Each curve is {run, colour, points}; `least` holds the minimum precision and recall. */
  show(curves, least, chosen) {
    [this.#curves, this.#least, this.#chosen] = [curves, least, chosen];
    this.#plot.redraw(false);
  }

  #nearest({ offsetX, offsetY }) {
    let [found, shortest] = [null, REACH];
    for (const { run, points } of this.#curves) {
      for (const point of points) {
        const [x, y] = place(this.#plot, point, false);
        const distance = Math.hypot(x - offsetX, y - offsetY);
        if (distance < shortest) [found, shortest] = [{ run, point }, distance];
      }
    }
    return found;
  }

  #paint(plot, ctx) {
    const { left, top, width, height } = plot.bbox;
    const [x, y] = place(plot, this.#least);
    Object.assign(ctx, { fillStyle: colour("outer"), globalAlpha: 0.17 });
    ctx.fillRect(left, top, x - left, height);
    ctx.fillRect(x, y, width, height);

    const focus = (this.#hovered ?? this.#chosen)?.run;
    const focusLast = this.#curves.toSorted((a, b) => (a.run === focus) - (b.run === focus));
    for (const { run, colour: strokeStyle, points } of focusLast) {
      const [lineWidth, globalAlpha] = run === focus ? [2.5, 1] : [1.25, 0.65];
      Object.assign(ctx, { strokeStyle, globalAlpha, lineWidth: lineWidth * devicePixelRatio });
      ctx.beginPath();
      for (const point of points) ctx.lineTo(...place(plot, point));
      // A dot on the first point, so that a curve of one point shows.
      if (points.length) ctx.roundRect(...place(plot, points[0]).map((at) => at - 1), 2, 2, 1);
      ctx.stroke();
    }
    for (const [mark, fill] of [
      [this.#chosen, "text"],
      [this.#hovered, "panel"],
    ]) {
      if (!mark) continue;
      Object.assign(ctx, { globalAlpha: 1, fillStyle: colour(fill), strokeStyle: colour("text") });
      ctx.lineWidth = 1.5 * devicePixelRatio;
      ctx.beginPath();
      ctx.arc(...place(plot, mark.point), 4.5 * devicePixelRatio, 0, 2 * Math.PI);
      ctx.fill();
      ctx.stroke();
    }
  }
}

const place = (plot, { recall, precision }, onCanvas = true) => [
  plot.valToPos(recall, "x", onCanvas),
  plot.valToPos(precision, "y", onCanvas),
];

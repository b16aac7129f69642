// Drawing the scores that a live monitor publishes.

import * as charts from "./chart.js";
import { box, colour, fill, h, hint, seriesColour, span, swatch } from "./dom.js";

export function sparkline(scores, kind) {
  const [width, height] = [240, 56];
  const canvas = h("canvas", { width, height });
  const ctx = canvas.getContext("2d");
  const top = Math.asinh(Math.max(1.2, ...scores));
  Object.assign(ctx, { strokeStyle: colour(kind), lineWidth: 2.5, lineJoin: "round" });
  scores.forEach((score, index) =>
    ctx.lineTo(
      (index * width) / (scores.length - 1),
      height - 2 - ((height - 4) * Math.asinh(score)) / top,
    ),
  );
  ctx.stroke();
  return canvas;
}

/** One monitor's scores over time, a line for each detector. */
export class Trace {
  element = box("plot");
  legend = span("row");
  #teardown = new AbortController();
  #names = null;
  #alarms = [];
  #plot;

  constructor(signal) {
    signal.addEventListener("abort", () => this.#teardown.abort());
  }

  show(points) {
    const detectors = Object.keys(points.at(-1)?.scores ?? {});
    const names = points.length ? (detectors.length ? detectors : ["score"]) : [];
    if (JSON.stringify(names) !== this.#names) this.#build(names);
    if (!points.length) return;
    this.#alarms = [];
    points.forEach(({ time, alarm }, index) => {
      if (alarm && points[index - 1]?.alarm) this.#alarms.at(-1).end = time;
      else if (alarm) this.#alarms.push({ start: time, end: time, kind: "alarm" });
    });
    const line = (name) =>
      points.map((point) => (detectors.length ? point.scores[name] : point.score) ?? null);
    this.#plot.setData([points.map(({ time }) => time), ...names.map(line)]);
  }

  #build(names) {
    this.#names = JSON.stringify(names);
    this.#teardown.abort();
    this.#teardown = new AbortController();
    fill(
      this.legend,
      names.map((name, index) => span("key", swatch(seriesColour(index)), name)),
    );
    fill(
      this.element,
      !names.length &&
        hint("It publishes no scores. Set scores = true under [mqtt] in its config."),
    );
    if (!names.length) return;
    const options = {
      height: 280,
      scales: { y: charts.scoreScale },
      axes: [charts.timeAxis(), charts.scoreAxis()],
      series: [
        {},
        ...names.map((_, index) => ({
          stroke: seriesColour(index),
          width: 1.5,
          points: { show: false },
        })),
      ],
      cursor: { show: false },
      hooks: {
        drawClear: [(plot) => charts.drawBands(plot, this.#alarms)],
        draw: [(plot) => charts.drawThreshold(plot, 1)],
      },
    };
    this.#plot = charts.chart(
      this.element,
      options,
      [[], ...names.map(() => [])],
      this.#teardown.signal,
    );
  }
}

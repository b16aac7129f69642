// Label: mark anomalies, and the range in which everything else counts as normal.

import { call, downloadAddress, upload } from "../parts/api.js";
import {
  box,
  button,
  card,
  field,
  fileButton,
  fill,
  h,
  hint,
  removeButton,
  span,
  table,
  toast,
} from "../parts/dom.js";
import { count, duration, time } from "../parts/format.js";
import { world } from "../parts/state.js";
import { labelBands, Timeline, timeInput } from "../parts/timeline.js";

export const title = "Label";
export const purpose =
  "Mark the anomalies that you know of, so that runs can be judged against them.";

export function show(root, signal) {
  const { recording } = world;
  const history = [];
  const [heading, list, range] = [span(""), box("scroll"), box("options")];
  const undo = button("Undo", () => change(() => store(history.pop()), { undoable: false }));
  const timeline = new Timeline(signal, {
    tools: [
      { name: "Mark an anomaly", kind: "anomaly", first: true, instants: true, act: add },
      { name: "Set the range", kind: "outer", act: (dragged) => save(() => dragged) },
    ],
    legend: [
      ["anomaly", "anomaly"],
      ["outer", "outside the evaluation range"],
    ],
    tagHeight: 140,
  });

  // Changes queue up, so that each builds on the one before, however slow the server is.
  let queue = Promise.resolve();
  function change(send, { undoable = true } = {}) {
    queue = queue
      .then(async () => {
        const before = recording.labels;
        recording.labels = await send();
        if (undoable) history.push(before);
      })
      .catch((error) => toast(error.message, "bad"))
      .then(draw);
  }
  const store = (labels) => call("annotate", { recording: recording.id, ...labels });
  const save = (edit) => change(() => store({ ...recording.labels, ...edit(recording.labels) }));

  function add({ start, end }) {
    save(({ anomalies }) => ({ anomalies: [...anomalies, { start, end, tags: [] }] }));
    if (end < recording.labels.start || start > recording.labels.end) {
      toast("That lies outside the evaluation range, so it will not count.");
    }
  }

  /** Put `replacements`, if any, in the place of one anomaly. */
  function replace(old, ...replacements) {
    const isOld = (one) => JSON.stringify(one) === JSON.stringify(old);
    save(({ anomalies }) => ({
      anomalies: anomalies.flatMap((one) => (isOld(one) ? replacements : [one])),
    }));
  }

  function draw() {
    const { labels } = recording;
    const edge = (key) => (one) =>
      timeInput(`Anomaly ${key}`, one[key], (seconds) => replace(one, { ...one, [key]: seconds }));
    const tagsInput = (one) =>
      h("input", {
        ariaLabel: "Attacked tags",
        placeholder: "optional, as A|B",
        value: one.tags.join("|"),
        onchange: ({ target }) =>
          replace(one, {
            ...one,
            tags: target.value
              .split("|")
              .map((tag) => tag.trim())
              .filter(Boolean),
          }),
      });
    const outside = (one) => one.end < labels.start || one.start > labels.end;
    const columns = [
      ["", (_, index) => span("muted", index + 1), "number"],
      ["Start", edge("start")],
      ["End", edge("end")],
      ["Lasts", ({ start, end }) => (end > start ? duration(end - start) : "an instant"), "number"],
      [
        "Attacked tags",
        (one) =>
          span("row", tagsInput(one), outside(one) && span("badge warn", "outside the range")),
        "wide",
      ],
      ["", (one) => button("Show", () => timeline.reveal(one, one.tags))],
      ["", (one) => removeButton(`Remove the anomaly at ${time(one.start)}`, () => replace(one))],
    ];
    const none = hint("None yet. Drag across a plot to mark an interval, or click for an instant.");
    fill(heading, count(labels.anomalies.length, "anomaly", "anomalies"));
    fill(list, labels.anomalies.length ? table(columns, labels.anomalies) : none);
    const rangeEdge = (text, key) =>
      field(
        text,
        timeInput(`Range ${key}`, labels[key], (seconds) => save(() => ({ [key]: seconds }))),
      );
    fill(range, rangeEdge("From", "start"), rangeEdge("To", "end"));
    undo.disabled = !history.length;
    timeline.setBands(labelBands(recording));
  }

  const query = { recording: recording.id };
  const download = `${recording.name.replace(/\.[^.]*$/, "")}-labels.csv`;
  const tools = [
    span("hint", "Saved as you go"),
    undo,
    fileButton("Import", ([file]) => change(() => upload("labels", file, query))),
    h("a", { className: "button", href: downloadAddress("labels", query), download }, "Export"),
  ];
  const whole = button("Whole recording", () =>
    save(() => ({ start: recording.start, end: recording.end })),
  );
  const meaning = hint(
    "Inside it, whatever is not marked counts as normal. Scores outside it are not judged.",
  );
  fill(
    root,
    timeline.element,
    box("columns", card(heading, tools, list), card("Evaluation range", whole, range, meaning)),
  );
  timeline.show();
  draw();
}

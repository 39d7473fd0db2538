// A benchmark (see comparison.py).

const SERIES = ["#2563eb", "#f08c00", "#0ea371", "#d926a9", "#7c5ce0", "#0aa5c2", "#dc2626", "#8a9a1b", "#9a6b45"];
const DASHES = [[], [7, 5], [2, 5]];
const FAILURES_LISTED = 500;
const MARGIN = { left: 42, right: 16, top: 8, bottom: 24 };
const bench = readBlock(0);

const swatch = (tone) => make("i", { className: "line", style: `background: ${tone}` });

function showFigures() {
  const { seed, jitter_ms, loss, rule_ms, stragglers, straggler_ms } = bench.conditions;
  $("about").textContent = [
    "simulated and audited",
    `seed ${seed}`,
    jitter_ms && `jitter up to ${ms(jitter_ms)}`,
    loss && `${number(100 * loss, 2)}% of datagrams lost`,
    rule_ms && `${ms(rule_ms)} for each rule`,
    stragglers && `${number(100 * stragglers, 2)}% of switches ${ms(straggler_ms)} late`,
  ].filter(Boolean).join(" · ");
  showTiles([["Strategies", number(bench.strategies.length)], ["Updates", number(bench.updates)], ["Compared", number(bench.compared)]]);
  const heads = bench.strategies.map((name, i) => make("th", { className: "number" }, swatch(SERIES[i]), name));
  const row = ([label, cells]) => {
    const alarming = (cell) => ["unsafe", "violations"].includes(label) && cell !== "0";
    return make("tr", {}, make("td", {}, label), ...cells.map((cell) => numberCell(cell, alarming(cell) ? "over" : "")));
  };
  $("figures").append(
    make("thead", {}, make("tr", {}, make("th"), ...heads)),
    ...bench.sections.map((rows) => make("tbody", {}, ...rows.map(row))),
  );
  $("footnote").textContent = bench.footnote;
  $("exports").append(csvButton("Save every run as CSV", "benchmark", () => [Object.keys(bench.runs[0]), ...bench.runs.map(Object.values)]));
}

function showFailures() {
  const failed = bench.runs.filter((run) => run.status !== "done");
  const some = failed.length > FAILURES_LISTED ? `; the first ${FAILURES_LISTED}` : "";
  $("failures").hidden = !failed.length;
  $("failures-title").textContent = `${counted(failed.length, "run")} not done${some}`;
  $("failed").append(...failed.slice(0, FAILURES_LISTED).map((run) => {
    const cells = [run.name, run.strategy, run.status, run.reason ?? counted(run.violations, "violation")];
    return make("tr", {}, ...cells.map((text) => make("td", {}, text)));
  }));
}

function addPlot({ label, curves, floor }) {
  const series = curves.map((points, i) => ({ name: bench.strategies[i], points, tone: SERIES[i], dash: DASHES[i % DASHES.length] }));
  const drawn = [...series, { name: "floor", points: floor, tone: colour("pause"), dash: [1, 4] }].filter((x) => x.points.length);
  const most = Math.max(0, ...drawn.map(({ points }) => points.at(-1)[0])) * 1.03;
  if (!most) return;
  const canvas = make("canvas", { className: "plot", role: "img", ariaLabel: `Cumulative distribution of ${label}` });
  const keys = drawn.map(({ name, tone }) => make("span", {}, swatch(tone), name));
  const title = make("h2", {}, `${label[0].toUpperCase()}${label.slice(1)} `, make("span", { className: "quiet" }, "· CDF"));
  $("plots").append(make("section", {}, title, canvas, make("div", { className: "legend" }, ...keys)));
  const width = () => canvas.clientWidth - MARGIN.left - MARGIN.right;
  const spot = (value, share) => [
    MARGIN.left + (value / most) * width(),
    MARGIN.top + (1 - share) * (canvas.clientHeight - MARGIN.top - MARGIN.bottom),
  ];
  const draw = () => {
    const pen = penFor(canvas);
    for (const share of [0, 0.25, 0.5, 0.75, 1]) {
      stroke(pen, [spot(0, share), spot(most, share)], colour("rule"), 1);
      write(pen, `${100 * share}%`, MARGIN.left - 8, spot(0, share)[1], colour("quiet"), "right");
    }
    for (const value of ticks(most, width() / 70)) {
      stroke(pen, [spot(value, 0), spot(value, 1)], colour("rule"), 1);
      write(pen, number(value, 3), spot(value, 0)[0], spot(0, 0)[1] + 14, colour("quiet"), "center");
    }
    for (const { points, tone, dash } of drawn) {
      const steps = points.flatMap(([value, share], i) => [spot(value, points[i - 1]?.[1] ?? 0), spot(value, share)]);
      stroke(pen, [...steps, spot(most, 1)], tone, 2, dash);
    }
  };
  // The grid gives each plot its width only once all are there.
  new ResizeObserver(draw).observe(canvas);
  onRestyle(draw);
  explainOnHover(canvas, (x) => {
    const value = Math.max(0, ((x - MARGIN.left) / width()) * most);
    const share = (points) => points[countUpTo(points, value, (point) => point[0]) - 1]?.[1] ?? 0;
    return [`at most ${number(value, 1)}`, ...drawn.map(({ name, points }) => `${name}: ${number(100 * share(points))}%`)].join("\n");
  });
}

showFigures();
showFailures();
bench.plots.forEach(addPlot);

// Draws the embedded figures, and moves the two maps with the slider.
(async () => {
  "use strict";
  const TRAIL_FRAMES = 12;
  const ELLIPSE_SIDES = 64;
  const RAY_LENGTH = 1.3; // times the way from the sensor to the far side of the estimate
  const MOST_SLACK = 4; // the close-up is at most this much wider than what it shows
  const SLOWEST_FRAME_MS = 200;
  const LONGEST_PLAY_MS = 45000;

  const element = (id) => document.getElementById(id);
  const embedded = (id) => JSON.parse(element(id).textContent);
  const frames = embedded("frames");
  const last = frames.step.length - 1;
  const [map, closeUp, slider, play] = ["map", "close-up", "slider", "play"].map(element);

  function draw(plot) {
    const { data, layout } = embedded(`${plot.id}-data`);
    // On a touch screen, a drag must scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    return Plotly.newPlot(plot, data, layout, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
      toImageButtonOptions: { format: "svg", filename: plot.id },
    });
  }

  function stretch(track, from, to) {
    const [x, y] = [track.x, track.y].map((values) => values.slice(Math.max(from, 0), to + 1));
    return { x, y };
  }

  function ellipse(frame) {
    const [major, minor, angle] = ["major", "minor", "angle"].map((n) => frames.ellipse[n][frame]);
    const outline = { x: [], y: [] };
    for (let corner = 0; corner <= ELLIPSE_SIDES; corner++) {
      const turn = (2 * Math.PI * corner) / ELLIPSE_SIDES;
      const [along, across] = [major * Math.cos(turn), minor * Math.sin(turn)];
      outline.x.push(frames.estimate.x[frame] + along * Math.cos(angle) - across * Math.sin(angle));
      outline.y.push(frames.estimate.y[frame] + along * Math.sin(angle) + across * Math.cos(angle));
    }
    return outline;
  }

  // Each reading is four numbers: see readings.py.
  function readings(frame) {
    const [points, lines] = [0, 1].map(() => ({ x: [null], y: [null] }));
    const [east, north] = [frames.estimate.x[frame], frames.estimate.y[frame]];
    const add = (shape, x, y) => [shape.x.push(east + x), shape.y.push(north + y)];
    const numbers = frames.readings?.[frame] ?? [];
    for (let first = 0; first < numbers.length; first += 4) {
      const [x, y, bearing, radius] = numbers.slice(first, first + 4);
      if (bearing === null && radius === null) {
        add(points, x, y);
        continue;
      }
      if (bearing !== null) {
        const length = RAY_LENGTH * (Math.hypot(x, y) + reaches[frame]);
        add(lines, x, y);
        add(lines, x + length * Math.sin(bearing), y + length * Math.cos(bearing));
      }
      for (let corner = 0; radius !== null && corner <= ELLIPSE_SIDES; corner++) {
        // The corners crowd towards the estimate, so that the close-up shows a smooth arc.
        const turn = Math.atan2(-y, -x) + Math.PI * ((2 * corner) / ELLIPSE_SIDES - 1) ** 3;
        add(lines, x + radius * Math.cos(turn), y + radius * Math.sin(turn));
      }
      lines.x.push(null);
      lines.y.push(null);
    }
    return { readingPoints: points, readingLines: lines };
  }

  function allSensors(frame) {
    const sensors = map.data.find((trace) => trace.meta === "sensors");
    const [x, y] = [[...sensors.x], [...sensors.y]];
    for (const path of frames.paths) {
      x[path.sensor] = path.x[frames.pathPoint[frame]];
      y[path.sensor] = path.y[frames.pathPoint[frame]];
    }
    return { x, y, text: sensors.text, symbol: sensors.marker.symbol };
  }

  function activeSensors(frame, sensors) {
    const bits = atob(frames.active[frame]);
    const awake = (_, index) => bits.charCodeAt(index >> 3) & (128 >> (index & 7));
    const [x, y, text] = [sensors.x, sensors.y, sensors.text].map((all) => all.filter(awake));
    const symbol = Array.isArray(sensors.symbol) ? sensors.symbol.filter(awake) : sensors.symbol;
    // An empty trace would drop out of the legend, and the map would jump.
    return x.length ? { x, y, text, symbol } : { x: [null], y: [null], text: [""] };
  }

  function errorAt(frame) {
    const { truth, estimate } = frames;
    if (truth.x[frame] === null || truth.y[frame] === null) return null;
    return Math.hypot(truth.x[frame] - estimate.x[frame], truth.y[frame] - estimate.y[frame]);
  }

  // The close-up keeps one scale for most frames, so that the ellipse is seen to change.
  const reaches = frames.ellipse.major.map((major, frame) => Math.max(major, errorAt(frame) ?? 0));
  const usualReach = [...reaches].sort((a, b) => a - b)[Math.floor(0.9 * last)];

  function move(plot, shapes, [east, north], layout) {
    const moving = [...plot.data.keys()].filter((index) => plot.data[index].meta in shapes);
    const moved = moving.map((index) => shapes[plot.data[index].meta]);
    const from = (origin) => (value) => (value === null ? null : value - origin);
    const points = {
      x: moved.map((shape) => shape.x.map(from(east))),
      y: moved.map((shape) => shape.y.map(from(north))),
      text: moved.map((shape) => shape.text ?? ""),
      "marker.symbol": moved.map((shape) => shape.symbol), // undefined leaves it as it is
    };
    return Plotly.update(plot, points, layout, moving);
  }

  function describe(frame) {
    const metres = (value) => `${Number(value.toPrecision(3))} m`;
    const error = errorAt(frame);
    const up = frames.heightError ? frames.heightError[frame] : 0;
    const known = up === null ? "horizontal error" : "error";
    const parts = [
      `Step ${frames.step[frame]} of ${frames.steps}`,
      `${Number(frames.time[frame].toFixed(4))} s`,
      error === null ? "no truth" : `${known} ${metres(Math.hypot(error, up ?? 0))}`,
      `bound ${metres(frames.bound[frame])}`,
      ...(frames.forecast ? [`forecast ${metres(frames.forecast[frame])}`] : []),
      `${frames.activeCount[frame]} active`,
    ];
    if (frames.contradicted[frame]) parts.push("contradicted: the bound means little");
    if (frames.misfit?.[frame]) parts.push("the fusion rule did not fit a node's readings");
    return parts.join(" · ");
  }

  function show(frame) {
    const sensors = allSensors(frame);
    const shapes = {
      ...(frames.paths.length ? { sensors } : {}),
      estimate: stretch(frames.estimate, frame, frame),
      truth: stretch(frames.truth, frame, frame),
      estimateTrail: stretch(frames.estimate, frame - TRAIL_FRAMES, frame),
      truthTrail: stretch(frames.truth, frame - TRAIL_FRAMES, frame),
      ellipse: ellipse(frame),
      ...readings(frame),
      active: activeSensors(frame, sensors),
    };
    const reach = reaches[frame];
    const half = 1.25 * Math.max(reach, Math.min(usualReach, MOST_SLACK * reach));
    const view = { "xaxis.range": [-half, half], "yaxis.range": [-half, half] };
    element("readout").textContent = describe(frame);
    return Promise.all([
      move(map, shapes, [0, 0], {}),
      move(closeUp, shapes, [frames.estimate.x[frame], frames.estimate.y[frame]], view),
    ]);
  }

  let timer = null;

  function pause() {
    clearTimeout(timer);
    timer = null;
    play.textContent = "Play";
  }

  // Frames follow the clock, so a slow machine skips some and does not fall behind.
  function start() {
    const first = slider.valueAsNumber === last ? 0 : slider.valueAsNumber;
    const frameMs = Math.min(SLOWEST_FRAME_MS, LONGEST_PLAY_MS / last);
    const began = performance.now();
    const advance = () => {
      slider.value = Math.min(last, first + Math.floor((performance.now() - began) / frameMs));
      if (slider.valueAsNumber === last) pause();
      else timer = setTimeout(advance, frameMs);
      show(slider.valueAsNumber);
    };
    play.textContent = "Pause";
    advance();
  }

  await Promise.all([...document.querySelectorAll(".plot")].map(draw));
  // Fixed ranges, or an ellipse at the edge of the field would shift the whole map.
  const { xaxis, yaxis } = map.layout;
  await Plotly.relayout(map, { "xaxis.range": [...xaxis.range], "yaxis.range": [...yaxis.range] });
  slider.max = last;
  slider.disabled = play.disabled = last === 0;
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  play.addEventListener("click", () => (timer === null ? start() : pause()));
  await show(0);
  document.body.dataset.ready = "";
})();

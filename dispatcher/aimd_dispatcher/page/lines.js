// Takes a chart's lines from the frames. A line is drawn from points [time, value].

const GAP_S = 3;
const MAX_LIKE_WORKERS = 4;
const MAX_FAINT_WORKERS = 8;

// For a value that every frame has. With `steps` it holds until it changes. `between` adds points between two frames.
export function pointsOf(frames, read, { steps, between } = {}) {
  const points = [];
  frames.forEach((frame, index) => {
    const before = frames[index - 1];
    const value = read(frame);
    // Nothing is known of a time when the dispatcher was away, so no line crosses it.
    if (before && frame.at - before.at > GAP_S) points.push([frame.at, null]);
    else if (before && between) points.push(...between(frame, before));
    else if (before && steps && value != null && value !== read(before)) points.push([frame.at, read(before)]);
    points.push([frame.at, value]);
  });
  return points;
}

// For a value that only some frames have, such as one for each cycle. `timeOf` says when it belongs.
function sparsePointsOf(frames, read, timeOf) {
  const points = [];
  frames.forEach((frame, index) => {
    const value = read(frame);
    const time = timeOf(frame);
    if (frame.at - frames[index - 1]?.at > GAP_S) points.push([frames[index - 1].at, null]);
    if (value != null && time >= frames[0].at && !(time <= points.at(-1)?.[0])) points.push([time, value]);
  });
  return points;
}

// Lines of many workers with the same settings would hide each other. So one of each group is drawn fully, and a few
// more faintly.
export function drawnWorkers(frames, { state }) {
  const tunings = new Map(state.workers.map((each) => [each.name, `${each.alpha} ${each.beta} ${each.max_rate}`]));
  const names = new Set(frames.flatMap((frame) => Object.keys(frame.workers)));
  const alike = new Map();
  for (const name of names) alike.set(tunings.get(name), [...(alike.get(tunings.get(name)) ?? []), name]);
  const drawn = [...alike.values()].flatMap((group) =>
    group.slice(0, MAX_FAINT_WORKERS).map((name, index) => ({ name, faint: index > 0 && group.length > MAX_LIKE_WORKERS })),
  );
  return drawn.reverse();
}

// One line of a chart's definition gives one line to draw, or one for each worker, or none.
export function linesOf(line, frames, workers, colourOf) {
  const pointsFor = (name) => {
    const read = (frame) => (line.each ?? line.of)(frame, name);
    if (line.timeOf) return sparsePointsOf(frames, read, line.timeOf);
    return pointsOf(frames, read, { steps: line.steps, between: line.between?.(name) });
  };
  if (line.of) {
    const points = pointsFor();
    return line.rare && !points.some(([, value]) => value) ? [] : [{ ...line, points }];
  }
  return workers
    .filter(({ faint }) => !(faint && line.look))
    .map(({ name, faint }) => ({ points: pointsFor(name), colour: colourOf(name), look: faint ? "faint" : line.look }));
}

// A line chart of the last few seconds, in SVG.

const MARGIN = { left: 46, right: 14, top: 10, bottom: 20 };

function element(name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function gridStep(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest / 5));
  return unit * [1, 2, 5, 10].find((factor) => factor * unit * 5 >= highest);
}

// A point is [time, value]. A null value breaks the line.
function outline(points, x, y) {
  let drawing = false;
  return points
    .map(([time, value]) => {
      const command = value === null ? "" : `${drawing ? "L" : "M"}${x(time).toFixed(1)},${y(value).toFixed(1)}`;
      drawing = value !== null;
      return command;
    })
    .join("");
}

export function drawChart(svg, lines, now, spanS) {
  const { width, height } = svg.getBoundingClientRect();
  const right = width - MARGIN.right;
  const bottom = height - MARGIN.bottom;
  const highest = Math.max(1, ...lines.map(({ points }) => Math.max(0, ...points.map(([, value]) => value))));
  const step = gridStep(highest);
  const steps = Math.ceil(highest / step);
  const x = (time) => right - (Math.min(now - time, spanS) / spanS) * (right - MARGIN.left);
  const y = (value) => bottom - (value / (steps * step)) * (bottom - MARGIN.top);

  const nodes = [];
  for (let index = 0; index <= steps; index++) {
    const level = y(index * step);
    const label = (index * step).toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
    nodes.push(element("line", { x1: MARGIN.left, x2: right, y1: level, y2: level }));
    nodes.push(element("text", { x: MARGIN.left - 6, y: level + 4, "text-anchor": "end" }, label));
  }
  for (let age = 0; age <= spanS; age += 5) {
    const position = { x: x(now - age), y: height - 4, "text-anchor": "middle" };
    nodes.push(element("text", position, age ? `−${age} s` : "now"));
  }
  for (const { points, colour, dashed, faint } of lines) {
    const look = { stroke: colour, class: dashed ? "dashed" : "", opacity: faint ? 0.1 : 1 };
    nodes.push(element("path", { d: outline(points, x, y), ...look }));
  }
  svg.replaceChildren(...nodes);
}

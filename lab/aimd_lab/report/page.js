// Draws each plot as it nears the screen, so that a long page opens at once.
const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const waiting = new Set(document.querySelectorAll(".plot"));

function draw(plot) {
  if (!waiting.delete(plot)) return;
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  if (layout.height) plot.style.height = `${layout.height}px`;
  return Plotly.newPlot(plot, data, layout, config);
}

const nearby = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);
waiting.forEach((plot) => nearby.observe(plot));
addEventListener("beforeprint", () => document.querySelector("#printed") || waiting.forEach(draw));

// The plot as it is now shown, zoom included, at a size for a paper.
async function asSvg(plot) {
  await draw(plot);
  const entries = plot.querySelectorAll(".legendtext").length;
  const size = { width: 720, height: (plot.layout.height || 380) + 20 * Math.ceil(entries / 3) };
  // A legend that is taller than its limit would scroll, and a file would show only part of it.
  const layout = { ...plot.layout, legend: { ...plot.layout.legend, maxheight: 10000 } };
  return { url: await Plotly.toImage({ data: plot.data, layout }, { format: "svg", ...size }), ...size };
}

async function saveSvg(plot, name) {
  const { url } = await asSvg(plot);
  const text = decodeURIComponent(url.slice(url.indexOf(",") + 1));
  const href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
  Object.assign(document.createElement("a"), { href, download: `${name}.svg` }).click();
}

// A browser makes a PDF by printing. So the plot alone is printed, on a sheet of its own size.
async function savePdf(plot, name) {
  const { url, width, height } = await asSvg(plot);
  const image = Object.assign(new Image(width, height), { id: "printed", src: url });
  const sheet = document.createElement("style");
  sheet.textContent = `@page { size: ${width}px ${height}px; margin: 0; }`;
  const title = document.title;
  await image.decode();
  document.querySelector("#printed")?.remove();
  document.body.append(image, sheet);
  document.title = name;
  addEventListener("afterprint", () => (image.remove(), sheet.remove(), (document.title = title)), { once: true });
  print();
}

for (const button of document.querySelectorAll("figure button")) {
  const figure = button.closest("figure");
  const name = figure.querySelector("b").textContent.toLowerCase().match(/[\p{L}\p{N}]+/gu)?.join("-") ?? "plot";
  button.onclick = () => (button.value === "svg" ? saveSvg : savePdf)(figure.querySelector(".plot"), name);
}

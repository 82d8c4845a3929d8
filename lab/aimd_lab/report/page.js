// Draws each plot as it nears the screen, so that a long page opens at once.
const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const waiting = new Set(document.querySelectorAll(".plot"));

function draw(plot) {
  if (!waiting.delete(plot)) return;
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, data, layout, config);
}

const nearby = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);
waiting.forEach((plot) => nearby.observe(plot));
addEventListener("beforeprint", () => waiting.forEach(draw));

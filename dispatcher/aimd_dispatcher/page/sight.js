// Draws only what can be seen. The page often shares a small machine with the cluster that it measures.

const parts = new Map();
const inView = new Set();
const listeners = [];
let view = null;

export const isSeen = (element) => !document.hidden && inView.has(element);

// False in a hidden tab, and in a frame that is scrolled out of sight.
export const pageIsSeen = () => isSeen(document.body);

function drawStaleParts() {
  for (const [element, part] of parts) {
    if (!view || part.drawnView === view || !isSeen(element)) continue;
    part.drawnView = view;
    part.draw(view);
  }
}

function catchUp() {
  drawStaleParts();
  for (const listener of listeners) listener();
}

const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
  catchUp();
});
observer.observe(document.body);
document.addEventListener("visibilitychange", catchUp);

// `draw` gets each new view while `element` is in sight, and the latest one when it comes back into sight.
export function drawWhenSeen(element, draw) {
  parts.set(element, { draw, drawnView: null });
  observer.observe(element);
}

export function showView(latest) {
  view = latest;
  drawStaleParts();
}

export const onSightChange = (listener) => listeners.push(listener);

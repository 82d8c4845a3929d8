// Helpers to build elements and format numbers. Text is never inserted as HTML, since names come from users.

export const byId = (id) => document.getElementById(id);

function filled(made, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}

export const node = (name, attributes = {}, ...children) => filled(document.createElement(name), attributes, children);

export const shape = (name, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export function coloured(element, colour) {
  element.style.color = `var(--${colour})`;
  return element;
}

export function setText(element, text) {
  // Rewriting the same text would make a screen reader say it again.
  if (element.textContent !== text) element.textContent = text;
}

export function tell(element, text, failed = false) {
  element.classList.toggle("failed", failed);
  setText(element, text);
}

// Unlike `disabled`, this leaves the keyboard's focus where it is.
export const setUsable = (button, usable) => button.setAttribute("aria-disabled", !usable);
export const isUsable = (button) => button.getAttribute("aria-disabled") !== "true";

const formats = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
);
export const number = (value, digits = 0) => (value == null ? "–" : formats[digits].format(value));
export const seconds = (value) => (value == null ? "–" : `${number(value, value < 0.1 ? 3 : value < 10 ? 2 : 1)} s`);
export const milliseconds = (value) =>
  value == null ? "–" : value >= 1 ? seconds(value) : `${number(value * 1000, value < 0.001 ? 1 : 0)} ms`;
export const counted = (count, noun) => `${number(count)} ${noun}${number(count) === "1" ? "" : "s"}`;
export const clockTime = (at) => new Date(at * 1000).toLocaleTimeString("en-GB");
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

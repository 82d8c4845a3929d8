// One control of the form, made from its entry in GET /controls. It holds an edit until that is applied.

import { node } from "./dom.js";

const SLIDER_STEPS = 60;
const CATCH_UP_MS = 10_000;

// Reads a number, with a decimal comma or thousands separators too. Other text is returned as it is, for the
// dispatcher to refuse with a reason.
export function numberFrom(text) {
  const plain = /^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text) ? text.replaceAll(",", "") : text.replace(",", ".");
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) && Number.isFinite(Number(plain)) ? Number(plain) : text;
}

// A slider is logarithmic for a rate, and linear for a count or a fraction.
function scaleOf({ slider: [low, high], whole }) {
  if (whole || high <= 1) return { min: low, max: high, step: whole ? 1 : 0.05, value: Number, position: (value) => value };
  const ratio = Math.log(high / low) / SLIDER_STEPS;
  return {
    min: 0,
    max: SLIDER_STEPS,
    step: 1,
    value: (position) => Number((low * Math.exp(position * ratio)).toPrecision(2)),
    position: (value) => Math.log(value / low) / ratio,
  };
}

export class Field {
  #inForce = NaN;
  #expected = null;
  #slider = null;
  #scale = null;
  #onEdit;
  edited = false;

  constructor(control, onEdit) {
    const { name, label, about, choices, slider } = control;
    this.control = control;
    this.#onEdit = onEdit;
    const id = `control-${name}`;
    this.input = choices ? node("select", { id }) : node("input", { id, type: "text", inputmode: "decimal", autocomplete: "off" });
    for (const [value, note] of Object.entries(choices ?? {})) {
      this.input.append(node("option", { value }, note ? `${value}: ${note}` : value));
    }
    // A hidden option, shown when the workers' values differ or the policy is a user's own.
    if (choices) this.input.append(node("option", { value: "", hidden: "" }));
    this.input.oninput = () => this.#noteEdit();
    if (slider) {
      const { min, max, step } = (this.#scale = scaleOf(control));
      this.#slider = node("input", { type: "range", min, max, step, "aria-label": `${label}, slider` });
      this.#slider.oninput = () => this.edit(this.#scale.value(this.#slider.value));
    }
    const inputs = [this.#slider, this.input].filter(Boolean);
    this.row = node("div", { class: "field", title: about }, node("label", { for: id }, label), ...inputs);
  }

  get value() {
    const text = this.input.value.trim();
    if (this.control.choices) return text;
    return text === "" && this.control.none_means ? null : numberFrom(text);
  }

  get #unknown() {
    return this.input.disabled ? "–" : "differs";
  }

  edit(value) {
    this.#write(value);
    this.#noteEdit();
  }

  discard() {
    this.#setEdited(false);
    this.#write(this.#inForce);
  }

  // Keeps showing the applied value until the cluster reports it, or CATCH_UP_MS has passed.
  applied() {
    this.#expected = { value: this.value, until: Date.now() + CATCH_UP_MS };
    this.#inForce = this.value;
    this.#setEdited(false);
  }

  follow(inForce, usable, afresh) {
    afresh ||= this.input.disabled === usable;
    for (const input of [this.input, this.#slider]) input?.toggleAttribute("disabled", !usable);
    if (afresh || inForce === this.#expected?.value || Date.now() > this.#expected?.until) this.#expected = null;
    if (this.#expected || (inForce === this.#inForce && !afresh)) return;
    this.#inForce = inForce;
    if (!this.edited) this.#write(inForce);
    else if (inForce === this.value) this.#setEdited(false);
  }

  #noteEdit() {
    this.#setEdited(this.value !== this.#inForce && this.value !== "");
    this.#moveSlider(this.value);
    this.#onEdit();
  }

  #setEdited(edited) {
    this.edited = edited;
    this.row.classList.toggle("staged", edited);
    this.input.removeAttribute("aria-invalid");
  }

  #write(value) {
    const { choices, none_means: noneMeans } = this.control;
    if (choices) this.input.lastChild.textContent = value ?? this.#unknown;
    else this.input.placeholder = value === undefined ? this.#unknown : (noneMeans ?? "");
    this.input.value = choices && !(value in choices) ? "" : (value ?? "");
    this.#moveSlider(value);
  }

  #moveSlider(value) {
    if (!this.#slider || typeof value !== "number") return;
    this.#slider.setAttribute("aria-valuetext", value);
    // Leave the slider alone if it already stands for this value. Rounding could undo a move by an arrow key.
    if (this.#scale.value(this.#slider.value) !== value) this.#slider.value = this.#scale.position(value);
  }
}

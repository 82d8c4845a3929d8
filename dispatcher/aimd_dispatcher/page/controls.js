// The form of controls. An edit first only previews what the model expects. Apply sends it to the cluster.

import { post, useToken } from "./api.js";
import { byId, isUsable, node, setText, setUsable, tell } from "./dom.js";
import { showExpectation } from "./expectation.js";
import { Field, numberFrom } from "./field.js";
import { meanPerSecond, valueInForce } from "./past.js";

const PREVIEW_AFTER_MS = 80;
const FIRST_BURST = 200;

const labelled = (id, label, ...inputs) => node("div", { class: "field" }, node("label", { for: id }, label), ...inputs);
const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

function setOptions(select, names, ...first) {
  const listed = JSON.stringify(names);
  if (select.dataset.names === listed) return;
  const chosen = select.value;
  select.dataset.names = listed;
  select.replaceChildren(...first, ...names.map((name) => node("option", { value: name }, name)));
  if (names.includes(chosen)) select.value = chosen;
}

export class Controls {
  #past;
  #onApplied;
  #fields = new Map();
  #hints = new Map();
  #target = node("select", { id: "control-worker" });
  #victim = node("select", { id: "control-crash" });
  #burst = node("input", { id: "control-burst", type: "text", inputmode: "numeric", value: FIRST_BURST });
  #command = node("div", { id: "scale-command", hidden: "" }, node("code"), node("button", { type: "button" }, "Copy"));
  #previewed = "";
  #previewTimer = null;

  constructor(past, catalogue, onApplied) {
    this.#past = past;
    this.#onApplied = onApplied;
    const groups = new Map();
    for (const control of catalogue) {
      if (!groups.has(control.group)) groups.set(control.group, node("fieldset", {}, node("legend", {}, control.group)));
      groups.get(control.group).append(...this.#rowsFor(control));
    }
    groups.get("Workers").append(this.#action("crash", "crash", this.#victim, "Crash", () => this.#victim.value));
    for (const [name, group] of groups) {
      this.#hints.set(catalogue.filter((control) => control.group === name), group.appendChild(node("p", { class: "hint" })));
    }
    byId("fields").append(...groups.values());

    this.#target.onchange = () => this.update({ afresh: true });
    this.#command.lastChild.onclick = () => this.#copyCommand();
    byId("controls").onsubmit = (event) => (event.preventDefault(), this.#apply());
    byId("discard").onclick = () => this.#discard();
    byId("reset").onclick = async ({ target }) => {
      if (isUsable(target) && (await this.send({ reset: true }))) this.#discard();
    };
    byId("token-form").onsubmit = (event) => {
      event.preventDefault();
      useToken(byId("token").value);
      this.#preview();
    };
  }

  edit(name, value) {
    this.#fields.get(name).edit(value);
  }

  // Sends a request to /controls. Returns whether it was applied.
  async send(request) {
    try {
      tell(byId("outcome"), `Applied: ${(await post("controls", request)).text}.`);
      this.#onApplied();
      return true;
    } catch (error) {
      this.#complain(error);
      return false;
    }
  }

  update({ afresh = false } = {}) {
    const { present } = this.#past;
    const { obstacles, changed, scale_command: command } = present.controls;
    const names = present.state.workers.map((worker) => worker.name);
    setOptions(this.#target, names, node("option", { value: "" }, "all workers"));
    setOptions(this.#victim, names);
    const blocked = (name) => (name === "workers" && command ? undefined : obstacles[name]);
    for (const [name, field] of this.#fields) field.follow(valueInForce(present, name, this.#target.value), !blocked(name), afresh);
    for (const [controls, hint] of this.#hints) {
      setText(hint, [...new Set(controls.map(({ name }) => blocked(name)).filter(Boolean))].map(sentence).join(" "));
      hint.hidden = !hint.textContent;
    }
    byId("send-burst").disabled = this.#burst.disabled = Boolean(obstacles.burst);
    byId("send-crash").disabled = !names.length;

    const count = this.#fields.get("workers");
    this.#command.hidden = !(command && count.edited && Number.isInteger(count.value));
    setText(this.#command.firstChild, command?.replace("{count}", count.value) ?? "");
    setUsable(byId("apply"), this.#applicable().length > 0);
    setUsable(byId("discard"), this.#edited().length > 0);
    setUsable(byId("reset"), changed.length > 0);
    this.#previewIfStale();
  }

  #rowsFor(control) {
    if (control.name === "burst") return [this.#action("burst", "burst", this.#burst, "Send", () => numberFrom(this.#burst.value.trim()))];
    const field = new Field(control, () => {
      tell(byId("outcome"), "");
      this.update();
    });
    this.#fields.set(control.name, field);
    return control.name === "workers" ? [field.row, this.#command, labelled("control-worker", "tune", this.#target)] : [field.row];
  }

  // A burst and a crash are events and not settings, so they happen at once.
  #action(name, label, input, verb, read) {
    const button = node("button", { id: `send-${name}`, type: "button" }, verb);
    button.onclick = () => this.send({ [name]: read() });
    if (input === this.#burst) input.onkeydown = (event) => void (event.key === "Enter" && (event.preventDefault(), button.click()));
    return labelled(`control-${name}`, label, input, button);
  }

  #edited() {
    return [...this.#fields.values()].filter((field) => field.edited);
  }

  #applicable() {
    return this.#edited().filter(({ control }) => !this.#past.present.controls.obstacles[control.name]);
  }

  #request(fields) {
    const request = Object.fromEntries(fields.map((field) => [field.control.name, field.value]));
    const forOne = this.#target.value && fields.some(({ control }) => control.service === "worker");
    return forOne ? { ...request, worker: this.#target.value } : request;
  }

  async #apply() {
    const fields = this.#applicable();
    if (!fields.length || !(await this.send(this.#request(fields)))) return;
    for (const field of fields) field.applied();
    this.update();
  }

  #discard() {
    for (const field of this.#fields.values()) field.discard();
    if (byId("outcome").classList.contains("failed")) tell(byId("outcome"), "");
    this.update({ afresh: true });
  }

  #measuredRate() {
    const { frames, present } = this.#past;
    return "rate" in present.controls.values ? 0 : Number((meanPerSecond(frames, "accepted") ?? 0).toPrecision(2));
  }

  #previewIfStale() {
    const { state, controls } = this.#past.present;
    const tunings = state.workers.map(({ alpha, beta, max_rate: most, allocation }) => [alpha, beta, most, allocation]);
    const question = JSON.stringify([this.#request(this.#edited()), controls.values, tunings, this.#measuredRate()]);
    if (question === this.#previewed) return;
    this.#previewed = question;
    clearTimeout(this.#previewTimer);
    this.#previewTimer = setTimeout(() => this.#preview(), PREVIEW_AFTER_MS);
  }

  async #preview() {
    const [question, edited] = [this.#previewed, this.#edited()];
    try {
      const { now, then } = await post(`controls/preview?rate=${this.#measuredRate()}`, this.#request(edited));
      if (question === this.#previewed) showExpectation({ now, then: edited.length ? then : null });
      if (!byId("token-form").hidden) tell(byId("outcome"), "");
      byId("token-form").hidden = true;
    } catch (error) {
      if (question !== this.#previewed) return;
      showExpectation({});
      this.#complain(error);
    }
  }

  #complain({ status, message }) {
    const wrongToken = status === 401 && byId("token").value;
    tell(byId("outcome"), wrongToken ? "The dispatcher refused that token." : message, true);
    if (status === 401) byId("token-form").hidden = false;
    this.#fields.get(message.split(" ")[0])?.input.setAttribute("aria-invalid", true);
  }

  async #copyCommand() {
    const code = this.#command.firstChild;
    getSelection().selectAllChildren(code);
    // Only localhost and HTTPS have a clipboard.
    const copied = await navigator.clipboard?.writeText(code.textContent).then(() => true, () => false);
    tell(byId("outcome"), `${copied ? "Copied" : "Copy the selected command"}. Run it beside docker-compose.yml, with any -f options that you started with.`);
  }
}

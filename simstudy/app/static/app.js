// Keep the form: gather it from the fields, save it for a reload, and send it to the server whole.

const STORE = "simstudy-form";
const PAUSE = 350; // milliseconds after the last key, before the form is sent
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const byId = (id) => document.getElementById(id);
const controls = all("[data-name]");
const planNames = all("[data-page=plan] [data-name]").map((control) => control.dataset.name);

const form = {
  ...Object.fromEntries(controls.map(({ dataset }) => [dataset.name, dataset.example])),
  kept: "",
  source: "",
  what_ifs: [],
  ...JSON.parse(sessionStorage.getItem(STORE)),
};
const files = { design_file: null, upload: null };
const unsentFiles = new Set(Object.keys(files));
let fileFaults = {};
let version = 0;
let timer;
let isConnected = false;
let focusedId;
let toReveal; // once the server has drawn it

// From the form to the fields.

function showForm() {
  for (const control of controls) {
    const value = form[control.dataset.name];
    if (control.matches(".ticks")) {
      for (const box of all("input", control)) box.checked = [...value].includes(box.value);
    } else if (control.value !== value) {
      control.value = value;
      if (control.selectedIndex < 0 && control.options[0].value === "") control.value = "";
    }
  }
  showWhatApplies();
}

function showWhatApplies() {
  for (const element of all("[data-when]")) {
    const conditions = Object.entries(JSON.parse(element.dataset.when));
    element.hidden = !conditions.every(([name, wanted]) => wanted.includes(byId(name).value));
  }
  for (const echo of all("[data-echo]")) {
    const source = byId(echo.dataset.echo);
    echo.textContent = source.value.replace(/%$/, "") || source.placeholder || "–";
  }
  const isUsed = (cell) => all("input", cell).some((input) => !input.closest("[data-when][hidden]"));
  for (const grid of all("table.grid")) {
    const rows = [...grid.tBodies[0].rows];
    for (const row of rows) row.hidden = !isUsed(row);
    for (const { cellIndex } of grid.rows[0].cells) {
      const cells = rows.map((row) => row.cells[cellIndex]);
      const isEmpty = cells.some((cell) => cell.querySelector("input")) && !cells.some(isUsed);
      for (const row of grid.rows) row.cells[cellIndex].hidden = isEmpty;
    }
  }
}

function showLists(lists) {
  for (const [name, options] of Object.entries(lists)) {
    const control = byId(name);
    if (control.matches(".ticks")) {
      control.replaceChildren(...options.map(tick));
    } else {
      control.replaceChildren(control.options[0], ...options.map((text) => new Option(text, text)));
    }
  }
  showForm();
}

function tick(text) {
  const label = document.createElement("label");
  const box = Object.assign(document.createElement("input"), { type: "checkbox", value: text });
  label.append(box, text);
  return label;
}

function showFaults({ faults, locked }) {
  for (const place of all(".fault")) {
    const name = place.id.replace(/-fault$/, "");
    const text = fileFaults[name] ?? faults[name];
    const label = place.dataset.label ? `${place.dataset.label}: ` : "";
    const message = text ? label + text : "";
    byId(name).setAttribute("aria-invalid", Boolean(text));
    if (place.textContent === message) continue;
    place.textContent = message;
    if (text) place.closest("details")?.setAttribute("open", "");
  }
  for (const control of controls) control.disabled = locked.includes(control.dataset.name);
}

function showPage() {
  const links = all("nav a");
  const current = links.find((link) => link.hash === location.hash) ?? links[0];
  for (const link of links) link.ariaCurrent = link === current ? "page" : null;
  for (const page of all("[data-page]")) page.hidden = `#${page.dataset.page}` !== current.hash;
}

// From the form to the server. The answers are hidden until it has seen this version.

function changed(pause = 0) {
  version += 1;
  document.body.classList.add("stale");
  try {
    sessionStorage.setItem(STORE, JSON.stringify(form));
  } catch {
    sessionStorage.removeItem(STORE); // it is full, and an older form must not come back
  }
  clearTimeout(timer);
  timer = setTimeout(send, pause);
}

function send() {
  if (!isConnected) return;
  for (const name of unsentFiles) Shiny.setInputValue(name, files[name]);
  unsentFiles.clear();
  Shiny.setInputValue("form", structuredClone(form));
  Shiny.setInputValue("version", version);
}

function setFile(name, file) {
  files[name] = file;
  unsentFiles.add(name);
}

function fill(values) {
  Object.assign(form, values);
  fileFaults = {};
  setFile("design_file", null);
  if (form.source === "example") setFile("upload", null);
  showForm();
  changed();
}

async function readFile(picker) {
  const [file] = picker.files;
  if (!file) return;
  const limit = Number(picker.dataset.limit);
  fileFaults = {};
  let sent = null;
  if (file.size > limit) {
    fileFaults[picker.id] = `This file is above the limit of ${limit / 1e6} MB. Use the command.`;
  } else {
    const reader = new FileReader();
    await new Promise((resolve) => {
      reader.onloadend = resolve;
      reader.readAsDataURL(file);
    });
    if (reader.error) fileFaults[picker.id] = "This file cannot be opened.";
    else sent = { name: file.name, content: reader.result.split("base64,")[1] ?? "" };
  }
  picker.value = "";
  setFile(picker.id, sent);
  if (picker.id === "upload") Object.assign(form, { source: "upload", table: "", encoding: "" });
  showForm();
  changed();
}

async function copy(button) {
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(button.dataset.copy);
  } else {
    // Only a secure address has a clipboard, and a lab's server may have none.
    const box = Object.assign(document.createElement("textarea"), { value: button.dataset.copy });
    button.after(box);
    box.select();
    document.execCommand("copy");
    box.remove();
    button.focus();
  }
  button.dataset.label ??= button.textContent;
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = button.dataset.label), 1500);
}

function focus(element) {
  const page = element.closest("[data-page]").dataset.page;
  if (element.closest("[data-page]").hidden) location.hash = page;
  showPage();
  element.closest("details")?.setAttribute("open", "");
  element.focus();
}

function keepAsWhatIf() {
  const plan = Object.fromEntries([...planNames, "kept"].map((name) => [name, form[name]]));
  const isKept = form.what_ifs.some((other) => JSON.stringify(other) === JSON.stringify(plan));
  fill({ what_ifs: isKept ? form.what_ifs : [...form.what_ifs, plan] });
  toReveal = byId("comparison");
}

document.addEventListener("input", ({ target }) => {
  const control = target.closest("[data-name]");
  if (!control) return;
  const ticked = all(":checked", control).map((box) => box.value);
  form[control.dataset.name] = control.matches(".ticks") ? ticked : control.value;
  delete fileFaults.design_file;
  setFile("design_file", null);
  showWhatApplies();
  changed(target.type === "text" ? PAUSE : 0);
});

document.addEventListener("change", ({ target }) => {
  if (target.type === "file") readFile(target);
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button, a");
  const data = button?.dataset ?? {};
  if ("fill" in data) fill(JSON.parse(data.fill));
  if ("go" in data) location.hash = data.go;
  if ("copy" in data) copy(button);
  if ("keep" in data) keepAsWhatIf();
  if ("recall" in data) fill(form.what_ifs[data.recall]);
  if ("remove" in data) fill({ what_ifs: form.what_ifs.filter((_, j) => `${j}` !== data.remove) });
  if ("job" in data) {
    Shiny.setInputValue("order", { job: data.job, verb: data.verb }, { priority: "event" });
  }
  if ("focus" in data) {
    event.preventDefault();
    focus(byId(data.focus));
  }
});

// A button that is drawn again with its answer takes the focus back.
document.addEventListener("focusin", ({ target }) => (focusedId = target.id));
document.addEventListener("pointerdown", () => (focusedId = null));
const refocus = () => {
  if (document.activeElement === document.body) byId(focusedId)?.focus({ preventScroll: true });
};
new MutationObserver(refocus).observe(document.body, { childList: true, subtree: true });

Shiny.addCustomMessageHandler("mark", showFaults);
Shiny.addCustomMessageHandler("lists", showLists);
Shiny.addCustomMessageHandler("fill", fill);
Shiny.addCustomMessageHandler("progress", ({ job, text }) => {
  byId(`${job}-progress`)?.replaceChildren(text);
});
Shiny.addCustomMessageHandler("seen", (seen) => {
  if (seen.version !== version) return;
  document.body.classList.remove("stale");
  refocus();
  toReveal?.scrollIntoView({ block: "nearest", behavior: "smooth" });
  toReveal = null;
});
$(document).on("shiny:sessioninitialized", () => {
  isConnected = true;
  changed();
});
$(document).on("shiny:disconnected", () => (byId("lost").hidden = false));
window.addEventListener("hashchange", showPage);

showPage();
showForm();

// The dialog in which the user finds a class by a part of its name, or by its pictures.

const PICKER_EXAMPLES = 2;

class ClassPicker {
  #dialog = find("#picker");
  #input = find("#picker input");
  #list = find("#picker ul");
  #matches = [];
  #index = 0;

  /** `onPick` gets the name of the chosen class. */
  constructor(source, classes, onPick) {
    this.source = source;
    this.classes = classes;
    this.onPick = onPick;
    this.#input.addEventListener("input", () => this.#search());
    this.#dialog.addEventListener("keydown", (event) => this.#pressKey(event));
  }

  get isOpen() {
    return this.#dialog.open;
  }

  open() {
    this.#input.value = "";
    this.#dialog.showModal();
    this.#search();
  }

  #search() {
    const typed = simplified(this.#input.value).trim();
    const words = typed.split(/\s+/);
    this.#matches = this.classes.filter(({ name }) =>
      words.every((word) => simplified(name).includes(word)),
    );
    // The shortest come first, so that "limit 10" finds itself before "limit 100".
    if (typed) this.#matches.sort((first, second) => first.name.length - second.name.length);
    this.#list.replaceChildren(...this.#matches.map((match) => this.#row(match)));
    this.#select(0);
  }

  #row({ name, examples }) {
    const pictures = examples
      .slice(0, PICKER_EXAMPLES)
      .map((key) => html("img", { loading: "lazy", src: this.source.pictureUrl(key), alt: "" }));
    const row = html("li", { role: "option" }, html("span", { dir: "auto" }, name), ...pictures);
    row.addEventListener("click", () => this.#pick(name));
    return row;
  }

  #select(index) {
    const rows = this.#list.children;
    rows[this.#index]?.removeAttribute("aria-selected");
    this.#index = clamp(index, 0, rows.length - 1);
    rows[this.#index]?.setAttribute("aria-selected", true);
    rows[this.#index]?.scrollIntoView({ block: "nearest" });
  }

  #pressKey(event) {
    event.stopPropagation(); // so that no key here is taken for a command
    if (event.isComposing) return; // these keys belong to an input method, as for Japanese
    if (event.key === "ArrowDown") this.#select(this.#index + 1);
    else if (event.key === "ArrowUp") this.#select(this.#index - 1);
    else if (event.key === "Escape") this.#dialog.close();
    else if (event.key === "Enter") this.#pick(this.#matches[this.#index]?.name);
    else return;
    event.preventDefault();
  }

  #pick(name) {
    if (name === undefined) return;
    this.#dialog.close();
    this.onPick(name);
  }
}

/** Return a text without its capitals and accents. */
function simplified(text) {
  return text.normalize("NFKD").replace(/\p{Diacritic}/gu, "").toLowerCase();
}

// The page as a whole: the filters, the current issue, and the user's commands.

const KEYS = {
  a: "accept",
  r: "reject",
  c: "pickClass",
  b: "adjustBox",
  u: "unsure",
  d: "remove",
  z: "undo",
  o: "reopen",
  l: "lighten",
  j: "next",
  k: "previous",
  arrowdown: "next",
  arrowright: "next",
  arrowup: "previous",
  arrowleft: "previous",
  escape: "cancel",
};
const DIRECTIONS = { arrowleft: [-1, 0], arrowup: [0, -1], arrowright: [1, 0], arrowdown: [0, 1] };
// A key that is held down repeats only these, so that it never decides on what was not seen.
const REPEATABLE = ["next", "previous"];
const PREFETCHED_ISSUES = 3;

class Page {
  /** What the user has changed in this tab, oldest first: each `issue` and its choice `before`. */
  #history = [];
  #prefetched = [];

  constructor(source, review) {
    this.source = source;
    this.review = review;
    this.examples = new Map(review.classes.map(({ name, examples }) => [name, examples]));
    // `choice` is what the page shows, and runs ahead of `saved` while a request is under way.
    for (const issue of review.issues) issue.choice = issue.saved = review.choices[issue.id] ?? null;

    this.queue = new Queue((index) => this.#goTo(index));
    this.viewer = new Viewer(source, () => this.#showCommands());
    this.picker = new ClassPicker(source, review.classes, (name) => this.#accept(name));
    this.#showNotes();
    this.#fillFilters();
    this.#listen();
    this.#applyFilters();
  }

  // Commands

  /** Return the commands that can be given now, by name. */
  #commands() {
    const issue = this.queue.current;
    const commands = {
      next: () => this.#goTo(Math.min(this.queue.index + 1, this.queue.issues.length - 1)),
      previous: () => this.#goTo(this.queue.index - 1),
      lighten: () => document.body.classList.toggle("lightened"),
    };
    if (this.#history.length) commands.undo = () => this.#undo();
    if (!issue || this.source.isReadOnly) return commands;
    commands.accept = () => this.#accept();
    commands.reject = () => this.#choose({ verdict: "reject" });
    commands.unsure = () => this.#choose({ verdict: "unsure", box: this.viewer.draft });
    commands.pickClass = () => this.picker.open();
    commands.adjustBox = () => this.viewer.startAdjusting();
    commands.cancel = () => this.viewer.stopAdjusting();
    if (issue.box) commands.remove = () => this.#choose({ verdict: "remove" });
    if (issue.choice) commands.reopen = () => this.#choose(null);
    return commands;
  }

  /** Accept the suggestion as it is shown, with the user's box and class if they gave any. */
  #accept(pickedClass) {
    const issue = this.queue.current;
    const suggestion = suggestionFor(issue);
    const box = this.viewer.draft ?? suggestion.box;
    const className = pickedClass ?? suggestion.className;
    if (box === null && className === null) {
      this.#choose({ verdict: "remove" });
      return;
    }
    const label = { box: box ?? issue.box, class_name: className ?? issue.class };
    const isUnchanged = isSameBox(label.box, issue.box) && label.class_name === issue.class;
    this.#choose(isUnchanged ? { verdict: "reject" } : { verdict: "accept", ...label });
  }

  #choose(choice) {
    const issue = this.queue.current;
    this.#history.push({ issue, before: issue.choice });
    this.#save(issue, choice);
    this.#goTo(choice ? this.queue.nextOpen() : this.queue.index);
  }

  #undo() {
    const { issue, before } = this.#history.pop();
    this.#save(issue, before);
    this.#reveal(issue);
  }

  /** Show a choice at once and save it in the background. If that fails, take it back. */
  async #save(issue, choice) {
    issue.choice = choice;
    find("#saving").textContent = "Saving…";
    try {
      await this.source.save(issue, choice);
      issue.saved = choice;
      showError("");
      if (!this.source.unsaved) find("#saving").textContent = "Saved";
    } catch (error) {
      if (issue.choice === choice) issue.choice = issue.saved;
      this.#history = this.#history.filter((change) => change.issue !== issue);
      showError(`Your decision on ${issue.image} was not saved. ${error.message}`);
      find("#saving").textContent = "Not saved";
      this.#reveal(issue);
    }
  }

  #listen() {
    document.addEventListener("keydown", (event) => this.#pressKey(event));
    for (const button of document.querySelectorAll("[data-command]")) {
      button.addEventListener("click", () => this.#commands()[button.dataset.command]?.());
    }
    window.addEventListener("beforeunload", (event) => {
      if (this.source.unsaved) event.preventDefault();
    });
  }

  #pressKey(event) {
    const key = latinKey(event);
    const isBrowsers = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
    const isMenus = event.target instanceof HTMLSelectElement && key in DIRECTIONS;
    if (isBrowsers || isMenus || this.picker.isOpen) return;
    if (this.viewer.draft && key in DIRECTIONS) {
      event.preventDefault();
      this.viewer.nudge(DIRECTIONS[key], event.shiftKey);
      return;
    }
    const name = this.viewer.draft && key === "enter" ? "accept" : KEYS[key];
    if (!name) return;
    event.preventDefault();
    if (!event.repeat || REPEATABLE.includes(name)) this.#commands()[name]?.();
  }

  // Filters

  #fillFilters() {
    const { issues, name, names } = this.review;
    document.title = `Label review: ${name}`;
    find("#dataset").append(...names.map((one) => new Option(one, one, false, one === name)));
    find("#dataset").addEventListener("change", (event) => {
      location.search = new URLSearchParams({ dataset: event.target.value });
    });

    const kinds = countValues(issues.map((issue) => issue.kind));
    const classes = countValues(issues.flatMap(classesOf));
    const option = (value, text, count) => new Option(`${text} (${thousands(count)})`, value);
    find("#kind-filter").append(
      new Option("All kinds", ""),
      ...kinds.map(([kind, count]) => option(kind, KINDS[kind].name, count)),
    );
    find("#class-filter").append(
      new Option("All classes", ""),
      ...classes.map(([className, count]) => option(className, className, count)),
    );
    for (const menu of document.querySelectorAll("[id$=-filter]")) {
      menu.addEventListener("change", () => {
        menu.blur(); // gives the arrow keys back to the page
        this.#applyFilters();
      });
    }
  }

  /** An issue that is decided later stays in the list, so that the user can go back to it. */
  #applyFilters() {
    const kind = find("#kind-filter").value;
    const className = find("#class-filter").value;
    const state = find("#state-filter").value;
    const passes = (issue) =>
      (!kind || issue.kind === kind) &&
      (!className || classesOf(issue).includes(className)) &&
      (!state || Boolean(issue.choice) === (state === "decided"));
    this.queue.fill(this.review.issues.filter(passes));
    this.#goTo(0);
  }

  /** Go to an issue. If the filters hide it, clear them. */
  #reveal(issue) {
    if (!this.queue.issues.includes(issue)) {
      for (const menu of document.querySelectorAll("[id$=-filter]")) menu.value = "";
      this.#applyFilters();
    }
    this.#goTo(this.queue.issues.indexOf(issue));
  }

  // What is shown

  #goTo(index) {
    this.queue.moveTo(index);
    const issue = this.queue.current;
    find("#issue").hidden = !issue;
    find("#end").hidden = Boolean(issue);
    this.viewer.stopAdjusting();
    if (issue) this.#showIssue(issue);
    this.#showCounts();
    this.#showCommands();
    this.#prefetch();
  }

  #showIssue(issue) {
    const suggestion = suggestionFor(issue);
    find("#question").textContent = KINDS[issue.kind].question;
    find("#place").textContent = find("#place").title = issue.image;
    find("#outcome").hidden = !issue.choice;
    find("#outcome").textContent = VERDICTS[issue.choice?.verdict] ?? "";
    find("#suggestion h3").textContent = suggestion.title;
    this.#showCard(find("#label"), issue.class, "No box");
    this.#showCard(find("#suggestion"), suggestion.className, "Delete the box");
    this.viewer.show(issue, this.review.images[issue.image_row], suggestion.box);
  }

  #showCard(card, className, textIfNone) {
    card.querySelector(".name").textContent = className ?? textIfNone;
    const alt = `An example of ${className}`;
    const pictures = (this.examples.get(className) ?? []).map((key) =>
      html("img", { src: this.source.pictureUrl(key), alt }),
    );
    card.querySelector(".examples").replaceChildren(...pictures);
  }

  #showCounts() {
    const total = this.review.issues.length;
    const decided = this.review.issues.filter((issue) => issue.choice).length;
    find("#progress").max = Math.max(total, 1);
    find("#progress").value = decided;
    find("#count").textContent = this.source.isReadOnly
      ? `${thousands(this.queue.issues.length)} of ${thousands(total)} shown`
      : `${thousands(decided)} of ${thousands(total)} decided`;

    let ending = "No issue passes these filters.";
    if (this.queue.issues.length) ending = "Every issue in this list is decided.";
    if (decided === total) ending = total ? "Every issue is decided." : "The review has no issues.";
    find("#end h2").textContent = ending;
    find("#end p").hidden = !decided;
  }

  #showCommands() {
    const commands = this.#commands();
    for (const button of document.querySelectorAll("[data-command]")) {
      button.disabled = !(button.dataset.command in commands);
    }
    find("#commands").inert = Boolean(this.viewer.draft);
    find("#box-help").inert = !this.viewer.draft;
  }

  #showNotes() {
    const notes = this.review.notes;
    find("#notes").hidden = !notes.length;
    find("#notes summary").textContent = `Notes (${notes.length})`;
    const picture = (key) => html("img", { src: this.source.pictureUrl(key), alt: "" });
    for (const { text, examples } of notes) {
      const rows = examples.map((keys) => html("div", {}, ...keys.map(picture)));
      find("#notes ul").append(html("li", {}, text, ...rows));
    }
  }

  /** Load the next issues' pictures, so that they are there the moment that the user decides. */
  #prefetch() {
    const next = this.queue.index + 1;
    const keys = this.queue.issues.slice(next, next + PREFETCHED_ISSUES).flatMap((issue) => [
      issue.close_up.key,
      this.review.images[issue.image_row].scene,
      ...classesOf(issue).flatMap((name) => this.examples.get(name)),
    ]);
    const urls = keys.filter(Boolean).map((key) => this.source.pictureUrl(key));
    this.#prefetched = urls.map((src) => html("img", { src }));
  }
}

/** Return the label that accepting would give. Once the user has accepted one, it is that one. */
function suggestionFor(issue) {
  if (issue.choice?.verdict === "accept") {
    return { title: "Your choice", box: issue.choice.box, className: issue.choice.class_name };
  }
  return { title: "Suggestion", box: issue.suggested_box, className: issue.suggested_class };
}

function classesOf(issue) {
  return [...new Set([issue.class, issue.suggested_class])].filter((name) => name !== null);
}

/** Return each value with how often it occurs, the commonest first. */
function countValues(values) {
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort((first, second) => second[1] - first[1]);
}

/** Return a key's name in lower case. On a keyboard of another script, go by the key's place. */
function latinKey(event) {
  const isOtherScript = /^\P{ASCII}/u.test(event.key);
  return (isOtherScript ? event.code.replace("Key", "") : event.key).toLowerCase();
}

function showError(message) {
  find("#error").textContent = message;
  find("#error").hidden = !message;
}

function start() {
  const embedded = JSON.parse(find("#embedded").textContent);
  const source = embedded ? new EmbeddedSource(embedded) : new ServerSource();
  source.load().then(
    (review) => new Page(source, review),
    (error) => showError(error.message),
  );
}

start();

// The list of issues at the side. Only the rows in view exist, so its length costs nothing.

const ROW_HEIGHT = 48;

const KINDS = {
  wrong_class: { name: "Wrong class", question: "Is the class wrong?" },
  missing_box: { name: "Missing box", question: "Is a box missing here?" },
  bad_box: { name: "Bad box", question: "Is the box badly placed?" },
  no_sign: { name: "No sign", question: "Is this box without a sign?" },
};
const VERDICTS = { accept: "Accepted", reject: "Rejected", remove: "Deleted", unsure: "Unsure" };

class Queue {
  issues = [];
  /** The position of the current issue. It is `issues.length` once the user is past the end. */
  index = 0;
  #scroller = find("#queue");
  #list = find("#queue ol");

  /** `onClick` gets the position of a row that the user has clicked. */
  constructor(onClick) {
    this.onClick = onClick;
    this.#scroller.addEventListener("scroll", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(this.#scroller);
  }

  get current() {
    return this.issues[this.index];
  }

  fill(issues) {
    this.issues = issues;
    this.#list.style.height = `${issues.length * ROW_HEIGHT}px`;
  }

  /** Make an issue the current one, and scroll so that its neighbours are in view too. */
  moveTo(index) {
    this.index = clamp(index, 0, this.issues.length);
    const lowest = (this.index + 3) * ROW_HEIGHT - this.#scroller.clientHeight;
    const highest = (this.index - 1) * ROW_HEIGHT;
    this.#scroller.scrollTop = clamp(this.#scroller.scrollTop, lowest, highest);
    this.draw();
  }

  /** Return the position of the next open issue, or else of the first, or else of the end. */
  nextOpen() {
    const later = this.issues.findIndex((issue, index) => index > this.index && !issue.choice);
    const found = later >= 0 ? later : this.issues.findIndex((issue) => !issue.choice);
    return found >= 0 ? found : this.issues.length;
  }

  draw() {
    const first = Math.floor(this.#scroller.scrollTop / ROW_HEIGHT);
    const count = Math.ceil(this.#scroller.clientHeight / ROW_HEIGHT) + 1;
    const inView = this.issues.slice(first, first + count);
    this.#list.replaceChildren(...inView.map((issue, offset) => this.#row(issue, first + offset)));
  }

  #row(issue, index) {
    const names = new Set([issue.class, issue.choice?.class_name ?? issue.suggested_class]);
    names.delete(null);
    const summary = [...names].join(" → ");
    const state = issue.choice ? VERDICTS[issue.choice.verdict] : issue.score.toFixed(2);
    const row = html(
      "li",
      { class: issue.choice ? "decided" : "", "aria-current": index === this.index },
      html("small", {}, KINDS[issue.kind].name),
      html("small", { class: "state" }, state),
      html("span", { class: "summary", title: summary }, summary),
    );
    row.style.top = `${index * ROW_HEIGHT}px`;
    row.style.height = `${ROW_HEIGHT}px`;
    row.addEventListener("click", () => this.onClick(index));
    return row;
  }
}

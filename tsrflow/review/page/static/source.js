// Where the review comes from and where choices go. content.py and session.py describe the data.

/** The review within an offline file. */
class EmbeddedSource {
  isReadOnly = true;

  constructor(review) {
    this.review = review;
  }

  async load() {
    return { ...this.review, names: [this.review.name], choices: {} };
  }

  pictureUrl(key) {
    return this.review.pictures[key];
  }
}

/** The review on the server that sent this page. */
class ServerSource {
  isReadOnly = false;
  unsaved = 0;
  #query = location.search;
  #lastSave = Promise.resolve();

  async load() {
    const response = await this.#request("review", {});
    const review = await response.json();
    this.#query = `?${new URLSearchParams({ dataset: review.name })}`;
    return review;
  }

  pictureUrl(key) {
    return `pictures/${key}${this.#query}`;
  }

  /** Save a choice, or reopen the issue if the choice is null. Saves keep their order. */
  save(issue, choice) {
    const headers = { "Content-Type": "application/json" };
    const options = choice
      ? { method: "PUT", headers, body: JSON.stringify(choice) }
      : { method: "DELETE" };
    this.unsaved += 1;
    const saved = this.#lastSave
      .then(() => this.#request(`choices/${issue.id}`, options))
      .finally(() => (this.unsaved -= 1));
    this.#lastSave = saved.catch(() => {}); // the caller shows the failure
    return saved;
  }

  async #request(path, options) {
    const response = await fetch(path + this.#query, options).catch(() => {
      throw new Error("The server does not answer. Start `tsrflow review` again.");
    });
    if (response.ok) return response;
    const body = await response.json().catch(() => ({}));
    throw new Error(body.error ?? `The server answered with status ${response.status}.`);
  }
}

/** @typedef {Node | string | false | undefined} Child */

/**
 * Makes an element. Strings become text nodes, so nothing that a user typed is read as markup.
 *
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Child[]} children
 */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  Object.assign(element, properties);
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * @param {string} title
 * @param {Child} lead
 */
export function heading(title, lead) {
  document.title = `${title} · Keep`;
  return h("div", { className: "heading" }, h("h1", {}, title), lead && h("p", { className: "muted" }, lead));
}

/**
 * A form that runs `action` in place of a page load, and cannot be sent twice at once.
 *
 * @param {string} label The button's.
 * @param {() => Promise<unknown>} action
 * @param {Child[]} fields
 */
export function form(label, action, ...fields) {
  const button = h("button", { className: "button primary" }, label);
  const element = h("form", {}, ...fields, button);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    button.disabled = true;
    action()
      .catch(showError)
      .finally(() => (button.disabled = false));
  });
  return element;
}

/** @param {unknown} error */
export function showError(error) {
  const message = error instanceof Error ? error.message : String(error);
  // After a failed save the page is ahead of the database.
  const reload = h("button", { className: "button", onclick: () => location.reload() }, "Reload");
  document.querySelector(".problem")?.remove();
  document.querySelector("main")?.append(h("div", { className: "problem", role: "alert" }, message, reload));
}

/** @param {number} count */
export const cardCount = (count) => `${count} ${count === 1 ? "card" : "cards"}`;

// Shows the results on the search page. A query and a passage reach the page only as text.
document.addEventListener("DOMContentLoaded", () => {
  const list = document.getElementById("search-results");
  if (!list) return;
  const AT_ONCE = 20;
  const EXCERPT = 240; // characters, of which a quarter lead up to the first match
  const field = document.querySelector(".bd-search-container input");
  const status = document.getElementById("search-status");
  const more = document.getElementById("search-more");
  let found = [];

  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function marked(text) {
    const parts = [];
    let position = 0;
    for (const { start, end } of Ranking.matches(text, field.value)) {
      parts.push(text.slice(position, start), element("mark", {}, text.slice(start, end)));
      position = end;
    }
    return [...parts, text.slice(position)];
  }

  // What the query names is quoted from its start, and anything else from near the match.
  function excerpt({ kind, title, text }) {
    const isNamed = kind !== "term" && Ranking.matches(title, field.value).length;
    const match = isNamed ? 0 : (Ranking.bestMatch(text, field.value) ?? 0);
    const start = text.lastIndexOf(" ", match - EXCERPT / 4) + 1;
    const end = text.indexOf(" ", start + EXCERPT);
    return (start ? "… " : "") + (end < 0 ? text.slice(start) : `${text.slice(start, end)} …`);
  }

  function result(passage) {
    return element(
      "li",
      {},
      element("a", { href: `${passage.page}#${passage.anchor}` }, passage.title),
      element("small", {}, passage.kind === "page" ? "" : passage.pageTitle),
      element("p", {}, ...marked(excerpt(passage))),
    );
  }

  function showMore() {
    const shown = list.childElementCount;
    list.append(...found.slice(shown, shown + AT_ONCE).map(result));
    more.hidden = list.childElementCount === found.length;
  }

  function search() {
    const query = field.value.trim();
    found = Ranking.search(PASSAGES, query);
    const count = `${found.length || "No"} result${found.length === 1 ? "" : "s"} for “${query}”.`;
    status.textContent = query ? count : "Type some words, or a number such as Theorem 4.1.";
    list.replaceChildren();
    showMore();
  }

  field.value = new URLSearchParams(location.search).get("q") ?? "";
  if (!field.value) field.focus();
  field.addEventListener("input", () => {
    search();
    // Back from a result then returns to this query.
    history.replaceState(null, "", `?${new URLSearchParams({ q: field.value })}`);
  });
  more.addEventListener("click", showMore);
  search();
});

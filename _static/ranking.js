// Decides which of the passages that _ext/search.py wrote answer a query, and in what order.
const Ranking = (() => {
  // H∞ in its spellings, a number such as 4.1 or 9b, a Greek letter, or a word.
  const WORD = new RegExp(
    [
      String.raw`(?<hinf>\bh[\s_^{\\\-–]*(?:∞|inf(?:inity|ty)?(?![a-z])))`,
      String.raw`\d+(?:\.\d+)+|\d+[a-z]?(?![a-z])|\p{sc=Greek}`,
      String.raw`(?:(?!\p{sc=Greek})[\p{L}\p{M}\d])+(?:['’]s\b)?`,
    ].join("|"),
    "giu",
  );
  const UNACCENTED = { ø: "o", ł: "l", đ: "d", ß: "ss", æ: "ae", œ: "oe" };
  const GREEK = `alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi
    rho sigma sigma tau upsilon phi chi psi omega`.split(/\s+/);
  const SHORT = new Map(
    Object.entries({
      alg: "algorithm", ch: "chapter", cor: "corollary", def: "definition", eq: "equation",
      ex: "exercise", lem: "lemma", prop: "proposition", thm: "theorem",
    }),
  );
  const FILLERS = new Set("a an and for in is of on the to what".split(" "));
  const STATEMENTS = new Set(["theorem", "lemma", "definition"]);
  // Among equal matches, what states a thing comes before what discusses it.
  const WEIGHT = {
    definition: 9, statement: 8, page: 7, term: 5, section: 4, code: 3, equation: 2, work: 0,
  };

  function stem(word) {
    const plain = word
      .normalize("NFKD")
      .toLowerCase()
      .replace(/\p{M}|['’]s$/gu, "")
      .replace(/[øłđßæœ]/g, (letter) => UNACCENTED[letter])
      .replace(/[α-ω]/g, (letter) => GREEK[letter.codePointAt(0) - "α".codePointAt(0)]);
    return (SHORT.get(plain) ?? plain)
      .replace(/(?<=...)is(?=e|ing|a[bt])/, "iz")
      .replace(/(?<=..)ies$/, "y")
      .replace(/(?<=..[^su])s$/, "");
  }

  // Each word's stem, and where the word stands in the text.
  const stems = new Map();
  function words(text) {
    return [...text.matchAll(WORD)].map(({ 0: word, index, groups }) => {
      if (!stems.has(word)) stems.set(word, groups.hinf ? "hinf" : stem(word));
      return { stem: stems.get(word), start: index, end: index + word.length };
    });
  }

  const keys = (text) => words(text).map((word) => word.stem).filter((key) => !FILLERS.has(key));
  // A word may be cut short, but "1" is not the start of "1.2", nor "ito" of anything.
  const begins = (key, asked) => key === asked || (/^\D{4}/.test(asked) && key.startsWith(asked));

  const isPhraseAt = (found, asked, at) => asked.every((key, i) => begins(found[at + i] ?? "", key));
  const phrases = (found, asked) => found.filter((_, at) => isPhraseAt(found, asked, at)).length;

  function nameScore(name, asked) {
    if (!phrases(name, asked)) return 0;
    // "Small gain" is the whole name of the small-gain theorem.
    const own = name.filter((key) => asked.includes(key) || !STATEMENTS.has(key));
    const isWhole = own.join() === asked.join();
    return isWhole ? 100 : 50 + (10 * asked.length) / name.length;
  }

  // The bands do not meet: a whole name, part of a name, the title, a phrase, scattered words.
  function score(passage, asked, query) {
    passage.keys ??= {
      names: passage.names.map(keys),
      title: keys(passage.title),
      // A term's paragraph is also its section's, which answers for the other words in it.
      text: passage.kind === "term" ? [] : keys(`${passage.text} ${passage.solution}`),
    };
    const { names, title, text } = passage.keys;
    if (passage.kind === "code" && /[_.]/.test(query) && passage.names.includes(query)) return 200;
    if (passage.kind === "equation" && passage.title === `Equation ${query}`) return 200;
    const named = Math.max(0, ...names.map((name) => nameScore(name, asked)));
    if (named) return named + WEIGHT[passage.kind];
    if (asked.every((key) => title.includes(key))) return 35 + WEIGHT[passage.kind];
    const all = [...title, ...text];
    if (!asked.every((key) => all.some((other) => begins(other, key)))) return 0;
    const times = phrases(text, asked);
    return (times ? 15 + Math.min(times, 10) : 1) + WEIGHT[passage.kind] / 2;
  }

  return {
    // The passages that match, best first, and otherwise in the book's order.
    search(passages, query) {
      const asked = keys(query);
      if (!asked.length) return [];
      return passages
        .map((passage) => ({ passage, points: score(passage, asked, query.trim()) }))
        .filter(({ points }) => points > 0)
        .sort((one, other) => other.points - one.points)
        .map(({ passage }) => passage);
    },
    // Where the query's words stand in a text.
    matches(text, query) {
      const asked = keys(query);
      return words(text).filter((word) => asked.some((key) => begins(word.stem, key)));
    },
    // Where they first stand together, or else where the first of them does.
    bestMatch(text, query) {
      const [found, asked] = [this.matches(text, query), keys(query)];
      const foundKeys = found.map((word) => word.stem);
      const isClose = (at) => found[at + asked.length - 1].start - found[at].start < 15 * asked.length;
      return (found.find((_, at) => isPhraseAt(foundKeys, asked, at) && isClose(at)) ?? found[0])?.start;
    },
  };
})();

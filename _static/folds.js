// Keeps folds as the reader left them after Back, and opens proofs and solutions for the printer.
document.addEventListener("DOMContentLoaded", () => {
  const folds = [...document.querySelectorAll("article details")];
  const key = `open folds of ${location.pathname}`;
  let openedToPrint = [];

  window.addEventListener("beforeprint", () => {
    openedToPrint.push(...folds.filter((fold) => !fold.open && !fold.matches(".hide")));
    for (const fold of openedToPrint) fold.open = true;
  });
  window.addEventListener("afterprint", () => {
    for (const fold of openedToPrint) fold.open = false;
    openedToPrint = [];
  });

  window.addEventListener("pagehide", () => {
    sessionStorage.setItem(key, JSON.stringify(folds.map((fold) => fold.open)));
  });
  // A new visit starts folded, so that it gives no solution away.
  if (performance.getEntriesByType("navigation")[0]?.type === "navigate") return;
  const wasOpen = JSON.parse(sessionStorage.getItem(key) ?? "[]");
  if (wasOpen.length === folds.length) folds.forEach((fold, i) => (fold.open ||= wasOpen[i]));
});

// Makes a download link save its file, where a browser would show a notebook as raw JSON.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a.btn-download-source-button, a.download.internal");
  if (!link) return;
  link.download = "";
  if (location.protocol !== "file:") return;
  event.preventDefault();
  // _ext/downloads.py wrote this script, which calls saveDownload.
  const script = Object.assign(document.createElement("script"), { src: `${link.href}.js` });
  document.head.append(script);
});

function saveDownload(name, base64) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

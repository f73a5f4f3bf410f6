// Each list shows the one part that belongs to its choice.

function showChosen(select) {
  for (const part of document.querySelectorAll(`[data-chooser="${select.id}"]`)) {
    part.hidden = part.dataset.value !== select.value;
  }
}

addEventListener("change", (event) => showChosen(event.target));
// A browser may bring back earlier choices when the file is opened again.
addEventListener("pageshow", () => document.querySelectorAll("select").forEach(showChosen));

// Drop zones: a dropped file goes into the zone's file input, as if it had been chosen there.

export function setUpDropZone(input) {
  const zone = input.closest(".drop");
  const caption = zone.querySelector("[data-chosen]");
  const invitation = caption.textContent;

  // The whole page takes the drop, since a near miss would make the browser open the file.
  document.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    zone.classList.add("over");
  });
  document.addEventListener("dragleave", () => zone.classList.remove("over"));
  document.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    const isFolder = (item) => item.webkitGetAsEntry()?.isDirectory;
    if ([...event.dataTransfer.items].some(isFolder)) {
      caption.textContent = "Zip the folder first, and drop the zip";
      return;
    }
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  });

  input.addEventListener("change", () => {
    const [first, ...others] = input.files;
    const more = others.length ? ` and ${others.length} more` : "";
    caption.textContent = first ? first.name + more : invitation;
    const name = input.form.elements.namedItem("name");
    if (first && name && !name.value) name.value = nameFrom(first.name);
  });
}

export function chosenFiles(form) {
  const files = [...form.elements.files.files];
  if (!files.length) throw new Error("Choose a file first.");
  return files;
}

export function nameFrom(fileName) {
  const stem = fileName.replace(/(@\d+)?(\.[^.]*)?\.gz$|(@\d+)?\.[^.]*$/, "");
  return stem.replace(/[^\w.-]+/g, "-").replace(/^[._-]+/, "").slice(0, 128);
}

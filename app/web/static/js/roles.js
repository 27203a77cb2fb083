// The roles of a table's columns, as controls. A change states all of them, for every table.

import { element } from "./messages.js";

export function roleControls({ file, n_files, header, roles }, number, columnsField) {
  const { features, ...singles } = isEmpty(roles) ? { ...roles, ...typed(columnsField) } : roles;
  const lists = Object.entries(singles).map(([role, chosen]) => {
    const options = ["", ...header].map((name) => new Option(name || "None", name));
    const list = element("select", { id: `role-${number}-${role}` }, ...options);
    list.value = chosen ?? "";
    return [role, list];
  });
  const isFeature = new Set(features);
  const boxes = header.map((value, index) => {
    const id = `feature-${number}-${index}`;
    return element("input", { type: "checkbox", id, value, checked: isFeature.has(value) });
  });

  const more = n_files > 1 ? ` and ${(n_files - 1).toLocaleString("en")} more` : "";
  const controls = element(
    "fieldset",
    { className: "roles stack" },
    element("legend", {}, `Columns of ${file}${more}`),
    element("div", { className: "fields" }, ...lists.map(([role, list]) => labelled(role, list))),
    element("strong", {}, "Features"),
    element("div", { className: "ticks" }, ...boxes.map((b) => element("label", {}, b, b.value))),
  );
  if (columnsField.value) controls.append(resetButton(columnsField));

  controls.addEventListener("change", ({ target }) => {
    const symbol = Object.fromEntries(lists).symbol;
    for (const box of target.type === "checkbox" ? [] : boxes) {
      if (box.value === target.value || symbol.value) box.checked = false;
    }
    for (const [, list] of target.checked ? lists : []) {
      if (list.value === target.value || list === symbol) list.value = "";
    }
    const stated = Object.fromEntries(lists.map(([role, list]) => [role, list.value || null]));
    const ticked = boxes.filter((box) => box.checked).map((box) => box.value);
    columnsField.value = JSON.stringify(ticked.length ? { ...stated, features: ticked } : stated);
  });
  return controls;
}

/** A table that was refused has no roles. Those that were stated then stay, to be mended. */
function isEmpty(roles) {
  return !Object.values(roles).some(Boolean);
}

function typed(columnsField) {
  return JSON.parse(columnsField.value.trim() || "{}"); // The server has parsed it already.
}

function labelled(role, list) {
  const title = element("label", { htmlFor: list.id }, role[0].toUpperCase() + role.slice(1));
  return element("div", { className: "field" }, title, list);
}

function resetButton(columnsField) {
  const onclick = () => {
    columnsField.value = "";
    columnsField.dispatchEvent(new Event("change", { bubbles: true }));
  };
  return element("button", { type: "button", className: "small", onclick }, "Guess again");
}

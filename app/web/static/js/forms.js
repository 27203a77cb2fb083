// What each form asks of the API. A form names its entry here in `data-form`.

import { call, formOf } from "./api.js";
import { leave } from "./messages.js";
import { evaluationRequest, trainingRequest } from "./requests.js";

export const submitters = {
  async upload(form, values, onProgress) {
    const files = chosenFiles(form);
    const name = form.dataset.dataset ?? values.get("name");
    // After a refused upload, another try goes into the data set that the first one made.
    if (!form.dataset.dataset && form.dataset.made !== name) {
      await call("POST", "/v1/datasets", { name });
      form.dataset.made = name;
    }
    const fields = Object.fromEntries(["label", "speaker", "split"].map((f) => [f, values.get(f)]));
    const body = formOf(files, fields);
    const { added, warnings } = await call("POST", `/v1/datasets/${name}/files`, body, onProgress);
    const count = `${added.toLocaleString("en")} sequence${added === 1 ? "" : "s"}`;
    leave(`/ui/datasets/${name}`, [["success", `Added ${count}`], ...asMessages(warnings)]);
  },

  async import(form, values, onProgress) {
    const url = `/v1/models/${values.get("name")}/versions`;
    const { model } = await call("POST", url, formOf(chosenFiles(form)), onProgress);
    leave(`/ui/models/${model}`, [["success", `Imported as ${model}`]]);
  },

  async training(form, values) {
    const job = await call("POST", "/v1/trainings", trainingRequest(values));
    leave(`/ui/jobs/${job.id}`);
  },

  async evaluation(form, values) {
    const job = await call("POST", "/v1/evaluations", evaluationRequest(values));
    leave(`/ui/jobs/${job.id}`);
  },

  async alias({ dataset }, values) {
    await call("PUT", `${dataset.url}/${values.get("alias")}`, { version: Number(dataset.version) });
    leave();
  },

  async tag({ dataset }, values) {
    await call("PUT", `${dataset.url}/${values.get("tag")}`, { value: values.get("value") });
    leave();
  },
};

function chosenFiles(form) {
  const files = [...form.elements.files.files];
  if (!files.length) throw new Error("Choose a file first.");
  return files;
}

function asMessages(warnings) {
  return warnings.map((warning) => ["warning", warning]);
}

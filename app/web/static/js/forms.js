// What each form asks of the API. A form names its entry here in `data-form`.

import { call, formOf } from "./api.js";
import { chosenFiles } from "./drop.js";
import { leave } from "./messages.js";
import { evaluationRequest, trainingRequest } from "./requests.js";
import { upload } from "./upload.js";

export const submitters = {
  upload,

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

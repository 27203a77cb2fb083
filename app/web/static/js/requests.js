// Turns the values of the training and evaluation forms into request bodies.

export function trainingRequest(values) {
  return {
    ...given(values, ["name", "dataset", "split", "base"]),
    ...given(values, ["seed"], Number),
    recipe: recipe(values.get("recipe"), values),
  };
}

export function evaluationRequest(values) {
  const request = given(values, ["dataset", "split", "model"]);
  if (request.model) return request;
  const recipes = values.getAll("recipe").map((preset) => recipe(preset, values));
  if (!recipes.length) throw new Error("Choose at least one recipe.");
  const kind = values.get("protocol");
  const options = { speakers: ["folds"], random: ["train_fraction", "repeats"], split: [], time: [] }[kind];
  const protocol = { kind, ...given(values, options, Number) };
  return { ...request, ...given(values, ["seed"], Number), recipes, protocol };
}

function recipe(preset, values) {
  const changes = {
    ...given(values, ["states"], (text) => (text.includes(",") ? text.split(",").map(Number) : Number(text))),
    ...given(values, ["topology", "covariance", "emissions"]),
    ...typedObject(values.get("changes")),
  };
  const files = given(values, ["lexicon", "language_model"]);
  if (Object.keys(files).length) changes.speech = { ...changes.speech, ...files };
  return Object.keys(changes).length ? { preset, ...changes } : preset;
}

/** Those of the named fields that are filled in. */
function given(values, names, convert = String) {
  const filled = names.filter((name) => values.get(name));
  return Object.fromEntries(filled.map((name) => [name, convert(values.get(name))]));
}

function typedObject(text) {
  let typed;
  try {
    typed = JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw new Error(`The recipe's other keys are not valid JSON: ${error.message}`);
  }
  if (typed?.constructor !== Object) throw new Error("The recipe's other keys must be an object.");
  return typed;
}

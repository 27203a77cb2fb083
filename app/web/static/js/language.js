// A lexicon or a language model that is chosen in a form: uploaded at once, and put in its list.

import { call, formOf } from "./api.js";
import { nameFrom } from "./drop.js";
import { counted, showMessages } from "./messages.js";

const ROUTES = { lexicon: "/v1/lexicons", language_model: "/v1/language-models" };

export async function uploadLanguageFile(input, onProgress) {
  const [kind, [file]] = [input.dataset.language, input.files];
  const url = `${ROUTES[kind]}/${nameFrom(file.name) || kind}`;
  input.value = ""; // A refused file must not look chosen.
  const { ref, n_words, warnings } = await call("POST", url, formOf([file]), onProgress);
  const list = input.form.elements[kind];
  [...list.options].find((option) => option.value === ref)?.remove();
  list.add(new Option(`${ref} (${counted(n_words, "word")})`, ref, true, true), 1);
  showMessages(warnings.map((warning) => ["warning", warning]));
}

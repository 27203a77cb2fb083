// Keeps the element #live up to date, for as long as the server gives it `data-every` seconds.

const FOCUSABLE = "a, button, summary, [tabindex]";

export async function keepLive() {
  let seconds;
  while ((seconds = document.getElementById("live")?.dataset.every)) {
    await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
    if (!document.hidden) await refresh();
  }
}

async function refresh() {
  let response, html;
  try {
    response = await fetch(location.href);
    html = await response.text();
  } catch {
    return; // The server may be restarting; the next round tries again.
  }
  if (response.redirected) location.reload(); // to the sign-in page
  const fresh = new DOMParser().parseFromString(html, "text/html").getElementById("live");
  const old = document.getElementById("live");
  // Replacing a pressed button would lose its click.
  if (!fresh || fresh.isEqualNode(old) || old.matches(":active")) return;
  const focused = [...old.querySelectorAll(FOCUSABLE)].find((it) => it === document.activeElement);
  old.replaceWith(fresh);
  const isTwin = (it) => it.isEqualNode(focused ?? null);
  [...fresh.querySelectorAll(FOCUSABLE)].find(isTwin)?.focus({ preventScroll: true });
}

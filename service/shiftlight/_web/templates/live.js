// Fetches this page again every few seconds, and alters only what differs. Nodes that stay keep the scroll position,
// the selection, what is typed and what is unfolded.
const button = document.getElementById("live"), lost = document.getElementById("lost");

function morph(shown, fresh) {
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    if (shown.nodeValue !== fresh.nodeValue) shown.nodeValue = fresh.nodeValue;
    return;
  }
  if (shown.matches("input, script, [data-keep]")) return;
  for (const name of new Set([...shown.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === shown.getAttribute(name)) continue;
    if (value === null) shown.removeAttribute(name); else shown.setAttribute(name, value);
  }
  const wanted = [...fresh.childNodes], ids = new Set(wanted.map(node => node.id));
  const named = new Map([...shown.children].map(node => [node.id, node]));
  let next = shown.firstChild;
  const dropNext = () => { const gone = next; next = next.nextSibling; gone.remove(); };
  for (const node of wanted) {
    const match = node.id ? named.get(node.id) : null;
    // Nothing that stays may be moved past what goes: to move a node takes its focus away.
    while (next && (next.id ? !ids.has(next.id) : match)) dropNext();
    const own = match ?? (!node.id && next && !next.id ? next : null);
    if (!own || own.nodeName !== node.nodeName) { shown.insertBefore(node, next); continue; }
    if (own === next) next = next.nextSibling; else shown.insertBefore(own, next);
    morph(own, node);
  }
  while (next) dropNext();
}

let paused = false;
function pause(wish) {
  paused = wish;
  button.textContent = paused ? "Resume" : "Pause";
  try { sessionStorage.setItem("paused", paused ? "yes" : ""); } catch {}  // storage may be forbidden
}

async function refresh() {
  const began = Date.now();
  if (!paused && !document.hidden) {
    try {
      const answer = await fetch(location.href, { signal: AbortSignal.timeout(20000) });
      const fresh = new DOMParser().parseFromString(await answer.text(), "text/html");
      if (!fresh.getElementById("live")) throw new Error("a proxy answered");
      if (!paused) { morph(document.body, fresh.body); document.title = fresh.title; }
      lost.hidden = true;
    } catch {
      lost.hidden = false;
    }
  }
  // A page that is slow to make is asked for less often, since the worker has better things to do.
  setTimeout(refresh, Math.min(Math.max(3000, lost.hidden ? 10 * (Date.now() - began) : 0), 15000));
}

try { paused = Boolean(sessionStorage.getItem("paused")); } catch {}
pause(paused);
button.hidden = false;
button.onclick = () => pause(!paused);
setTimeout(refresh, 3000);

// The view of the market: the report's own figures and pictures.

import { $, ask, fresh, go, h, run } from "./common.js";

let library; // plotly is large, so only this view loads it
let drawn = { progress: null, due: 0 };

const load = (src) => new Promise((onload, onerror) => document.head.append(h("script", { src, onload, onerror })));
const titled = (title) => [...$("pictures").querySelectorAll(".picture")].find((p) => p.dataset.title === title);

export async function showMarket(signal) {
  const progress = JSON.stringify(run.progress);
  const resting = run.progress.state === "running" && Date.now() < drawn.due;
  if (progress === drawn.progress || resting) {
    for (const plot of $("pictures").querySelectorAll(".js-plotly-plot")) Plotly.Plots.resize(plot);
    return;
  }
  if (!drawn.progress) $("pictures").replaceChildren(h("p.empty", {}, "Drawing the market…"));
  const began = Date.now();
  library ??= load("static/plotly.min.js").then(() => load("static/pictures.js"));
  const [{ html }] = await Promise.all([ask("market", "", signal), library]);
  signal.throwIfAborted();
  // The server's templates have escaped all text, and the page's policy runs no inline script.
  const blocks = [...new DOMParser().parseFromString(html, "text/html").body.children].map(kept);
  for (const old of [...$("pictures").children]) {
    if (blocks.includes(old)) continue;
    old.querySelectorAll(".js-plotly-plot").forEach(Plotly.purge);
    old.remove();
  }
  blocks.forEach((block, i) => {
    if ($("pictures").children[i] !== block) $("pictures").insertBefore(block, $("pictures").children[i] ?? null);
  });
  await Promise.all(blocks.filter((block) => block.matches(".picture")).map(draw));
  // A large live run is redrawn seldom, so that the market keeps most of the processor.
  drawn = { progress, due: Date.now() + 4 * (Date.now() - began) };
}

/** A picture that is already there takes the new data, and keeps the reader's zoom and choice. */
function kept(block) {
  const old = block.matches(".picture") && titled(block.dataset.title);
  if (!old) return block;
  const [before, choice] = [old.querySelector("select"), block.querySelector("select")];
  if (before && before === document.activeElement) return old;
  if (before && choice && !before.selectedOptions[0].defaultSelected) {
    if ([...choice.options].some((option) => option.value === before.value)) choice.value = before.value;
  }
  for (const part of [".card-head", "script", "figcaption"]) {
    if (block.querySelector(part)) old.querySelector(part)?.replaceWith(block.querySelector(part));
  }
  return old;
}

async function draw(picture) {
  const plot = await pictures.draw(picture);
  Plotly.Plots.resize(plot); // a new neighbour may have taken half its width
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points: [point] }) => {
    if (point.data.meta === "trades") go(fresh({ view: "trades", trade: point.customdata }));
  });
}

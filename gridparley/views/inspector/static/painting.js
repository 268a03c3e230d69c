// Shows blocks that the server has rendered, and draws the pictures among them.

import { address, fresh, go, h } from "./common.js";

let library; // plotly is large, so only a view with pictures loads it

const load = (src) => new Promise((onload, onerror) => document.head.append(h("script", { src, onload, onerror })));
export const loadPlotly = () => (library ??= load("static/plotly.min.js").then(() => load("static/pictures.js")));

export function resize(element) {
  for (const plot of element.querySelectorAll(".js-plotly-plot")) Plotly.Plots.resize(plot);
}

export async function paint(element, html, signal) {
  // The server's templates have escaped all text, and the page's policy runs no inline script.
  const fresher = [...new DOMParser().parseFromString(html, "text/html").body.children];
  if (fresher.some((block) => block.matches(".picture"))) await loadPlotly();
  signal.throwIfAborted();
  const spare = [...element.querySelectorAll(".picture")];
  const blocks = fresher.map((block) => kept(block, spare));
  for (const old of [...element.children]) {
    if (blocks.includes(old)) continue;
    old.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
    old.remove();
  }
  blocks.forEach((block, i) => {
    if (element.children[i] !== block) element.insertBefore(block, element.children[i] ?? null);
  });
  await Promise.all(blocks.filter((block) => block.matches(".picture")).map(draw));
}

/** A picture that is already there takes the new data, and keeps the reader's zoom and choice. */
function kept(block, spare) {
  // Two markets may give a picture one title, so each old one serves once.
  const place = block.matches(".picture") ? spare.findIndex((p) => p.dataset.title === block.dataset.title) : -1;
  if (place < 0) return block;
  const [old] = spare.splice(place, 1);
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
  if (plot.offsetParent) Plotly.Plots.resize(plot); // a new neighbour may have taken half its width
  plot.removeAllListeners("plotly_click");
  plot.on("plotly_click", ({ points: [{ data, customdata }] }) => {
    if (data.meta === "trades") go(fresh({ view: "trades", trade: customdata }));
    if (data.meta === "bids") go(address({ round: null, period: null, [customdata[0]]: customdata[1], market: customdata[2] }));
    if (data.meta === "sessions") go(fresh({ view: "trades", market: customdata[0], period: customdata[1] }));
  });
}

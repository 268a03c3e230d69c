// The view of the market: the report's own figures and pictures.

import { $, ask, h, run } from "./common.js";
import { loadPlotly, paint, resize } from "./painting.js";

let drawn = { progress: null, due: 0 };

export async function showMarket(signal) {
  const progress = JSON.stringify(run.progress);
  const resting = run.progress.state === "running" && Date.now() < drawn.due;
  if (progress === drawn.progress || resting) return resize($("pictures"));
  if (!drawn.progress) $("pictures").replaceChildren(h("p.empty", {}, "Drawing the market…"));
  const began = Date.now();
  const [{ html }] = await Promise.all([ask("market", "", signal), loadPlotly()]);
  await paint($("pictures"), html, signal);
  // A large live run is redrawn seldom, so that the market keeps most of the processor.
  drawn = { progress, due: Date.now() + 4 * (Date.now() - began) };
}

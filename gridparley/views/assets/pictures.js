// Draws each figure.picture from the JSON inside it, in the one style.
"use strict";

const pictures = (() => {
  const style = getComputedStyle(document.documentElement);
  const variable = (name) => style.getPropertyValue(name).trim();
  const axis = {
    automargin: true,
    gridcolor: variable("--faint"),
    linecolor: "#bfc8d4",
    zeroline: false,
    ticklabelstandoff: 4,
    separatethousands: true,
    exponentformat: "B",
    minexponent: 6,
    title: { standoff: 10, font: { size: 12, color: variable("--muted") } },
  };
  const template = {
    layout: {
      colorway: ["#0072b2", "#d55e00", "#0ca565", "#d67aa8", "#e0b800", "#62c4f7", "#332288", "#661133"],
      font: { family: variable("--sans"), size: 12, color: variable("--ink") },
      margin: { l: 64, r: 24, t: 14, b: 48 },
      hovermode: "closest",
      hoverlabel: { bgcolor: "#fff", font: { color: variable("--ink") }, namelength: -1 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
      xaxis: { ...axis, showline: true },
      yaxis: axis,
    },
  };

  function draw(picture) {
    const figures = JSON.parse(picture.querySelector("script").textContent);
    const choice = picture.querySelector("select");
    const { data, layout } = figures[choice ? choice.selectedIndex : 0];
    const plot = picture.querySelector(".plot");
    plot.style.height = plot.style.minHeight = `${layout?.height ?? 360}px`;
    if (choice) choice.onchange = () => draw(picture);
    // A reader's zoom outlasts new data from a live run, but not another choice.
    const uirevision = choice ? choice.value : "kept";
    return Plotly.react(plot, data, { ...layout, height: undefined, template, uirevision }, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
      toImageButtonOptions: { format: "svg", filename: picture.dataset.title },
    });
  }

  // A folded picture has no width yet, so it waits until its fold opens.
  function drawOpen(part) {
    for (const picture of part.querySelectorAll("figure.picture")) {
      if (!picture.closest("details:not([open])")) draw(picture);
    }
  }

  document.addEventListener("toggle", ({ target }) => target.open && drawOpen(target), true);
  drawOpen(document);
  return { draw };
})();

const specs = JSON.parse(document.getElementById("charts").textContent);
const axis = { gridcolor: "#edf0f4", zerolinecolor: "#c5ccd6", automargin: true, title: { standoff: 6 } };
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3b4656" },
    margin: { l: 8, r: 8, t: 8, b: 8 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  },
};
// On a touch screen a drag must scroll the page, not zoom the chart.
const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";

(async () => {
  for (const [i, chart] of document.querySelectorAll(".chart").entries()) {
    const layout = { template, dragmode, ...specs[i].layout };
    await Plotly.newPlot(chart, specs[i].data, layout, { responsive: true, displayModeBar: false });
    const box = chart.parentElement.querySelector("input");
    if (box) {
      box.checked = layout.yaxis.type === "log";
      box.onchange = () =>
        Plotly.relayout(chart, { "yaxis.type": box.checked ? "log" : "linear", "yaxis.dtick": null });
    }
    const menu = chart.parentElement.querySelector("select");
    if (menu) {
      const caption = chart.parentElement.querySelector("figcaption");
      const views = [{ ...specs[i], note: caption.textContent }, ...specs[i].views];
      menu.onchange = () => {
        const view = views[menu.selectedIndex];
        caption.textContent = view.note;
        Plotly.react(chart, view.data, { template, dragmode, ...view.layout });
      };
    }
    await new Promise((next) => setTimeout(next));
  }
  document.body.dataset.drawn = specs.length;
})();

// Decides when each chart is drawn: at once if it is in view, else when its fold is opened or the page is printed.
"use strict";

const folds = [...document.querySelectorAll("details")];
const isUnfolded = (chart) => !chart.closest("details:not([open])");

function show(chart) {
  const owner = chart.dataset.owner.split(".").reduce((part, key) => part[key], report);
  const figure = Object.values(owner.sections).flat().find((block) => block.series && block.key === chart.dataset.key);
  if (figure.series[0].marks) draw(chart, figure, traverseTraces, traverseLayout);
  else draw(chart, figure);
}

// Draw one chart at a time, so that the page can be read meanwhile.
async function showUnfolded(some) {
  for (const chart of some) {
    if (chart.data || !isUnfolded(chart)) continue;
    show(chart);
    await new Promise((resume) => setTimeout(resume));
  }
}

for (const fold of folds) {
  fold.addEventListener("toggle", () => {
    if (!fold.open) return;
    const own = [...fold.querySelectorAll(".chart")];
    // Plotly does not resize a hidden chart, so one that was drawn earlier may have the wrong width.
    own.filter((chart) => chart.data && isUnfolded(chart)).forEach((chart) => Plotly.Plots.resize(chart));
    showUnfolded(own);
  });
}

function reveal(hash) {
  const target = document.getElementById(hash.slice(1));
  for (let fold = target?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target?.scrollIntoView();
}

// Listen for clicks too, since a second click on the same link does not change the hash.
addEventListener("click", ({ target }) => target.matches("a[href^='#']") && reveal(target.hash));
addEventListener("hashchange", () => reveal(location.hash));

let openedForPrint = [];
addEventListener("beforeprint", () => {
  if (document.getElementById("print-folds")?.checked) openedForPrint.push(...folds.filter((fold) => !fold.open));
  openedForPrint.forEach((fold) => (fold.open = true));
  for (const chart of charts.filter(isUnfolded)) {
    show(chart);
    Plotly.relayout(chart, { width: PRINTED_PX[chart.closest(".time") ? "time" : "other"] });
  }
});
addEventListener("afterprint", () => {
  charts.filter((chart) => chart.layout?.width).forEach((chart) => Plotly.relayout(chart, { width: null, autosize: true }));
  openedForPrint.forEach((fold) => (fold.open = false));
  openedForPrint = [];
});

reveal(location.hash);
showUnfolded(charts).then(() => (document.body.dataset.drawn = charts.filter((chart) => chart.data).length));

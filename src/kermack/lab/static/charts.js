// Draws each element's data-plot with plotly.js, in the lab's style.

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
const AXIS = { automargin: true, fixedrange: true, linecolor: "#8a8a8a", zeroline: false };
const SMALLEST_LABELLED = 15; // pixels across a person
const drawn = new Map(); // by element, the data and the width that it was drawn with

function draw(element) {
  const { data, layout } = JSON.parse(element.dataset.plot);
  const [width, height] = [element.clientWidth, element.clientHeight];
  const size = parseFloat(getComputedStyle(element).fontSize);
  const gap = layout.meta?.gap; // the least between two people, as shares of the two axes
  if (gap) sizePeople(data, Math.min(gap[0] * width, gap[1] * (height - 50)));
  const style = {
    width,
    height,
    font: { family: getComputedStyle(element).fontFamily, size, color: "#1d2730" },
    margin: { l: 10, r: 12, t: 10, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    showlegend: true,
    hovermode: "x unified",
    hoverlabel: { namelength: 40 },
    dragmode: false,
    uirevision: "kept", // so that a hidden series stays hidden
  };
  const xaxis = { ...AXIS, showgrid: false, ticks: "outside", ...layout.xaxis };
  const yaxis = { ...AXIS, gridcolor: "#e8e8e8", tickformat: ",.6~r", ...layout.yaxis };
  Plotly.react(element, data, { ...style, ...layout, xaxis, yaxis }, CONFIG);
}

// People are as large as their room allows, and carry their labels if those can then be read.
function sizePeople(data, room) {
  const size = Math.max(6, Math.min(44, 0.68 * room));
  for (const trace of data) {
    if (trace.meta === "arrows") trace.marker.standoff = size / 2;
    if (trace.meta !== "people") continue;
    trace.marker.size = size;
    trace.marker.opacity = 1;
    trace.textfont.size = Math.max(8, 0.42 * size);
    if (size >= SMALLEST_LABELLED) trace.mode = "markers+text";
  }
}

export function drawCharts() {
  for (const element of drawn.keys()) {
    if (element.isConnected) continue;
    Plotly.purge(element);
    drawn.delete(element);
  }
  for (const element of document.querySelectorAll("[data-plot]")) {
    const state = `${element.clientWidth} ${element.clientHeight} ${element.dataset.plot}`;
    if (element.clientWidth && drawn.get(element) !== state) {
      drawn.set(element, state);
      draw(element);
    }
  }
}

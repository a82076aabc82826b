// Draws the charts of _explain/chart.py with plotly.js.
const [INK, ALARM, NORMAL, FAINT, LABEL] = ["#35506e", "#d1342f", "#7d8a99", "#e2e6ec", "#e6a100"];
const [TOP, BAND] = [56, "#cfe3d4"];
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  doubleClick: "reset",
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};
const STYLE = { showlegend: false, hovermode: "x", font: { family: "system-ui, sans-serif", size: 11 } };

const unpacked = (text) => new Float64Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
// plotly.js reads tags in a name as markup, and a number on a date axis in the reader's own zone.
const literal = (text) => text.replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
const placeOn = (axis) => (x) => (axis.type === "date" ? new Date(x).toISOString().slice(0, -1) : x);

function timeAxis(axis) {
  const formats = axis.type === "date" ? { hoverformat: "%Y-%m-%d %H:%M:%S" } : { hoverformat: ",.12~g" };
  return { type: axis.type, gridcolor: FAINT, zeroline: false, exponentformat: "none", ...formats };
}

function valueAxis(nticks) {
  return { fixedrange: true, showgrid: false, zeroline: false, tickformat: ".7~g", nticks };
}

function trace(line, axis, name, color, width, keeps = () => true) {
  const kept = (x) => (_, at) => keeps(x[at]);
  const all = unpacked(line.x);
  const [x, y] = [all, unpacked(line.y)].map((values) => values.filter(kept(all)));
  // A line cannot show a value between two gaps.
  const alone = Array.from(y, (v, at) => (!isNaN(v) && isNaN(y[at - 1]) && isNaN(y[at + 1]) ? 4 : 0));
  const dots = alone.includes(4) && { mode: "lines+markers", marker: { size: alone, color, line: { width: 0 } } };
  const hovertemplate = `${literal(name)}: %{y:.7~g}<extra></extra>`;
  return { x: Array.from(x, placeOn(axis)), y, mode: "lines", line: { color, width }, hovertemplate, ...dots };
}

// The range that is expected: its low edge, and its high one filled down to that.
function expected(edges, axis, yaxis = "y") {
  const edge = (line, at) => ({ ...trace(line, axis, ["low", "high"][at], BAND, 0), yaxis, fill: at ? "tonexty" : "none", fillcolor: BAND });
  return (edges ?? []).map(edge);
}

function band(span, axis, color, opacity, y0 = 0, y1 = 1) {
  const [x0, x1] = span.map(placeOn(axis));
  return { type: "rect", yref: "paper", x0, x1, y0, y1, fillcolor: color, opacity, line: { color, width: 2 }, layer: "below" };
}

function drawSeries(element, chart) {
  const { axis } = chart;
  const strip = chart.labelled.length ? 18 : 0;
  const height = chart.lanes.reduce((sum, lane) => sum + lane.height, strip);
  const named = (text, y) => ({ text, y, x: 0, xref: "paper", yref: "paper", xanchor: "right", yanchor: "middle", xshift: -6, showarrow: false });
  const left = Math.min(Math.max(70, ...chart.lanes.map((lane) => 16 + 7 * lane.label.length)), 160);
  const layout = {
    ...STYLE,
    height: height + TOP + 6,
    margin: { l: element.clientWidth < 700 ? left : 160, r: 70, t: TOP, b: 6 },
    hoversubplots: "axis",
    xaxis: { ...timeAxis(axis), range: chart.range.map(placeOn(axis)), side: "top", anchor: "free", position: 1, showspikes: true, spikemode: "across", spikethickness: 1, spikecolor: NORMAL },
    shapes: chart.anomalies.map((each) => band(each.span, axis, ALARM, 0.05 + 0.15 * each.strength)),
    annotations: [{ ...named(literal(axis.title), 1), yanchor: "bottom", xshift: -30, font: { color: NORMAL } }],
  };
  layout.shapes.push(...chart.ignored.map((span) => band(span, axis, NORMAL, 0.2)));
  if (strip) {
    layout.shapes.push(...chart.labelled.map((span) => band(span, axis, LABEL, 1, 1 - (strip - 6) / height, 1 - 2 / height)));
    layout.annotations.push(named("labelled", 1 - strip / 2 / height));
  }
  const traces = [];
  let above = strip;
  chart.lanes.forEach((lane, at) => {
    const yaxis = at ? `y${at + 1}` : "y";
    const domain = [Math.max(1 - (above + lane.height - 4) / height, 0), 1 - above / height];
    above += lane.height;
    layout[yaxis.replace("y", "yaxis")] = { ...valueAxis(4), domain, side: "right", showticklabels: lane.height > 35, tickfont: { color: NORMAL } };
    layout.annotations.push(named(literal(lane.label), (domain[0] + domain[1]) / 2));
    layout.shapes.push({ type: "line", xref: "paper", yref: "paper", x0: 0, x1: 1, y0: domain[0], y1: domain[0], line: { color: FAINT, width: 1 } });
    traces.push(...expected(lane.band, axis, yaxis), { ...trace(lane, axis, lane.name, at ? INK : "black", 1), yaxis });
    for (const [from, to] of lane.marks) {
      const marked = trace(lane, axis, "", ALARM, 1.5, (x) => from <= x && x <= to);
      traces.push({ ...marked, yaxis, hovertemplate: null, hoverinfo: "skip" });
    }
  });
  const { threshold } = chart;
  layout.shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: threshold, y1: threshold, line: { color: ALARM, width: 1, dash: "dash" } });
  for (const { rank, span, score } of chart.anomalies) {
    layout.annotations.push({ text: `#${rank}`, x: placeOn(axis)(span[1]), y: score, xanchor: "left", showarrow: false, font: { color: ALARM } });
  }
  return Plotly.newPlot(element, traces, layout, CONFIG);
}

function drawPanel(element, anomaly, axis) {
  const traces = [...expected(anomaly.band, axis), trace(anomaly.usual, axis, "most like", NORMAL, 2.5), trace(anomaly.own, axis, "anomaly", ALARM, 1.5)];
  const layout = {
    ...STYLE,
    height: 180,
    margin: { l: 10, r: 16, t: 6, b: 38 },
    xaxis: { ...timeAxis(axis), nticks: 4, tickangle: 0 },
    yaxis: { ...valueAxis(5), automargin: true },
    shapes: [band(anomaly.span, axis, ALARM, 0.07)],
  };
  return Plotly.newPlot(element, traces, layout, { ...CONFIG, displayModeBar: false });
}

function zoomTo(element, chart, [from, to]) {
  const margin = 2 * (to - from) + (chart.range[1] - chart.range[0]) / 2000;
  Plotly.relayout(element, { "xaxis.range": [from - margin, to + margin].map(placeOn(chart.axis)) });
  element.scrollIntoView({ block: "nearest" });
}

const drawings = JSON.parse(document.getElementById("charts").textContent).flatMap((chart, at) => {
  const section = document.querySelectorAll("section")[at];
  const lanes = section.querySelector(".lanes");
  const panels = chart.anomalies.map((anomaly, place) => {
    const panel = section.querySelectorAll(".panel")[place];
    panel.querySelector("button").onclick = () => zoomTo(lanes, chart, anomaly.span);
    return drawPanel(panel.querySelector("div"), anomaly, chart.axis);
  });
  return [drawSeries(lanes, chart), ...panels];
});
Promise.all(drawings).then(() => document.body.classList.add("drawn"));

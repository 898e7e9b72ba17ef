"""Writes a self-contained HTML file: a map, charts, and a time slider that controls both."""

import html
from collections.abc import Sequence
from string import Template
from typing import Any

from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from brt_planner.files.atomic import write_atomically
from brt_planner.files.text import PathLike
from brt_planner.view.map_plot import MapPlot

#: Decimals of the coordinates that move with the slider: millimetres.
_DECIMALS = 3

_STYLE = """
body { margin: 12px 16px; font: 14px/1.4 sans-serif; color: #1d242c }
h1 { margin: 0 0 4px; font-size: 19px }
p { margin: 2px 0; max-width: 170ch }
h1, p, td { overflow-wrap: anywhere }
main { display: grid; gap: 8px 20px; grid-template-columns: minmax(0, 1fr); margin-top: 8px }
#map { height: clamp(340px, var(--width, 92vw) / var(--aspect) + 100px, 100vh - 280px) }
label { display: flex; gap: 12px; margin: 4px 0 } input { flex: 1 } output { width: 6em }
table { width: 100%; border-collapse: collapse; font-size: 13px }
td, th { padding: 2px 8px; border-top: 1px solid #e2e5e9; text-align: left; vertical-align: top }
td:not(:last-child) { white-space: nowrap }
[data-time] { cursor: pointer } [data-time]:hover { background: #eef0f3 }
.warn { color: #8a5300 } .error { color: #b3123a } .note { color: #59626d }
@media (min-width: 1100px) {
  .beside { grid-template-columns: minmax(0, 6fr) minmax(0, 5fr); grid-template-rows: auto 1fr }
  .beside #map { --width: 48vw }
  .beside #charts { grid-area: 1 / 2 / 3 }
}
"""

_SCRIPT = """
const [map, charts, slider, clock] =
  ["map", "charts", "slider", "clock"].map(id => document.getElementById(id));
const config = {displaylogo: false, responsive: true, showSendToCloud: false};

// Returns the layout in which a 3D scene fills the map. The orthographic view is 2 units high,
// and 0.3 of them are left for the labels.
function fit() {
  const meta = page.map.layout.meta;
  if (!meta) return {};
  const width = map.clientWidth / map.clientHeight;
  const scale = 1.7 * Math.min(width / meta.apparent[0], 1 / meta.apparent[1]);
  const [x, y, z] = meta.box.map(side => side * scale);
  return {"scene.aspectratio": {x, y, z}};
}

function show(frame) {
  const time = page.times[frame];
  slider.value = frame;
  clock.value = time.toFixed(1) + " s";
  const change = {};
  for (const frames of Object.values(page.frames))
    for (const [axis, values] of Object.entries(frames[frame])) (change[axis] ??= []).push(values);
  if (change.x) Plotly.restyle(map, change, Object.keys(page.frames).map(Number));
  Plotly.relayout(charts, {"shapes[0].x0": time, "shapes[0].x1": time});
}

function seek(time) {
  const gaps = page.times.map(each => Math.abs(each - time));
  show(gaps.indexOf(Math.min(...gaps)));
}

async function draw() {
  await Plotly.newPlot(map, page.map.data, page.map.layout, config);
  const resize = () => Plotly.relayout(map, {autosize: true, ...fit()});
  await resize();
  new ResizeObserver(resize).observe(map);
  if (!page.charts) return;
  const plain = {...config, displayModeBar: false};
  await Plotly.newPlot(charts, page.charts.data, page.charts.layout, plain);
  slider.oninput = () => show(slider.valueAsNumber);
  charts.on("plotly_click", ({points}) => seek(points[0].base ?? points[0].x));
  for (const row of document.querySelectorAll("[data-time]"))
    row.onclick = () => seek(Number(row.dataset.time));
  seek(page.opening);
}

draw();
"""

_PAGE = Template("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:; \
script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'">
<title>$title</title>
<style>$style</style>
</head>
<body>
<h1>$title</h1>
$header
<main class="$arrangement">
<div><div id="map" style="--aspect: $aspect"></div>$slider</div>
<div id="charts"></div>
<div>$table</div>
</main>
<script>$plotly</script>
<script id="data" type="application/json">$data</script>
<script>const page = JSON.parse(document.getElementById("data").textContent);$script</script>
</body>
</html>
""")


def element(tag: str, *content: str, kind: str = "", time: float | None = None) -> str:
    """Return an element of the CSS class `kind`. A click on it moves the slider to `time`."""
    attributes = f' class="{kind}"' if kind else ""
    attributes += "" if time is None else f' data-time="{time:.2f}"'
    return f"<{tag}{attributes}>{''.join(content)}</{tag}>"


def escape(words: str) -> str:
    """Return plain text as HTML. Plotly's labels need this too."""
    return html.escape(words, quote=False)


def save_html(
    path: PathLike,
    title: str,
    header: str,
    plot: MapPlot,
    charts: Any = None,
    times: Sequence[float] = (),
    *,
    opening: float = 0.0,
    table: str = "",
) -> None:
    """Write a page. With a table, the charts stand beside the map, and otherwise below it.

    Args:
        header: The HTML under the title.
        charts: A Plotly figure with seconds along x and no shapes, or None. It is styled here.
        times: The time in seconds of each position of the slider, and so of each frame of the map.
        opening: The time that the page opens at.
        table: The HTML under the map.

    Raises:
        InputError: The file cannot be written.
    """
    data = {"map": plot.figure().to_dict(), "times": list(times), "opening": opening}
    data["frames"] = {
        str(trace): [
            {axis: values.astype(float).round(_DECIMALS) for axis, values in frame.items()}
            for frame in frames
        ]
        for trace, frames in plot.frames.items()
    }
    slider = ""
    if charts:
        cursor = {"type": "line", "x0": 0, "x1": 0, "yref": "paper", "y0": 0, "y1": 1}
        charts.add_shape(cursor, line_width=1)
        charts.update_layout(template="plotly_white", xaxis_ticksuffix=" s")
        charts.update_layout(margin={"l": 70, "r": 10, "t": 0, "b": 30})
        data["charts"] = charts.to_dict()
        slider = (
            f'<label>time <input id="slider" type="range" max="{len(times) - 1}">'
            '<output id="clock"></output></label>'
        )
    page = _PAGE.substitute(
        title=escape(title),
        style=_STYLE,
        header=header,
        arrangement="beside" if table else "",
        aspect=f"{plot.aspect:.3f}",
        slider=slider,
        table=table,
        plotly=get_plotlyjs(),
        data=to_json_plotly(data).replace("<", r"\u003c"),
        script=_SCRIPT,
    )
    write_atomically(path, [page.encode(errors="replace")])

import { useEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import { counted, when } from "../text";
import type { Series } from "./series";
import { theme } from "./theme";

const HEIGHT = 170;

const timeLabels: uPlot.Axis.Values = (_plot, ticks, _axis, _space, step) => {
  const time = { timeStyle: step < 60 ? "medium" : "short" } as const;
  const style = step < 86_400 ? time : ({ month: "short", day: "numeric" } as const);
  return ticks.map((tick) => new Date(tick * 1000).toLocaleString(undefined, style));
};

/** Those that no line reaches. */
const lonePoints = ({ values }: Series) =>
  [...values.keys()].filter(
    (index) => values[index] != null && values[index - 1] == null && values[index + 1] == null,
  );

export function Plot({
  label,
  series,
  format,
}: {
  label: string;
  series: Series;
  format: (value: number) => string;
}) {
  const frame = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const target = frame.current;
    if (!target) return;
    // A canvas cannot read the theme's variables, so the style sheet passes them as the frame's colours.
    const { color, borderTopColor, accentColor } = getComputedStyle(target);
    const axis = { stroke: color, font: "11px system-ui", ticks: { show: false } };
    const options: uPlot.Options = {
      width: target.clientWidth,
      height: HEIGHT,
      cursor: { y: false, drag: { x: false } },
      scales: { x: { range: series.span }, y: { range: (_plot, _least, most) => [0, most * 1.15 || 1] } },
      axes: [
        { ...axis, grid: { show: false }, space: 80, size: 24, values: timeLabels },
        {
          ...axis,
          grid: { stroke: borderTopColor, width: 1 },
          size: 64,
          values: (_, ticks) => ticks.map(format),
        },
      ],
      series: [
        { value: (_, time) => (time === null ? "–" : when(time * 1000)) },
        {
          label,
          stroke: accentColor,
          fill: accentColor.replace(")", ", 0.1)"),
          width: 1.5,
          points: { show: false, filter: () => lonePoints(series) },
          value: (_, value) => (value === null ? "–" : format(value)),
        },
      ],
    };
    const plot = new uPlot(options, [series.times, series.values], target);
    const resizing = new ResizeObserver(() => plot.setSize({ width: target.clientWidth, height: HEIGHT }));
    resizing.observe(target);
    return () => {
      resizing.disconnect();
      plot.destroy();
    };
  }, [series, theme.value]);

  const most = format(Math.max(...series.values.map(Number)));
  const gaps = counted(series.values.filter((value) => value === null).length, "gap");
  return (
    <div
      ref={frame}
      class="plot"
      role="img"
      aria-label={`${label} over time, at most ${most}, with ${gaps}`}
    />
  );
}

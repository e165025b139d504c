export type Point = [seconds: number, value: number];

export interface Series {
  /** Seconds since 1970, as is `span`. */
  times: number[];
  /** A null breaks the line. */
  values: (number | null)[];
  span: [number, number];
  /** The last value, unless a later one is overdue. */
  latest?: number;
}

const USUAL_STEP = 60;
/** Samples come with a host's heartbeats, and its clock may differ from this one. */
const LATENESS = 30;

/** The operator chooses how often samples are taken, so that is told from the points. */
function stepOf(points: Point[], period: number) {
  const steps = points.slice(1).map(([time], index) => time - (points[index]?.[0] ?? 0));
  const median = steps.sort((a, b) => a - b)[Math.floor((steps.length - 1) / 2)];
  return Math.max(period, steps.length > 2 && median ? median : USUAL_STEP);
}

/** `period` is the seconds that each point stands for. */
export function seriesOf(points: Point[], period: number, span: [number, number]): Series {
  const step = stepOf(points, period);
  const broken = points.flatMap((point, index): (Point | [number, null])[] => {
    const before = points[index - 1]?.[0] ?? point[0];
    return point[0] - before > Math.max(step * 1.9, step + 5) ? [[before + step, null], point] : [point];
  });
  const [lastTime = 0, lastValue] = points.at(-1) ?? [];
  return {
    times: broken.map(([time]) => time),
    values: broken.map(([, value]) => value),
    span,
    latest: span[1] - lastTime <= 2 * step + LATENESS ? lastValue : undefined,
  };
}

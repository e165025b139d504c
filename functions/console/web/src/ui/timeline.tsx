import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { when } from "../text";

/** Milliseconds since 1970, as are all times here. Both ends are included. */
export type Span = readonly [start: number, end: number];

export function nearest(spans: Span[], time: number) {
  const candidates = spans.map(([start, end]) => Math.min(Math.max(time, start), end));
  return candidates.reduce((best, next) => (Math.abs(next - time) < Math.abs(best - time) ? next : best));
}

const local = (time: number) =>
  new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);

interface TimelineProps {
  /** At least one, on whole seconds. */
  spans: Span[];
  marks: number[];
  /** NaN while a typed time is incomplete. */
  value: number;
  onChange: (time: number) => void;
}

/** A slider whose track shows the spans, and a field for the exact time. */
export function Timeline({ spans, marks, value, onChange }: TimelineProps) {
  const [first, last] = [Math.min(...spans.flat()), Math.max(...spans.flat())];
  // What is typed is never written back to its field, which would take the half-typed part away.
  const [isTyped, setTyped] = useState(false);
  const exact = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    if (exact.current && !isTyped) exact.current.value = local(value);
  }, [value, isTyped]);
  const position = Number.isNaN(value) ? last : value;
  const percent = (time: number) => ((time - first) / (last - first || 1)) * 100;
  const slide = (time: number) => {
    // An arrow key moves by a second, and must still be able to cross a gap.
    const ahead = spans.filter(([start, end]) => (time > position ? end > position : start < position));
    setTyped(false);
    onChange(nearest(ahead.length ? ahead : spans, time));
  };
  return (
    <div class="timeline">
      <div class="track">
        {spans.map(([start, end]) => (
          <span
            key={start}
            class="span"
            style={{ left: `${percent(start)}%`, right: `${100 - percent(end)}%` }}
          />
        ))}
        {marks
          .filter((mark) => mark >= first - 1000 && mark <= last)
          .map((mark) => (
            <span key={mark} class="mark" style={{ left: `${Math.max(percent(mark), 0)}%` }} />
          ))}
        <input
          type="range"
          aria-label="Time to restore to"
          aria-valuetext={when(position)}
          min={first}
          max={last}
          step={1000}
          value={position}
          onInput={({ currentTarget }) => slide(currentTarget.valueAsNumber)}
        />
      </div>
      <div class="ends muted">
        <small>{when(first)}</small>
        <small>{when(last)}</small>
      </div>
      <label>
        Exact time ({Intl.DateTimeFormat().resolvedOptions().timeZone})
        <input
          type="datetime-local"
          step={1}
          // Without it, the year takes six digits and swallows the hour.
          max="9999-12-31T23:59"
          ref={exact}
          onFocus={() => onChange(value)}
          onInput={({ currentTarget }) => {
            setTyped(true);
            onChange(Date.parse(currentTarget.value));
          }}
        />
      </label>
    </div>
  );
}
